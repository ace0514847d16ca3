"""A GPU's stand-in on the CPU, on which all the launch logic runs, and the very same programs.

Its memory is apart from the host's arrays and starts as rubbish. It runs the threads one after another in a
shuffled order, so that a kernel whose lanes depend on each other gives itself away.
"""

import ctypes
import functools
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from gossip_jax.compiler import THREAD, GpuSource, faults, llvm, machine
from gossip_jax.compiler.dialects import EMULATED
from gossip_jax.errors import DeviceError

_RUBBISH = 0xF7  # a huge negative number, as a float or as an index
_ENTRY = """define void @entry(i64 %t, ptr %words) {{
{loads}
call void @{thread}(i64 %t, {parameters})
ret void
}}"""


class Emulator:
    name = "emulated GPU"
    dialect = EMULATED
    target: Hashable = "emulator", EMULATED

    def __init__(self, threads: int = 128, memory: int = 2**32, seed: int = 0) -> None:
        self.threads = threads
        self._memory = memory
        self._blocks: dict[int, np.ndarray] = {}
        self._engines: list[Any] = []  # they hold the loaded programs
        self._random = np.random.default_rng(seed)

    def free_bytes(self) -> int:
        return self._memory - sum(map(len, list(self._blocks.values())))

    def allocate(self, size: int) -> int:
        if size > self.free_bytes():
            raise DeviceError("it is out of memory")
        block = np.full(size, _RUBBISH, np.uint8)
        self._blocks[block.ctypes.data] = block
        return block.ctypes.data

    def release(self, address: int) -> None:
        del self._blocks[address]

    def trim(self) -> None:
        """Do nothing, since no memory is kept after its release."""

    def clear(self, address: int, size: int) -> None:
        self._bytes(address, size)[:] = 0

    def upload(self, address: int, array: np.ndarray) -> None:
        self._bytes(address, array.nbytes)[:] = np.frombuffer(array, np.uint8)

    upload_at_once = upload

    def download(self, address: int, array: np.ndarray) -> None:
        np.frombuffer(array, np.uint8)[:] = self._bytes(address, array.nbytes)

    def _bytes(self, address: int, size: int) -> np.ndarray:
        return self._blocks[address][:size].reshape(size)

    def compile(self, source: GpuSource) -> bytes:
        loads = []
        for k, parameter in enumerate(source.parameters):
            form, name = parameter.split()
            loads += [f"%p{k} = getelementptr i64, ptr %words, i64 {k}", f"{name} = load {form}, ptr %p{k}"]
        entry = _ENTRY.format(loads="\n".join(loads), thread=THREAD, parameters=", ".join(source.parameters))
        with machine.background:
            return llvm.object_code(f"{source.text}\n{entry}")

    def load(self, code: bytes) -> Callable[[int, int], None]:
        with machine.background:
            engine = machine.new_engine()
            machine.add_code(engine, code)
            address = engine.get_function_address("entry")
        self._engines.append(engine)
        return faults.raising(ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_void_p)(address))

    def launch(self, program: Callable[[int, int], None], threads: int, words: np.ndarray) -> None:
        address = words.ctypes.data
        for thread in self._random.permutation(threads + 1).tolist():  # a real grid has spare threads too
            program(thread, address)

    def is_idle(self) -> bool:
        return True


@functools.cache
def emulator() -> Emulator:
    """Return the emulator that solves share, so that they load each program once."""
    return Emulator()
