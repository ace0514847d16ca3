"""Turns plain loops, and the elementwise rules that NumPy and JAX also run, into code for a CPU or a GPU.

No fast-math flag is ever set, so each operation rounds as IEEE 754 says and none is reordered or fused.
"""

from gossip_jax.compiler.arguments import PerThread, Record, Workspace, constant, pinned, zeros
from gossip_jax.compiler.entry_points import Kernel, bound, kernel
from gossip_jax.compiler.gpu_source import THREAD, GpuSource
from gossip_jax.compiler.layouts import ByteRows, Bytes, FloatRows, Floats, IntRows, Ints, rows_of, whole
from gossip_jax.compiler.namespace import xp
from gossip_jax.compiler.routines import WIDTH, Elementwise
