"""The units of a tape's columns and of rows over them, which follow from those of the inputs."""

from typing import NamedTuple

import numpy as np

from gossip_jax.bounding import operations
from gossip_jax.bounding.tape import Affine, Sums, Tape, Terms, row_of_entry

# Between these, a size needs no unit: it is far from the solvers' absolute tolerances of 1e-9 to 1e-6, and
# its square is far from the 1e16 at which a double loses its units digit.
SMALL, LARGE = 2.0**-7, 2.0**13
_SAMPLE = 8  # scenarios whose numbers stand for those of all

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


def sampled(table: np.ndarray) -> np.ndarray:
    """A few rows, evenly spread, of a table (members or 1, items)."""
    return table[np.linspace(0, len(table) - 1, _SAMPLE).astype(int)] if len(table) > 1 else table[:1]


def sizes(table: np.ndarray) -> np.ndarray:
    """(items,): the largest finite magnitude in a sample of the members."""
    numbers = abs(sampled(table))
    return np.where(numbers < np.inf, numbers, 0.0).max(axis=0)


def is_moderate(size: np.ndarray) -> np.ndarray:
    return (size >= SMALL) & (size <= LARGE)


def nearest_to_one(owner: np.ndarray, size: np.ndarray, count: int) -> np.ndarray:
    """(count,): the point nearest to 1 in the range of each owner's positive sizes; NaN if it has none."""
    least, most = np.full((2, count), np.nan)
    usable = (size > 0) & (size < np.inf)
    np.fmin.at(least, owner[usable], size[usable])
    np.fmax.at(most, owner[usable], size[usable])
    return np.clip(1.0, least, most)


def unit_for(size: np.ndarray) -> np.ndarray:
    """1 for a moderate or unknown size, or else the nearest power of four, whose square root is exact too."""
    extreme = (size > 0) & (size < np.inf) & ~is_moderate(size)
    return np.ldexp(1.0, 2 * np.round(np.log2(np.where(extreme, size, 1.0)) / 2).astype(int))


def degrees(terms: Terms) -> np.ndarray | None:
    """(arity, terms): the power by which each operand's unit enters the result's; None if it cannot."""
    if terms.op in _DEGREES:
        return np.repeat(np.array(_DEGREES[terms.op])[:, None], len(terms.out), axis=1)
    is_power = terms.op.arity == len(terms.param) == 1 and not terms.op.integral
    return terms.param if is_power and terms.op is operations.power(terms.param[0, 0]) else None


def needs_plain_operands(terms: Terms) -> bool:
    return degrees(terms) is None and terms.op is not operations.LOG


def row_units(affine: Affine, units: Units) -> np.ndarray:
    """(rows,): 1 unless a row's coefficients are all tiny, or all huge."""
    size = sizes(affine.values) * units.unit[affine.indices]
    return unit_for(nearest_to_one(row_of_entry(affine), size, affine.rows))


def column_units(tape: Tape, inputs: Units) -> Units:
    """A logarithm turns its operand's unit into an origin. Other functions take and give plain numbers."""
    units = Units.plain(tape.columns)
    units.origin[: tape.inputs] = inputs.origin
    units.unit[: tape.inputs] = inputs.unit
    plain = np.zeros(tape.columns, bool)
    for step in tape.steps:
        if isinstance(step, Terms) and needs_plain_operands(step):
            plain[step.args] = True
    for step in tape.steps:
        if isinstance(step, Sums):
            units.unit[step.out] = np.where(plain[step.out], 1.0, _sum_units(step.affine, units))
        elif step.op is operations.LOG:
            units.origin[step.out] = np.log(units.unit[step.args[0]])
        elif (powers := degrees(step)) is not None:
            units.unit[step.out] = np.prod(units.unit[step.args] ** powers, axis=0)
    return units


def at_origin(affine: Affine, origin: np.ndarray) -> np.ndarray:
    """(sample or 1, rows): the rows' values there, without their constants."""
    terms = sampled(affine.values) * origin[affine.indices]
    return np.array([np.bincount(row_of_entry(affine), member, affine.rows) for member in terms])


def _sum_units(affine: Affine, units: Units) -> np.ndarray:
    """Like `row_units`, but a sum whose constant is of moderate size is not tiny."""
    unit = row_units(affine, units)
    if np.all(unit >= 1):
        return unit
    constant = sizes(sampled(affine.constant) + at_origin(affine, units.origin))
    return np.where(unit < 1, np.clip(unit_for(np.maximum(constant, unit)), unit, 1.0), unit)
