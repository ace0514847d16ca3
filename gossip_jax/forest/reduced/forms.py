"""Affine forms of every slot over a batch of boxes, in one forward sweep. Arrays have their lanes first.

Each free column, and each term's distance from its linearisation, is a symbol in [-1, 1]. At every feasible
point of a box there are values of the symbols for which each slot is within its `slop` of its form. The
symbols are shared, so errors cancel along different paths as in a backward pass with parallel lines (CROWN).
"""

import numpy as np

from gossip_jax.forest.reduced.ordering import Linear, Ordering
from gossip_jax.forest.reduced.strips import middle, strip
from gossip_jax.lifted.structure import Rows
from gossip_jax.model.tape import Terms
from gossip_jax.operations.record import Interval
from gossip_jax.operations.rounding import EPS, TINY

_RIDGE = 1e-12  # keeps dependent equations solvable


def times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return (matrix @ vector[..., None])[..., 0]


class Forms:
    """`table` is (lanes, slots, 1 + symbols): the constant, the free columns' symbols, then the terms'."""

    def __init__(self, ordering: Ordering, rows: Rows, box: Interval) -> None:
        """`rows` and `box` have their lanes last, as elsewhere."""
        self.ordering, self._rows = ordering, Rows(*(table.T for table in rows))
        free, lanes = ordering.free, box.lo.shape[1]
        self.table = np.zeros((lanes, ordering.slots, 1 + len(free) + ordering.terms))
        self.rounding = 2 * EPS * (ordering.slots + self.table.shape[2] + 8)  # of any one sum here
        self.slop = np.zeros((lanes, ordering.slots))  # with room for the rounding of the form's next use
        self.reach = np.zeros_like(self.slop)  # half the width of each slot's form
        self.lo, self.hi = (
            np.vstack([ends, ends[ordering.ties[:, 0]], sides[ordering.rows]]).T.copy()
            for ends, sides in zip(box, (rows.lo, rows.hi), strict=True)
        )
        self._known = 1 + len(free)
        centre, radius = middle(self.lo[:, free], self.hi[:, free])
        self.table[:, free, 0], self.table[:, free, np.arange(1, self._known)] = centre, radius
        self.slop[:, free] = self.rounding * (np.abs(centre) + radius)
        self.reach[:, free] = radius + self.slop[:, free]
        self.limits = Interval(self.lo.copy(), self.hi.copy())  # what the forms have not narrowed
        for step in ordering.steps:
            if isinstance(step, Linear):
                self._through_rows(step)
            else:
                self._through_terms(step)
        self._tie()

    @property
    def empty(self) -> np.ndarray:
        return np.any(self.lo > self.hi, axis=1)

    def _narrow(self, slots: np.ndarray | slice, lo: np.ndarray, hi: np.ndarray) -> None:
        self.lo[:, slots], self.hi[:, slots] = np.fmax(self.lo[:, slots], lo), np.fmin(self.hi[:, slots], hi)

    def extent(self, forms: np.ndarray, slop: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The ends of the forms' ranges, NaN after an overflow, and their slop with room for another use."""
        size, centre = np.abs(forms) @ np.ones(forms.shape[-1]), forms[..., 0]
        slop = slop * (1 + self.rounding) + self.rounding * size + forms.shape[-1] ** 2 * TINY
        reach = np.where(size < np.inf, size - np.abs(centre) + slop, np.nan)
        return centre - reach, centre + reach, slop

    def _store(self, slots: np.ndarray, forms: np.ndarray, slop: np.ndarray) -> None:
        self.table[:, slots, : forms.shape[2]] = forms
        lo, hi, self.slop[:, slots] = self.extent(forms, slop)
        self.reach[:, slots] = 0.5 * (hi - lo)
        self._narrow(slots, lo, hi)

    def linear_map(self, step: Linear) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The step's slots are `matrix @ reads + constant`, give or take a radius. Returns these three."""
        values, lo, hi = self._rows
        solved = step.pivot >= 0
        scale = np.where(solved, -1 / values[:, step.pivot], 1.0)
        matrix = np.zeros((len(values), len(step.out) * len(step.reads)))
        matrix[:, step.places] = values[:, step.entries]
        side, radius = middle(*(np.where(solved, ends[:, step.row], 0.0) for ends in (lo, hi)))
        matrix = matrix.reshape(len(values), len(step.out), len(step.reads)) * scale[:, :, None]
        return matrix, -scale * side, np.abs(scale) * (radius + self.rounding * np.abs(side))

    def _through_rows(self, step: Linear) -> None:
        matrix, constant, play = self.linear_map(step)
        sizes, forms = np.abs(matrix), matrix @ self.table[:, step.reads, : self._known]
        forms[:, :, 0] += constant
        self._store(step.out, forms, times(sizes, self.slop[:, step.reads]) + play)
        # Plain intervals are the tighter on wide boxes.
        centre, radius = middle(self.lo[:, step.reads], self.hi[:, step.reads])
        reach = times(sizes, radius + self.rounding * (np.abs(centre) + radius) + TINY) + play + TINY
        centre = times(matrix, centre) + constant
        reach = np.where(np.abs(centre) < np.inf, reach * (1 + self.rounding), np.nan)
        self._narrow(step.out, centre - reach, centre + reach)

    def _through_terms(self, step: Terms) -> None:
        ranges, param = [Interval(self.lo[:, a], self.hi[:, a]) for a in step.args], step.param[:, None]
        whole, (slopes, lo, hi) = step.op.interval(np, ranges, param), strip(step.op, ranges, param)
        self._narrow(step.out, *whole)
        flat = ~((hi - lo <= whole.hi - whole.lo) & (lo > -np.inf) & (hi < np.inf))
        value, error = middle(np.where(flat, whole.lo, lo), np.where(flat, whole.hi, hi))
        count, known = len(step.out), self._known
        forms, slop = np.zeros((*value.shape, known + count)), self.rounding * (np.abs(value) + np.abs(error))
        for operands, slope, r in zip(step.args, slopes, ranges, strict=True):
            slope, centre = np.where(flat, 0.0, slope), middle(*r)[0]
            forms[:, :, :known] += slope[:, :, None] * self.table[:, operands, :known]
            value = value - slope * centre
            slop = slop + np.abs(slope) * (self.slop[:, operands] + self.rounding * np.abs(centre))
        forms[:, :, 0] += value
        forms[:, np.arange(count), known + np.arange(count)] = error
        self._known += count
        self._store(step.out, forms, slop)

    def _tie(self) -> None:
        """From here on, the slot of a term that its column must equal holds their difference."""
        columns, slots = self.ordering.ties.T
        if len(slots):
            self._narrow(columns, self.lo[:, slots], self.hi[:, slots])
            for ends in (self.lo, self.hi, *self.limits):
                ends[:, slots] = 0.0
            slop = self.slop[:, slots] + self.slop[:, columns]
            self._store(slots, self.table[:, slots] - self.table[:, columns], slop)

    def contract(self) -> np.ndarray:
        """A parametric interval Newton step: narrow all slots by the equalities that define nothing.

        Any multiples of those may be taken from a form. Least squares picks the ones that leave it shortest,
        which needs no nonsingular Jacobian. Returns the shortened forms.
        """
        equations = self.ordering.equations
        if not len(equations):
            return self.table
        side, play = middle(self.limits.lo[:, equations], self.limits.hi[:, equations])
        residuals, slop = (
            self.table[:, equations],
            self.slop[:, equations] + play + self.rounding * np.abs(side),
        )
        residuals[:, :, 0] -= side
        scale = 1 / (np.abs(residuals[:, :, 1:]).sum(axis=2) + slop)[:, :, None]
        unit = np.nan_to_num(residuals[:, :, 1:] * scale, posinf=0.0, neginf=0.0)
        inverse = np.linalg.inv(unit @ unit.mT + _RIDGE * np.eye(len(equations)))
        multiples = self.table[:, :, 1:] @ (unit.mT @ (inverse * scale.mT))
        shortened = self.table - multiples @ residuals
        self._narrow(slice(None), *self.extent(shortened, self.slop + times(np.abs(multiples), slop))[:2])
        return shortened

    def point(self, free: np.ndarray) -> np.ndarray:
        """The value (lanes, slots) of every slot, given those of the free columns."""
        x = np.zeros_like(self.lo)
        x[:, self.ordering.free] = free
        for step in self.ordering.steps:
            if isinstance(step, Linear):
                matrix, constant, _ = self.linear_map(step)
                x[:, step.out] = times(matrix, x[:, step.reads]) + constant
            else:
                x[:, step.out] = step.op.value(np, [x[:, a] for a in step.args], step.param[:, None])
        columns, slots = self.ordering.ties.T
        x[:, slots] -= x[:, columns]
        return x
