"""Two parallel planes that enclose a term over a box.

Every operation has a strip from its McCormick planes. Those that fill most reduced models, products and the
activations of networks, have a narrower and cheaper one in closed form.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gossip_jax.operations import FUNCTIONS, PRODUCT, RAMP
from gossip_jax.operations.record import Interval, Operation, Relaxed
from gossip_jax.operations.rounding import EPS, LIBRARY


class Strip(NamedTuple):
    """`lo <= term - slopes . (operands - their middles) <= hi`, but for the last roundings of the ends."""

    slopes: Sequence[np.ndarray]
    lo: np.ndarray
    hi: np.ndarray


def middle(lo: np.ndarray, hi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A centre and a radius that cover the range."""
    centre = 0.5 * lo + 0.5 * hi
    return centre, np.maximum(hi - centre, centre - lo) * (1 + 2 * EPS)


def _between_planes(op: Operation, ranges: Sequence[Interval], param: np.ndarray) -> Strip:
    centres, radii = zip(*(middle(*r) for r in ranges), strict=True)
    at = [Relaxed(*r, centre, centre) for r, centre in zip(ranges, centres, strict=True)]
    assert op.plane is not None
    below, above = op.plane(np, at, 1.0, param), op.plane(np, at, -1.0, param)
    pairs = list(zip(below.slopes, above.slopes, radii, strict=True))
    tilt = sum((0.5 * np.abs(p + q) + 16 * EPS * (np.abs(p) + np.abs(q))) * radius for p, q, radius in pairs)
    return Strip([0.5 * (p - q) for p, q, _ in pairs], below.value - tilt, tilt - above.value)


def _product(a: Interval, b: Interval) -> Strip:
    (x, dx), (y, dy) = middle(*a), middle(*b)
    return Strip([y, x], x * y - dx * dy, x * y + dx * dy)


def _kink(left: float, a: Interval) -> Strip:
    """max(x, left * x) less any line is greatest at an end, and least at an end or at zero."""
    (centre, radius), places = middle(*a), np.stack([a.lo, a.hi, np.clip(0.0, *a)])
    values = np.maximum(places, left * places)
    slope = np.where(a.hi > a.lo, (values[1] - values[0]) / (a.hi - a.lo), 0.0)
    rest, pad = values - slope * (places - centre), 4 * EPS * (np.abs(centre) + radius)
    return Strip([slope], rest.min(axis=0) - pad, rest.max(axis=0) + pad)


def _tanh(a: Interval) -> Strip:
    """Along the chord. Where tanh is concave, a tangent that is nearly parallel to that lies above it."""
    (centre, radius), left, right = middle(*a), np.tanh(a.lo), np.tanh(a.hi)
    slope = np.fmin(np.fmax((right - left) / (a.hi - a.lo), 0.0), 1.0)
    contact = np.arctanh(np.sqrt(1 - slope))

    def highest(lo: np.ndarray, hi: np.ndarray, centre: np.ndarray, ends: np.ndarray) -> np.ndarray:
        start = np.minimum(np.maximum(lo, 0.0), hi)
        x = np.minimum(np.maximum(contact, start), hi)
        y = np.tanh(x)
        rate = 1 - y * y - slope
        return np.maximum(ends, y - slope * (x - centre) + np.maximum(rate * (hi - x), rate * (start - x)))

    left, right = left - slope * (a.lo - centre), right - slope * (a.hi - centre)
    lo, hi = -highest(-a.hi, -a.lo, -centre, -right), highest(a.lo, a.hi, centre, left)
    pad = 4 * LIBRARY * (np.minimum(np.abs(centre), 1.0) + 2 * radius)
    return Strip([slope], lo - pad, hi + pad)


_CLOSED_FORMS: dict[Operation, Callable[..., Strip]] = {
    PRODUCT: _product,
    FUNCTIONS["abs"]: partial(_kink, -1.0),
    RAMP: partial(_kink, 0.0),
    FUNCTIONS["tanh"]: _tanh,
}


def strip(op: Operation, ranges: Sequence[Interval], param: np.ndarray) -> Strip:
    """Its ends are NaN or infinite where there is none."""
    return _CLOSED_FORMS[op](*ranges) if op in _CLOSED_FORMS else _between_planes(op, ranges, param)
