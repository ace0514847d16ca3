"""Rows that follow a binary: implied bounds, and perspectives of the terms that it switches.

If `f @ x` is at most r0 with the binary y at 0, and r1 with it at 1, then `f @ x <= r0 + (r1 - r0) y`.
Propagation gives each case's box. Where one case fixes a term's operands, as for a unit that is off, this
turns a tangent of the other case into its perspective cut (Frangioni and Gentile, 2006).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gossip_jax.bounding.lp.certificate import least
from gossip_jax.bounding.operations.record import TANGENT_POINTS, Interval
from gossip_jax.bounding.structure import Structure
from gossip_jax.presolve.editing import Row
from gossip_jax.presolve.envelope import Prober
from gossip_jax.presolve.probing import binaries
from gossip_jax.presolve.protocol import Presolver
from gossip_jax.presolve.trial import VIOLATED, separated
from gossip_jax.runtime.budget import Budget
from gossip_jax.spatial.system import System


@dataclass(frozen=True)
class Switches(Presolver):
    name = "switches"
    effort: float = 1e5  # in one round: boxes times the size of one
    rounds: int = 6
    least_gain: float = 0.005  # of the root bound

    def reduce(self, system: System, budget: Budget) -> System:
        binary = binaries(system)
        if not binary.any():
            return system
        violated = partial(self._violated, system.structure, Prober(system, budget), binary)
        return separated(system, budget, violated, self.rounds, self.least_gain)

    def _violated(self, structure: Structure, prober: Prober, binary: np.ndarray, x: np.ndarray) -> list[Row]:
        """The deepest row for each bound and for each term."""
        doubt = np.where(binary, np.minimum(x, 1 - x), 0.0)
        y = np.argsort(-doubt, kind="stable")[
            : min(np.sum(doubt > 1e-3), int(self.effort / (2 * prober.size)))
        ]
        if not len(y):
            return []
        y, value = np.tile(y, 2), np.repeat([0.0, 1.0], len(y))
        case = Interval(*(ends.T for ends in prober.restricted(y, value, value)))  # (columns, lanes)
        other = Interval(*(np.roll(ends, len(y) // 2, axis=1) for ends in case))
        weight, columns = np.where(value, x[y], 1 - x[y]), np.arange(len(x))[None]

        def deepest(at: np.ndarray, f: np.ndarray, limit: np.ndarray) -> list[Row]:
            """Candidates (entries, items, lanes) over the columns `at`, with limits in the lane's case."""
            f = np.broadcast_to(f, (*at.shape, len(y)))
            rest = -least(np, 0.0, -f, other.lo[at], other.hi[at])
            parts = f * x[at][..., None]
            depth = (parts.sum(axis=0) - weight * limit - (1 - weight) * rest) / (
                1 + np.abs(parts).sum(axis=0)
            )
            usable = np.isfinite(depth) & (case.lo[0] < np.inf) & ~np.any(at[..., None] == y, axis=0)
            depth, rows = np.where(usable, depth, 0.0), []
            for k, lane in enumerate(depth.argmax(axis=1)):
                if depth[k, lane] > VIOLATED:
                    off, on = (rest[k, lane], limit[k, lane])[:: 1 if value[lane] else -1]
                    entries = dict(zip(at[:, k].tolist(), f[:, k, lane], strict=True))
                    entries[int(y[lane])] = np.nextafter(off - on, -np.inf) if off != on else 0.0
                    rows.append(Row(entries, -np.inf, off))
            return rows

        rows = deepest(columns, np.ones(1), case.hi) + deepest(columns, -np.ones(1), -case.lo)
        # The LP's point is a mixture of the two cases; this is its part in the lane's own.
        part = (x[:, None] - (1 - weight) * np.clip(x[:, None], *other)) / weight
        part = np.nan_to_num(np.clip(part, *case), posinf=0.0, neginf=0.0)
        for t in structure.terms:
            at = np.vstack([t.args, t.out])
            *operands, result = (Interval(case.lo[j], case.hi[j]) for j in at)
            points = [np.broadcast_to(part[j], (TANGENT_POINTS, *result.lo.shape)) for j in t.args]
            found = t.op.estimators(
                np, operands, result, points if t.op.curved else None, t.param[:, :, None]
            )
            tables = np.array([np.broadcast_arrays(*e.args, e.out, e.rhs, result.lo)[:-1] for e in found])
            excess = np.nan_to_num((tables[:, :-1] * part[at]).sum(axis=1) - tables[:, -1], nan=-np.inf)
            best = np.take_along_axis(tables, excess.argmax(axis=0)[None, None], axis=0)[0]
            rows += deepest(at, best[:-1], best[-1])
        return rows
