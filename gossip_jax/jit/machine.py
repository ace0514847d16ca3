"""Machine code for this processor: compiled once, kept on disk, and loaded for the life of the process."""

import functools
import os
import threading
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from gossip_jax.runtime import cache

_lock = threading.RLock()
_loaded: set[Hashable] = set()
if hasattr(os, "register_at_fork"):  # a child must not inherit LLVM in the middle of a compilation
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


class Unit(NamedTuple):
    """What is compiled together."""

    module: dict[str, str]  # declarations and functions, by name
    needs: list[Hashable]  # the keys of the units that it calls


@functools.cache
def _llvm() -> tuple[Any, Any, Any]:
    """The library, the processor's description, and the engine that holds the code."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple = llvm.get_process_triple() + "-elf" * (os.name == "nt")  # the engine loads no COFF
    target, features = llvm.Target.from_triple(triple), llvm.get_host_cpu_features().flatten()
    reloc = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")

    def processor() -> Any:
        return target.create_target_machine(llvm.get_host_cpu_name(), features, 1, reloc, jit=True)

    return llvm, processor(), llvm.create_mcjit_compiler(llvm.parse_assembly(""), processor())


def _compiled(unit: Unit) -> tuple[bytes, list[Hashable]]:
    llvm, processor, _ = _llvm()
    module = llvm.parse_assembly("\n".join(unit.module.values()))
    module.triple, module.data_layout = processor.triple, str(processor.target_data)
    module.verify()
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()  # LLVM's usual pipeline takes four times as long, for no faster loops
    passes.run(module, llvm.create_pass_builder(processor, llvm.create_pipeline_tuning_options()))
    return processor.emit_object(module), unit.needs


def is_loaded(key: Hashable) -> bool:
    return key in _loaded


def load(key: Hashable, write: Callable[[Any], Unit]) -> None:
    """Make the unit `write(key)` ready to run, with those that it needs. `repr(key)` names it on disk."""
    if key in _loaded:
        return
    with _lock:
        if key in _loaded:
            return
        llvm, _, engine = _llvm()
        where = llvm.llvm_version_info, llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
        code, needs = cache.remembered((key, where), lambda: _compiled(write(key)))
        for other in needs:
            load(other, write)
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _loaded.add(key)


@functools.cache
def address(symbol: str) -> int:
    """Of a function that has been loaded."""
    with _lock:
        if not (found := _llvm()[2].get_function_address(symbol)):
            raise RuntimeError(f"{symbol} has not been loaded")
        return found
