"""Functions of expressions, and the NumPy functions that accept expressions.

On plain numbers and arrays the functions return numbers, as NumPy does.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.model import graph
from gossip_jax.model.expression import (
    SUPPORTED,
    Expression,
    as_nodes,
    compare,
    elementwise,
    matmul,
    refuse_comparison,
)


def _symbolic(value: Any) -> bool:
    return isinstance(value, Expression) or np.asarray(value).dtype == object


def _call(kind: str, *values: Any) -> Any:
    if any(map(_symbolic, values)):
        return elementwise(partial(graph.call, kind), *values)
    return graph.FUNCTIONS[kind](*values)


def exp(x: Any) -> Any:
    """Elementwise exponential."""
    return _call("exp", x)


def log(x: Any) -> Any:
    """Elementwise natural logarithm; restricts the model to x > 0."""
    return _call("log", x)


def sqrt(x: Any) -> Any:
    """Elementwise square root; restricts the model to x >= 0."""
    return _call("pow", x, 0.5)


def xlogx(x: Any) -> Any:
    """Elementwise x log(x), which is 0 at 0; restricts the model to x >= 0."""
    return _call("xlogx", x)


def sin(x: Any) -> Any:
    """Elementwise sine."""
    return _call("sin", x)


def cos(x: Any) -> Any:
    """Elementwise cosine."""
    return _call("cos", x)


def tanh(x: Any) -> Any:
    """Elementwise hyperbolic tangent."""
    return _call("tanh", x)


def minimum(x: Any, y: Any) -> Any:
    """The smaller of x and y, elementwise."""
    return _call("minimum", x, y)


def maximum(x: Any, y: Any) -> Any:
    """The larger of x and y, elementwise."""
    return _call("maximum", x, y)


def _join(function: Callable[..., np.ndarray], arrays: Iterable[Any], axis: int) -> Any:
    arrays = list(arrays)
    if not any(map(_symbolic, arrays)):
        return function(arrays, axis)
    return Expression(function([as_nodes(array) for array in arrays], axis))


def stack(arrays: Iterable[Any], axis: int = 0) -> Any:
    """Join expressions and numbers along a new axis."""
    return _join(np.stack, arrays, axis)


def concatenate(arrays: Iterable[Any], axis: int = 0) -> Any:
    """Join expressions and numbers along an existing axis."""
    return _join(np.concatenate, arrays, axis)


def _clip(x: Any, lo: Any = None, hi: Any = None) -> Any:
    x = x if lo is None else maximum(x, lo)
    return x if hi is None else minimum(x, hi)


def _norm(x: Expression, ord: float | None = None, axis: int | None = None) -> Expression:
    if ord is None or (ord == 2 and (x.ndim == 1 or axis is not None)):
        return sqrt((x**2).sum(axis))
    if ord in (1, np.inf) and (x.ndim == 1 or axis is not None):
        return abs(x).sum(axis) if ord == 1 else abs(x).max(axis)
    raise ModelError("np.linalg.norm of an expression supports the vector norms 1, 2 and inf")


_UFUNCS: dict[str, Callable[..., Any]] = {
    "add": partial(elementwise, graph.add),
    "subtract": partial(elementwise, graph.subtract),
    "multiply": partial(elementwise, graph.multiply),
    "divide": partial(_call, "div"),
    "power": partial(elementwise, graph.power),
    "float_power": partial(elementwise, graph.power),
    "matmul": matmul,
    "negative": lambda x: -x,
    "positive": lambda x: x,
    "absolute": abs,
    "fabs": abs,
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "log2": lambda x: log(x) / np.log(2),
    "log10": lambda x: log(x) / np.log(10),
    "log1p": lambda x: log(1 + x),
    "expm1": lambda x: exp(x) - 1,
    "exp2": lambda x: 2**x,
    "less_equal": compare,
    "greater_equal": lambda a, b: compare(b, a),
    "equal": partial(compare, equality=True),
    **dict.fromkeys(("less", "greater", "not_equal"), refuse_comparison),
    **{function.__name__: function for function in (exp, log, sqrt, sin, cos, tanh, minimum, maximum)},
}

_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.sum: Expression.sum,
    np.prod: Expression.prod,
    np.mean: Expression.mean,
    np.min: Expression.min,
    np.max: Expression.max,
    np.amin: Expression.min,
    np.amax: Expression.max,
    np.shape: lambda x: x.shape,
    np.ndim: lambda x: x.ndim,
    np.size: lambda x, axis=None: np.size(x.nodes, axis),
    np.clip: _clip,
    np.linalg.norm: _norm,
}

# These only move, add and multiply elements, so NumPy's own code serves, on arrays of scalar expressions.
_GENERIC = {
    *(np.append, np.atleast_1d, np.atleast_2d, np.broadcast_to, np.column_stack, np.concatenate, np.copy),
    *(np.cumprod, np.cumsum, np.delete, np.diag, np.diagonal, np.diff, np.dot, np.einsum, np.expand_dims),
    *(np.flip, np.hstack, np.inner, np.kron, np.moveaxis, np.outer, np.polyval, np.ravel, np.repeat),
    *(np.reshape, np.roll, np.squeeze, np.stack, np.swapaxes, np.take, np.tensordot, np.tile, np.trace),
    *(np.transpose, np.tril, np.triu, np.vstack, np.where),
}


def _unsupported(name: str) -> ModelError:
    return ModelError(f"unsupported function np.{name} of an expression: use {SUPPORTED}")


def numpy_ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    if "out" in kwargs:
        raise ModelError("an expression cannot be written into a NumPy array: use `a = a + x`, not `a += x`")
    if method != "__call__" or kwargs or ufunc.__name__ not in _UFUNCS:
        raise _unsupported(ufunc.__name__ + ("" if method == "__call__" else f".{method}"))
    return _UFUNCS[ufunc.__name__](*inputs)


def _scalars(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_scalars, value))
    return np.asarray(value) if isinstance(value, Expression) else value


def numpy_function(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    if function in _FUNCTIONS:
        return _FUNCTIONS[function](*args, **kwargs)
    if function not in _GENERIC:
        raise _unsupported(function.__name__)
    return Expression(as_nodes(function(*_scalars(args), **{k: _scalars(v) for k, v in kwargs.items()})))
