"""A convex function of an integer lies above its chord between any two neighbouring whole numbers."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gossip_jax.bounding.operations.record import Interval
from gossip_jax.bounding.rounding import EPS
from gossip_jax.bounding.tape import Terms
from gossip_jax.presolve.editing import Row
from gossip_jax.presolve.envelope import hull
from gossip_jax.presolve.protocol import Presolver
from gossip_jax.presolve.trial import VIOLATED, separated
from gossip_jax.runtime.budget import Budget
from gossip_jax.spatial.system import System


@dataclass(frozen=True)
class Chords(Presolver):
    name = "chords"
    rounds: int = 6
    least_gain: float = 0.005  # of the root bound

    def reduce(self, system: System, budget: Budget) -> System:
        box, curves = hull(system), []
        for t in (t for t in system.structure.terms if t.op.arity == 1 and t.op.curved):
            ranges, param = [Interval(box.lo[t.args.T], box.hi[t.args.T])], t.param[:, :, None]
            shape = t.op.curvature(np, ranges, param)
            whole = (system.structure.integer & (box.lo < box.hi))[t.args.T]
            for sign, mask in (1.0, shape.convex), (-1.0, shape.concave):
                if len(k := np.flatnonzero(whole & mask)):
                    curves.append((sign, Terms(t.op, t.out[k], t.args[:, k], t.param[:, k])))
        if not curves:
            return system
        return separated(system, budget, partial(_violated, curves, box), self.rounds, self.least_gain)


def _violated(curves: list[tuple[float, Terms]], box: Interval, x: np.ndarray) -> list[Row]:
    rows = []
    for sign, t in curves:
        j = t.args[0]
        left = np.clip(np.floor(x[j]), box.lo[j], box.hi[j] - 1)
        ends = np.column_stack([left, left + 1])
        found = t.op.interval(np, [Interval(ends, ends)], t.param[:, :, None])
        lo, hi = found if sign > 0 else (-found.hi, -found.lo)
        slope = lo[:, 1] - lo[:, 0]
        # The true chord's slope is known only so well, and the error grows with the distance from it.
        doubt = (hi - lo).sum(axis=1) + 4 * EPS * np.abs(lo).sum(axis=1)
        side = slope * left - lo[:, 0] + doubt * (2 + np.abs(left) + box.hi[j] - box.lo[j])
        excess = slope * x[j] - sign * x[t.out] - side
        for k in np.flatnonzero((excess > VIOLATED * (1 + np.abs(x[t.out]))) & np.all(lo <= hi, axis=1)):
            rows.append(Row({int(j[k]): slope[k], int(t.out[k]): -sign}, -np.inf, side[k]))
    return rows
