"""Machine code for this processor: compiled once, kept on disk, and loaded for the life of the process."""

import ctypes
import functools
import os
import threading
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from gossip_jax.compiler import faults, llvm
from gossip_jax.compiler.dialects import HOST
from gossip_jax.errors import GossipError
from gossip_jax.runtime import cache

_lock = threading.RLock()  # for whoever needs code now
background = threading.RLock()  # for one other thread that compiles
writing = threading.Lock()  # Python 3.11 cannot parse on two threads at once
_claims: dict[Hashable, threading.Lock] = {}
_code: dict[Hashable, tuple[bytes, list[Hashable]]] = {}
_loaded: set[Hashable] = set()
if hasattr(os, "register_at_fork"):  # a child must not inherit LLVM in the middle of a compilation
    for held in background, _lock:
        os.register_at_fork(before=held.acquire, after_in_parent=held.release, after_in_child=held.release)


class Unit(NamedTuple):
    """What is compiled together."""

    module: dict[str, str]  # declarations and functions, by name
    needs: list[Hashable]  # the keys of the units that it calls


UnitWriter = Callable[[Any], Unit]  # from a key, whose `repr` names the unit on disk


def new_engine() -> Any:
    """Return LLVM's loader of machine code, which holds the code for as long as it lives."""
    binding = llvm.library()
    try:
        binding.check_jit_execution()
    except OSError as error:  # the first call of a kernel would be a segmentation fault
        raise GossipError(
            "this process may not make memory executable, which the compiled kernels need; "
            "allow it in SELinux (execmem) or systemd (MemoryDenyWriteExecute=no)"
        ) from error
    binding.add_symbol(faults.SYMBOL, ctypes.addressof(faults.place))
    return binding.create_mcjit_compiler(binding.parse_assembly(""), llvm.processor())


_engine = functools.cache(new_engine)


def add_code(engine: Any, code: bytes) -> None:
    engine.add_object_file(llvm.library().ObjectFileRef.from_data(code))
    engine.finalize_object()


def _fetch(key: Hashable, write: UnitWriter, wait: bool) -> None:
    def build() -> tuple[bytes, list[Hashable]]:
        with writing:
            unit = write(key)
        return llvm.object_code("\n".join(unit.module.values())), unit.needs

    claim = _claims.setdefault(key, threading.Lock())
    if claim.acquire(blocking=wait):
        try:
            if key not in _code:
                _code[key] = cache.remembered((key, llvm.identity(), HOST), build)
        finally:
            claim.release()


def prepare(key: Hashable, write: UnitWriter) -> list[Hashable]:
    """Compile a unit in the background, unless another thread is doing so. Return what it still needs."""
    with background:
        _fetch(key, write, wait=False)
    return [other for other in _code.get(key, (b"", []))[1] if other not in _code]


def has_code(key: Hashable) -> bool:
    return key in _code


def is_loaded(key: Hashable) -> bool:
    return key in _loaded


def load(key: Hashable, write: UnitWriter) -> None:
    """Make a unit ready to run, with those that it needs."""
    if key in _loaded:
        return
    with _lock:
        if key in _loaded:
            return
        _fetch(key, write, wait=True)
        code, needs = _code[key]
        for other in needs:
            load(other, write)
        add_code(_engine(), code)
        _loaded.add(key)


@functools.cache
def address(symbol: str) -> int:
    """Return the address of a function that has been loaded."""
    with _lock:
        found = _engine().get_function_address(symbol)
        if not found:
            raise RuntimeError(f"{symbol} has not been loaded")
        return found
