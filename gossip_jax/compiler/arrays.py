"""Arrays of `Traced` numbers, on which NumPy's elementwise functions write code instead of computing."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from gossip_jax.compiler.values import Traced, code_of, intrinsic, library, negation, where

_LIBRARY = {name: name for name in "exp expm1 log log1p sin cos tan sinh cosh tanh".split()}  # noqa: SIM905
_LIBRARY |= {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")}
_INTRINSICS = {"sqrt": "sqrt", "floor": "floor", "ceil": "ceil", "round": "rint", "copysign": "copysign"}


def _is_nan(x: Any) -> Any:
    return x != x  # only a NaN differs from itself


def _extreme(beats: Callable[[Any, Any], Any], keeps_nan: bool) -> Callable[[Any, Any], Any]:
    def choose(a: Any, b: Any) -> Any:
        if not isinstance(a, Traced):
            a, b = b, a
        if not isinstance(b, Traced) and not math.isnan(b):  # one instruction
            return where(beats(b, a), b, a) if keeps_nan else where(beats(a, b), a, b)
        return where(_is_nan(a if keeps_nan else b), a, where(beats(a, b), a, b))

    return choose


# On on_numbers numbers, by NumPy's names.
RULES: dict[str, Callable[..., Any]] = {
    **{name: functools.partial(library, c_name) for name, c_name in _LIBRARY.items()},
    **{name: functools.partial(intrinsic, c_name) for name, c_name in _INTRINSICS.items()},
    "power": functools.partial(library, "pow"),
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "absolute": abs,
    "abs": abs,
    "square": lambda x: x * x,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "bitwise_and": operator.and_,
    "bitwise_or": operator.or_,
    "logical_and": operator.and_,
    "logical_or": operator.or_,
    "bitwise_xor": operator.xor,
    "invert": negation,
    "minimum": _extreme(operator.lt, True),
    "maximum": _extreme(operator.gt, True),
    "fmin": _extreme(operator.lt, False),
    "fmax": _extreme(operator.gt, False),
    "isnan": _is_nan,
    "isinf": lambda x: abs(x) == np.inf,
    "isfinite": lambda x: abs(x) < np.inf,
    "signbit": lambda x: intrinsic("copysign", 1.0, x) < 0,
    "sign": lambda x: where(x > 0, 1.0, where(x < 0, -1.0, 0.0 * x)),
}


def on_numbers(name: str, *numbers: Any) -> Any:
    """Apply a NumPy function by name: write its code, or compute it if all the numbers are constants."""
    if code_of(*numbers):
        return RULES[name](*numbers)
    with np.errstate(all="ignore"):
        return getattr(np, name)(*numbers).item()


def elementwise(function: Callable[..., Any], *arrays: Any) -> Any:
    if not any(isinstance(array, np.ndarray) for array in arrays):
        return function(*arrays)
    tables = [np.asarray(array, object) for array in arrays]
    return values(np.frompyfunc(function, len(arrays), 1)(*tables))


class TracedArray(np.ndarray):
    """An array of `Traced` numbers and constants."""

    __array_priority__ = 2 * Traced.__array_priority__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *arrays: Any, **options: Any) -> Any:
        function = functools.partial(on_numbers, ufunc.__name__)
        if method == "reduce":
            return functools.reduce(
                functools.partial(elementwise, function), np.moveaxis(self, options["axis"], 0)
            )
        # As in JAX, `a |= b` makes a new array.
        return (
            elementwise(function, *arrays)
            if method == "__call__" and set(options) <= {"out"}
            else NotImplemented
        )


def values(array: Any) -> TracedArray:
    return np.asarray(array, object).view(TracedArray)
