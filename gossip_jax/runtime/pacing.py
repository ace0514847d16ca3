"""Pauses in long Python loops, at which a running solve shows its progress and heeds its limits.

A pause may raise `Stopped`, so the work around it must be safe to abandon. Outside a solve it does nothing.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

_STRIDE = 16  # items between pauses: few enough for long rows, and enough to hide the cost of reading a clock

_action: ContextVar[Callable[[], None] | None] = ContextVar("pause", default=None)


@contextmanager
def at_pauses(action: Callable[[], None] | None) -> Iterator[None]:
    """Call `action` at each pause that this thread makes inside."""
    token = _action.set(action)
    try:
        yield
    finally:
        _action.reset(token)


def pause() -> None:
    """Mark a place between two large pieces of work."""
    if action := _action.get():
        action()


def paced(items: Iterable[T], stride: int = _STRIDE) -> Iterable[T]:
    """Give the same items, with a pause between each `stride` of them and the next."""
    action = _action.get()
    return items if action is None else _with_pauses(items, stride, action)


def _with_pauses(items: Iterable[T], stride: int, action: Callable[[], None]) -> Iterator[T]:
    for count, item in enumerate(items):
        if count % stride == 0 and count:
            action()
        yield item
