"""An NVIDIA GPU, through the driver's interface in NVIDIA's `cuda-bindings`.

It uses the GPU's primary context, which it shares with JAX, and streams and a pool of memory of its own.
"""

import functools
import math
import os
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from importlib import util
from typing import Any

import numpy as np

from gossip_jax.compiler import GpuSource, ptx
from gossip_jax.compiler.dialects import CUDA
from gossip_jax.errors import DeviceError, require


class NoGpu(DeviceError):
    """The machine has no NVIDIA GPU, as opposed to one that fails."""


def is_installed() -> bool:
    """Say whether the `cuda` extra is installed, without loading it."""
    return bool(util.find_spec("cuda") and util.find_spec("cuda.bindings"))


def _api() -> Any:
    return require("cuda.bindings.driver", "cuda")


def _call(name: str, *arguments: Any) -> Any:
    """Call a function of the driver, and return the first of its results, if it has any."""
    try:
        status, *results = getattr(_api(), name)(*arguments)
    except RuntimeError as error:  # the driver lacks the function
        raise DeviceError(f"the NVIDIA driver is too old: {error}") from error
    if status.name != "CUDA_SUCCESS":
        raise DeviceError(f"{name} gave {status.name}")
    return results[0] if results else None


def gpu_count() -> int:
    """Start the driver, and count its GPUs."""
    api = _api()
    try:
        (status,) = api.cuInit(0)
    except RuntimeError as error:  # its library cannot be loaded
        raise NoGpu("no NVIDIA driver is installed") from error
    if status.name == "CUDA_ERROR_NO_DEVICE":
        raise NoGpu("the NVIDIA driver finds no GPU")
    if status.name != "CUDA_SUCCESS":
        raise DeviceError(f"the NVIDIA driver does not start: {status.name}")
    return _call("cuDeviceGetCount")


class Cuda:
    dialect = CUDA

    def __init__(self, ordinal: int) -> None:
        api = _api()
        device = _call("cuDeviceGet", ordinal)

        def attribute(name: str) -> int:
            number = getattr(api.CUdevice_attribute, f"CU_DEVICE_ATTRIBUTE_{name}")
            return _call("cuDeviceGetAttribute", number, device)

        self.name: str = _call("cuDeviceGetName", 256, device).partition(b"\0")[0].decode()
        self._capability = 10 * attribute("COMPUTE_CAPABILITY_MAJOR") + attribute("COMPUTE_CAPABILITY_MINOR")
        if self._capability < ptx.OLDEST:
            raise DeviceError(
                f"the {self.name} is too old: its compute capability is {self._capability / 10}, "
                f"and {ptx.OLDEST / 10} is needed"
            )
        self.target: Hashable = self._capability, ptx.tools()
        per_multiprocessor = attribute("MAX_REGISTERS_PER_MULTIPROCESSOR") // ptx.REGISTERS
        self.threads = attribute("MULTIPROCESSOR_COUNT") * per_multiprocessor
        self._process = os.getpid()
        self._context = _call("cuDevicePrimaryCtxRetain", device)
        unordered = api.CUstream_flags.CU_STREAM_NON_BLOCKING.value
        self._stream = self._do("cuStreamCreate", unordered)
        self._side_stream = self._do("cuStreamCreate", unordered)
        self._pool = self._new_pool(ordinal)

    def _new_pool(self, ordinal: int) -> Any:
        """Return a pool that keeps released memory until `trim`, since the driver allocates slowly."""
        api = _api()
        properties = api.CUmemPoolProps()
        properties.allocType = api.CUmemAllocationType.CU_MEM_ALLOCATION_TYPE_PINNED
        properties.location.type = api.CUmemLocationType.CU_MEM_LOCATION_TYPE_DEVICE
        properties.location.id = ordinal
        pool = self._do("cuMemPoolCreate", properties)
        threshold = api.CUmemPool_attribute.CU_MEMPOOL_ATTR_RELEASE_THRESHOLD
        self._do("cuMemPoolSetAttribute", pool, threshold, api.cuuint64_t(2**63))
        return pool

    @contextmanager
    def _in_context(self) -> Iterator[None]:
        """Leave the thread with the context that it had, which may be the user's."""
        if os.getpid() != self._process:
            raise DeviceError(
                "this process was forked after the GPU had started; "
                'start workers with multiprocessing.get_context("spawn")'
            )
        _call("cuCtxPushCurrent", self._context)
        try:
            yield
        finally:
            _api().cuCtxPopCurrent()

    def _do(self, name: str, *arguments: Any) -> Any:
        with self._in_context():
            return _call(name, *arguments)

    def free_bytes(self) -> int:
        return self._do("cuMemGetInfo")

    def allocate(self, size: int) -> int:
        return int(self._do("cuMemAllocFromPoolAsync", size, self._pool, self._stream))

    def release(self, address: int) -> None:
        with suppress(DeviceError):
            self._do("cuMemFreeAsync", address, self._stream)

    def trim(self) -> None:
        self._do("cuStreamSynchronize", self._stream)
        self._do("cuMemPoolTrimTo", self._pool, 0)

    def clear(self, address: int, size: int) -> None:
        self._do("cuMemsetD8Async", address, 0, size, self._stream)

    def upload(self, address: int, array: np.ndarray) -> None:
        """Queue a copy. The driver has read an array in ordinary memory by the time that it returns."""
        self._do("cuMemcpyHtoDAsync", address, array.ctypes.data, array.nbytes, self._stream)

    def upload_at_once(self, address: int, array: np.ndarray) -> None:
        self._do("cuMemcpyHtoDAsync", address, array.ctypes.data, array.nbytes, self._side_stream)
        self._do("cuStreamSynchronize", self._side_stream)

    def download(self, address: int, array: np.ndarray) -> None:
        self._do("cuMemcpyDtoHAsync", array.ctypes.data, address, array.nbytes, self._stream)
        self._do("cuStreamSynchronize", self._stream)

    def compile(self, source: GpuSource) -> bytes:
        return ptx.assembled(ptx.ptx(source), self._capability)

    def load(self, code: bytes) -> Any:
        return self._do("cuModuleGetFunction", self._do("cuModuleLoadData", code), ptx.ENTRY.encode())

    def launch(self, program: Any, threads: int, words: np.ndarray) -> None:
        addresses = words.ctypes.data + words.itemsize * np.arange(len(words))
        grid = math.ceil(threads / ptx.BLOCK), 1, 1
        block = ptx.BLOCK, 1, 1
        self._do("cuLaunchKernel", program, *grid, *block, 0, self._stream, addresses.ctypes.data, 0)

    def is_idle(self) -> bool:
        with self._in_context():
            (status,) = _api().cuStreamQuery(self._stream)
        if status.name not in ("CUDA_SUCCESS", "CUDA_ERROR_NOT_READY"):
            raise DeviceError(f"a kernel failed with {status.name}")
        return status.name == "CUDA_SUCCESS"


@functools.cache
def gpu(ordinal: int) -> Cuda:
    """Return a GPU, which stays started for the life of the process."""
    return Cuda(ordinal)
