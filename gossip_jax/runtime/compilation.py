"""Compiling JAX's kernels: with hints that a later XLA may not know, in the background, and only once."""

import io
import os
import pickle
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from typing import Any

import jax
import jaxlib

from gossip_jax.runtime import cache

_KEPT = 32
_kernels: OrderedDict[Hashable, Future] = OrderedDict()  # the most recently used
_lock = threading.Lock()


def compile_with_hints(lowered: Any, hints: dict[str, Any], needed: dict[str, Any] | None = None) -> Any:
    try:
        return lowered.compile(hints | (needed or {}))
    except jax.errors.JaxRuntimeError:  # any error but an unknown hint comes again
        if not hints:
            raise
        return lowered.compile(needed)


class _Writer(pickle.Pickler):
    def persistent_id(self, thing: Any) -> Any:
        from jax.experimental.serialize_executable import serialize

        return serialize(thing) if isinstance(thing, jax.stages.Compiled) else None


class _Reader(pickle.Unpickler):
    def __init__(self, data: bytes, device: Any) -> None:
        super().__init__(io.BytesIO(data))
        self._device = device

    def persistent_load(self, parts: Any) -> Any:
        from jax.experimental.serialize_executable import deserialize_and_load

        code, arguments, results = parts
        return deserialize_and_load(code, arguments, results, self._device.client, [self._device])


def _remembered(key: Hashable, device: Any, build: Callable[[], Any]) -> Any:
    def dumps(kernel: Any) -> bytes:
        _Writer(data := io.BytesIO()).dump(kernel)
        return data.getvalue()

    compiler = (
        jax.__version__,
        jaxlib.__version__,
        device.client.platform_version,
        os.environ.get("XLA_FLAGS"),
    )
    where = device.id, device.device_kind, compiler
    return cache.remembered((key, where), build, dumps, lambda data: _Reader(data, device).load())


def started(key: Hashable, device: Any, build: Callable[[], Any]) -> Future:
    """The kernel that `key` describes: from memory, from the disk, or else built on a thread of its own.

    The thread is no daemon, since a process that ends while XLA compiles may crash.
    """

    def work() -> None:
        try:
            with jax.enable_x64(True), jax.default_device(device):
                future.set_result(_remembered(key, device, build) if cached else build())
        except Exception as error:
            future.set_exception(error)

    cached = cache.enabled()
    with _lock:
        future = _kernels.pop((key, device), Future())
        if future.done() and future.exception():
            future = Future()
        if not future.done() and not future.running():
            future.set_running_or_notify_cancel()
            threading.Thread(target=work, name="gossip-jax compiler").start()
        _kernels[key, device] = future
        if len(_kernels) > _KEPT:
            _kernels.popitem(last=False)
    return future
