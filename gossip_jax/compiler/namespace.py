"""The array namespace under which a rule that was written for NumPy writes its own code."""

import functools
import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from gossip_jax.compiler.arrays import RULES, TracedArray, elementwise, on_numbers, values
from gossip_jax.compiler.routines import shared
from gossip_jax.compiler.values import code_of, library, where


def _argmin(array: TracedArray, axis: int) -> TracedArray:
    least, *others = np.moveaxis(array, axis, 0)
    place = xp.zeros_like(least)
    for k, other in enumerate(others, 1):
        place = xp.where(other < least, k, place)
        least = xp.where(other < least, other, least)
    return place


def _take(table: np.ndarray, index: TracedArray, axis: int) -> TracedArray:
    """Look rows up in a table of constants."""
    found = table[0]
    for k in range(1, len(table)):
        found = xp.where(index[..., None] == k, table[k], found)
    return found


def _filled(like: Any, value: Any, dtype: Any = None) -> Any:
    return values(np.full(like.shape, value, object)) if isinstance(like, np.ndarray) else value


xp: Any = SimpleNamespace(
    **{name: functools.partial(elementwise, functools.partial(on_numbers, name)) for name in RULES},
    inf=np.inf,
    erf=functools.partial(elementwise, lambda x: library("erf", x) if code_of(x) else math.erf(x)),
    where=functools.partial(elementwise, where),
    clip=lambda x, lo, hi: xp.minimum(xp.maximum(x, lo), hi),
    argmin=_argmin,
    take=_take,
    shared=shared,
    asarray=values,
    full_like=_filled,
    zeros_like=functools.partial(_filled, value=0.0),
    ones_like=functools.partial(_filled, value=1.0),
    stack=lambda arrays: values(np.stack(list(arrays))),
    concatenate=lambda arrays, axis=0: values(np.concatenate(list(arrays), axis)),
    broadcast_to=lambda array, shape: values(np.broadcast_to(values(array), shape)),
    broadcast_arrays=lambda *arrays: [values(a) for a in np.broadcast_arrays(*map(values, arrays))],
    moveaxis=np.moveaxis,
)
