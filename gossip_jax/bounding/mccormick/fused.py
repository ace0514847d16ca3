"""A primitive that lowers a rule to one finished XLA fusion. Only `fusion` may import it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax.extend.core import Primitive
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import stablehlo as hlo
from jax.interpreters import mlir
from jaxlib.mlir.dialects import mhlo

from gossip_jax.bounding.mccormick import emitter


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


def _lower(context: Any, numbers: Any, *sources: Any, rule: Callable, count: int) -> Any:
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
        mhlo.ReturnOp([sides[0].lift(x) for x in rule(emitter, spread, *operands)])
    used = [given[k] for k in _prune(body)]
    fusion = mhlo.FusionOp([block] * count, used, fusion_kind=mhlo.FusionKindAttr.get("kLoop"))
    body.append_to(fusion.fused_computation)
    draft.erase()
    return fusion.results


def _blocks(numbers: Any, table: Any, *rest: Any, rule: Callable, count: int) -> list[Any]:
    return [table.update(shape=(numbers.shape[1], table.shape[1]))] * count


FUSED = Primitive("fused")
FUSED.multiple_results = True
FUSED.def_abstract_eval(_blocks)
mlir.register_lowering(FUSED, _lower, platform="cpu")
