"""Products and quotients in which decay beats growth, such as `(p - 2) * exp(-p)` or `x / (1 + x**2)`.

On an open range their factors give only infinity times zero. Orders of growth in the reciprocal T of what
vanishes give `|w| <= factor * T ** -rate`. That row bounds w everywhere, and takes it to zero far out.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from gossip_jax.kernels.backend import Backend
from gossip_jax.lifted import System, indices
from gossip_jax.operations import EXP, PRODUCT, QUOTIENT, Interval, power
from gossip_jax.presolve.editing import Additions, SparseRow, entry_count
from gossip_jax.presolve.growth_orders import Orders
from gossip_jax.presolve.posynomials import is_power
from gossip_jax.presolve.ranges import Prober, narrowed, with_ranges
from gossip_jax.presolve.sites import Presolving
from gossip_jax.runtime import Step

_FASTEST = 0.5  # rate that is claimed: a root is a tame term, and decays fast enough
_LARGEST = 1e12  # factor that is of any use in an LP
_NEAR_POLE = 2.0**-7  # below this a divisor is left to intervals, which may still bound one end of w


class _Measure(NamedTuple):
    """`column ** exponent` is at least 1 / T."""

    column: int
    exponent: float
    orders: Orders
    near_pole: np.ndarray | float = 0.0  # (2, columns): limits of -x and x where the orders do not hold


@dataclass(frozen=True)
class Decay(Step[Presolving]):
    name = "decay"
    effort: float = 1e5  # measures tried times the entries of all

    def applies(self, site: Presolving) -> bool:
        return site.system.has_open_operands

    def run(self, site: Presolving) -> Iterator[System]:
        system = site.system
        box = system.hull
        is_wanted = np.zeros((2, len(box.lo)), bool)  # the infinite ends of products and quotients
        results = indices(t.out for t in system.structure.terms if t.op in (PRODUCT, QUOTIENT))
        is_wanted[:, results] = np.isinf(box)[:, results]
        if not is_wanted.any():
            return
        new = Additions(system)
        limits = np.full(is_wanted.shape, np.inf)  # of -w and w
        measures = chain(_by_exponentials(system, box), _by_divisors(system, box, site.backend))
        for column, exponent, orders, near_pole in islice(measures, int(self.effort / entry_count(system))):
            orders.spread()
            factor = np.maximum(orders.factor, near_pole)
            for end, w in np.argwhere(is_wanted & (orders.order <= 0) & (factor < _LARGEST)).tolist():
                if p := exponent * min(-orders.order[end, w], _FASTEST):
                    decay = new.term(power(p), column, param=(p,))
                    new.row(SparseRow({w: 1.0 if end else -1.0, decay: -factor[end, w]}, -np.inf, 0.0))
                else:
                    limits[end, w] = min(limits[end, w], factor[end, w])
        if new or np.isfinite(limits).any():
            grown = new.system()
            below, above = np.pad(
                limits, ((0, 0), (0, grown.structure.columns - len(box.lo))), constant_values=np.inf
            )
            yield with_ranges(narrowed(grown, Interval(-below, above)), site.backend)


def _by_exponentials(system: System, box: Interval) -> Iterator[_Measure]:
    for u, e in system.structure.terms_of(EXP):
        if box.lo[u] == -np.inf and box.hi[e] < np.inf:
            orders = Orders(system, box)
            orders.measure_by_exponential(u, e)
            yield _Measure(e, 1.0, orders)


def _by_divisors(system: System, box: Interval, backend: Backend) -> Iterator[_Measure]:
    dividing = (t for t in system.structure.terms if t.op is QUOTIENT or (is_power(t) and t.param[0, 0] < 0))
    divisors = np.unique(indices(t.args[-1] for t in dividing))
    for d in divisors[(box.lo[divisors] >= 0) & (box.hi[divisors] == np.inf)].tolist():
        far = box
        near_pole: np.ndarray | float = 0.0
        if box.lo[d] == 0:
            cuts = np.array([0.0, _NEAR_POLE]), np.array([_NEAR_POLE, np.inf])
            lo, hi = Prober(system, backend).restricted(np.array([d, d]), *cuts)
            if lo[1, d] == np.inf:
                continue
            far = Interval(lo[1], hi[1])
            near_pole = np.stack([-lo[0], hi[0]])
        orders = Orders(system, far)
        orders.measure_by_divisor(d)
        yield _Measure(d, -1.0, orders, near_pole)
