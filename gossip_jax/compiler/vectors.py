"""An elementwise rule as a routine that runs a list of instructions on a memory of the CPU's widest vectors.

The memory is a row of cells, each of a few vectors with `LANES` numbers. The routine's first table holds the
count of its instructions, and then for each one the places of the cells that it reads, those of the cells
that it writes, and its numbers. The second table is the memory.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from gossip_jax.compiler import machine, namespace
from gossip_jax.compiler.arrays import elementwise, values
from gossip_jax.compiler.dialects import HOST
from gossip_jax.compiler.routines import Elementwise
from gossip_jax.compiler.values import FLOAT, INT, Code, Traced, intrinsic, where

LANES = 8
_LOG_2 = 0.693147180369123816490, 1.90821492927058770002e-10  # the first part times an exponent is exact
_ONE, _ROOT_OF_HALF, _WHOLE = np.array([1.0, math.sqrt(0.5), 2.0**52]).view(np.int64).tolist()
_BIASED = 2.0**52 + 1023  # added to a whole number, this leaves a float's exponent field in the last bits


@dataclass(frozen=True)
class VectorRoutine(Elementwise):
    """`function(xp, numbers, *cells)` returns cells.

    The `shapes` are (numbers,), (cells read, vectors in a cell) and (cells written, vectors in a cell).
    """

    def _unit(self, key: Hashable) -> machine.Unit:
        (numbers,), (reads, depth), (writes, _) = self.shapes
        code = Code({}, HOST, width=LANES)
        vector = code.type(FLOAT)

        def word(k: int, kind: str) -> str:
            return code.do(f"load {kind}, ptr {code.do(f'getelementptr i64, ptr %words, i64 {1 + k}')}")

        def rows(k: int) -> list[str]:
            cell = code.do(f"getelementptr double, ptr %memory, i64 {word(k, INT)}")
            return [code.do(f"getelementptr {vector}, ptr {cell}, i64 {row}") for row in range(depth)]

        def number(k: int) -> str:
            first = code.do(f"insertelement {vector} poison, double {word(k, FLOAT)}, i32 0")
            return code.do(
                f"shufflevector {vector} {first}, {vector} poison, <{LANES} x i32> zeroinitializer"
            )

        def operands(names: Sequence[str]) -> list[Any]:
            return [values([Traced(code, FLOAT, name)]) for name in names]

        code.entry += ["start:", "%count = load i64, ptr %given"]
        code.lines += [
            "br label %again",
            "again:",
            "%left = phi i64 [%count, %start], [%fewer, %again]",
            "%words = phi ptr [%given, %start], [%following, %again]",
        ]
        given = operands([number(reads + writes + k) for k in range(numbers)])
        cells = [operands([code.do(f"load {vector}, ptr {row}") for row in rows(k)]) for k in range(reads)]
        for k, cell in enumerate(self.function(xp, given, *cells)):
            for row, result in zip(rows(reads + k), cell, strict=True):
                code.lines.append(f"store {vector} {code.operand(values(result).item(), FLOAT)}, ptr {row}")
        code.lines += [
            f"%following = getelementptr i64, ptr %words, i64 {reads + writes + numbers}",
            "%fewer = sub i64 %left, 1",
            "%more = icmp sgt i64 %fewer, 0",
            "br i1 %more, label %again, label %done",
            "done:",
            "ret void",
        ]
        code.define(self.name, "ptr %given, ptr %memory", apart=True)
        return machine.Unit(code.module, [])


def aligned(count: int) -> np.ndarray:
    """Return a memory of zeros that starts on a vector's boundary, as the routines demand."""
    memory = np.zeros(count + LANES)
    start = -(memory.ctypes.data // memory.itemsize) % LANES
    return memory[start : start + count]


# The C library takes one number at a time, so the commonest functions are written out, to a few ulps.


def _on_bits(x: Traced, **steps: int) -> Traced:
    """Apply LLVM's instructions for whole numbers, each with a constant, to the bits of a float."""
    code = x.code
    form = code.type(INT)
    bits = code.do(f"bitcast {x.typed} to {form}")
    for instruction, constant in steps.items():
        bits = code.do(f"{instruction.rstrip('_')} {form} {bits}, {code.operand(constant, INT)}")
    return code.pure(FLOAT, f"bitcast {form} {bits} to {code.type(FLOAT)}")


def _power_of_two(k: Traced) -> Traced:
    return _on_bits(k + _BIASED, shl=52)


def _reduced(x: Traced) -> tuple[Traced, Traced]:
    """Return k and p with exp(x) = 2^k (1 + p). Beyond the clipped range, exp(x) is 0 or infinite."""
    x = where(x < -746.0, -746.0, where(x > 710.0, 710.0, x))
    k = intrinsic("rint", x * (1 / math.log(2)))
    r = (x - k * _LOG_2[0]) - k * _LOG_2[1]
    series: Any = 1 / math.factorial(13)
    for degree in range(12, 1, -1):  # |r| < 0.347, so the terms left out are under eps / 8 of the sum
        series = series * r + 1 / math.factorial(degree)
    return k, r + series * (r * r)


def _exp(x: Traced) -> Traced:
    k, p = _reduced(x)
    half = intrinsic("floor", 0.5 * k)  # 2^k itself may not be a normal number
    return (1 + p) * _power_of_two(half) * _power_of_two(k - half)


def _tanh(x: Traced) -> Traced:
    k, p = _reduced(where(abs(x) > 20.0, 40.0, 2 * abs(x)))  # tanh(20) rounds to 1
    scale = _power_of_two(k)
    rise = scale * p + (scale - 1)
    return intrinsic("copysign", rise / (rise + 2), x)


def _log(x: Traced) -> Traced:
    """Return k log 2 + 2 atanh((m - 1) / (m + 1)) for x = m 2^k, with sqrt(1/2) <= m < sqrt(2)."""
    subnormal = x < 2.0**-1022
    shifted = _on_bits(where(subnormal, x * 2.0**54, x), add=_ONE - _ROOT_OF_HALF)
    m = _on_bits(shifted, and_=2**52 - 1, add=_ROOT_OF_HALF)
    k = _on_bits(shifted, lshr=52, or_=_WHOLE) - where(subnormal, _BIASED + 54, _BIASED)
    s = (m - 1) / (m + 1)
    series: Any = 2 / 19
    for odd in range(17, 0, -2):  # |s| < 0.172, so the terms left out are under eps / 8 of the sum
        series = series * (s * s) + 2 / odd
    ordinary = where(x < np.inf, k * math.log(2) + s * series, x)
    return where(x > 0, ordinary, where(x == 0, -np.inf, np.nan))


def _written_out(name: str, function: Callable[[Traced], Traced]) -> Callable[..., Any]:
    usual = getattr(namespace.xp, name)
    return partial(elementwise, lambda x: function(x) if isinstance(x, Traced) else usual(x))


_WRITTEN_OUT = {"exp": _exp, "log": _log, "tanh": _tanh}
xp: Any = SimpleNamespace(
    **vars(namespace.xp) | {name: _written_out(name, function) for name, function in _WRITTEN_OUT.items()}
)
