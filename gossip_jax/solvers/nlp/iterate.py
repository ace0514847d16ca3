"""The state of the interior-point method in each lane, with the scales that make it independent of units.

Each constraint becomes `value - slack - over + under = 0`. The slack lies between the constraint's sides, and
`over` and `under` are nonnegative and dear. So there is always an interior, whatever is redundant or
infeasible in the program. The unknowns `v` are the columns, the slacks, `over` and `under`, in that order.
"""

import copy

import numpy as np

from gossip_jax.solvers.nlp.equations import Equations

SIGNS = np.array([-1.0, -1.0, 1.0])[:, None, None]  # of slack, over and under in their constraint
_MILDEST = 1e3  # penalty of a relative miss; a harsh one at the start leaves a thin set a thin interior
_DAMPING = 1e-4  # keeps the barrier from pushing an unknown that has one bound to infinity
_PUSH = 0.01  # how far inside its bounds a cold start lies
_COLUMNS_AT_STAKE = 50
_WIDEST = 1e7  # a wider range says nothing about its column's size


def _inside(
    x: np.ndarray, lo: np.ndarray, hi: np.ndarray, share: np.ndarray, margin: np.ndarray
) -> np.ndarray:
    margin = np.minimum(share * (hi - lo), margin)
    return np.clip(x, lo + margin, hi - margin)


class Iterate:
    """Arrays are (unknowns, lanes), (constraints, lanes) or (lanes,)."""

    def __init__(self, equations: Equations, x: np.ndarray, level: np.ndarray) -> None:
        e, count, push = equations, x.shape[1], np.minimum(level, _PUSH)
        zeros = np.zeros((2 * len(e.side_lo), count))
        lo, hi = np.vstack([e.lo, e.side_lo, zeros]), np.vstack([e.hi, e.side_hi, zeros + np.inf])
        self.lanes, self.free = np.arange(count), lo < hi  # the former: their numbers in the batch
        self.lo, self.hi = np.where(self.free, lo, -np.inf), np.where(self.free, hi, np.inf)
        x = _inside(x, e.lo, e.hi, push, push * np.maximum(1, np.abs(x)))
        self.values = e.values(x, self.lanes)  # of the constraints, then the objective
        self.y = np.zeros_like(e.side_lo)
        self.v = np.vstack([x, self.y, zeros])
        self.size, self.unit = self.scales(e, e.jacobian(x, self.lanes) * self.free[e.jacobian_col])

        value = np.nan_to_num(self.values[:-1])
        margin = push * self.reach + np.abs(value - np.clip(value, e.side_lo, e.side_hi))
        self.slacks(self.v)[0] = _inside(value, e.side_lo, e.side_hi, 10 * push, margin)
        self.level = level  # the barrier parameter, in `unit`
        self.severity = self.due_severity()  # the cost of a relative miss, in `stake`
        self.penalty = self.severity * self.stake / self.reach  # the cost of `over` and `under`
        self.slacks(self.v)[1:] = self.mu / self.penalty
        self.z_lo, self.z_hi = self.mu / (self.v - self.lo), self.mu / (self.hi - self.v)
        self.damping = _DAMPING * (1.0 * np.isfinite(self.lo) - np.isfinite(self.hi)) / self.size
        self.shift = np.zeros(count)  # that the Hessian last needed

    def take(self, lanes: np.ndarray) -> "Iterate":
        part = copy.copy(self)
        vars(part).update({name: table[..., lanes] for name, table in vars(self).items()})
        return part

    def slacks(self, table: np.ndarray) -> np.ndarray:
        """A view (3, constraints, lanes) of the part for the slacks, `over` and `under`."""
        return table[len(table) - 3 * len(self.y) :].reshape(3, len(self.y), table.shape[1])

    @property
    def x(self) -> np.ndarray:
        return self.v[: len(self.v) - 3 * len(self.y)]

    @property
    def mu(self) -> np.ndarray:
        return self.level * self.unit

    @property
    def stake(self) -> np.ndarray:
        """The part of the objective that may hang on one constraint, which grows with the program."""
        return self.unit * max(1.0, len(self.x) / _COLUMNS_AT_STAKE)

    @property
    def reach(self) -> np.ndarray:
        """What counts as a large change in each constraint."""
        return self.slacks(self.size)[0]

    @property
    def weights(self) -> np.ndarray:
        """Of `values` in the Lagrangian."""
        return np.vstack([-self.y, np.ones(len(self.lanes))])

    @property
    def violation(self) -> np.ndarray:
        return self.values[:-1] - self.slacks(self.v)[0]

    def misses(self, v: np.ndarray, values: np.ndarray) -> np.ndarray:
        slack, over, under = self.slacks(v)
        return values[:-1] - slack - over + under

    def linear(self) -> np.ndarray:
        """The slopes of the barrier function's linear part."""
        slopes = self.damping * self.mu
        self.slacks(slopes)[1:] = self.penalty
        return slopes

    def due_severity(self) -> np.ndarray:
        return _MILDEST * np.minimum(self.level, 1.0) ** -0.375

    def scales(self, equations: Equations, jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What counts as a large change in each unknown here, and in the objective for one column."""
        n = len(self.x)
        width = self.hi[:n] - self.lo[:n]
        size = np.maximum(np.abs(self.x), np.where(width < _WIDEST, np.minimum(width, np.sqrt(width)), 1.0))
        reach = equations.jacobian_rows.sum(np, np.abs(jacobian) * size[equations.jacobian_col])
        reach += 1e-4 * equations.weight[:, self.lanes]  # for where the slopes vanish
        reach = np.where(reach > 0, reach, 1.0)
        return np.vstack([size, *[reach[:-1]] * 3]), reach[-1] / np.maximum(self.free[:n].sum(axis=0), 1)

    def rescale(self, size: np.ndarray, unit: np.ndarray, which: np.ndarray) -> None:
        """Adopt new scales in the lanes `which`. A penalty that is being paid is never lowered."""
        self.size, self.unit = np.where(which, size, self.size), np.where(which, unit, self.unit)
        penalty = self.severity * self.stake / self.reach
        idle = which & (np.abs(self.y) < 0.5 * np.minimum(penalty, self.penalty))
        penalty = np.where(idle | which & (penalty > self.penalty), penalty, self.penalty)
        self.slacks(self.v)[1:] *= np.where(idle, self.penalty / penalty, 1.0)
        self.slacks(self.z_lo)[1:] += penalty - self.penalty
        np.copyto(self.slacks(self.z_lo)[1:], penalty - SIGNS[1:] * self.y, where=idle)
        self.penalty = penalty

    def absorb(self, which: np.ndarray) -> None:
        """The way out of a jam: `over` and `under` take up every miss, under a barrier to match."""
        miss, (_, over, under) = self.violation, self.slacks(self.v)
        worst = np.max(np.abs(miss) / self.reach, axis=0, initial=0.0)
        self.level = np.where(which, np.maximum(self.level, 0.01 * self.severity * worst), self.level)
        least = self.mu / self.penalty
        smaller = 0.5 * (least + least**2 / (np.hypot(least, miss) + np.abs(miss)))
        np.copyto(over, smaller + np.maximum(miss, 0), where=which)
        np.copyto(under, smaller + np.maximum(-miss, 0), where=which)
        np.copyto(self.y, self.mu / over - self.penalty, where=which)
        np.copyto(self.z_lo, self.mu / (self.v - self.lo), where=which)
        np.copyto(self.z_hi, self.mu / (self.hi - self.v), where=which)
