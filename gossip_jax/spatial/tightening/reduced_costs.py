"""Dropping the part of each range in which an LP's own minorant exceeds the cutoff."""

import numpy as np

from gossip_jax.bounding.operations.record import Array, Namespace
from gossip_jax.bounding.rounding import EPS, down, up


def slack_under(xp: Namespace, cutoff: Array, bound: Array, ray: Array) -> Array:
    """How far the minorant may rise above its least value; inf if that says nothing."""
    slack = cutoff - bound + 4 * EPS * (xp.abs(cutoff) + xp.abs(bound))
    return xp.where(ray | ~(slack >= 0), np.inf, slack)


def by_reduced_cost(
    xp: Namespace, box: tuple[Array, Array], x: Array, slope: Array, whole: Array, slack: Array
) -> tuple[Array, Array]:
    """What is left of a range. The LP's point `x` stays inside."""
    reach = slack / xp.abs(slope) * (1 + 4 * EPS)
    lo = xp.fmax(box[0], xp.where(slope < 0, down(xp, box[1] - reach), -np.inf))
    hi = xp.fmin(box[1], xp.where(slope > 0, up(xp, box[0] + reach), np.inf))
    lo, hi = xp.minimum(xp.where(whole, xp.ceil(lo), lo), x), xp.maximum(xp.where(whole, xp.floor(hi), hi), x)
    return xp.where(whole, xp.floor(lo), lo), xp.where(whole, xp.ceil(hi), hi)
