"""Python's objects as the arguments of a kernel that runs on the CPU."""

import ctypes
import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np

from gossip_jax.compiler.dialects import HOST
from gossip_jax.compiler.layouts import NUMBERS, ArrayLayout, annotations, is_group, is_list, measures

G = TypeVar("G", bound=tuple)
W = TypeVar("W", bound="Workspace")
Writer = Callable[[Any], list[Any]]  # from an object to its words, as in `layouts.word_types`
_as_buffer = (ctypes.c_char * 0).from_buffer


@functools.cache
def writer(kinds: tuple[Any, ...]) -> Writer:
    """Return the writer of a sequence of objects of these kinds."""
    parts = [_writer_of(kind) for kind in kinds]

    def write(things: Sequence[Any]) -> list[Any]:
        words = []
        for part, thing in zip(parts, things, strict=True):
            words += part(thing)
        return words

    return write


def _writer_of(kind: Any) -> Writer:
    if isinstance(kind, ArrayLayout):
        return _array_writer(kind)
    if is_group(kind):
        write = writer(tuple(annotations(kind).values()))
        return lambda group: group.words if isinstance(group, _Pinned) else write(group)
    if is_list(kind):
        return lambda addresses: [addresses.ctypes.data, len(addresses)]
    if kind in NUMBERS:
        number = float if kind is float else int
        return lambda value: [number(value)]
    return lambda thing: [thing.address]


def _array_writer(kind: ArrayLayout) -> Writer:
    dimensions = kind.dimensions  # looked up once, since every call of a kernel comes here
    size = kind.item_size
    dtypes = kind.dtypes

    def write(thing: Any) -> list[Any]:
        array = thing.__array__()  # a table that lies on a GPU comes to the host
        strides = array.strides
        fits = len(strides) == dimensions and array.dtype in dtypes
        if not fits or not (strides[-1] == size or array.shape[-1] <= 1 or not array.size):
            raise TypeError(f"an array of {array.dtype} with strides {strides} is not of the kernel's layout")
        # The buffer protocol is four times as quick as NumPy's attribute, but takes only some arrays.
        start = ctypes.addressof(_as_buffer(array)) if array.flags.carray else array.ctypes.data
        if dimensions == 1 and not HOST.checked:
            return [start]
        return [start, *measures(array.shape, strides[0] // size, 1, HOST)]

    return write


def packed(words: Sequence[Any]) -> np.ndarray:
    """Return the words as they lie in memory."""
    return np.array([np.float64(w).view(np.int64) if type(w) is float else w for w in words], np.int64)


class _Pinned:
    kind: Any

    @functools.cached_property
    def words(self) -> list[Any]:
        return writer(tuple(annotations(self.kind).values()))(self)

    def __reduce__(self) -> tuple[Any, ...]:  # a copy's arrays lie elsewhere
        return self.kind, tuple(cast(Any, self))


class Constant(_Pinned):
    """Marks a group that `constant` has made."""


@functools.cache
def _marked(mark: type, kind: type) -> Any:
    return type(kind.__name__, (mark, kind), {"kind": kind})


def pinned(group: G) -> G:
    """Return the same named tuple, to be passed to kernels many times: its addresses are looked up once."""
    movable = any(
        hasattr(part, "__array__") and not isinstance(part, np.ndarray | np.generic) for part in group
    )
    return group if movable else _marked(_Pinned, type(group))._make(group)


def constant(group: G) -> G:
    """Pin a group whose arrays will never change, so that a GPU may keep its copies while they live."""
    return _marked(Constant, type(group))._make(group)


class Record:
    """Annotated fields behind one address, fixed when a kernel first sees them. All threads share it."""

    @property
    def address(self) -> int:
        """Return the address of the fields. Threads that ask at once all get the same."""
        return (vars(self).get("_packed") or vars(self).setdefault("_packed", self._pack()))[0]

    def fields(self) -> list[tuple[Any, Any]]:
        """Return each field's kind and value."""
        return [(kind, getattr(self, name)) for name, kind in annotations(cast(Any, type(self))).items()]

    def _pack(self) -> tuple[int, list[Any]]:
        """Return an address, and the memory behind it."""
        kinds, things = zip(*self.fields(), strict=True)
        kept = [packed([r.address for r in thing]) if isinstance(thing, list) else thing for thing in things]
        words = packed(writer(kinds)(kept))
        return words.ctypes.data, [words, kept]


class _Zeros(NamedTuple):
    shape: tuple[str | int, ...]
    spare: int


def zeros(*shape: str | int, spare: int = 0) -> Any:
    """Declare the shape of a workspace's array, by numbers or by the names of its constructor's sizes.

    A list that is appended to without a branch needs a `spare` item.
    """
    return _Zeros(shape, spare)


class Workspace(Record):
    """A record of which each thread has its own. Its arrays start as zeros.

    A kernel may change its copy of the numbers, and the contents of the arrays.
    """

    def __init__(self, **sizes: int) -> None:
        for name, kind in annotations(cast(Any, type(self))).items():
            if isinstance(declared := getattr(self, name, None), _Zeros):
                shape = [sizes[size] if isinstance(size, str) else size for size in declared.shape]
                shape[-1] += declared.spare
                setattr(self, name, np.zeros(shape, kind.dtypes[0]))


class PerThread(Generic[W]):
    """Stands for a workspace as a kernel's argument: whichever thread runs the kernel gets its own."""

    def __init__(self, make: Callable[[], W]) -> None:
        self.make = make
        self._threads = threading.local()

    @property
    def own(self) -> W:
        """Return the calling thread's."""
        if not hasattr(self._threads, "workspace"):
            self._threads.workspace = self.make()
        return self._threads.workspace

    @property
    def address(self) -> int:
        return self.own.address


class PythonCall:
    """A function without arguments that a kernel can call on the CPU. It must not raise."""

    def __init__(self, function: Callable[[], int]) -> None:
        self._pointer = ctypes.CFUNCTYPE(ctypes.c_int64)(function)
        self.address = ctypes.cast(self._pointer, ctypes.c_void_p).value

    def __call__(self) -> int:
        return self._pointer()
