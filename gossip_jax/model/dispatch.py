"""The NumPy functions that accept expressions."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.model import graph
from gossip_jax.model.expression import SUPPORTED, Expression, elementwise
from gossip_jax.model.functions import maximum, minimum, sqrt, where
from gossip_jax.model.matrices import matrix_product
from gossip_jax.model.operands import Condition, Operand, as_nodes, as_tests, compare


def _clip(x: Any, lo: Any = None, hi: Any = None) -> Any:
    x = x if lo is None else maximum(x, lo)
    return x if hi is None else minimum(x, hi)


def _norm(x: Expression, ord: float | None = None, axis: int | None = None) -> Expression:
    if ord is None or (ord == 2 and (x.ndim == 1 or axis is not None)):
        return sqrt((x**2).sum(axis))
    if ord in (1, np.inf) and (x.ndim == 1 or axis is not None):
        return abs(x).sum(axis) if ord == 1 else abs(x).max(axis)
    raise ModelError("np.linalg.norm of an expression supports the vector norms 1, 2 and inf")


def _condition(value: Any) -> Condition:
    return Condition(as_tests(value).nodes)


_UFUNCS: dict[str, Callable[..., Any]] = {
    "add": partial(elementwise, graph.add),
    "subtract": partial(elementwise, graph.subtract),
    "multiply": partial(elementwise, graph.multiply),
    "divide": partial(elementwise, partial(graph.call, "div")),
    "power": partial(elementwise, graph.power),
    "float_power": partial(elementwise, graph.power),
    "matmul": lambda a, b: Expression(matrix_product(a, b)),
    "negative": lambda x: -x,
    "positive": lambda x: x,
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "less_equal": compare,
    "greater_equal": lambda a, b: compare(b, a),
    "equal": partial(compare, equality=True),
    "less": lambda a, b: ~compare(b, a),
    "greater": lambda a, b: ~compare(a, b),
    "not_equal": lambda a, b: ~compare(a, b, equality=True),
    **dict.fromkeys(("logical_and", "bitwise_and"), lambda a, b: _condition(a) & b),
    **dict.fromkeys(("logical_or", "bitwise_or"), lambda a, b: _condition(a) | b),
    **dict.fromkeys(("logical_not", "invert"), lambda a: ~_condition(a)),
    **{name: partial(elementwise, partial(graph.function, name)) for name in graph.NAMES},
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
    np.where: where,
    np.linalg.norm: _norm,
}

# These only move, add and multiply elements, so NumPy's own code serves, on arrays of scalar expressions.
_GENERIC = {
    *(np.append, np.atleast_1d, np.atleast_2d, np.broadcast_to, np.column_stack, np.concatenate, np.copy),
    *(np.cumprod, np.cumsum, np.delete, np.diag, np.diagonal, np.diff, np.dot, np.einsum, np.expand_dims),
    *(np.flip, np.hstack, np.inner, np.kron, np.moveaxis, np.outer, np.polyval, np.ravel, np.repeat),
    *(np.reshape, np.roll, np.squeeze, np.stack, np.swapaxes, np.take, np.tensordot, np.tile, np.trace),
    *(np.transpose, np.tril, np.triu, np.vstack),
}


def _unsupported(name: str) -> ModelError:
    return ModelError(f"unsupported function np.{name} of an expression: use {SUPPORTED}")


def _numpy_ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    if "out" in kwargs:
        raise ModelError("an expression cannot be written into a NumPy array: use `a = a + x`, not `a += x`")
    if method != "__call__" or kwargs or ufunc.__name__ not in _UFUNCS:
        raise _unsupported(ufunc.__name__ + ("" if method == "__call__" else f".{method}"))
    return _UFUNCS[ufunc.__name__](*inputs)


def _scalars(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_scalars, value))
    return np.asarray(value) if isinstance(value, Expression) else value


def _numpy_function(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    if function in _FUNCTIONS:
        return _FUNCTIONS[function](*args, **kwargs)
    if function not in _GENERIC:
        raise _unsupported(function.__name__)
    return Expression(as_nodes(function(*_scalars(args), **{k: _scalars(v) for k, v in kwargs.items()})))


Operand.on_ufunc = _numpy_ufunc
Operand.on_function = _numpy_function
