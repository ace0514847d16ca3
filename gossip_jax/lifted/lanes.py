"""Nested tuples of arrays, taken apart and put together lane by lane."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


def each_table(function: Callable[..., Any], first: T, *others: T) -> T:
    if not isinstance(first, tuple | list):
        return first if first is None else function(first, *others)
    parts = (each_table(function, *own) for own in zip(first, *others, strict=True))  # type: ignore[call-overload]
    return getattr(first, "_make", type(first))(parts)


def lanes(tree: T, index: np.ndarray) -> T:
    """Some lanes of arrays whose lanes come last."""
    return each_table(lambda table: table[..., index], tree)


def joined(parts: list[T], axis: int = 0) -> T:
    return parts[0] if len(parts) == 1 else each_table(lambda *tables: np.concatenate(tables, axis), *parts)
