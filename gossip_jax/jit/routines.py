"""An elementwise function as a routine that reads one table and writes another, `WIDTH` lanes at a time."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gossip_jax.jit.arrays import Values, values
from gossip_jax.jit.values import FLOAT, Code, Value

WIDTH = 4
Shapes = list[tuple[int, ...]]
_VECTOR = f"<{WIDTH} x double>"


def _place(code: Code, table: str, row: int) -> str:
    return code.do(f"getelementptr inbounds {_VECTOR}, ptr {table}, i64 {row}")


def _read(code: Code, table: str, shapes: Shapes) -> list[Values]:
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    rows = np.empty(ends[-1], object)
    for k in range(len(rows)):
        rows[k] = Value(code, FLOAT, code.do(f"load {_VECTOR}, ptr {_place(code, table, k)}, align 8"))
    return [
        values(part.reshape(shape)) for part, shape in zip(np.split(rows, ends[:-1]), shapes, strict=True)
    ]


def _write(code: Code, table: str, arrays: Sequence[Any]) -> Shapes:
    for k, number in enumerate(number for array in arrays for number in values(array).flat):
        code.lines.append(
            f"store {_VECTOR} {code.operand(number, FLOAT)}, ptr {_place(code, table, k)}, align 8"
        )
    return [np.shape(array) for array in arrays]


def define(
    module: dict[str, str],
    name: str,
    function: Callable[..., Sequence[Any]],
    shapes: Shapes,
    linkage: str = "",
) -> Shapes:
    """The tables have a row for each number of the arguments, or of the results, whose shapes it returns."""
    code = Code(module, WIDTH)
    results = _write(code, "%found", function(*_read(code, "%given", shapes)))
    code.lines.append("ret void")
    code.define(name, "void", "ptr %given, ptr %found", linkage)
    return results


def shared(function: Callable[..., Sequence[Any]]) -> Callable[..., list[Values]]:
    """The same function of arrays of floats, but written once however often it is called."""
    name, results = "", Shapes()

    def call(*arrays: Any) -> list[Values]:
        nonlocal name
        code = next(x.code for array in arrays for x in values(array).flat if isinstance(x, Value))
        shapes = [np.shape(array) for array in arrays]
        if not results:
            code.module[name := f"shared.{len(code.module)}"] = ""
            results.extend(define(code.module, name, function, shapes, "internal"))
        given, found = (
            code.do(f"alloca {_VECTOR}, i64 {sum(map(math.prod, own))}", early=True)
            for own in (shapes, results)
        )
        _write(code, given, arrays)
        code.lines.append(f'call void @"{name}"(ptr {given}, ptr {found})')
        return _read(code, found, results)

    return call
