"""McCormick's composition rule, for planes: each operand enters by the relaxation that its slope allows."""

from collections.abc import Sequence

import numpy as np

from gossip_jax.operations.record import Array, Namespace, Plane, Relaxed
from gossip_jax.operations.rounding import ARITHMETIC, TINY, greatest


def compose(xp: Namespace, slopes: Sequence[Array], intercept: Array, operands: Sequence[Relaxed]) -> Plane:
    """Evaluate `slopes . operands + intercept` at the point. The pad allows for a rounded intercept."""
    value = intercept
    size = abs(intercept)
    for slope, a in zip(slopes, operands, strict=True):
        value = value + slope * xp.where(xp.signbit(slope), a.cc, a.cv)
        size = size + xp.abs(value)  # two successive sums also bound the product between them
    return Plane(tuple(slopes), value - (ARITHMETIC * size + 4 * TINY))


def highest(xp: Namespace, best: Plane, *others: Plane) -> Plane:
    """Return the plane with the greatest value; one whose value is NaN loses."""
    for other in others:
        value = greatest(xp, other.value, -np.inf)
        slopes = (xp.where(best.value > value, a, b) for a, b in zip(best.slopes, other.slopes, strict=True))
        best = Plane(tuple(slopes), greatest(xp, best.value, value))
    return best


def opposite(a: Relaxed) -> Relaxed:
    return Relaxed(-a.hi, -a.lo, -a.cc, -a.cv)
