"""The Lagrangian bound of a batch of boxes, from their affine forms. Arrays have their lanes first."""

from typing import NamedTuple

import numpy as np

from gossip_jax.forest.reduced import multipliers
from gossip_jax.forest.reduced.forms import Forms
from gossip_jax.forest.reduced.strips import middle
from gossip_jax.operations.record import Interval
from gossip_jax.operations.rounding import EPS


class Relaxed(NamedTuple):
    bound: np.ndarray  # (lanes,): +inf if no point is feasible and under the cutoff, -inf if nothing is known
    box: Interval  # (lanes, free columns): what is left of them under the cutoff
    x: np.ndarray  # (lanes, free columns): the relaxation's minimiser
    prices: np.ndarray  # (lanes, terms): what each one's linearisation takes from the bound


def relax(forms: Forms) -> Relaxed:
    """Minimise the objective's form, plus multiples of those of the slots that would leave their ranges."""
    free, table = forms.ordering.free, forms.table
    n, lo, hi = len(free), forms.lo[:, :-1], forms.hi[:, :-1]
    centre, slopes = table[:, :-1, 0], table[:, :-1, 1 : 1 + n].copy()
    play = forms.reach[:, :-1] - np.abs(slopes) @ np.ones(n)
    found = multipliers.solve(table[:, -1, 1 : 1 + n], slopes, lo - centre - play, hi - centre + play)

    sides = np.where(found.weights > 0, lo, np.where(found.weights < 0, hi, 0.0))
    weights = np.hstack([-found.weights, 1.0 * ~found.ray[:, None]])
    lagrangian = (weights[:, None] @ table)[:, 0]
    lagrangian[:, 0] += np.sum(found.weights * sides, axis=1)
    slop = np.sum(np.abs(weights) * forms.slop, axis=1)
    least = forms.extent(lagrangian, slop + forms.rounding * np.abs(found.weights * sides).sum(axis=1))[0]

    # The Lagrangian of a feasible point cannot exceed the cutoff, or zero along a ray.
    cutoff = np.where(found.ray, 0.0, forms.hi[:, -1])
    rates = lagrangian[:, 1 : 1 + n]
    room = cutoff - least + 4 * EPS * (np.abs(cutoff) + np.abs(least))
    origin, radius = middle(forms.limits.lo[:, free], forms.limits.hi[:, free])
    reach = radius * (room[:, None] / np.abs(rates) * (1 + 4 * EPS) - 1) + forms.slop[:, free]
    box = Interval(
        np.fmax(forms.lo[:, free], np.where(rates < 0, origin - reach, -np.inf)),
        np.fmin(forms.hi[:, free], np.where(rates > 0, origin + reach, np.inf)),
    )
    bound = np.fmax(np.where(found.ray, -np.inf, least), forms.lo[:, -1])
    bound = np.where(np.isfinite(least), bound, -np.inf)
    bound = np.where(forms.empty | (least > cutoff), np.inf, bound)
    return Relaxed(bound, box, origin + radius * found.x, np.abs(lagrangian[:, 1 + n :]))
