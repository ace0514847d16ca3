"""Turns plain loops, and the elementwise rules that NumPy and JAX also run, into code for a CPU or a GPU.

No fast-math flag is ever set, so each operation rounds as IEEE 754 says and none is reordered or fused.
"""

from gossip_jax.compiler.arguments import PerThread, Record, Workspace, constant, pinned, zeros
from gossip_jax.compiler.entry_points import kernel
from gossip_jax.compiler.layouts import (
    ByteRows,
    Bytes,
    FloatRows,
    Floats,
    IntRows,
    Ints,
    floats,
    ints,
    rows_of,
    whole,
)
from gossip_jax.compiler.namespace import xp

__all__ = [
    "ByteRows",
    "Bytes",
    "FloatRows",
    "Floats",
    "IntRows",
    "Ints",
    "PerThread",
    "Record",
    "Workspace",
    "constant",
    "floats",
    "ints",
    "kernel",
    "pinned",
    "rows_of",
    "whole",
    "xp",
    "zeros",
]
