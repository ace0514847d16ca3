"""The types that a kernel takes, and how Python's objects lie in memory for it.

A kernel checks no index, so whoever calls one answers for the lengths of its arrays.
"""

import ctypes
import functools
import sys
import typing
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeAlias, cast

import numpy as np

from gossip_jax.jit.values import BOOL, FLOAT, INT


class Layout(NamedTuple):
    item: str  # LLVM's type
    dimensions: int  # the last is contiguous; a table of one row has that row at every index


Floats: TypeAlias = Annotated[np.ndarray, Layout(FLOAT, 1)]
Ints: TypeAlias = Annotated[np.ndarray, Layout(INT, 1)]
Bytes: TypeAlias = Annotated[np.ndarray, Layout("i8", 1)]  # int8 or bool; read as whole numbers
FloatRows: TypeAlias = Annotated[np.ndarray, Layout(FLOAT, 2)]
IntRows: TypeAlias = Annotated[np.ndarray, Layout(INT, 2)]
ByteRows: TypeAlias = Annotated[np.ndarray, Layout("i8", 2)]
Routine: TypeAlias = Annotated[Callable[[np.ndarray, np.ndarray], None], "routine"]  # held as its address

NUMBERS = {float: FLOAT, int: INT, bool: BOOL}
_DTYPES: dict[str, set[np.dtype]] = {
    FLOAT: {np.dtype(float)},
    INT: {np.dtype(np.int64)},
    "i8": {np.dtype(np.int8), np.dtype(bool)},
}


@functools.cache
def annotations(owner: Any) -> dict[str, Any]:
    """Of a function or a class, with a `Layout` for each array."""
    hints = typing.get_type_hints(owner, include_extras=True)
    return {name: getattr(hint, "__metadata__", [hint])[0] for name, hint in hints.items()}


def is_group(kind: Any) -> bool:
    """A named tuple, whose fields travel one by one."""
    return isinstance(kind, type) and issubclass(kind, tuple)


@functools.cache
def word_types(kind: Any) -> tuple[str, ...]:
    if is_group(kind):
        return tuple(word for part in annotations(kind).values() for word in word_types(part))
    if isinstance(kind, Layout):
        return ("ptr", INT)[: kind.dimensions]
    return ("ptr",) if kind not in NUMBERS else (FLOAT if kind is float else INT,)


def _interface_address(array: np.ndarray) -> int:
    return array.__array_interface__["data"][0]


def _field_address(array: np.ndarray) -> int:
    """What `PyArray_DATA` of NumPy's C interface reads. This is five times as quick."""
    return ctypes.c_size_t.from_address(id(array) + object.__basicsize__).value


_address = _field_address if sys.implementation.name == "cpython" else _interface_address


@functools.cache
def writer(kind: Any) -> Callable[[Any, list[Any]], None]:
    """Appends a thing's numbers and addresses to a list, as in `word_types`."""
    if is_group(kind):
        parts = [writer(part) for part in annotations(kind).values()]

        def group(things: Any, words: list[Any]) -> None:
            for part, thing in zip(parts, things, strict=True):
                part(thing, words)

        return group
    if not isinstance(kind, Layout):
        number = float if kind is float else int
        return lambda thing, words: words.append(
            thing.address if isinstance(thing, Record) else number(thing)
        )
    dtypes, dimensions, size = _DTYPES[kind.item], kind.dimensions, 1 if kind.item == "i8" else 8

    def array(thing: np.ndarray, words: list[Any]) -> None:
        strides = thing.strides
        fits = isinstance(thing, np.ndarray) and len(strides) == dimensions and thing.dtype in dtypes
        if not fits or not (strides[-1] == size or thing.shape[-1] <= 1 or not thing.size):
            raise TypeError(f"an array of {thing.dtype} with strides {strides} is no {kind}")
        words.append(_address(thing))
        if dimensions == 2:
            words.append(strides[0] // size if len(thing) > 1 else 0)

    return array


def floats(*sizes: int) -> list[np.ndarray]:
    return [np.zeros(size) for size in sizes]


def ints(*sizes: int) -> list[np.ndarray]:
    return [np.zeros(size, np.int64) for size in sizes]


def flags(*sizes: int) -> list[np.ndarray]:
    return [np.zeros(size, np.int8) for size in sizes]


def whole(array: np.ndarray) -> np.ndarray:
    """As `Ints` or `IntRows`; a copy only if need be."""
    return np.ascontiguousarray(array, np.int64)


def rows_of(table: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """A table whose rows are contiguous; a copy only if need be."""
    fits = table.dtype == dtype and table.strides[-1] == table.itemsize
    return table if fits else np.ascontiguousarray(table, dtype)


class Record:
    """Annotated fields behind one address, fixed when a kernel first sees them.

    A kernel may change its own copy of the numbers, and the contents of the arrays.
    """

    @property
    def address(self) -> int:
        """Threads that ask at once all get the same."""
        return (vars(self).get("_packed") or vars(self).setdefault("_packed", self._pack()))[0]

    def _pack(self) -> tuple[int, list[np.ndarray]]:
        """An address, and the memory behind it."""
        kept: list[np.ndarray] = []
        found: list[Any] = []
        for name, kind in annotations(cast(Any, type(self))).items():
            thing = getattr(self, name)
            if isinstance(thing, list):
                kept.append(np.array([record.address for record in thing], np.int64))
                thing = kept[-1].ctypes.data
            writer(kind)(thing, found)
            if kind is float:
                found[-1] = np.float64(found[-1]).view(np.int64)
        kept.append(np.array(found, np.int64))
        return kept[-1].ctypes.data, kept


@functools.cache
def offsets(record: type) -> dict[str, int]:
    """Each field's first word."""
    fields = annotations(record)
    starts = np.cumsum([0, *(len(word_types(kind)) for kind in fields.values())]).tolist()
    return dict(zip(fields, starts, strict=False))
