"""Where to split a first-stage box: the dispersion and widest-side rules of Kannan (2018), Algorithm 3.1."""

import numpy as np

from gossip_jax.decomposition.frontier import Node
from gossip_jax.decomposition.subproblems import Region, Subproblems
from gossip_jax.spatial.branching.pseudocosts import split_value
from gossip_jax.tolerances import INTEGRALITY, NARROWEST_BOX


def splittable(work: Subproblems, region: Region) -> np.ndarray:
    size = np.abs(np.clip(0.0, region.lo, region.hi))
    return (region.hi - region.lo > NARROWEST_BOX * np.maximum(size, 1e-3)) & (size < 1e15)


def fractional(work: Subproblems, point: np.ndarray) -> np.ndarray:
    """How far each integer is from integral, or zero."""
    distance = np.abs(point - point.round())
    return np.where(work.integer & (distance > INTEGRALITY), distance, 0.0)


def split(region: Region, j: int, below: float, above: float) -> list[Region]:
    lo, hi = region.lo.copy(), region.hi.copy()
    hi[j], lo[j] = below, above
    return [region.narrowed(region.lo, hi), region.narrowed(lo, region.hi)]


def by_fraction(work: Subproblems, region: Region, point: np.ndarray) -> list[Region]:
    j = int(fractional(work, point).argmax())
    return split(region, j, np.floor(point[j]), np.ceil(point[j]))


def halves(work: Subproblems, node: Node, points: np.ndarray, integers: bool) -> list[Region]:
    """Split where the scenarios' choices `points` disagree most; nothing if the box is a point.

    Without `integers`, an integer is split only when nothing else can be.
    """
    (lo, hi, _), options, allowed = node.region, work.options, splittable(work, node.region)
    if not integers and np.any(allowed & ~work.integer):
        allowed &= ~work.integer
    if not allowed.any():
        return []
    known = ~np.isnan(points).any(axis=1)
    points, weights = points[known], work.probabilities[known] + 1e-12
    scale = np.minimum(work.root.hi - work.root.lo, 1e3 * (1 + np.abs(np.clip(0.0, lo, hi))))
    mean = weights @ points / weights.sum()
    if options.preset == "thesis":
        scale_of_spread = points.max(axis=0, initial=-np.inf) - points.min(axis=0, initial=np.inf)
    else:
        scale_of_spread = scale
    dispersion = np.where(allowed, np.nan_to_num(weights @ np.abs(points - mean) / scale_of_spread), 0.0)
    turn = node.depth % options.widest_every == (
        0 if options.preset == "thesis" else options.widest_every - 1
    )
    widest = (turn and not work.integer[dispersion.argmax()]) or not dispersion.max() > 1e-12
    j = np.argmax(np.where(allowed, (hi - lo) / scale, -1) if widest else dispersion)
    whole = work.integer[j]
    value = float(split_value(mean[j], lo[j], hi[j], widest, whole, 1 - options.branch_weight))
    if options.preset != "thesis" and not widest and not whole:  # part the scenarios' choices
        value = float(
            np.clip(value, *(0.7 * mean[j] + 0.3 * end for end in (points[:, j].min(), points[:, j].max())))
        )
    return split(node.region, int(j), value, value + whole)
