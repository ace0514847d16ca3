"""Where the estimators that are tangents touch at first, and when moving them is worth another LP."""

import numpy as np

from gossip_jax.kernels.tangents import Passes
from gossip_jax.kernels.terms import spread_range
from gossip_jax.lifted import Structure
from gossip_jax.operations import TANGENT_POINTS

_SHARE_OF_GAP = 0.02  # that another pass must promise to close, to pay for its LP


def spread_points(structure: Structure, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    """Return `Nodes.points` that are evenly spread over boxes (lanes, columns)."""
    lo, hi = spread_range(np, lo[:, structure.curved], hi[:, structure.curved])
    shares = np.arange(1, TANGENT_POINTS + 1) / (TANGENT_POINTS + 1)
    return np.hstack([lo + (hi - lo) * share for share in shares])


def passes_for(structure: Structure, most: int, gap: float) -> Passes:
    """Return the passes for an LP. A wide `gap` between the solve's bounds allows rougher ones."""
    return Passes(most if len(structure.curved) else 1, _SHARE_OF_GAP * gap if np.isfinite(gap) else 0.0)
