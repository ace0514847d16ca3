"""The few things that differ between a real GPU and its emulation."""

from collections.abc import Hashable
from typing import Any, Protocol

import numpy as np

from gossip_jax.compiler.dialects import Dialect
from gossip_jax.compiler.programs import Source


class Driver(Protocol):
    """Its operations take effect in the order of their calls. A failure is a `DeviceError`."""

    name: str
    dialect: Dialect
    target: Hashable  # all that its machine code depends on, besides the source and LLVM
    threads: int  # that can run at once

    def free_bytes(self) -> int: ...

    def allocate(self, size: int) -> int:
        """Returns the address of memory with any contents."""

    def release(self, address: int) -> None:
        """Never raises, since the garbage collector calls it."""

    def trim(self) -> None:
        """Gives the released memory back to other programs."""

    def clear(self, address: int, size: int) -> None: ...

    def upload(self, address: int, array: np.ndarray) -> None:
        """The array is contiguous, here and in the next two."""

    def interject(self, address: int, array: np.ndarray) -> None:
        """Uploads at once, while a program runs."""

    def download(self, address: int, array: np.ndarray) -> None: ...

    def compile(self, source: Source) -> bytes: ...

    def load(self, code: bytes) -> Any:
        """Returns what `launch` takes."""

    def launch(self, program: Any, threads: int, words: np.ndarray) -> None:
        """Starts so many threads, with the values of the source's parameters."""

    def is_idle(self) -> bool: ...
