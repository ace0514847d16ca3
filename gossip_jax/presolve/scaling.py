"""The problem in units that suit the solver's tolerances, and the way back to the user's.

Units are powers of two, so they round nothing. A problem whose numbers are all moderate is left as it is.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse

from gossip_jax.model import Affine, Group, Numbers, Problem, Sums, Tape, Terms, row_of_entry, ties
from gossip_jax.model.scales import units as measures
from gossip_jax.model.scales.units import Units
from gossip_jax.operations import EPS
from gossip_jax.runtime import paced

_MOST_EXTREME = 1e150  # a column's unit beyond this, as of a high power, could overflow its coefficients


class Scaling:
    """`problem` is the given one in `(x - origin) / unit` for each `x`, with its cost over `cost_unit`."""

    def __init__(self, given: Problem) -> None:
        self.given = self.problem = given
        count = len(given.first_stage_integer)
        self.inputs = _input_units(given)  # by group
        columns = list(map(measures.column_units, (group.tape for group in given.groups), self.inputs))
        if not all(np.all(abs(np.log(own.unit)) < np.log(_MOST_EXTREME)) for own in columns):
            self.inputs = [Units.plain(group.tape.inputs) for group in given.groups]
            columns = [Units.plain(group.tape.columns) for group in given.groups]
        self.first = Units(*(table[:count] for table in self.inputs[0]))
        self.cost_unit = _cost_unit(given, columns)
        groups = tuple(_scaled(g, own, self.cost_unit) for g, own in zip(given.groups, columns, strict=True))
        if any(new is not old for new, old in zip(groups, given.groups, strict=True)):
            bounds = _bounds(*given.first_stage_bounds, self.first)
            self.problem = replace(given, first_stage_bounds=bounds, groups=groups)
        if given.links:
            origin, unit = np.empty((2, *given.links.weights.shape))
            for group, units in zip(given.groups, self.inputs, strict=True):
                shares = given.links.columns_in(group.scenarios)
                origin[group.scenarios], unit[group.scenarios] = units.origin[shares], units.unit[shares]
            self.problem = replace(self.problem, links=given.links.in_units(origin, unit))

    def outer(self, inputs: list[np.ndarray]) -> list[np.ndarray]:
        """Turn each group's points (members, inputs) into those of the given problem."""
        pairs = zip(self.inputs, inputs, strict=True)
        return [units.outer(x) if units.changed.any() else x for units, x in pairs]


def _input_units(problem: Problem) -> list[Units]:
    """Return each group's units, with the same first stage in all. A group may know nothing of its size."""
    count = len(problem.first_stage_integer)
    found = [group.units or Units.plain(group.tape.inputs) for group in problem.groups]
    origins, sizes = (np.array([table[:count] for table in tables]) for tables in zip(*found, strict=True))
    origin = origins[np.argmax(origins != 0, axis=0), np.arange(count)]
    owner = np.tile(np.arange(count), len(found))
    known = np.where(sizes == 1, 0.0, sizes).ravel()
    unit = measures.power_of_four(measures.nearest_to_one(owner, known, count))
    return [Units(np.append(origin, own.origin[count:]), np.append(unit, own.unit[count:])) for own in found]


def _cost_unit(problem: Problem, columns: list[Units]) -> float:
    costs = zip((group.objective for group in problem.groups), columns, strict=True)
    size = np.concatenate([measures.sizes(cost.values) * own.unit[cost.indices] for cost, own in costs])
    return float(measures.unit_for(measures.nearest_to_one(np.zeros(len(size), int), size, 1))[0])


def _at_origin(affine: Affine, origin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows' values there without their constants, and their errors: (members or 1, rows)."""
    entries = np.flatnonzero(origin[affine.indices])
    values = affine.values[:, entries]
    values = values[:1] if np.all(values == values[:1]) else values
    at = origin[affine.indices[entries]]
    row = row_of_entry(affine)[entries]
    by_row = scipy.sparse.csr_array((np.ones(len(row)), (np.arange(len(row)), row)), (len(row), affine.rows))
    total = (values * at) @ by_row
    size = abs(values * at) @ by_row
    rounded = ((values % 1 != 0) | (at % 1 != 0)) @ by_row
    error = (np.bincount(row, minlength=affine.rows) + 2) * EPS * size
    return total, np.where((rounded > 0) | (size * EPS > 1), error, 0.0)


def _error_left(constant: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Return the rounding error that a constant keeps, though the shift may cancel all else of it."""
    return np.where(constant % 1 > 0, 2 * EPS * np.minimum(abs(constant), abs(shift)), 0.0)


def _rescaled(affine: Affine, columns: Units, row_unit: np.ndarray) -> Affine:
    """Put the coefficients on the scaled columns. The constants are left as they are."""
    factor = columns.unit[affine.indices] / row_unit[row_of_entry(affine)]
    values = affine.values
    return affine._replace(values=values.times(factor) if isinstance(values, Numbers) else values * factor)


def _function(affine: Affine, columns: Units, unit: np.ndarray) -> Affine:
    """Write sums or an objective over the scaled columns, and in their own `unit`."""
    shift, error = _at_origin(affine, columns.origin)
    constant = ties.tidied(affine.constant + shift, error + _error_left(affine.constant, shift))
    return _rescaled(affine, columns, unit)._replace(constant=constant / unit)


def _widened(lo: np.ndarray, hi: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Move each end out by the error, or only as far as the round number that the error clearly hides."""
    round_lo, round_hi = (ties.round_decimal(end, error) for end in (lo, hi))
    least = np.where(np.isnan(round_lo), lo - error, np.where(lo == hi, round_lo, np.minimum(lo, round_lo)))
    most = np.where(np.isnan(round_hi), hi + error, np.where(lo == hi, round_hi, np.maximum(hi, round_hi)))
    return least, most


def _sides(group: Group, origin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Measure the rows' sides from the origin. They keep the rounding errors that they had far from it."""
    shift, error = _at_origin(group.rows, origin)
    if not (shift.any() or error.any()):
        return group.row_lo, group.row_hi
    error = error + np.maximum(_error_left(group.row_lo, shift), _error_left(group.row_hi, shift))
    return _widened(group.row_lo - shift, group.row_hi - shift, error)


def _bounds(lo: np.ndarray, hi: np.ndarray, inputs: Units) -> tuple[np.ndarray, np.ndarray]:
    """Scale bounds. One beside a large origin has lost digits, and must still meet the rows it ties with."""
    if not inputs.origin.any():
        return lo / inputs.unit, hi / inputs.unit
    error = np.where(lo < hi, np.maximum(_error_left(lo, inputs.origin), _error_left(hi, inputs.origin)), 0.0)
    least, most = _widened(*inputs._replace(unit=np.ones_like(inputs.unit)).inner_box(lo, hi), error / 2)
    return least / inputs.unit, most / inputs.unit


class _Layout:
    """The tape over scaled columns. A new sum restores the user's units where an operand needs them."""

    def __init__(self, tape: Tape, columns: Units) -> None:
        self._columns = columns
        self._inputs = tape.inputs
        self._restored = measures.operands(tape, measures.needs_plain_operands) & columns.changed
        self._restored |= measures.operands(tape) & (columns.origin != 0)
        self._number = np.arange(tape.columns)  # of each old column
        self._operand = np.arange(tape.columns)  # of the same, or of an input that equals it
        self._plain = np.arange(tape.columns)  # of the same in the user's units
        self.sources: list[int] = []  # the old column of each new one
        self._steps: list[Sums | Terms] = []
        self._append(np.arange(tape.inputs), None)
        for step in paced(tape.steps):
            if isinstance(step, Sums):
                affine = _function(step.affine, columns, columns.unit[step.out])
                self._append(step.out, step._replace(affine=self.renamed(affine)))
                self._see_through(step.out, affine)
            else:
                plain = measures.needs_plain_operands(step)
                args = self._plain[step.args] if plain else self._factors(step.args)
                self._append(step.out, step._replace(args=args))
        self.tape = Tape(tape.inputs, len(self.sources), tuple(self._steps))

    def _numbered(self, old: np.ndarray) -> np.ndarray:
        self.sources += old.tolist()
        return np.arange(len(self.sources) - len(old), len(self.sources))

    def _append(self, old: np.ndarray, step: Sums | Terms | None) -> None:
        """Add the step that defines these columns, and then their copies."""
        self._number[old] = self._operand[old] = self._plain[old] = self._numbered(old)
        if step is not None:
            self._steps.append(step._replace(out=self._number[old]))
        old = old[self._restored[old]]
        if len(old):
            self._plain[old] = self._numbered(old)
            origin, unit = (table[None, old] for table in self._columns)
            copies = Affine(np.arange(len(old) + 1), self._number[old], unit, origin)
            self._steps.append(Sums(self._plain[old], copies))

    def _see_through(self, old: np.ndarray, affine: Affine) -> None:
        """Let terms take the mere input that a sum such as `x - 1e7` has become. Presolve then sees more."""
        rows = np.flatnonzero(np.diff(affine.indptr) == 1)
        entry = affine.indptr[rows]
        source = affine.indices[entry]
        same = np.all((affine.values[:, entry] == 1) & (affine.constant[:, rows] == 0), axis=0)
        same &= (source < self._inputs) & (self._columns.origin[source] != 0) & ~self._restored[old[rows]]
        self._operand[old[rows[same]]] = self._plain[old[rows[same]]] = source[same]

    def _factors(self, args: np.ndarray) -> np.ndarray:
        """Return the operands of products or powers, through which a unit passes but an origin does not."""
        return np.where(self._columns.origin[args] != 0, self._plain[args], self._operand[args])

    def renamed(self, affine: Affine) -> Affine:
        return affine._replace(indices=self._number[affine.indices])

    def hull(self, terms: Terms) -> Terms:
        return terms._replace(out=self._number[terms.out], args=self._factors(terms.args))


def _scaled(group: Group, columns: Units, cost_unit: float) -> Group:
    row_unit = measures.unit_for(measures.row_sizes(group.rows, columns, group.integer))
    if cost_unit == 1 and not columns.changed.any() and np.all(row_unit == 1):
        return group
    layout = _Layout(group.tape, columns)
    inputs = Units(*(table[: group.tape.inputs] for table in columns))
    lo, hi = _bounds(group.lo, group.hi, inputs)
    row_lo, row_hi = _sides(group, columns.origin)

    def check(members: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cost, violation = group.check(members, inputs.outer(np.asarray(points)))
        return cost / cost_unit, violation

    return replace(
        group,
        tape=layout.tape,
        lo=lo,
        hi=hi,
        objective=layout.renamed(_function(group.objective, columns, np.array([cost_unit]))),
        rows=layout.renamed(_rescaled(group.rows, columns, row_unit)),
        row_lo=row_lo / row_unit,
        row_hi=row_hi / row_unit,
        hulls=tuple(map(layout.hull, group.hulls)),
        column_names=[group.column_names[k] for k in layout.sources],
        check=check,
        start=None if group.start is None else inputs.inner(group.start),
        units=None,
    )
