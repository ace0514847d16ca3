"""An array namespace that writes StableHLO directly: the body of a fusion, with no tracing.

All values have one shape and every operation is elementwise. It has what `gj.relax`'s rules use.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import stablehlo as hlo


def _operator(build: Callable[..., Any], reflected: bool = False) -> Any:
    def apply(self: "Value", *others: Any) -> "Value":
        nodes = [self.node, *map(self.lift, others)]
        return Value(build(*(nodes[::-1] if reflected else nodes)))

    return apply


def _comparison(direction: str) -> Any:
    return _operator(lambda a, b: hlo.compare(a, b, hlo.ComparisonDirectionAttr.get(direction)))


class Value:
    """An array of floats, of booleans, or of the bits of floats."""

    __array_ufunc__ = None  # NumPy's scalars defer to the reflected operators

    def __init__(self, node: Any) -> None:
        self.node = node

    def _typed(self, element: Any) -> Any:
        return ir.RankedTensorType.get(self.node.type.shape, element)

    def lift(self, x: Any) -> Any:
        """The IR value of `x`; a number takes this value's shape, and a Python integer counts as a float."""
        if isinstance(x, Value):
            return x.node
        number: Any = np.asarray(x, None if isinstance(x, bool | np.int64) else np.float64)
        scalar = hlo.constant(ir.DenseElementsAttr.get(number))
        return hlo.broadcast_in_dim(self._typed(scalar.type.element_type), scalar, [])

    def bits(self) -> "Value":
        return Value(hlo.bitcast_convert(self._typed(ir.IntegerType.get_signless(64)), self.node))

    def floats(self) -> "Value":
        return Value(hlo.bitcast_convert(self._typed(ir.F64Type.get()), self.node))

    def __bool__(self) -> bool:
        raise TypeError("a rule cannot branch on an array")

    __add__, __radd__ = _operator(hlo.add), _operator(hlo.add, True)
    __sub__, __rsub__ = _operator(hlo.subtract), _operator(hlo.subtract, True)
    __mul__, __rmul__ = _operator(hlo.multiply), _operator(hlo.multiply, True)
    __truediv__, __rtruediv__ = _operator(hlo.divide), _operator(hlo.divide, True)
    __pow__, __rpow__ = _operator(hlo.power), _operator(hlo.power, True)
    __and__ = __rand__ = _operator(hlo.and_)
    __or__ = __ror__ = _operator(hlo.or_)
    __neg__, __abs__, __invert__ = map(_operator, (hlo.negate, hlo.abs, hlo.not_))
    __rshift__ = _operator(hlo.shift_right_logical)
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("LT", "LE", "GT", "GE"))
    __eq__ = _comparison("EQ")
    __ne__ = _comparison("NE")


abs, sqrt, floor, ceil = map(_operator, (hlo.abs, hlo.sqrt, hlo.floor, hlo.ceil))
exp, log1p, power = _operator(hlo.exponential), _operator(hlo.log_plus_one), _operator(hlo.power)
sin, cos, tanh = map(_operator, (hlo.sine, hlo.cosine, hlo.tanh))
_select = _operator(hlo.select)


def where(condition: Any, x: Any, y: Any) -> Any:
    if isinstance(condition, Value):
        return _select(condition, x, y)
    return x if condition else y


def signbit(x: Value) -> Value:
    return x.bits() < np.int64(0)


def copysign(x: Value, sign: Value) -> Value:
    return where(signbit(sign), -abs(x), abs(x))


def minimum(x: Any, y: Any) -> Any:
    """NaN if either is, but with no order between the zeros, which makes XLA's own twice as slow."""
    return where(y != y, y, where(y < x, y, x))


def maximum(x: Any, y: Any) -> Any:
    return where(y != y, y, where(y > x, y, x))


def clip(x: Any, lo: Any, hi: Any) -> Any:
    return minimum(maximum(x, lo), hi)


def log(x: Value) -> Value:
    """k log 2 + 2 atanh((m - 1) / (m + 1)) for x = m 2^k. XLA's own calls the C library number by number."""
    least, one, whole = np.array([math.sqrt(0.5), 1.0, 2.0**52]).view(np.int64)
    shifted = x.bits() + (one - least)  # so that sqrt(1/2) <= m < sqrt(2)
    m = ((shifted & np.int64(2**52 - 1)) + least).floats()
    k = (shifted >> np.int64(52) | whole).floats() - (2.0**52 + 1023)
    s = (m - 1) / (m + 1)
    series, square = 2 / 19, s * s
    for odd in range(17, 0, -2):  # |s| < 0.172, so the terms left out are under eps / 8 of the sum
        series = series * square + 2 / odd
    ordinary = where(x < np.inf, k * math.log(2) + s * series, x)
    return where(x > 0, ordinary, where(x == 0, -np.inf, np.nan))
