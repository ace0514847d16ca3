"""From LLVM's text to object code for this processor. Several threads can compile at once."""

import ctypes
import functools
import os
from typing import Any


@functools.cache
def library() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm


@functools.cache
def identity() -> tuple[Any, str, str]:
    """LLVM's version, and the processor's name and features."""
    llvm = library()
    return llvm.llvm_version_info, llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def processor() -> Any:
    """A new description of it."""
    llvm, (_, name, features) = library(), identity()
    triple = llvm.get_process_triple() + "-elf" * (os.name == "nt")  # the engine loads no COFF
    target = llvm.Target.from_triple(triple)
    reloc = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(name, features, 1, reloc, jit=True)


def object_code(text: str) -> bytes:
    llvm = library()
    with (
        processor() as target,
        llvm.create_context() as context,
        llvm.parse_assembly(text, context) as module,
    ):
        module.triple, module.data_layout = target.triple, str(target.target_data)
        module.verify()
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()  # LLVM's usual pipeline takes four times as long, for no faster loops
        passes.run(module, llvm.create_pass_builder(target, llvm.create_pipeline_tuning_options()))
        return _emitted(target, module)


def _emitted(target: Any, module: Any) -> bytes:
    """As `target.emit_object`, but outside llvmlite's one lock, which only a shared context needs."""
    ffi = library().ffi
    with ffi.OutputString() as error:
        try:
            buffer = ffi.lib.LLVMPY_TargetMachineEmitToMemory._cfn(target, module, 1, error)
        except (AttributeError, TypeError, ctypes.ArgumentError):  # a later llvmlite
            return target.emit_object(module)
        if not buffer:
            raise RuntimeError(str(error))
    try:
        return ctypes.string_at(ffi.lib.LLVMPY_GetBufferStart(buffer), ffi.lib.LLVMPY_GetBufferSize(buffer))
    finally:
        ffi.lib.LLVMPY_DisposeMemoryBuffer(buffer)
