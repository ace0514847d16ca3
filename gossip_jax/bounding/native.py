"""Scalar loops in JAX that XLA turns into one native function: the form that suits a CPU core.

XLA's CPU runtime dispatches operations one by one, which costs more than a sparse step does. Under the hint
in `lane_by_lane` it emits a whole loop nest as plain machine code instead. Scatter, sort and library
calls cannot appear inside, so this module supplies the loops that replace them.
"""

import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from gossip_jax.bounding.operations.record import Array
from gossip_jax.runtime.compilation import compile_with_hints

# The hint rests on XLA's internals, so a JAX on which it is untested runs the same loops without it, slowly.
HINTED = tuple(map(int, jax.__version__.split(".")[:2])) <= (0, 12)

_NUMBERS = 2**16  # in the arguments or results of one call, which then stay in cache
_HINTS: dict[str, Any] = {
    "xla_disable_hlo_passes": "tree_reduction_rewriter",  # its windowed reductions do not vectorise
    "xla_cpu_experimental_ynn_fusion_type": "",  # no library calls
    "xla_cpu_prefer_vector_width": 512,
    "xla_backend_optimization_level": 1,  # these compile sooner and run as fast
    "xla_llvm_disable_expensive_passes": True,
} | ({"xla_cpu_use_fusion_emitters": False} if jax.__version__ == "0.10.2" else {})
_tracing = threading.Lock()  # it holds the GIL, so taking turns lets XLA start sooner on the first kernel


def at(array: Array, index: Array, axis: int = 0) -> Array:
    return lax.dynamic_index_in_dim(array, index, axis, keepdims=False, allow_negative_indices=False)


def put(array: Array, index: Array, value: Array) -> Array:
    value = jnp.asarray(value, array.dtype)
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def loop(start: Any, stop: Any, body: Callable[[Array, Any], Any], state: Any) -> Any:
    def step(carry: tuple[Array, Any]) -> tuple[Array, Any]:
        return carry[0] + 1, body(*carry)

    return lax.while_loop(lambda carry: carry[0] < stop, step, (jnp.int32(start), state))[1]


class Layout(NamedTuple):
    """Where the leaves of a tree lie in one row of numbers."""

    tree: Any
    leaves: list[tuple[int, tuple[int, ...], np.dtype]]  # start, shape and type
    width: int

    @staticmethod
    def of(example: Any) -> "Layout":
        leaves, width = [], 0
        for leaf in jax.tree.leaves(example):
            leaves.append((width, leaf.shape, np.dtype(leaf.dtype)))
            width += leaf.size
        return Layout(jax.tree.structure(example), leaves, width)

    def read(self, row: Array) -> Any:
        parts = (row[a : a + math.prod(shape)].reshape(shape).astype(kind) for a, shape, kind in self.leaves)
        return self.tree.unflatten(parts)


class Loop(NamedTuple):
    """Compiled code, with the layouts of what all lanes share, and of one lane's arguments and results."""

    compiled: Any
    shared: Layout
    arguments: Layout
    results: Layout
    lanes: int  # at most, in one call


def lane_by_lane(function: Callable[..., Any], shared: Any, *example: Any, memo: int = 0) -> Loop:
    """Compile `function(shared, note, *arguments)`, for arrays (..., 1), as a loop over a call's lanes.

    It returns its results and a note of `memo` bytes for the next lane; the first lane's is all zeros.
    """
    with _tracing:
        lowered, *layouts = _lowered(function, shared, example, np.zeros((memo, 1), np.int8))
    return Loop(compile_with_hints(lowered, _HINTS if HINTED else {}), *layouts)


def _lowered(function: Callable[..., Any], shared: Any, example: tuple, blank: np.ndarray) -> tuple:
    """Everything travels in two tables: XLA aborts if a hinted loop has an operand that it never reads."""
    common, arguments = Layout.of((np.int32(0), shared, blank)), Layout.of(example)
    single = jax.jit(lambda shared, note, row: function(shared, note, *arguments.read(row)))  # traced once
    results = Layout.of(jax.eval_shape(single, shared, blank, np.zeros(arguments.width)))
    lanes = int(np.clip(_NUMBERS // max(arguments.width, results.width), 8, 512))

    @jax.jit
    def run(header: Array, table: Array) -> Array:
        count, shared, first_note = common.read(header)

        def step(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            out, found = state[0], single(shared, state[1], at(table, i))
            for (start, _, _), leaf in zip(results.leaves, jax.tree.leaves(found), strict=True):
                row, place = leaf.reshape(1, -1).astype(out.dtype), (i, np.int32(start))
                out = lax.dynamic_update_slice(out, row, place, allow_negative_indices=False)
            return out, found[1]

        return loop(0, count, step, (jnp.zeros((lanes, results.width)), first_note))[0]

    def as_one_function(header: Array, table: Array) -> Array:
        from jax.experimental.xla_metadata import set_xla_metadata

        return set_xla_metadata(run(header, table), xla_cpu_small_call="true", inlineable="false")

    lowered = jax.jit(as_one_function if HINTED else run).lower(
        np.zeros(common.width), np.zeros((lanes, arguments.width))
    )
    return lowered, common, arguments, results, lanes


class LaneByLane:
    """A `Loop` as a function of arrays (..., lanes). Arguments shorter than the compiled ones gain zeros."""

    def __init__(self, kernel: Loop, shared: Any, run: Callable[..., Any]) -> None:
        self._kernel, self._run, self._own = kernel, run, threading.local()
        self._shared = np.concatenate([[0.0], *map(np.ravel, jax.tree.leaves(shared))])

    def __call__(self, *arguments: Any) -> Any:
        kernel, own, leaves = self._kernel, self._own, jax.tree.leaves(arguments)
        if not hasattr(own, "table"):
            own.table = aligned(kernel.lanes, kernel.arguments.width)
            own.header = aligned(1, kernel.shared.width)[0]
            own.header[: len(self._shared)] = self._shared
        note = own.header[len(self._shared) :]
        note[:] = 0
        lanes = leaves[0].shape[-1]
        given = [leaf.reshape(math.prod(leaf.shape[:-1]), lanes).T for leaf in leaves]
        results = np.empty((lanes, kernel.results.width))
        for first in range(0, lanes, kernel.lanes):
            own.header[0] = count = min(kernel.lanes, lanes - first)
            for (start, _, _), leaf in zip(kernel.arguments.leaves, given, strict=True):
                own.table[:count, start : start + leaf.shape[1]] = leaf[first : first + count]
            results[first : first + count] = self._run(
                kernel.compiled, (own.header, own.table), count, count
            )[:count]
            note[:] = results[first + count - 1, kernel.results.width - len(note) :]
        return kernel.results.tree.unflatten(
            results[:, a : a + math.prod(shape)].T.reshape(*shape[:-1], lanes).astype(kind, copy=False)
            for a, shape, kind in kernel.results.leaves
        )[0]


def aligned(rows: int, columns: int) -> np.ndarray:
    """A table on a 64-byte boundary, which JAX reads in place."""
    memory = np.zeros(rows * columns + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][: rows * columns].reshape(rows, columns)
