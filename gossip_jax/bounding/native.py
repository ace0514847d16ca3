"""Scalar loops in JAX that XLA turns into one native function: the form that suits a CPU core.

XLA's CPU runtime dispatches operations one by one, which costs more than a sparse step does. Under the hint
in `LaneByLane` it emits a whole loop nest as plain machine code instead. Scatter, sort and library
calls cannot appear inside, so this module supplies the loops that replace them.
"""

import threading
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata

from gossip_jax.bounding.operations.record import Array

LANES = 128  # in one native call

_COMPILER_OPTIONS: dict[str, Any] = {
    "xla_disable_hlo_passes": "tree_reduction_rewriter",  # its windowed reductions do not vectorise
    "xla_cpu_experimental_ynn_fusion_type": "",  # no library calls
    "xla_cpu_prefer_vector_width": 512,
    "xla_backend_optimization_level": 1,  # compiles sooner and runs as fast
} | ({"xla_cpu_use_fusion_emitters": False} if jax.__version__ == "0.10.2" else {})


def at(array: Array, index: Array, axis: int = 0) -> Array:
    return lax.dynamic_index_in_dim(array, index, axis, keepdims=False, allow_negative_indices=False)


def put(array: Array, index: Array, value: Array) -> Array:
    value = jnp.asarray(value, array.dtype)
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def loop(start: Any, stop: Any, body: Callable[[Array, Any], Any], state: Any) -> Any:
    def step(carry: tuple[Array, Any]) -> tuple[Array, Any]:
        return carry[0] + 1, body(*carry)

    return lax.while_loop(lambda carry: carry[0] < stop, step, (jnp.int32(start), state))[1]


class _Layout:
    """Packs arrays (..., lanes) into one table (lanes, numbers), and back."""

    def __init__(self, example: Any) -> None:
        leaves = jax.tree.leaves(example)
        self._tree: Any = jax.tree.structure(example)
        self._kinds = [(leaf.shape[:-1], leaf.dtype) for leaf in leaves]
        ends = np.cumsum([0] + [np.prod(shape, dtype=int) for shape, _ in self._kinds]).tolist()
        self.places, self.width = [slice(a, b) for a, b in pairwise(ends)], ends[-1]

    def unpack(self, table: Array) -> Any:
        parts = zip(self.places, self._kinds, strict=True)
        leaves = [
            table[:, place].T.reshape(*shape, len(table)).astype(dtype) for place, (shape, dtype) in parts
        ]
        return self._tree.unflatten(leaves)


class LaneByLane:
    """A function of arrays (..., lanes), compiled as a native loop over as many lanes as a call brings.

    All arguments travel in one table: XLA aborts if such a loop has an operand that it never reads.
    """

    def __init__(self, function: Callable[..., Any], *example: Any) -> None:
        self._arguments = _Layout(example)
        single = jax.jit(lambda row: function(*self._arguments.unpack(row[None])))  # traced only once
        self._results = _Layout(jax.eval_shape(single, np.zeros(self._arguments.width)))

        @jax.jit
        def run(count: Array, table: Array) -> Array:
            def step(i: Array, out: Array) -> Array:
                for place, leaf in zip(
                    self._results.places, jax.tree.leaves(single(at(table, i))), strict=True
                ):
                    start = i, jnp.int32(place.start)
                    out = lax.dynamic_update_slice(out, leaf.reshape(1, -1).astype(out.dtype), start)
                return out

            return loop(0, count, step, jnp.zeros((LANES, self._results.width)))

        def hinted(count: Array, table: Array) -> Array:
            return set_xla_metadata(run(count, table), xla_cpu_small_call="true", inlineable="false")

        shapes = np.int32(0), jax.ShapeDtypeStruct((LANES, self._arguments.width), np.float64)
        self._compiled = jax.jit(hinted, compiler_options=_COMPILER_OPTIONS).lower(*shapes).compile()
        self._scratch = threading.local()

    def __call__(self, *arguments: Any) -> Any:
        if not hasattr(self._scratch, "table"):
            self._scratch.table = aligned(LANES, self._arguments.width)
        table, leaves = self._scratch.table, jax.tree.leaves(arguments)
        lanes = leaves[0].shape[-1]
        results = np.empty((lanes, self._results.width))
        for start in range(0, lanes, LANES):
            count = min(LANES, lanes - start)
            for place, leaf in zip(self._arguments.places, leaves, strict=True):
                table[:count, place] = (
                    leaf[..., start : start + count].reshape(place.stop - place.start, count).T
                )
            results[start : start + count] = np.asarray(self._compiled(np.int32(count), table))[:count]
        return self._results.unpack(results)


def aligned(rows: int, columns: int) -> np.ndarray:
    """A table on a 64-byte boundary, which JAX reads in place."""
    memory = np.zeros(rows * columns + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][: rows * columns].reshape(rows, columns)
