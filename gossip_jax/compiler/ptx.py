"""From a program to an NVIDIA GPU's machine code: LLVM writes PTX, and NVIDIA's `ptxas` assembles it."""

import functools
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from gossip_jax.compiler import llvm, machine
from gossip_jax.compiler.gpu_source import THREAD, GpuSource
from gossip_jax.errors import DeviceError, require

ENTRY = "entry"
OLDEST = 60  # compute capability, times ten
BLOCK = 64  # threads; small blocks spread a narrow launch over all the multiprocessors
REGISTERS = 128  # of a thread, at most: with more, fewer threads run at once and assembling takes longer
_TRIPLE = "nvptx64-nvidia-cuda"
_ENTRY = """declare i32 @llvm.nvvm.read.ptx.sreg.tid.x()
declare i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
define ptx_kernel void @{entry}({parameters}) {{
%block = call i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
%within = call i32 @llvm.nvvm.read.ptx.sreg.tid.x()
%before = mul i32 %block, {block}
%narrow = add i32 %before, %within
%t = zext i32 %narrow to i64
call void @{thread}(i64 %t, {parameters})
ret void
}}"""


class NvidiaTools(NamedTuple):
    libdevice: str  # the path of NVIDIA's `exp`, `log` and their like, as LLVM's bitcode
    ptxas: str


@functools.cache
def tools() -> NvidiaTools:
    pathfinder = require("cuda.pathfinder", "cuda")
    try:
        found = NvidiaTools(
            pathfinder.find_bitcode_lib("device"), pathfinder.find_nvidia_binary_utility("ptxas")
        )
    except pathfinder.BitcodeLibNotFoundError as error:
        raise DeviceError('libdevice is missing: pip install "gossip-jax[cuda]"') from error
    if found.ptxas is None:
        raise DeviceError('ptxas is missing: pip install "gossip-jax[cuda]"')
    return found


def ptx(source: GpuSource) -> str:
    """Return PTX for the oldest GPU, which `ptxas` can assemble for any later one."""
    entry = _ENTRY.format(entry=ENTRY, parameters=", ".join(source.parameters), block=BLOCK, thread=THREAD)
    with machine.background:
        binding = llvm.library()
        binding.initialize_all_targets()
        binding.initialize_all_asmprinters()
        with (
            binding.Target.from_triple(_TRIPLE).create_target_machine(f"sm_{OLDEST}", "+ptx70", 2) as target,
            llvm.parsed(f"{source.text}\n{entry}", target) as (module, context),
        ):
            for function in module.functions:
                if function.is_declaration and not function.name.startswith("llvm."):
                    function.name = f"__nv_{function.name}"
            library = binding.parse_bitcode(Path(tools().libdevice).read_bytes(), context)
            library.triple = module.triple
            library.data_layout = module.data_layout
            module.link_in(library)
            for function in module.functions:
                if not function.is_declaration and function.name != ENTRY:
                    function.linkage = "internal"
            builder = binding.create_pass_builder(
                target, binding.create_pipeline_tuning_options(speed_level=2)
            )
            unused = binding.create_new_module_pass_manager()
            unused.add_global_dead_code_eliminate_pass()
            for passes in unused, builder.getModulePassManager():
                passes.run(module, builder)
            return target.emit_assembly(module)


def assembled(text: str, capability: int) -> bytes:
    """Return the machine code for a compute capability, times ten. No sum and product are fused."""
    options = [f"--gpu-name=sm_{capability}", f"--maxrregcount={REGISTERS}", "--fmad=false"]
    options.append("--Ofast-compile=min")  # a model with a dozen operations would take four times as long
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "program.ptx").write_text(text)
        command = [tools().ptxas, *options, "program.ptx", "--output-file=program.cubin"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        if done.returncode:
            raise DeviceError(f"ptxas failed: {done.stderr.strip()}")
        return Path(folder, "program.cubin").read_bytes()
