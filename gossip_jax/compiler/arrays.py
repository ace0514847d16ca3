"""Arrays of `Value`s, on which NumPy's elementwise functions write code instead of computing."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from gossip_jax.compiler.values import Value, code_of, intrinsic, library, negation, where

_LIBRARY = {name: name for name in "exp expm1 log log1p sin cos tan sinh cosh tanh".split()}  # noqa: SIM905
_LIBRARY |= {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")}
_INTRINSICS = {"sqrt": "sqrt", "floor": "floor", "ceil": "ceil", "round": "rint", "copysign": "copysign"}


def _extreme(beats: Callable[[Any, Any], Any], keeps_nan: bool) -> Callable[[Any, Any], Any]:
    def choose(a: Any, b: Any) -> Any:
        if not isinstance(a, Value):
            a, b = b, a
        if not isinstance(b, Value) and b == b:  # one instruction
            return where(beats(b, a), b, a) if keeps_nan else where(beats(a, b), a, b)
        return where(a != a if keeps_nan else b != b, a, where(beats(a, b), a, b))

    return choose


# On single numbers, by NumPy's names.
RULES: dict[str, Callable[..., Any]] = {
    **{name: functools.partial(library, own) for name, own in _LIBRARY.items()},
    **{name: functools.partial(intrinsic, own) for name, own in _INTRINSICS.items()},
    "power": functools.partial(library, "pow"),
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "absolute": abs,
    "square": lambda x: x * x,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "bitwise_and": operator.and_,
    "bitwise_or": operator.or_,
    "bitwise_xor": operator.xor,
    "invert": negation,
    "minimum": _extreme(operator.lt, True),
    "maximum": _extreme(operator.gt, True),
    "fmin": _extreme(operator.lt, False),
    "fmax": _extreme(operator.gt, False),
    "isnan": lambda x: x != x,
    "isinf": lambda x: abs(x) == np.inf,
    "isfinite": lambda x: abs(x) < np.inf,
    "signbit": lambda x: intrinsic("copysign", 1.0, x) < 0,
    "sign": lambda x: where(x > 0, 1.0, where(x < 0, -1.0, 0.0 * x)),
}
RULES |= {"logical_and": operator.and_, "logical_or": operator.or_, "abs": abs}


def single(name: str, *numbers: Any) -> Any:
    if code_of(*numbers):
        return RULES[name](*numbers)
    with np.errstate(all="ignore"):
        return getattr(np, name)(*numbers).item()


def each(function: Callable[..., Any], *arrays: Any) -> Any:
    if not any(isinstance(array, np.ndarray) for array in arrays):
        return function(*arrays)
    tables = [np.asarray(array, object) for array in arrays]
    return values(np.frompyfunc(function, len(arrays), 1)(*tables))


class Values(np.ndarray):
    """An array of `Value`s and constants."""

    __array_priority__ = 2000

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *arrays: Any, **options: Any) -> Any:
        function = functools.partial(single, ufunc.__name__)
        if method == "reduce":
            return functools.reduce(functools.partial(each, function), np.moveaxis(self, options["axis"], 0))
        # As in JAX, `a |= b` makes a new array.
        return each(function, *arrays) if method == "__call__" and set(options) <= {"out"} else NotImplemented


def values(array: Any) -> Values:
    return np.asarray(array, object).view(Values)
