"""McCormick's composition rule, for planes: each operand enters by the relaxation that its slope allows."""

from collections.abc import Sequence

import numpy as np

from gossip_jax.operations.record import Array, Namespace, Plane, Relaxed
from gossip_jax.operations.rounding import ARITHMETIC, TINY, greatest


def compose(xp: Namespace, slopes: Sequence[Array], intercept: Array, operands: Sequence[Relaxed]) -> Plane:
    """The plane `slopes . operands + intercept` at the point. The pad allows for a rounded intercept."""
    value, size = intercept, abs(intercept)
    for slope, a in zip(slopes, operands, strict=True):
        value = value + slope * xp.where(xp.signbit(slope), a.cc, a.cv)
        size = size + xp.abs(value)  # two successive sums also bound the product between them
    return Plane(tuple(slopes), value - (ARITHMETIC * size + 4 * TINY))


def higher(xp: Namespace, first: Plane, second: Plane) -> Plane:
    """The plane with the greater value; one whose value is NaN loses."""
    other = greatest(xp, second.value, -np.inf)
    slopes = (xp.where(first.value > other, a, b) for a, b in zip(first.slopes, second.slopes, strict=True))
    return Plane(tuple(slopes), greatest(xp, first.value, other))


def opposite(a: Relaxed) -> Relaxed:
    return Relaxed(-a.hi, -a.lo, -a.cc, -a.cv)
