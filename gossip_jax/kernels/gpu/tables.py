"""A table that lies where a kernel last used it, on the host or on the GPU."""

import math
import threading
from typing import Any, Protocol

import numpy as np

from gossip_jax.compiler import ByteRows, FloatRows, Ints, kernel, whole
from gossip_jax.errors import DeviceError
from gossip_jax.kernels.gpu.buffers import Buffer
from gossip_jax.kernels.gpu.driver import Driver


class Launcher(Protocol):
    @property
    def driver(self) -> Driver: ...

    lost: bool  # a kernel failed midway, so nothing on the GPU can be trusted

    def attempt(self, function: Any, count: int, arguments: tuple[Any, ...]) -> int | None: ...


@kernel
def _copy_floats(
    source: FloatRows, old: Ints, target: FloatRows, new: Ints, width: int, first: int, last: int
) -> int:
    for k in range(first, last):
        target[new[k]][:width] = source[old[k]]
    return 0


@kernel
def _copy_bytes(
    source: ByteRows, old: Ints, target: ByteRows, new: Ints, width: int, first: int, last: int
) -> int:
    for k in range(first, last):
        target[new[k]][:width] = source[old[k]]
    return 0


class Table:
    """It stands for `np.empty(shape, dtype)`, of floats or of int8.

    Whole rows can be read and written wherever it lies, and reading them gives a copy. Any other use brings
    all of it to the host.
    """

    def __init__(self, gpu: Launcher, shape: tuple[int, ...], dtype: Any) -> None:
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self._gpu = gpu
        self._array: np.ndarray | None = None
        self._buffer: Buffer | None = None
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        with self._lock:
            if self._array is None:
                array = np.empty(self.shape, self.dtype)
                if self._buffer and self._gpu.lost:
                    raise DeviceError("the GPU failed while it held the search's nodes")
                self._array = self._buffer.copy_to(array) if self._buffer else array
                self._buffer = None
            return np.array(self._array, dtype, copy=copy)

    def on_gpu(self) -> Buffer:
        """Moves the table there, if need be."""
        if self._array is not None:
            self._buffer = Buffer.of(self._gpu.driver, self._array)
            self._array = None
        elif self._buffer is None:
            self._buffer = Buffer(self._gpu.driver, math.prod(self.shape) * self.dtype.itemsize)
        return self._buffer

    def take(self, index: np.ndarray, axis: int) -> np.ndarray:
        assert axis == 0
        return self[index]

    def __getitem__(self, index: Any) -> np.ndarray:
        if (rows := self._rows_on_gpu(index)) is not None:
            part = np.empty((len(rows), self.shape[1]), self.dtype)
            if self._copy(self, rows, part, np.arange(len(rows))):
                return part
        return np.asarray(self)[index]

    def __setitem__(self, index: Any, values: Any) -> None:
        if (rows := self._rows_on_gpu(index)) is not None:
            part = np.broadcast_to(np.asarray(values, self.dtype), (len(rows), self.shape[1]))
            if self._copy(part, np.arange(len(rows)), self, rows):
                return
        np.asarray(self)[index] = values

    def _rows_on_gpu(self, index: Any) -> np.ndarray | None:
        """Returns the rows' numbers, if the table is on the GPU and the index is a list or a mask of rows."""
        if self._buffer is None or not isinstance(index, np.ndarray) or index.ndim != 1:
            return None
        rows = np.flatnonzero(index) if index.dtype == bool else whole(index)
        return rows if np.all((rows >= 0) & (rows < len(self))) else None

    def _copy(self, source: Any, old: np.ndarray, target: Any, new: np.ndarray) -> bool:
        """Returns whether the GPU did it."""
        function = _copy_floats if self.dtype == float else _copy_bytes
        arguments = source, old, target, new, self.shape[1]
        return self._gpu.attempt(function, len(old), arguments) is not None
