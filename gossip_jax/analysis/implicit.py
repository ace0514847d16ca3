"""The orders of a function that calls `gj.implicit`, measured on `gj.relax` at sampled points of each box."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from gossip_jax.analysis.fitting import Convergence, fit
from gossip_jax.analysis.orders import boxes_around, placements
from gossip_jax.bounding.relax import relax
from gossip_jax.errors import OptionError
from gossip_jax.operations.record import Interval

_SAMPLES = 128
_NOISE = 2e-12  # relative to the function's magnitude


def implicit_orders(
    function: Callable[..., Any], point: np.ndarray, scheme: str, widths: np.ndarray
) -> tuple[Convergence, Convergence]:
    """The Hausdorff and the pointwise order. The function's range is that of the samples."""
    if scheme not in ("interval", "mccormick"):
        raise OptionError(f"an implicit function has the schemes 'interval' and 'mccormick', not {scheme!r}")

    def scalar(x: jax.Array) -> jax.Array:
        return jax.numpy.asarray(function(x)).reshape(())

    n, rng = len(point), np.random.default_rng(0)
    root = Interval(np.full(n, -np.inf), np.full(n, np.inf))
    lo, hi = (ends.T[:, None] for ends in boxes_around(point, root, np.ones(n, bool), widths, placements(n)))
    shares = np.vstack([placements(n), rng.random((_SAMPLES, n)), rng.integers(2, size=(_SAMPLES, n))])
    x = np.clip(lo + (hi - lo) * shares, lo, hi)
    with jax.enable_x64(True):
        values = np.asarray(jax.jit(jax.vmap(scalar))(np.vstack([point, x.reshape(-1, n)])))
    if np.isnan(values[0]):
        raise OptionError(f"the function is not defined at {point}")
    floor, values = _NOISE * (1 + abs(values[0])), values[1:].reshape(x.shape[:2])
    found = relax(scalar, n).mccormick(lo, hi, x, subgradients=False)
    under, over = (found.lo, found.hi) if scheme == "interval" else (found.cv, found.cc)
    ranges = np.nanmin(values, axis=1) - under.min(axis=1), over.max(axis=1) - np.nanmax(values, axis=1)
    distances = np.nanmax(values - under, axis=1), np.nanmax(over - values, axis=1)

    def order(kind: str, sides: tuple[np.ndarray, np.ndarray]) -> Convergence:
        gaps = np.hstack([side.reshape(len(widths), -1) for side in sides])
        return fit(f"{scheme}, {kind}", widths, gaps, np.zeros_like(gaps), floor)

    return order("Hausdorff", ranges), order("pointwise", distances)
