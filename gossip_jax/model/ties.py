"""Whether arithmetic is exact, and what rounding may have done to a row's constant. Ties must not be lost.

Propagation and the LPs allow for errors of some dozens of ulps in a row's numbers. A difference of two large
numbers has the error of those, which can be thousands of its own ulps: 1225.5 - 1221.6 is 3.900000000000091.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from gossip_jax.model.formulation import shared_part
from gossip_jax.model.graph import Number, always, compact
from gossip_jax.operations import EPS
from gossip_jax.tolerances import DATA_ROUNDING

_TYPED_DIGITS = 11  # a number with no more digits is what its author meant
_ROUND_DIGITS = 6  # a number with no more is a likely result of arithmetic on typed data
_NEARLY_ROUND = 1e-9  # relative: one arbitrary number in a thousand is this near to such a result
_LARGEST_MISS = 1e-6  # absolute: the 0.37 in a time of 1700000000.37 s is meant
_COARSEST_GRAIN = 2.0**-26  # relative: with more zeros at its end, a number was exact, or in single precision
_LARGEST_GRAIN = 2.0**-21  # absolute: that of a time in Unix seconds; the half in 1e12 + 0.5 is exact
_GRAINS = 4  # the error of a difference, in ulps of the numbers that were subtracted
_TELLING = 512 * EPS  # one arbitrary number in a hundred has a grain that suggests this error
_CHANCE = 0.05  # a share of the scenarios whose numbers may look like differences by accident
_SPARE_DIGITS = 4  # zeros before its error, which one arbitrary number in ten thousand has
_RESIDUE_BITS = 4  # the most that are left when a sum of a few numbers should have been zero


def exact_product(a: float, b: float) -> bool:
    return abs(a) == 1 or abs(b) == 1 or (math.isfinite(a * b) and Fraction(a) * Fraction(b) == a * b)


def exact_inverse(value: float) -> bool:
    return exact_product(value, 1 / value) and value * (1 / value) == 1


def exact_sum(a: float, b: float) -> bool:
    return (a + b) - a == b and (a + b) - b == a


def _on_grid(value: Number, exponent: Number) -> Number:
    """Return the nearest multiple of `10**exponent`."""
    up = 10.0 ** np.maximum(-exponent, 0)
    down = 10.0 ** np.maximum(exponent, 0)
    return np.round(value * up / down) * down / up


def _distance_to_decimal(value: np.ndarray, digits: int) -> np.ndarray:
    """Measure from positive values to the nearest numbers with so many significant digits."""
    return abs(value - _on_grid(value, np.floor(np.log10(value)) + 1 - digits))


def _grain(value: Number) -> Number:
    """Return the worth of the lowest set bit, which a difference inherits from the numbers subtracted."""
    fraction, exponent = np.frexp(value)
    bits = np.ldexp(fraction, 53).astype(np.int64)
    return np.ldexp(bits & -bits, exponent - 53)


def _is_meant(value: np.ndarray) -> np.ndarray:
    return (value == np.round(value)) | (_distance_to_decimal(value, _TYPED_DIGITS) <= 2 * EPS * value)


def _error_by_grain(value: np.ndarray, least: Number) -> np.ndarray:
    """Return the error of positive values if they are differences, or 0 if under the share `least`."""
    grain = _grain(value)
    possible = grain <= np.minimum(_COARSEST_GRAIN * value, _LARGEST_GRAIN)
    return np.where(possible & (_GRAINS * grain > least * value), _GRAINS * grain, 0.0)


def _doubt(value: np.ndarray, equality: Number) -> np.ndarray:
    value = abs(value)
    miss = _distance_to_decimal(value, _ROUND_DIGITS)
    telling = (miss > DATA_ROUNDING * value) & (miss <= np.minimum(_NEARLY_ROUND * value, _LARGEST_MISS))
    by_grain = _error_by_grain(value, np.where(equality, _TELLING, DATA_ROUNDING))
    return np.where(_is_meant(value), 0.0, np.maximum(np.where(telling, miss, 0.0), by_grain))


def doubts(sides: Sequence[Number], equalities: Sequence[bool]) -> list[Number]:
    """Return how far each side may be from what was meant, if its digits betray an earlier subtraction.

    An equation that gains a width is less useful to presolve, so it takes more evidence.
    """
    found: list[Number] = _doubt(shared_part(sides), np.array(equalities, bool)).tolist()
    for k, side in enumerate(sides):
        if isinstance(side, np.ndarray):
            error = _doubt(side, equalities[k])
            accidental = equalities[k] and np.mean(error > 0) < _CHANCE
            found[k] = 0.0 if accidental else compact(error)
    return found


def is_residue(value: Number) -> Number:
    """Tell whether a number has as few bits as 0.1 + 0.2 - 0.3 does."""
    return abs(value) < 2**_RESIDUE_BITS * _grain(value)


def sum_error(a: Number, b: Number) -> Number:
    """Return the error of `a + b` from the rounding of both, where later margins do not allow for it."""
    total = abs(a + b)
    error = EPS * (abs(a) + abs(b))
    cancels = (error > DATA_ROUNDING * total) & (total > 0)
    if always(cancels == 0):
        return 0.0
    return compact(np.where(cancels & ((a % 1 != 0) | (b % 1 != 0)), error, 0.0))


@np.errstate(all="ignore")
def round_decimal(value: Number, error: Number) -> np.ndarray:
    """Find the decimal within `error` of the value that has far fewer digits than that allows, or NaN."""
    decimal = _on_grid(value, np.ceil(np.log10(error)) + _SPARE_DIGITS)
    return np.where(abs(decimal - value) <= error, decimal + 0.0, np.nan)


def tidied(value: Number, error: Number) -> Number:
    """Return the `round_decimal` of the value if it has one, or else the value."""
    if always(error == 0):
        return value
    decimal = round_decimal(value, error)
    return np.where(np.isnan(decimal), value, decimal)[()]


def as_meant(value: Number) -> Number:
    """Return the round decimal that a subtraction has missed, for a constant that cannot be given a width."""
    if isinstance(value, float) and float(f"{value:.{_TYPED_DIGITS}g}") == value:  # as is usual
        return value
    size = np.abs(value)
    return compact(tidied(value, np.where(_is_meant(size), 0.0, _error_by_grain(size, DATA_ROUNDING))))
