"""From LLVM's text to object code for this processor."""

import functools
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@functools.cache
def library() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm


@functools.cache
def identity() -> tuple[Any, str, str]:
    """Return LLVM's version, and the processor's name and features."""
    llvm = library()
    return llvm.llvm_version_info, llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def processor() -> Any:
    """Return a new description of this processor, as LLVM's target."""
    llvm = library()
    _, name, features = identity()
    triple = llvm.get_process_triple() + ("-elf" if os.name == "nt" else "")  # the engine loads no COFF
    target = llvm.Target.from_triple(triple)
    reloc = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(name, features, opt=1, reloc=reloc, jit=True)


@contextmanager
def parsed(text: str, target: Any) -> Iterator[tuple[Any, Any]]:
    """Yield the text as a module for a target, with its variables in registers, and the module's context."""
    llvm = library()
    with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
        module.triple = target.triple
        module.data_layout = str(target.target_data)
        module.verify()
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.run(module, llvm.create_pass_builder(target, llvm.create_pipeline_tuning_options()))
        yield module, context


def object_code(text: str) -> bytes:
    """Compile without LLVM's usual pipeline, which takes four times as long for no faster loops."""
    with processor() as target, parsed(text, target) as (module, _):
        return target.emit_object(module)
