"""Machine code for this processor: compiled once, kept on disk, and loaded for the life of the process."""

import functools
import os
import threading
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from gossip_jax.jit import compiler
from gossip_jax.runtime import cache

_lock, _aside = threading.RLock(), threading.RLock()  # for whoever needs code now, and for one helper
_writing = threading.Lock()
_claims: dict[Hashable, threading.Lock] = {}
_code: dict[Hashable, tuple[bytes, list[Hashable]]] = {}
_loaded: set[Hashable] = set()
if hasattr(os, "register_at_fork"):  # a child must not inherit LLVM in the middle of a compilation
    for held in _aside, _lock:
        os.register_at_fork(before=held.acquire, after_in_parent=held.release, after_in_child=held.release)


class Unit(NamedTuple):
    """What is compiled together."""

    module: dict[str, str]  # declarations and functions, by name
    needs: list[Hashable]  # the keys of the units that it calls


Writer = Callable[[Any], Unit]  # from a key, whose `repr` names the unit on disk


@functools.cache
def _engine() -> Any:
    llvm = compiler.library()
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), compiler.processor())


def _compiled(unit: Unit) -> tuple[bytes, list[Hashable]]:
    return compiler.object_code("\n".join(unit.module.values())), unit.needs


def _fetch(key: Hashable, write: Writer, wait: bool) -> None:
    def build() -> tuple[bytes, list[Hashable]]:
        with _writing:  # Python 3.11 cannot parse on two threads at once
            unit = write(key)
        return _compiled(unit)

    if (claim := _claims.setdefault(key, threading.Lock())).acquire(blocking=wait):
        try:
            if key not in _code:
                _code[key] = cache.remembered((key, compiler.identity()), build)
        finally:
            claim.release()


def prepare(key: Hashable, write: Writer, aside: bool = False) -> None:
    """Compile a unit, unless another thread is doing so. A helper works `aside` from those that load."""
    with _aside if aside else _lock:
        _fetch(key, write, wait=False)


def is_loaded(key: Hashable) -> bool:
    return key in _loaded


def load(key: Hashable, write: Writer) -> None:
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
        _engine().add_object_file(compiler.library().ObjectFileRef.from_data(code))
        _engine().finalize_object()
        _loaded.add(key)


@functools.cache
def address(symbol: str) -> int:
    """Of a function that has been loaded."""
    with _lock:
        if not (found := _engine().get_function_address(symbol)):
            raise RuntimeError(f"{symbol} has not been loaded")
        return found
