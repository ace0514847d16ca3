"""Nested tuples of arrays, taken apart and put together lane by lane."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


def _each_table(function: Callable[..., Any], first: T, *others: T) -> T:
    if not isinstance(first, tuple | list):
        return first if first is None else function(first, *others)
    parts = (_each_table(function, *own) for own in zip(first, *others, strict=True))  # type: ignore[call-overload]
    return getattr(first, "_make", type(first))(parts)


def lanes(tree: T, index: np.ndarray) -> T:
    """Return some lanes of arrays whose lanes come last."""
    return _each_table(lambda table: table[..., index], tree)


def joined(parts: list[T], axis: int = 0) -> T:
    """Concatenate the corresponding arrays of the `parts`."""
    return parts[0] if len(parts) == 1 else _each_table(lambda *tables: np.concatenate(tables, axis), *parts)
