"""Two parallel planes that enclose a term over a box.

Every operation has a strip from its McCormick planes. Products and the activations of networks, which fill
most deep functions, have a narrower and cheaper one in closed form.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from gossip_jax.engine.sweeps import middle
from gossip_jax.operations import ABS, FUNCTIONS, PRODUCT, RAMP
from gossip_jax.operations.record import Array, Interval, Namespace, Operation, Relaxed
from gossip_jax.operations.rounding import EPS, LIBRARY, greatest, least


class Strip(NamedTuple):
    """`lo <= term - slopes . (operands - their middles) <= hi`, but for the last roundings of the ends."""

    slopes: Sequence[Array]
    lo: Array
    hi: Array


def _between_planes(xp: Namespace, op: Operation, ranges: Sequence[Interval], param: Array) -> Strip:
    centres, radii = zip(*(middle(xp, *r) for r in ranges), strict=True)
    at = [Relaxed(*r, centre, centre) for r, centre in zip(ranges, centres, strict=True)]
    assert op.plane is not None
    below, above = op.plane(xp, at, 1.0, param), op.plane(xp, at, -1.0, param)
    pairs = list(zip(below.slopes, above.slopes, radii, strict=True))
    tilt = sum((0.5 * xp.abs(p + q) + 16 * EPS * (xp.abs(p) + xp.abs(q))) * radius for p, q, radius in pairs)
    return Strip([0.5 * (p - q) for p, q, _ in pairs], below.value - tilt, tilt - above.value)


def _product(xp: Namespace, a: Interval, b: Interval) -> Strip:
    x, dx = middle(xp, *a)
    y, dy = middle(xp, *b)
    return Strip([y, x], x * y - dx * dy, x * y + dx * dy)


def _kink(left: float, xp: Namespace, a: Interval) -> Strip:
    """Follow the chord. Less any line, max(x, left * x) is greatest at an end, and least there or at zero."""
    centre, radius = middle(xp, *a)
    places = xp.stack([a.lo, a.hi, xp.clip(0.0, *a)])
    values = xp.maximum(places, left * places)
    slope = xp.where(a.hi > a.lo, (values[1] - values[0]) / (a.hi - a.lo), 0.0)
    first, last, kink = values - slope * (places - centre)
    pad = 4 * EPS * (xp.abs(centre) + radius)
    return Strip([slope], xp.minimum(xp.minimum(first, last), kink) - pad, xp.maximum(first, last) + pad)


def _tanh(xp: Namespace, a: Interval) -> Strip:
    """Follow the chord. Where tanh is concave, a tangent that is nearly parallel to that lies above it."""
    centre, radius = middle(xp, *a)
    left, right = xp.tanh(a.lo), xp.tanh(a.hi)
    slope = least(xp, greatest(xp, (right - left) / (a.hi - a.lo), 0.0), 1.0)
    contact = xp.arctanh(xp.sqrt(1 - slope))

    def highest(lo: Array, hi: Array, centre: Array, at_lo: Array) -> Array:
        start = xp.minimum(xp.maximum(lo, 0.0), hi)
        x = xp.minimum(xp.maximum(contact, start), hi)
        y = xp.tanh(x)
        rate = 1 - y * y - slope
        return xp.maximum(at_lo, y - slope * (x - centre) + xp.maximum(rate * (hi - x), rate * (start - x)))

    lo = -highest(-a.hi, -a.lo, -centre, slope * (a.hi - centre) - right)
    hi = highest(a.lo, a.hi, centre, left - slope * (a.lo - centre))
    pad = 4 * LIBRARY * (xp.minimum(xp.abs(centre), 1.0) + 2 * radius)
    return Strip([slope], lo - pad, hi + pad)


_CLOSED_FORMS: dict[Operation, Callable[..., Strip]] = {
    PRODUCT: _product,
    ABS: partial(_kink, -1.0),
    RAMP: partial(_kink, 0.0),
    FUNCTIONS["tanh"]: _tanh,
}


def strip(xp: Namespace, op: Operation, ranges: Sequence[Interval], param: Array) -> Strip:
    """Return a term's strip. Its ends are NaN or infinite where there is none."""
    return _CLOSED_FORMS[op](xp, *ranges) if op in _CLOSED_FORMS else _between_planes(xp, op, ranges, param)
