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
from gossip_jax.compiler.arrays import TracedArray, values
from gossip_jax.compiler.dialects import HOST, Dialect
from gossip_jax.compiler.values import FLOAT, INT, Code, Traced

WIDTH = 4  # the floats in a 256-bit vector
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
        """Return what takes the place of the routine's address on a GPU."""
        return zlib.crc32(self.name.encode())

    @functools.cached_property
    def address(self) -> int:
        self.load()
        return machine.address(self.name)

    def load(self) -> None:
        machine.load(self.name, self._unit)

    def _unit(self, key: Hashable) -> machine.Unit:
        unit = machine.Unit({}, [])
        _define(unit.module, HOST, self.name, self.function, self.shapes)
        return unit


def define_dispatcher(module: dict[str, str], routines: Sequence[Elementwise], dialect: Dialect) -> None:
    """Add the routines to a GPU's module, with the function that calls one by its number."""
    code = Code(module, dialect)
    labels = {routine: code.name() for routine in routines}
    cases = " ".join(f"i64 {routine.number}, label {label}" for routine, label in labels.items())
    number = code.do("ptrtoint ptr %routine to i64")
    code.lines += [f"switch i64 {number}, label %unknown [{cases}]", "unknown:", "ret void"]
    for routine, label in labels.items():
        _define(module, dialect, routine.name, routine.function, routine.shapes)
        code.begin(label)
        code.lines += [f'call void @"{routine.name}"(ptr %given, ptr %found, i64 %pitch)', "ret void"]
    code.define(DISPATCHER, "ptr %routine, ptr %given, ptr %found, i64 %pitch", apart=True)


def _place(code: Code, table: str, row: int, pitch: Any) -> str:
    return code.do(f"getelementptr inbounds double, ptr {table}, i64 {code.operand(row * pitch, INT, 1)}")


def _read(code: Code, table: str, shapes: Shapes, pitch: Any) -> list[TracedArray]:
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    rows = np.empty(ends[-1], object)
    for k in range(len(rows)):
        name = code.do(f"load {code.type(FLOAT)}, ptr {_place(code, table, k, pitch)}, align 8")
        rows[k] = Traced(code, FLOAT, name)
    parts = np.split(rows, ends[:-1])
    return [values(part.reshape(shape)) for part, shape in zip(parts, shapes, strict=True)]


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
    """Add a function of arrays to the module as a routine, and return the shapes of its results."""
    code = Code(module, dialect, width=1 if dialect.threaded else WIDTH)
    pitch = Traced(code, INT, "%pitch") if dialect.threaded else WIDTH
    results = _write(code, "%found", function(*_read(code, "%given", shapes, pitch)), pitch)
    code.lines.append("ret void")
    parameters = "ptr %given, ptr %found" + (", i64 %pitch" if dialect.threaded else "")
    code.define(name, parameters, linkage, apart=True)
    return results


def shared(function: Callable[..., Sequence[Any]]) -> Callable[..., list[TracedArray]]:
    """Return the same function of arrays of floats, but written once however often it is called."""
    name = ""
    results: Shapes = []

    def call(*arrays: Any) -> list[TracedArray]:
        nonlocal name
        code = next(x.code for array in arrays for x in values(array).flat if isinstance(x, Traced))
        shapes = [np.shape(array) for array in arrays]
        if not results:
            name = f"shared.{len(code.module)}"
            code.module[name] = ""  # reserves the name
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
