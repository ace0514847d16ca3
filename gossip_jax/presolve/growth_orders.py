"""Propagation of orders of growth, in a quantity T >= 1, for all members at once."""

import numpy as np

from gossip_jax.lifted import System
from gossip_jax.model import Terms
from gossip_jax.operations import ABS, EXP, LOG, PRODUCT, QUOTIENT, RAMP, XLOGX, Interval
from gossip_jax.presolve.posynomials import is_power

ROUNDED_UP = 1 + 1e-9  # far more than the rounding of a long sum, or of a power with a rounded exponent
_ROUNDS = 12  # an order passes about one level of nesting in each
_LOG_FACTOR, _LOG_ORDER = 8.0, 0.05  # log x <= 8 x ** 0.05


class Orders:
    """`-x <= factor[0] * T ** order[0]` and `x <= factor[1] * T ** order[1]`, if the order is finite."""

    def __init__(self, system: System, box: Interval) -> None:
        self._system = system
        self._box = box
        self.factor = np.maximum([-box.lo, box.hi], 0.0)  # (2, columns)
        self.order = np.where(np.isfinite(self.factor), 0.0, np.inf)

    def take(self, end: np.ndarray | int, column: np.ndarray, factor: np.ndarray, order: np.ndarray) -> None:
        """Keep whatever is of lower order than what is known."""
        end = np.broadcast_to(end, column.shape)
        order = order * ROUNDED_UP
        better = np.flatnonzero((order < self.order[end, column]) & np.isfinite(factor))
        better = better[np.argsort(order[better], kind="stable")]
        better = better[np.unique(2 * column[better] + end[better], return_index=True)[1]]
        at = end[better], column[better]
        self.factor[at] = factor[better] * ROUNDED_UP
        self.order[at] = order[better]

    def spread(self) -> None:
        for _ in range(_ROUNDS):
            before = self.order.copy()
            for t in self._system.structure.terms:
                self._through_terms(t)
            self._through_rows()
            if np.array_equal(before, self.order):
                break

    def _size(self, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.factor[:, column].max(axis=0), self.order[:, column].max(axis=0)

    def _take_size(self, column: np.ndarray, factor: np.ndarray, order: np.ndarray) -> None:
        for end in 0, 1:
            self.take(end, column, factor, order)

    def _through_terms(self, t: Terms) -> None:
        x, y = t.args[0], t.args[-1]
        factor, order = self._size(x)
        if t.op is PRODUCT:
            other = self._size(y)
            self._take_size(t.out, factor * other[0], order + other[1])
        elif t.op is QUOTIENT:
            self._take_size(t.out, factor / np.maximum(np.maximum(self._box.lo, -self._box.hi)[y], 0), order)
        elif t.op is ABS or (is_power(t) and np.all(t.param > 0)):
            p = 1.0 if t.op is ABS else t.param[0]
            back = self._size(t.out)
            self._take_size(t.out, factor**p, order * p)
            self._take_size(x, back[0] ** (1 / p), back[1] / p)
        elif t.op is RAMP:
            self.take(1, t.out, self.factor[1, x], self.order[1, x])
        elif t.op in (LOG, EXP, XLOGX):
            source, target = (t.out, x) if t.op is EXP else (x, t.out)
            p = _LOG_ORDER + 1 if t.op is XLOGX else _LOG_ORDER
            self.take(1, target, _LOG_FACTOR * self.factor[1, source] ** p, self.order[1, source] * p)

    def _through_rows(self) -> None:
        """Bound the one column of unknown size in an equation by the size of the rest."""
        system = self._system
        pattern = system.structure.pattern
        weight = np.abs(system.values)
        factor, order = self._size(pattern.col)
        unknown = np.isinf(order)
        side = np.maximum(np.abs(system.row_lo), np.abs(system.row_hi)).max(axis=0)
        total = side + pattern.by_row.sum(np.where(unknown, 0.0, weight.max(axis=0) * factor))
        highest = np.maximum(pattern.by_row.max(np.where(unknown, 0.0, order)), 0.0)
        alone = unknown & (pattern.by_row.sum(unknown.astype(float)) == 1)[pattern.row]
        row = pattern.row[alone]
        self._take_size(pattern.col[alone], total[row] / weight.min(axis=0)[alone], highest[row])
