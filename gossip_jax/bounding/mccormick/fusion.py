"""Elementwise rules over rows of tables, and their fast form for a CPU.

Left to itself, XLA's CPU compiler makes a loop for each result of a rule, and repeats or stores whatever the
results share. Inside `fusing` it is handed one finished fusion instead. Only its older emitter takes such a
fusion, and the newer one aborts, so that code must be compiled with `batches.CPU_OPTIONS`.
"""

import contextvars
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import stablehlo as hlo
from jax.interpreters import mlir
from jaxlib.mlir.dialects import mhlo

from gossip_jax.bounding.mccormick import emitter
from gossip_jax.bounding.operations.record import Array

# (xp, numbers, then for each table the two sides of each of its operands) -> results
Rule = Callable[..., Sequence[Array]]

_FUSING = contextvars.ContextVar("fusing", default=False)


def fusing(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, traced in the fast form, which can be neither batched nor exported."""

    def fused(*args: Any) -> Any:
        token = _FUSING.set(True)
        try:
            return function(*args)
        finally:
            _FUSING.reset(token)

    return fused


def read(table: Array, rows: Array) -> Array:
    return table.at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)


def apply(
    rule: Rule, count: int, numbers: Array, tables: Sequence[Array], rows: Sequence[Array]
) -> list[Array]:
    """`count` results (width, boxes) of a rule; those that it does not give are zero.

    `numbers` is (numbers, width). Each table is (rows, boxes), read at its `rows` (operands, 2, width).
    """
    if _FUSING.get() and tables[0].shape[1] > 1:  # over one box a broadcast becomes a reshape: see `_lower`
        return _FUSED.bind(numbers, *tables, *rows, rule=rule, count=count)
    operands = [
        [[read(table, side) for side in sides] for sides in places]
        for table, places in zip(tables, rows, strict=True)
    ]
    results = _filled(rule(jnp, list(numbers[:, :, None]), *operands), count)
    return [jnp.broadcast_to(result, operands[0][0][0].shape) for result in results]


def _filled(results: Sequence[Array], count: int) -> list[Array]:
    return [*results, *[0.0] * count][:count]


def _vectors(array: Any) -> list[Any]:
    """The vectors along the last axis of an IR value."""
    *leading, width = array.type.shape
    vector = ir.RankedTensorType.get([width], array.type.element_type)
    return [
        hlo.reshape(vector, hlo.slice(array, [*at, 0], [*(k + 1 for k in at), width], [1] * array.type.rank))
        for at in np.ndindex(*leading)
    ]


def _prune(body: Any) -> list[int]:
    """Remove what nothing reads, which XLA refuses in a fusion. Return the arguments that are left."""
    for operation in list(body.operations)[-2::-1]:
        if not any(operation.result.uses):
            operation.erase()
    used = [k for k, argument in enumerate(body.arguments) if any(argument.uses)]
    for k in reversed(range(len(body.arguments))):
        if k not in used:
            body.erase_argument(k)
    return used


def _lower(context: Any, numbers: Any, *sources: Any, rule: Rule, count: int) -> Any:
    """Only a fusion's arguments have layouts, so all that is not elementwise acts directly on one of them."""
    half, (width, boxes) = len(sources) // 2, context.avals_out[0].shape
    block = ir.RankedTensorType.get([width, boxes], ir.F64Type.get())
    groups = [_vectors(numbers), sources[:half], *map(_vectors, sources[half:])]
    given = [value for group in groups for value in group]
    draft = mhlo.FusionOp([], [])
    body = draft.fused_computation.blocks.append(*(value.type for value in given))
    with ir.InsertionPoint(body):
        arguments, by_row = iter(body.arguments), hlo.GatherDimensionNumbers.get([1], [0], [], [], [0], 1)
        vectors, tables, *places = ([next(arguments) for _ in group] for group in groups)
        operands = []
        for table, rows in zip(tables, places, strict=True):
            sides = [emitter.Value(hlo.gather(table, row, by_row, [1, boxes])) for row in rows]
            operands.append(list(zip(sides[::2], sides[1::2], strict=True)))
        spread = [emitter.Value(hlo.broadcast_in_dim(block, vector, [0])) for vector in vectors]
        mhlo.ReturnOp([sides[0].lift(x) for x in _filled(rule(emitter, spread, *operands), count)])
    used = [given[k] for k in _prune(body)]
    fusion = mhlo.FusionOp([block] * count, used, fusion_kind=mhlo.FusionKindAttr.get("kLoop"))
    body.append_to(fusion.fused_computation)
    draft.erase()
    return fusion.results


def _blocks(numbers: Any, table: Any, *rest: Any, rule: Rule, count: int) -> list[Any]:
    return [table.update(shape=(numbers.shape[1], table.shape[1]))] * count


_FUSED = Primitive("fused")
_FUSED.multiple_results = True
_FUSED.def_abstract_eval(_blocks)
mlir.register_lowering(_FUSED, _lower, platform="cpu")
