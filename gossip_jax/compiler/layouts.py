"""The types that a kernel takes, and the 64-bit words in which each of them travels.

Outside the debug mode a kernel checks no index, so whoever calls one answers for the lengths of its arrays.
"""

import functools
import typing
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from gossip_jax.compiler.dialects import Dialect
from gossip_jax.compiler.values import BOOL, FLOAT, INT

BYTE = "i8"
ROUTINE = "routine"
CALLBACK = "callback"
NUMBERS = {float: FLOAT, int: INT, bool: BOOL}
_DTYPES: dict[str, list[type]] = {FLOAT: [np.float64], INT: [np.int64], BYTE: [np.int8, np.bool_]}
_ANY_ROW = 2**62  # the height of a table of one row


class ArrayLayout(NamedTuple):
    item: str  # LLVM's type
    dimensions: int  # the last is contiguous; a table of one row has that row at every index
    volatile: bool = False  # it may change while the kernel runs

    @property
    def item_size(self) -> int:
        return 1 if self.item == BYTE else 8

    @property
    def dtypes(self) -> list[np.dtype]:
        return [np.dtype(number) for number in _DTYPES[self.item]]


Floats: TypeAlias = Annotated[np.ndarray, ArrayLayout(FLOAT, 1)]
Ints: TypeAlias = Annotated[np.ndarray, ArrayLayout(INT, 1)]
Bytes: TypeAlias = Annotated[np.ndarray, ArrayLayout(BYTE, 1)]  # int8 or bool; read as whole numbers
FloatRows: TypeAlias = Annotated[np.ndarray, ArrayLayout(FLOAT, 2)]
IntRows: TypeAlias = Annotated[np.ndarray, ArrayLayout(INT, 2)]
ByteRows: TypeAlias = Annotated[np.ndarray, ArrayLayout(BYTE, 2)]
Halt: TypeAlias = Annotated[
    np.ndarray, ArrayLayout(BYTE, 1, volatile=True)
]  # (1,): set once a limit is reached
Routine: TypeAlias = Annotated[Any, ROUTINE]  # a `routines.Elementwise`, which a kernel can call
Callback: TypeAlias = Annotated[Callable[[], int], CALLBACK]  # an `arguments.PythonCall`; a GPU gets 0


@functools.cache
def annotations(owner: Any) -> dict[str, Any]:
    """Return the annotations of a function or a class, with a `ArrayLayout` for each array."""
    hints = typing.get_type_hints(owner, include_extras=True)
    return {name: getattr(hint, "__metadata__", [hint])[0] for name, hint in hints.items()}


def is_group(kind: Any) -> bool:
    """Say whether a kind is a named tuple, whose fields travel one by one."""
    return isinstance(kind, type) and issubclass(kind, tuple)


def is_list(kind: Any) -> bool:
    return typing.get_origin(kind) is list


@functools.cache
def array_words(dimensions: int, dialect: Dialect) -> tuple[str, ...]:
    """Name an array's words. A `stride` leads to the next row and a `step` to the next item, in items."""
    words = ["start"]
    if dimensions == 2:
        words.append("stride")
    if dialect.threaded:
        words.append("step")
    if dialect.checked:
        words.append("length")
    if dialect.checked and dimensions == 2:
        words.append("rows")
    return tuple(words)


def measures(shape: tuple[int, ...], stride: int, step: int, dialect: Dialect) -> list[int]:
    """Return the values of the `array_words` that follow the start."""
    lone = shape[0] == 1
    words = [0 if lone else stride] if len(shape) == 2 else []
    if dialect.threaded:
        words.append(step)
    if dialect.checked:
        words.append(shape[-1])
    if dialect.checked and len(shape) == 2:
        words.append(_ANY_ROW if lone else shape[0])
    return words


def words_of(kind: Any, dialect: Dialect) -> list[tuple[str, Any]]:
    """Return each word's type and its role: one of the `array_words`, or else the kind that it holds."""
    if is_group(kind):
        return [word for part in annotations(kind).values() for word in words_of(part, dialect)]
    if isinstance(kind, ArrayLayout):
        return [("ptr" if name == "start" else INT, name) for name in array_words(kind.dimensions, dialect)]
    if kind in NUMBERS:
        return [(FLOAT if kind is float else INT, kind)]
    return [("ptr", kind), (INT, int)] if is_list(kind) else [("ptr", kind)]


@functools.cache
def word_types(kind: Any, dialect: Dialect) -> tuple[str, ...]:
    return tuple(form for form, _ in words_of(kind, dialect))


@functools.cache
def offsets(record: type, dialect: Dialect) -> dict[str, int]:
    """Return the place of each field's first word."""
    fields = annotations(record)
    starts = np.cumsum([0, *(len(word_types(kind, dialect)) for kind in fields.values())]).tolist()
    return dict(zip(fields, starts, strict=False))


def whole(array: np.ndarray) -> np.ndarray:
    """Return the array as `Ints` or `IntRows`, and copy it only if need be."""
    return np.ascontiguousarray(array, np.int64)


def rows_of(table: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """Return a table whose rows are contiguous, and copy it only if need be."""
    fits = table.dtype == dtype and table.strides[-1] == table.itemsize
    return table if fits else np.ascontiguousarray(table, dtype)
