"""The Lagrangian bound of a batch of boxes, from the affine forms of their columns, in NumPy or JAX."""

from typing import NamedTuple

import numpy as np

from gossip_jax.engine.affine_forms import AffineArithmetic, Forms
from gossip_jax.engine.sweeps import finite, magnitudes
from gossip_jax.forest.reduced import multipliers
from gossip_jax.operations.record import Array, Namespace
from gossip_jax.operations.rounding import EPS, greatest


class LagrangianBound(NamedTuple):
    bound: Array  # (lanes,): +inf if no point is feasible and under the cutoff
    ranges: Array  # (free columns, 2, lanes): what is left of them under the cutoff
    x: Array  # (free columns, lanes): the relaxation's minimiser
    form: Array  # (symbols, lanes): what each symbol takes from the bound


def used(xp: Namespace, weights: Array) -> Array | slice:
    """Pick the rows of a table (columns, lanes) that are not all zero. JAX takes all of them."""
    return np.flatnonzero(weights.any(axis=1)) if xp is np else slice(None)


def relax(
    arithmetic: AffineArithmetic, forms: Forms, free: np.ndarray, symbols: np.ndarray
) -> LagrangianBound:
    """Minimise the last form, plus multiples of the others that would leave their ranges.

    `symbols` are those of the `free` columns, and the last range's upper end is the cutoff.
    """
    xp = arithmetic.arrays.xp
    ranges, table, slop = forms
    lo, hi = ranges[:, 0], -ranges[:, 1]
    centre, slopes = table[:, 0], table[:, symbols]
    sizes = magnitudes(xp, table)
    play = sizes - xp.abs(centre) - xp.abs(slopes).sum(axis=1) + slop
    sides = (lo - centre - play)[:-1].T, (hi - centre + play)[:-1].T
    found = multipliers.solve(arithmetic.arrays, slopes[-1].T, slopes[:-1].transpose(2, 0, 1), *sides)

    weights = xp.vstack([-found.weights.T, 1.0 * ~found.ray])
    priced = xp.where(weights == 0, 0.0, weights * xp.where(weights < 0, lo, hi))[:-1]
    rows = used(xp, weights)
    form = xp.einsum("cl,csl->sl", weights[rows], table[rows])
    error = xp.where(weights == 0, 0.0, xp.abs(weights) * slop).sum(axis=0)
    error += arithmetic.rounding * (xp.abs(priced).sum(axis=0) + xp.abs(form).sum(axis=0) + error)
    least = greatest(xp, form[0] - priced.sum(axis=0) - xp.abs(form[1:]).sum(axis=0) - error, -np.inf)
    cutoff = xp.where(found.ray, 0.0, hi[-1])  # which a feasible point's Lagrangian cannot exceed
    bound = xp.maximum(xp.where(found.ray, -np.inf, least), lo[-1])
    bound = xp.where((lo > hi).any(axis=0) | (least > cutoff), np.inf, bound)

    # Each symbol can move only so far from its best end before the Lagrangian passes the cutoff.
    room = cutoff - least + 4 * EPS * (xp.abs(cutoff) + xp.abs(least))
    cut = greatest(xp, 2 - room / xp.abs(form[symbols]) * (1 + 8 * EPS) - 8 * EPS, 0.0)
    along = slopes[free] * xp.sign(form[symbols])
    gains = xp.stack([xp.maximum(-along, 0.0), xp.maximum(along, 0.0)], axis=1) * xp.minimum(cut, 2.0)
    reach = sizes[free] - xp.abs(centre[free]) + slop[free]
    narrowed = xp.stack([centre[free] - reach, -centre[free] - reach], axis=1) + gains.sum(axis=2)
    x = centre[free] + (slopes[free] * found.x.T).sum(axis=1)
    return LagrangianBound(bound, greatest(xp, narrowed, ranges[free]), finite(xp, x), form)
