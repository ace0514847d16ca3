"""A GPU's programs: compiled on threads of their own, kept on disk, and loaded once."""

import threading
from collections.abc import Hashable, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from gossip_jax.compiler import Elementwise, gpu_source, llvm
from gossip_jax.compiler.translation import symbol
from gossip_jax.errors import DeviceError
from gossip_jax.kernels.gpu.driver import GpuDriver
from gossip_jax.runtime import cache

_started: WeakKeyDictionary[GpuDriver, dict[Hashable, Future]] = WeakKeyDictionary()
_lock = threading.Lock()


class LoadedProgram(NamedTuple):
    handle: Any  # for `GpuDriver.launch`
    written: list[bool]  # as in `gpu_source.GpuSource`


def started(driver: GpuDriver, function: Any, routines: Sequence[Elementwise]) -> "Future[LoadedProgram]":
    """Begin to get a kernel's program ready, unless that has begun. One that failed is tried again."""
    key = symbol(function), *(routine.name for routine in routines)

    def build() -> tuple[bytes, list[bool]]:
        source = gpu_source.source(function, routines, driver.dialect)
        return driver.compile(source), source.written

    def work() -> None:
        try:
            code, written = cache.remembered((key, driver.target, llvm.identity()), build)
            future.set_result(LoadedProgram(driver.load(code), written))
        except (OSError, RuntimeError) as error:  # of NVIDIA's tools, or of LLVM on their files
            future.set_exception(DeviceError(f"compiling failed with {type(error).__name__}: {error}"))
        except Exception as error:
            future.set_exception(error)

    with _lock:
        futures = _started.setdefault(driver, {})
        future = futures.get(key, Future())
        if key not in futures or (future.done() and future.exception()):
            future = futures[key] = Future()
            threading.Thread(target=work, name="gossip-jax compiler").start()
    return future
