"""The boxes around a point on which orders and growth are measured."""

import itertools

import numpy as np

from gossip_jax.operations import Interval


def spans(root: Interval, point: np.ndarray) -> np.ndarray:
    """Return each scalar's range, or the size of the point where that is infinite."""
    return np.where(np.isfinite(root.hi - root.lo), root.hi - root.lo, 1 + np.abs(point))


def around(point: np.ndarray, reach: np.ndarray | float, root: Interval) -> Interval:
    return Interval(np.clip(point - reach, *root), np.clip(point + reach, *root))


def placements(dimensions: int) -> np.ndarray:
    """Return places (placements, dimensions) in the unit box: the middle, some corners, and two others."""
    rng = np.random.default_rng(0)
    few = dimensions <= 2
    corners = (
        list(itertools.product((0, 1), repeat=dimensions)) if few else rng.integers(2, size=(4, dimensions))
    )
    return np.vstack([np.full(dimensions, 0.5), corners, rng.uniform(0.15, 0.85, (2, dimensions))])


def cubes(
    point: np.ndarray, root: Interval, shrunk: np.ndarray, widths: np.ndarray, places: np.ndarray
) -> Interval:
    """Return boxes (scalars, widths * places) in `root` that hold the point, and are cubes where `shrunk`."""
    lo, hi = (np.tile(ends, (len(widths), len(places), 1)) for ends in root)
    width = widths[:, None, None]
    x = point[shrunk]
    start = np.maximum(np.minimum(x - places * width, root.hi[shrunk] - width), root.lo[shrunk])
    lo[..., shrunk] = np.minimum(start, x)
    hi[..., shrunk] = np.clip(start + width, x, root.hi[shrunk])
    return Interval(*(ends.reshape(-1, len(point)).T for ends in (lo, hi)))
