"""Python's objects as the arguments of a kernel that runs on a GPU."""

import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from gossip_jax.compiler import Record, layouts
from gossip_jax.compiler.arguments import Constant, packed
from gossip_jax.kernels.gpu.driver import Buffer, GpuArray, GpuDriver

T = TypeVar("T")


class Residents:
    """What stays on the GPU from launch to launch, each thing for as long as its original lives."""

    def __init__(self, driver: GpuDriver) -> None:
        self.driver = driver
        self.halt = Buffer.of(driver, np.zeros(1, np.int8))
        self._kept: dict[int, Any] = {}

    def kept(self, original: Any, make: Callable[[], T]) -> T:
        if id(original) not in self._kept:
            self._kept[id(original)] = make()
            weakref.finalize(original, self._kept.pop, id(original), None).atexit = False
        return self._kept[id(original)]

    def clear(self) -> None:
        self._kept.clear()


class Arguments:
    """The words of one launch, and the memory behind them.

    Constant groups and records are copied once. Any other array of the host is copied for the launch.
    """

    def __init__(self, residents: Residents) -> None:
        self.words: list[Any] = []
        self._residents = residents
        self._driver = residents.driver
        self._held: list[Any] = []
        self._copies: dict[int, tuple[np.ndarray, Buffer, list[int]]] = {}  # with the words for each

    def add(self, kind: Any, thing: Any, lasting: bool = False) -> list[Any]:
        """Append the words of an object, and return them. If it is `lasting`, so is its copy."""
        start = len(self.words)
        if layouts.is_group(kind):
            for part, own in zip(layouts.annotations(kind).values(), thing, strict=True):
                self.add(part, own, lasting or isinstance(thing, Constant))
        elif isinstance(kind, layouts.ArrayLayout):
            if len(thing.shape) != kind.dimensions or thing.dtype not in kind.dtypes:
                raise TypeError(
                    f"an array of {thing.dtype} and shape {thing.shape} is not of the kernel's layout"
                )
            address = self._buffer(kind, thing, lasting).address
            self.words += [address, *layouts.measures(thing.shape, thing.shape[-1], 1, self._driver.dialect)]
        elif kind in layouts.NUMBERS:
            self.words.append(float(thing) if kind is float else int(thing))
        elif kind in (layouts.ROUTINE, layouts.CALLBACK):
            self.words.append(thing.number if kind == layouts.ROUTINE else 0)
        elif layouts.is_list(kind):
            table = Buffer.of(self._driver, packed([self._record(record) for record in thing]))
            self._held.append(table)
            self.words += [table.address, len(thing)]
        else:
            self.words.append(thing.address if isinstance(thing, Buffer) else self._record(thing))
        return self.words[start:]

    def bring_back(self, written: list[bool]) -> None:
        """Update the host's arrays, if the kernel may have written through any of their words."""
        for array, buffer, words in self._copies.values():
            if any(written[word] for word in words):
                buffer.copy_to(array)

    def _buffer(self, kind: layouts.ArrayLayout, array: Any, lasting: bool) -> Buffer:
        if kind.volatile:
            return self._residents.halt
        if isinstance(array, GpuArray):
            return array.buffer
        if not isinstance(array, np.ndarray):
            return array.on_gpu()
        if lasting:
            return self._lasting(array)
        if id(array) not in self._copies:
            self._copies[id(array)] = array, Buffer.of(self._driver, array), []
        _, buffer, words = self._copies[id(array)]
        words.append(len(self.words))
        return buffer

    def _lasting(self, array: np.ndarray) -> Buffer:
        buffer = self._residents.kept(array, lambda: Buffer.of(self._driver, array))
        if self._driver.dialect.checked:
            copy = buffer.copy_to(np.empty(array.shape, array.dtype))
            assert np.array_equal(copy, array, equal_nan=True), "an array of a constant group has changed"
        return buffer

    def _record(self, record: Record) -> int:
        def copied() -> tuple[Buffer, list[Any]]:
            fields = Arguments(self._residents)
            for kind, thing in record.fields():
                fields.add(kind, thing, lasting=True)
            return Buffer.of(self._driver, packed(fields.words)), fields._held

        return self._residents.kept(record, copied)[0].address
