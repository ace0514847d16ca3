"""The few things that differ between a real GPU and its emulation, and the memory that they give."""

import weakref
from collections.abc import Hashable
from typing import Any, NamedTuple, Protocol

import numpy as np

from gossip_jax.compiler import GpuSource
from gossip_jax.compiler.dialects import Dialect


class GpuDriver(Protocol):
    """Its operations take effect in the order of their calls. A failure is a `DeviceError`."""

    name: str
    dialect: Dialect
    target: Hashable  # all that its machine code depends on, besides the source and LLVM
    threads: int  # that can run at once

    def free_bytes(self) -> int: ...

    def allocate(self, size: int) -> int:
        """Return the address of memory with any contents."""

    def release(self, address: int) -> None:
        """Release memory without ever raising, since the garbage collector calls this."""

    def trim(self) -> None:
        """Give the released memory back to other programs."""

    def clear(self, address: int, size: int) -> None: ...

    def upload(self, address: int, array: np.ndarray) -> None:
        """Copy an array to the GPU. It is contiguous, here and in the next two."""

    def upload_at_once(self, address: int, array: np.ndarray) -> None:
        """Upload while a program runs."""

    def download(self, address: int, array: np.ndarray) -> None: ...

    def compile(self, source: GpuSource) -> bytes: ...

    def load(self, code: bytes) -> Any:
        """Return what `launch` takes."""

    def launch(self, program: Any, threads: int, words: np.ndarray) -> None:
        """Start so many threads, with the values of the source's parameters."""

    def is_idle(self) -> bool: ...


class Buffer:
    """Memory on a GPU, which is released when this object goes."""

    def __init__(self, driver: GpuDriver, size: int) -> None:
        self._driver = driver
        self.address = driver.allocate(max(size, 8))  # the driver refuses a size of zero
        weakref.finalize(self, driver.release, self.address).atexit = False

    @classmethod
    def of(cls, driver: GpuDriver, array: np.ndarray) -> "Buffer":
        """Return a copy of the array, row after row."""
        buffer = cls(driver, array.nbytes)
        if array.size:
            driver.upload(buffer.address, np.ascontiguousarray(array))
        return buffer

    def copy_to(self, array: np.ndarray) -> np.ndarray:
        """Overwrite the array, and return it."""
        if array.size:
            landing = array if array.flags.c_contiguous else np.empty(array.shape, array.dtype)
            self._driver.download(self.address, landing)
            if landing is not array:
                array[...] = landing
        return array


class GpuArray(NamedTuple):
    """A buffer as a kernel's argument."""

    buffer: Buffer
    shape: tuple[int, ...]
    dtype: np.dtype
