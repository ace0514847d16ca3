"""A table that lies where a kernel last used it, on the host or on the GPU."""

import math
import threading
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gossip_jax.compiler import ByteRows, Ints, kernel, whole
from gossip_jax.errors import DeviceError
from gossip_jax.kernels.gpu.device import Device
from gossip_jax.kernels.gpu.driver import Buffer, GpuArray


@kernel
def _copy_rows(source: ByteRows, old: Ints, to: ByteRows, new: Ints, size: int, first: int, last: int) -> int:
    for k in range(first, last):
        to[new[k]][:size] = source[old[k]]
    return 0


class MovingTable:
    """A stand-in for `np.empty(shape, dtype)`.

    Whole rows can be read and written wherever it lies, and reading them gives a copy. Any other use brings
    all of it to the host.
    """

    def __init__(self, gpu: Device, shape: tuple[int, ...], dtype: DTypeLike) -> None:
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
        """Move the table there, if need be."""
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
            if self._copy(self._bytes(), rows, part.view(np.int8), np.arange(len(rows))):
                return part
        return np.asarray(self)[index]

    def __setitem__(self, index: Any, values: Any) -> None:
        if (rows := self._rows_on_gpu(index)) is not None:
            part = np.ascontiguousarray(np.broadcast_to(values, (len(rows), self.shape[1])), self.dtype)
            if self._copy(part.view(np.int8), np.arange(len(rows)), self._bytes(), rows):
                return
        np.asarray(self)[index] = values

    def _rows_on_gpu(self, index: Any) -> np.ndarray | None:
        """Return the rows' numbers, if the table is on the GPU and the index is a list or a mask of rows."""
        if self._buffer is None or not isinstance(index, np.ndarray) or index.ndim != 1:
            return None
        rows = np.flatnonzero(index) if index.dtype == bool else whole(index)
        return rows if np.all((rows >= 0) & (rows < len(self))) else None

    def _bytes(self) -> GpuArray:
        return GpuArray(self.on_gpu(), (len(self), self.shape[1] * self.dtype.itemsize), np.dtype(np.int8))

    def _copy(self, source: Any, old: np.ndarray, target: Any, new: np.ndarray) -> bool:
        """Copy rows of bytes, and say whether the GPU did it."""
        arguments = source, old, target, new, source.shape[1]
        return self._gpu.attempt(_copy_rows, len(old), arguments) is not None
