"""The units of a tape's columns and of rows over them, which follow from those of the inputs."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from gossip_jax import operations
from gossip_jax.model.tape import Affine, Sums, Tape, Terms, row_of_entry
from gossip_jax.runtime import paced

# Between these, a size needs no unit: it is far from the solvers' absolute tolerances of 1e-9 to 1e-6, and
# its square is far from the 1e16 at which a double loses its units digit.
SMALL, LARGE = 2.0**-7, 2.0**13
_SAMPLE = 8  # scenarios whose numbers stand for those of all, so that the work does not grow with them

_Map: TypeAlias = Callable[[np.ndarray], np.ndarray]
_DEGREES = {
    operations.PRODUCT: (1.0, 1.0),
    operations.QUOTIENT: (1.0, -1.0),
    operations.PAIRS["square_over"]: (2.0, -1.0),
    operations.ABS: (1.0,),
    operations.RAMP: (1.0,),
}


class Units(NamedTuple):
    """A column's value is `origin + unit * x`, where `x` is of moderate size. Both are (columns,)."""

    origin: np.ndarray
    unit: np.ndarray

    @classmethod
    def plain(cls, columns: int) -> "Units":
        return cls(np.zeros(columns), np.ones(columns))

    @property
    def changed(self) -> np.ndarray:
        return (self.origin != 0) | (self.unit != 1)

    def outer(self, x: np.ndarray) -> np.ndarray:
        """Return the values of points (..., columns) that are measured in these units."""
        return self.origin + self.unit * x

    def inner(self, values: np.ndarray) -> np.ndarray:
        return (values - self.origin) / self.unit

    def inner_box(self, lo: np.ndarray, hi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Measure a box in these units. It is rounded outwards, which a bound far from its origin needs."""
        return _holding(self.inner, self.outer, lo, hi)

    def outer_box(self, lo: np.ndarray, hi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _holding(self.outer, self.inner, lo, hi)


def _holding(there: _Map, back: _Map, lo: np.ndarray, hi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    least, most = there(lo), there(hi)
    return (
        np.where(back(least) > lo, np.nextafter(least, -np.inf), least),
        np.where(back(most) < hi, np.nextafter(most, np.inf), most),
    )


def sampled(table: np.ndarray) -> np.ndarray:
    """Return a few rows, evenly spread, of a table (members or 1, items)."""
    return table[np.linspace(0, len(table) - 1, _SAMPLE).astype(int)] if len(table) > 1 else table[:1]


def sizes(table: np.ndarray) -> np.ndarray:
    """Return each item's largest finite magnitude in a sample of the members."""
    numbers = abs(sampled(table))
    return np.where(numbers < np.inf, numbers, 0.0).max(axis=0)


def is_moderate(size: np.ndarray) -> np.ndarray:
    return (size >= SMALL) & (size <= LARGE)


def extremes(owner: np.ndarray, values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the greatest values of each of `count` owners, or NaN if it has none."""
    least, most = np.full((2, count), np.nan)
    np.fmin.at(least, owner, values)
    np.fmax.at(most, owner, values)
    return least, most


def nearest_to_one(owner: np.ndarray, size: np.ndarray, count: int) -> np.ndarray:
    """Return the point nearest to 1 in the range of each owner's positive sizes, or NaN if it has none."""
    usable = (size > 0) & (size < np.inf)
    return np.clip(1.0, *extremes(owner[usable], size[usable], count))


def power_of_four(size: np.ndarray) -> np.ndarray:
    """Return the nearest power of four, whose square root is exact too, or 1 where the size is unknown."""
    known = (size > 0) & (size < np.inf)
    return np.ldexp(1.0, 2 * np.round(np.log2(np.where(known, size, 1.0)) / 2).astype(int))


def unit_for(size: np.ndarray) -> np.ndarray:
    return np.where(is_moderate(size), 1.0, power_of_four(size))


def degrees(terms: Terms) -> np.ndarray | None:
    """Return the powers (arity, terms) by which the operands' units enter the result's, if they do."""
    if terms.op in _DEGREES:
        return np.repeat(np.array(_DEGREES[terms.op])[:, None], len(terms.out), axis=1)
    is_power = terms.op.arity == len(terms.param) == 1 and not terms.op.integral
    return terms.param if is_power and terms.op is operations.power(terms.param[0, 0]) else None


def needs_plain_operands(terms: Terms) -> bool:
    return degrees(terms) is None and terms.op is not operations.LOG


def operands(tape: Tape, chosen: Callable[[Terms], bool] = lambda terms: True) -> np.ndarray:
    """Mark the columns on which some of the chosen terms work."""
    found = np.zeros(tape.columns, bool)
    for step in tape.steps:
        if isinstance(step, Terms) and chosen(step):
            found[step.args] = True
    return found


def row_sizes(affine: Affine, units: Units, integer: np.ndarray) -> np.ndarray:
    """Return the point nearest to 1 in the range of each row's coefficients, or NaN if it has none.

    That of an `integer` input may be a big-M, so it counts only in a row of integers.
    """
    size = sizes(affine.values) * units.unit[affine.indices]
    row = row_of_entry(affine)
    whole = np.isin(affine.indices, np.flatnonzero(integer))
    of_continuous = nearest_to_one(row[~whole], size[~whole], affine.rows)
    return np.where(np.isnan(of_continuous), nearest_to_one(row, size, affine.rows), of_continuous)


def _is_ordinary(step: Sums | Terms) -> bool:
    return isinstance(step, Terms) or bool(is_moderate(sizes(step.affine.values)).all())


def column_units(tape: Tape, inputs: Units) -> Units:
    """Carry units along the tape. A logarithm turns one into an origin; other functions need and give 1."""
    units = Units.plain(tape.columns)
    units.origin[: tape.inputs] = inputs.origin
    units.unit[: tape.inputs] = inputs.unit
    if not inputs.changed.any() and all(map(_is_ordinary, paced(tape.steps))):
        return units
    plain = operands(tape, needs_plain_operands)
    for step in paced(tape.steps):
        if isinstance(step, Sums):
            units.unit[step.out] = np.where(plain[step.out], 1.0, _sum_units(step.affine, units))
            continue
        factors = np.where(units.origin[step.args] != 0, 1.0, units.unit[step.args])
        if step.op is operations.LOG:
            units.origin[step.out] = np.log(factors[0])
        elif (powers := degrees(step)) is not None:
            units.unit[step.out] = np.prod(factors**powers, axis=0)
    return units


def at_origin(affine: Affine, origin: np.ndarray, of_term: _Map = np.positive) -> np.ndarray:
    """Sum each row's terms at the origin, or a function of each term: (sample or 1, rows)."""
    terms = of_term(sampled(affine.values) * origin[affine.indices])
    return np.array([np.bincount(row_of_entry(affine), member, affine.rows) for member in terms])


def _sum_units(affine: Affine, units: Units) -> np.ndarray:
    """Return 1 unless a sum's coefficients are all huge, or they and its constant are all tiny."""
    unit = unit_for(row_sizes(affine, units, integer=np.zeros(0, bool)))
    if np.all(unit >= 1):
        return unit
    constant = sizes(sampled(affine.constant) + at_origin(affine, units.origin))
    return np.where(unit < 1, np.clip(unit_for(np.maximum(constant, unit)), unit, 1.0), unit)
