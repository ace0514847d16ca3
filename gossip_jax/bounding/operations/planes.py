"""McCormick's composition rule, for planes: each operand enters by the relaxation that its slope allows."""

from collections.abc import Sequence

from gossip_jax.bounding.operations.record import Array, Namespace, Plane, Relaxed
from gossip_jax.bounding.rounding import ARITHMETIC, TINY


def compose(xp: Namespace, slopes: Sequence[Array], intercept: Array, operands: Sequence[Relaxed]) -> Plane:
    """The plane `slopes . operands + intercept` at the point. The pad allows for a rounded intercept."""
    value, size = intercept, xp.abs(intercept)
    for slope, a in zip(slopes, operands, strict=True):
        part = slope * xp.where(slope > 0, a.cv, a.cc)
        value, size = value + part, size + xp.abs(part)
    return Plane(tuple(slopes), value - (ARITHMETIC * size + 4 * TINY))


def higher(xp: Namespace, first: Plane, second: Plane) -> Plane:
    """The plane with the greater value; one whose value is NaN loses."""
    wins = (first.value > second.value) | (second.value != second.value)
    slopes = tuple(xp.where(wins, a, b) for a, b in zip(first.slopes, second.slopes, strict=True))
    return Plane(slopes, xp.where(wins, first.value, second.value))


def opposite(a: Relaxed) -> Relaxed:
    return Relaxed(-a.hi, -a.lo, -a.cc, -a.cv)
