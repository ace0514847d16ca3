"""The error function."""

import math

import numpy as np

from gossip_jax.operations.inflected import odd_curve
from gossip_jax.operations.record import Array, Namespace
from gossip_jax.operations.rounding import LIBRARY
from gossip_jax.operations.sets import UNIT, meet, rising_image

_PEAK = 2 / math.sqrt(math.pi)  # the slope at 0


def _erf(xp: Namespace, x: Array, c: Array = None) -> Array:
    if xp is np:
        from scipy.special import erf  # slow to import

        return erf(x)
    if getattr(xp, "__name__", "") != "jax.numpy":  # JAX keeps erf outside its namespace
        return xp.erf(x)
    from jax import lax

    return lax.erf(x)


def _slope(xp: Namespace, x: Array, y: Array = None, c: Array = None) -> Array:
    return _PEAK * xp.exp(-x * x)


ERF = odd_curve(
    value=_erf,
    slope=_slope,
    second=lambda xp, x, y, c: -2 * x * _slope(xp, x),
    guess=lambda xp, d: xp.sqrt(0.5 * xp.log1p(0.5 * d * d)),
    steepening=False,
    interval=lambda xp, a, c: meet(xp, rising_image(xp, lambda x: _erf(xp, x), a, LIBRARY), UNIT),
).operation("erf", names=("erf",))
