"""The types that a kernel takes, and how Python's objects lie in memory for it.

A kernel checks no index, so whoever calls one answers for the lengths of its arrays.
"""

import ctypes
import functools
import sys
import typing
from collections.abc import Callable, Sequence
from typing import Annotated, Any, NamedTuple, TypeAlias, TypeVar, cast

import numpy as np

from gossip_jax.jit.values import BOOL, FLOAT, INT

G = TypeVar("G", bound=tuple)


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
# Where `PyArray_DATA` of NumPy's C interface finds an array's address. Asking NumPy takes five times as long.
_DATA = object.__basicsize__ * (sys.implementation.name == "cpython")
_memory = ctypes.cast(_DATA, ctypes.POINTER(ctypes.c_uint64))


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


def writer(kinds: Sequence[Any]) -> Callable[[Sequence[Any]], list[Any]]:
    """Turns things of these kinds into their numbers and addresses, as in `word_types`."""
    steps = [_step(kind) for kind in kinds]

    def write(things: Sequence[Any]) -> list[Any]:
        words = []
        for (dimensions, size, how), thing in zip(steps, things, strict=True):
            if not dimensions:
                words += how(thing)
                continue
            strides = thing.strides
            fits = isinstance(thing, np.ndarray) and len(strides) == dimensions and thing.dtype in how
            if not fits or not (strides[-1] == size or thing.shape[-1] <= 1 or not thing.size):
                raise TypeError(
                    f"an array of {thing.dtype} with strides {strides} is not of the kernel's layout"
                )
            words.append(_memory[id(thing) >> 3] if _DATA else thing.ctypes.data)
            if dimensions == 2:
                words.append(strides[0] // size if len(thing) > 1 else 0)
        return words

    return write


@functools.cache
def _step(kind: Any) -> tuple[int, int, Any]:
    """An array's dimensions, item size and types; or else zeros, and a function that gives the words."""
    if isinstance(kind, Layout):
        return kind.dimensions, 1 if kind.item == "i8" else 8, _DTYPES[kind.item]
    if is_group(kind):
        write = writer(list(annotations(kind).values()))
        return 0, 0, lambda thing: thing.words if isinstance(thing, _Pinned) else write(thing)
    number = float if kind is float else int
    return 0, 0, lambda thing: [thing.address if isinstance(thing, Record) else number(thing)]


class _Pinned:
    kind: Any

    @functools.cached_property
    def words(self) -> list[Any]:
        return _step(self.kind)[2](tuple(cast(Any, self)))

    def __reduce__(self) -> tuple[Any, ...]:  # a copy's arrays lie elsewhere
        return self.kind, tuple(cast(Any, self))


@functools.cache
def _pinning(kind: type) -> Any:
    return type(kind.__name__, (_Pinned, kind), {"kind": kind})


def pinned(group: G) -> G:
    """The same named tuple, to be passed to kernels many times: its addresses are looked up once."""
    return _pinning(type(group))._make(group)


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
        kinds = annotations(cast(Any, type(self)))
        kept, things = [], [getattr(self, name) for name in kinds]
        for k, thing in enumerate(things):
            if isinstance(thing, list):
                kept.append(np.array([record.address for record in thing], np.int64))
                things[k] = kept[-1].ctypes.data
        words = writer(list(kinds.values()))(things)
        kept.append(
            np.array([np.float64(w).view(np.int64) if type(w) is float else w for w in words], np.int64)
        )
        return kept[-1].ctypes.data, kept


@functools.cache
def offsets(record: type) -> dict[str, int]:
    """Each field's first word."""
    fields = annotations(record)
    starts = np.cumsum([0, *(len(word_types(kind)) for kind in fields.values())]).tolist()
    return dict(zip(fields, starts, strict=False))
