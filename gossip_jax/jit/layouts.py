"""The types that a kernel takes, and how Python's objects lie in memory for it.

A kernel checks no index, so whoever calls one answers for the lengths of its arrays.
"""

import functools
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


def words(kind: Any, thing: Any) -> list[Any]:
    """Numbers and addresses, as in `word_types`."""
    if isinstance(kind, Layout):
        size = thing.itemsize
        contiguous = thing.strides[-1] == size or thing.shape[-1] <= 1 or not thing.size
        if thing.dtype not in _DTYPES[kind.item] or thing.ndim != kind.dimensions or not contiguous:
            raise TypeError(f"an array of {thing.dtype} with strides {thing.strides} is no {kind}")
        return [thing.__array_interface__["data"][0], thing.strides[0] // size * (len(thing) > 1)][
            : kind.dimensions
        ]
    if is_group(kind):
        pairs = zip(annotations(kind).values(), thing, strict=True)
        return [word for part, own in pairs for word in words(part, own)]
    if isinstance(thing, Record):
        return [thing.address]
    return [float(thing) if kind is float else int(thing)]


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
        kept, found = [], []
        for name, kind in annotations(cast(Any, type(self))).items():
            thing = getattr(self, name)
            if isinstance(thing, list):
                kept.append(np.array([record.address for record in thing], np.int64))
                thing = kept[-1].ctypes.data
            found += [np.float64(w).view(np.int64) if kind is float else w for w in words(kind, thing)]
        kept.append(np.array(found, np.int64))
        return kept[-1].ctypes.data, kept


@functools.cache
def offsets(record: type) -> dict[str, int]:
    """Each field's first word."""
    fields = annotations(record)
    starts = np.cumsum([0, *(len(word_types(kind)) for kind in fields.values())]).tolist()
    return dict(zip(fields, starts, strict=False))
