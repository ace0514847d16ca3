"""Reading and checking the boxes that a user passes in."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from gossip_jax.errors import OptionError

POINT_SLACK = 1e-9  # a point this far outside its box, relatively, is taken to be on the edge


def as_numbers(name: str, given: Any, trailing: tuple[int, ...]) -> Any:
    """Check that the last axes are `trailing`. Return a JAX array as it is, and anything else as float64."""
    try:
        array = given if isinstance(given, jax.Array) else np.asarray(given)
    except ValueError as error:
        raise OptionError(f"{name} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise OptionError(f"{name} must hold real numbers, not {array.dtype}")
    if array.ndim < len(trailing) or array.shape[array.ndim - len(trailing) :] != trailing:
        wanted = ", ".join(["...", *map(str, trailing)])
        raise OptionError(f"{name} has shape {array.shape}; it must have shape ({wanted})")
    return array if isinstance(array, jax.Array) else array.astype(np.float64, copy=False)


def check_precision(arrays: Sequence[Any]) -> None:
    """Refuse JAX arrays that are to be bounded in less than 64-bit arithmetic."""
    narrow = any(jax.numpy.issubdtype(a.dtype, np.floating) and a.dtype != np.float64 for a in arrays)
    if narrow or (arrays and jax.dtypes.canonicalize_dtype(np.float64) != np.float64):
        raise OptionError(
            "bounds need 64-bit arithmetic: pass float64 JAX arrays under jax.enable_x64(True) or "
            "jax.config.update('jax_enable_x64', True), or pass NumPy arrays"
        )


def flat_rows(array: np.ndarray, batch: tuple[int, ...], span: slice) -> np.ndarray:
    """Take some rows of an array (..., width) as if it were broadcast to the batch and flattened."""
    if array.shape[:-1] == batch and (array.ndim == 2 or array.flags.c_contiguous):
        return array.reshape(math.prod(batch), array.shape[-1])[span]
    if array.size == array.shape[-1]:
        return np.broadcast_to(array.ravel(), (span.stop - span.start, array.size))
    index = np.unravel_index(np.arange(span.start, span.stop), batch)
    return np.broadcast_to(array, (*batch, array.shape[-1]))[index]


def _first(wrong: np.ndarray, offset: int) -> tuple[tuple[int, ...], str]:
    box, variable = np.argwhere(wrong)[0]
    return (box, variable), f"box {offset + box}, variable {variable}"


def check_boxes(lo: np.ndarray, hi: np.ndarray, offset: int = 0) -> None:
    """Refuse empty boxes. `lo` and `hi` are (boxes, variables), and the first has the number `offset`."""
    if (lo < hi).all():
        return
    wrong = ~(lo <= hi) | (lo == np.inf) | (hi == -np.inf)
    if wrong.any():
        at, place = _first(wrong, offset)
        cause = "a bound is NaN" if np.isnan([lo[at], hi[at]]).any() else "it holds no number"
        raise OptionError(f"{place} has lo = {lo[at]} and hi = {hi[at]}: {cause}")


def check_points(lo: np.ndarray, hi: np.ndarray, x: np.ndarray, offset: int) -> None:
    """Refuse boxes that are empty or do not hold their points."""
    if (lo < x).all() and (x < hi).all():
        return
    check_boxes(lo, hi, offset)
    with np.errstate(all="ignore"):
        wrong = ~(np.isfinite(x) & (np.abs(x - np.clip(x, lo, hi)) <= POINT_SLACK * (1 + np.abs(x))))
    if wrong.any():
        at, place = _first(wrong, offset)
        raise OptionError(f"{place} has x = {x[at]}, which is not a finite point of [{lo[at]}, {hi[at]}]")


def flat_boxes(xp: Any, lo: Any, hi: Any) -> tuple[Any, Any, tuple[int, ...]]:
    """Return boxes as float64 arrays (boxes, width), and the shape of their batch. NumPy's are checked."""
    lo, hi = xp.asarray(lo, np.float64), xp.asarray(hi, np.float64)
    try:
        lo, hi = xp.broadcast_arrays(lo, hi)
    except ValueError:
        message = f"lo has shape {lo.shape} and hi has shape {hi.shape}, which do not broadcast"
        raise OptionError(message) from None
    batch = lo.shape[:-1]
    lo, hi = (a.reshape(math.prod(batch), a.shape[-1]) for a in (lo, hi))
    if xp is np:
        check_boxes(lo, hi)
    return lo, hi, batch
