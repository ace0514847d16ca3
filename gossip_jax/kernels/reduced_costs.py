"""Dropping the part of each range in which an LP's own minorant exceeds the cutoff."""

import numpy as np

from gossip_jax.compiler import kernel, xp
from gossip_jax.kernels.lane import Lane, Outcome
from gossip_jax.operations.rounding import EPS, down, up


def _what_is_left(
    lo: float, hi: float, x: float, slope: float, whole: bool, slack: float
) -> tuple[float, float]:
    """The LP's point `x` stays inside."""
    reach = slack / abs(slope) * (1 + 4 * EPS)
    lo, hi = (
        xp.fmax(lo, xp.where(slope < 0, down(xp, hi - reach), -np.inf)),
        xp.fmin(hi, xp.where(slope > 0, up(xp, lo + reach), np.inf)),
    )
    lo, hi = xp.minimum(xp.where(whole, xp.ceil(lo), lo), x), xp.maximum(xp.where(whole, xp.floor(hi), hi), x)
    return xp.where(whole, xp.floor(lo), lo), xp.where(whole, xp.ceil(hi), hi)


@kernel
def tighten_by_reduced_costs(w: Lane) -> None:
    slack = w.cutoff - w.bound + 4 * EPS * (abs(w.cutoff) + abs(w.bound))
    if (w.outcome == Outcome.INFEASIBLE) | (not slack >= 0):
        return
    for j in range(w.shape.n):
        if abs(w.slope[j]) * (w.hi[j] - w.lo[j]) > slack:
            whole = w.shape.integer[j] != 0
            w.lo[j], w.hi[j] = _what_is_left(w.lo[j], w.hi[j], w.x[j], w.slope[j], whole, slack)
