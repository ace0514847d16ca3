"""An elementwise function as a routine that reads one table and writes another.

The tables have a row for each number of the arguments or of the results, and a column for each of `WIDTH`
lanes. A CPU takes all the columns at once, as vectors. A GPU's thread takes one, whose rows are
`%pitch` apart.
"""

import functools
import math
import zlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gossip_jax.compiler import machine
from gossip_jax.compiler.arrays import Values, values
from gossip_jax.compiler.dialects import HOST, Dialect
from gossip_jax.compiler.values import FLOAT, INT, Code, Value

WIDTH = 4
DISPATCHER = "gossip_jax.routine"  # on a GPU: the function that calls a routine by its number
Shapes = list[tuple[int, ...]]


@dataclass(frozen=True)
class Elementwise:
    """A routine. Its name stands for its function and for the shapes of that one's arguments."""

    name: str
    function: Callable[..., Sequence[Any]] = field(compare=False)
    shapes: Shapes = field(compare=False)

    @property
    def number(self) -> int:
        """On a GPU this takes the place of an address."""
        return zlib.crc32(self.name.encode())

    @functools.cached_property
    def address(self) -> int:
        self.load()
        return machine.address(self.name)

    def load(self) -> None:
        machine.load(self.name, self._unit)

    def define(self, module: dict[str, str], dialect: Dialect) -> None:
        _define(module, dialect, self.name, self.function, self.shapes)

    def _unit(self, key: Hashable) -> machine.Unit:
        unit = machine.Unit({}, [])
        self.define(unit.module, HOST)
        return unit


def define_dispatcher(module: dict[str, str], routines: Sequence[Elementwise], dialect: Dialect) -> None:
    """Adds the routines to a GPU's module, with the function that calls one by its number."""
    code = Code(module, dialect)
    labels = [code.name() for _ in routines]
    cases = " ".join(
        f"i64 {routine.number}, label {label}" for routine, label in zip(routines, labels, strict=True)
    )
    number = code.do("ptrtoint ptr %routine to i64")
    code.lines += [f"switch i64 {number}, label %unknown [{cases}]", "unknown:", "ret void"]
    for routine, label in zip(routines, labels, strict=True):
        routine.define(module, dialect)
        code.begin(label)
        code.lines += [f'call void @"{routine.name}"(ptr %given, ptr %found, i64 %pitch)', "ret void"]
    code.define(DISPATCHER, "ptr %routine, ptr %given, ptr %found, i64 %pitch", apart=True)


def _place(code: Code, table: str, row: int, pitch: Any) -> str:
    return code.do(f"getelementptr inbounds double, ptr {table}, i64 {code.operand(row * pitch, INT, 1)}")


def _read(code: Code, table: str, shapes: Shapes, pitch: Any) -> list[Values]:
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    rows = np.empty(ends[-1], object)
    for k in range(len(rows)):
        name = code.do(f"load {code.type(FLOAT)}, ptr {_place(code, table, k, pitch)}, align 8")
        rows[k] = Value(code, FLOAT, name)
    return [
        values(part.reshape(shape)) for part, shape in zip(np.split(rows, ends[:-1]), shapes, strict=True)
    ]


def _write(code: Code, table: str, arrays: Sequence[Any], pitch: Any) -> Shapes:
    for k, number in enumerate(number for array in arrays for number in values(array).flat):
        stored = f"{code.type(FLOAT)} {code.operand(number, FLOAT)}"
        code.lines.append(f"store {stored}, ptr {_place(code, table, k, pitch)}, align 8")
    return [np.shape(array) for array in arrays]


def _define(
    module: dict[str, str],
    dialect: Dialect,
    name: str,
    function: Callable[..., Sequence[Any]],
    shapes: Shapes,
    linkage: str = "",
) -> Shapes:
    """Returns the shapes of the results."""
    code = Code(module, dialect, width=1 if dialect.threaded else WIDTH)
    pitch = Value(code, INT, "%pitch") if dialect.threaded else WIDTH
    results = _write(code, "%found", function(*_read(code, "%given", shapes, pitch)), pitch)
    code.lines.append("ret void")
    code.define(
        name, "ptr %given, ptr %found" + (", i64 %pitch" if dialect.threaded else ""), linkage, apart=True
    )
    return results


def shared(function: Callable[..., Sequence[Any]]) -> Callable[..., list[Values]]:
    """Returns the same function of arrays of floats, but written once however often it is called."""
    name, results = "", Shapes()

    def call(*arrays: Any) -> list[Values]:
        nonlocal name
        code = next(x.code for array in arrays for x in values(array).flat if isinstance(x, Value))
        shapes = [np.shape(array) for array in arrays]
        if not results:
            code.module[name := f"shared.{len(code.module)}"] = ""
            results.extend(_define(code.module, code.dialect, name, function, shapes, "internal"))
        given, found = (
            code.do(f"alloca {code.type(FLOAT)}, i64 {sum(map(math.prod, own))}", early=True)
            for own in (shapes, results)
        )
        _write(code, given, arrays, code.width)
        pitch = ", i64 1" if code.dialect.threaded else ""
        code.lines.append(f'call void @"{name}"(ptr {given}, ptr {found}{pitch})')
        return _read(code, found, results, code.width)

    return call
