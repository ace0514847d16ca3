"""Propagation of orders of growth, in a quantity T >= 1, for all members at once."""

import numpy as np

from gossip_jax.lifted import System
from gossip_jax.model import Terms
from gossip_jax.operations import ABS, EXP, LOG, PRODUCT, QUOTIENT, RAMP, XLOGX, Interval
from gossip_jax.presolve.posynomials import is_power

ROUNDED_UP = 1 + 1e-9  # far more than the rounding of a long sum, or of a power with a rounded exponent
HIGHEST_ORDER = 0.99  # that counts as slower than T; nearer to 1, the bounds that follow overflow
_GRID = 2.0**20  # orders are rounded up to multiples of its reciprocal, so that equal ones cancel exactly
_NOTHING = -64.0  # the order of what has the factor 0, for which any order is true
_ROUNDS = 12  # an order passes about one level of nesting in each
_LOG_FACTOR, _LOG_ORDER = 8.0, 0.05  # log x <= 8 x ** 0.05


class Orders:
    """`-x <= factor[0] * T ** order[0]` and `x <= factor[1] * T ** order[1]`, if the order is finite."""

    def __init__(self, system: System, box: Interval) -> None:
        self._system = system
        self.factor = np.maximum([-box.lo, box.hi], 0.0)  # (2, columns)
        self.order = np.select([self.factor == 0, self.factor < np.inf], [_NOTHING, 0.0], np.inf)
        self._inverse_factor = 1 / np.maximum(np.maximum(box.lo, -box.hi), 0)  # (columns,): of 1 / |x|
        self._inverse_order = np.zeros(len(box.lo))

    def measure_by_divisor(self, d: int) -> None:
        """Let T be the larger of 1 and column d, which is positive."""
        self.take_size(np.array([d]), np.ones(1), np.ones(1))
        self._inverse_factor[d] = max(self._inverse_factor[d], 1.0)
        self._inverse_order[d] = -1.0

    def measure_by_exponential(self, u: int, e: int) -> None:
        """Let T be the larger of 1 and 1 / e, where column e is the exponential of column u."""
        factors = np.array([_LOG_FACTOR, max(self.factor[1, e], 1.0)])
        self.take(np.array([0, 1]), np.array([u, e]), factors, np.array([_LOG_ORDER, -1.0]))

    def take(self, end: np.ndarray | int, column: np.ndarray, factor: np.ndarray, order: np.ndarray) -> None:
        """Keep whatever is of lower order than what is known."""
        end = np.broadcast_to(end, column.shape)
        order = np.maximum(np.ceil(order * _GRID) / _GRID, _NOTHING)
        better = np.flatnonzero((order < self.order[end, column]) & np.isfinite(factor))
        better = better[np.argsort(order[better], kind="stable")]
        better = better[np.unique(2 * column[better] + end[better], return_index=True)[1]]
        at = end[better], column[better]
        self.factor[at] = factor[better] * ROUNDED_UP
        self.order[at] = order[better]

    def spread(self) -> None:
        system = self._system
        least, most = system.coefficients.range
        sides = (least, most, system.row_hi.max(axis=0)), (-most, -least, -system.row_lo.min(axis=0))
        for _ in range(_ROUNDS):
            before = self.order.copy()
            for t in system.structure.terms:
                self._through_terms(t)
            for side in sides:
                self._through_rows(*side)
            if np.array_equal(before, self.order):
                break

    def size(self, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.factor[:, column].max(axis=0), self.order[:, column].max(axis=0)

    def take_size(self, column: np.ndarray, factor: np.ndarray, order: np.ndarray) -> None:
        for end in 0, 1:
            self.take(end, column, factor, order)

    def _through_terms(self, t: Terms) -> None:
        x, y = t.args[0], t.args[-1]
        factor, order = self.size(x)
        if t.op is PRODUCT:
            other = self.size(y)
            self.take_size(t.out, factor * other[0], order + other[1])
        elif t.op is QUOTIENT:
            self.take_size(t.out, factor * self._inverse_factor[y], order + self._inverse_order[y])
        elif is_power(t) and np.all(t.param < 0):
            p = -t.param[0]
            factor, order = self.size(t.out)
            is_new = np.isinf(self._inverse_factor[x]) & np.isfinite(order)  # as by `x**-12` for `x**-6`
            self._inverse_factor[x[is_new]] = (factor ** (1 / p))[is_new] * ROUNDED_UP
            self._inverse_order[x[is_new]] = (order / p)[is_new]
            self.take_size(t.out, self._inverse_factor[x] ** p, self._inverse_order[x] * p)
        elif t.op is ABS or (is_power(t) and np.all(t.param > 0)):
            p = 1.0 if t.op is ABS else t.param[0]
            back = self.size(t.out)
            self.take_size(t.out, factor**p, order * p)
            self.take_size(x, back[0] ** (1 / p), back[1] / p)
        elif t.op is RAMP:
            self.take(1, t.out, self.factor[1, x], self.order[1, x])
        elif t.op in (LOG, EXP, XLOGX):
            source, target = (t.out, x) if t.op is EXP else (x, t.out)
            p = _LOG_ORDER + 1 if t.op is XLOGX else _LOG_ORDER
            self.take(1, target, _LOG_FACTOR * self.factor[1, source] ** p, self.order[1, source] * p)

    def fall(self, least: np.ndarray, most: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bound `-a * column` for any a from `least` to `most`. A positive a meets the lower end."""
        weight = np.maximum([most, -least], 0)
        factor = np.where(weight > 0, weight * self.factor[:, column], 0).max(axis=0)
        return factor, np.where(weight > 0, self.order[:, column], _NOTHING).max(axis=0)

    def _through_rows(self, least: np.ndarray, most: np.ndarray, side: np.ndarray) -> None:
        """Let each entry of `row <= side` rise only as far as the others fall."""
        pattern = self._system.structure.pattern
        by_row = pattern.by_row
        factor, order = self.fall(least, most, pattern.col)
        is_highest = order == by_row.max(order)[pattern.row]
        is_alone = is_highest & (by_row.sum(is_highest.astype(float)) == 1)[pattern.row]
        has_sign = (least > 0) | (most < 0)
        # The one entry of the highest order is left out of its own bound. The others gain little by that.
        for left_out, bounded in (is_alone, is_alone), (np.zeros_like(is_alone), ~is_alone):
            total = np.maximum(side, 0) + by_row.sum(np.where(left_out, 0.0, factor))
            highest = by_row.max(np.where(left_out, _NOTHING, order))
            highest = np.where(side > 0, np.maximum(highest, 0), highest)
            k = np.flatnonzero(bounded & has_sign)
            row = pattern.row[k]
            end = np.where(least[k] > 0, 1, 0)
            self.take(end, pattern.col[k], total[row] / np.maximum(least, -most)[k], highest[row])
