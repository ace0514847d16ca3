"""The public functions of expressions.

On plain numbers and arrays the functions return numbers, as NumPy does.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from gossip_jax.model import conditionals, graph
from gossip_jax.model.expression import Expression, elementwise
from gossip_jax.model.operands import Operand, as_nodes, as_tests


def _symbolic(value: Any) -> bool:
    return isinstance(value, Operand) or np.asarray(value).dtype == object


def _call(kind: str, *values: Any) -> Any:
    if any(map(_symbolic, values)):
        return elementwise(partial(graph.call, kind), *values)
    return graph.FUNCTIONS[kind](*values)


def exp(x: Any) -> Any:
    """Return the elementwise exponential."""
    return _call("exp", x)


def log(x: Any) -> Any:
    """Return the elementwise natural logarithm. This restricts the model to x > 0."""
    return _call("log", x)


def sqrt(x: Any) -> Any:
    """Return the elementwise square root. This restricts the model to x >= 0."""
    return _call("pow", x, 0.5)


def xlogx(x: Any) -> Any:
    """Return, elementwise, x log(x), which is 0 at 0. This restricts the model to x >= 0."""
    return _call("xlogx", x)


def sin(x: Any) -> Any:
    """Return the elementwise sine."""
    return _call("sin", x)


def cos(x: Any) -> Any:
    """Return the elementwise cosine."""
    return _call("cos", x)


def tanh(x: Any) -> Any:
    """Return the elementwise hyperbolic tangent."""
    return _call("tanh", x)


def tan(x: Any) -> Any:
    """Return the elementwise tangent."""
    return _call("tan", x)


def arcsin(x: Any) -> Any:
    """Return the elementwise inverse sine. This restricts the model to -1 <= x <= 1."""
    return _call("arcsin", x)


def arccos(x: Any) -> Any:
    """Return the elementwise inverse cosine. This restricts the model to -1 <= x <= 1."""
    return _call("arccos", x)


def arctan(x: Any) -> Any:
    """Return the elementwise inverse tangent."""
    return _call("arctan", x)


def sinh(x: Any) -> Any:
    """Return the elementwise hyperbolic sine."""
    return _call("sinh", x)


def cosh(x: Any) -> Any:
    """Return the elementwise hyperbolic cosine."""
    return _call("cosh", x)


def arcsinh(x: Any) -> Any:
    """Return the elementwise inverse hyperbolic sine."""
    return _call("arcsinh", x)


def arccosh(x: Any) -> Any:
    """Return the elementwise inverse hyperbolic cosine. This restricts the model to x >= 1."""
    return _call("arccosh", x)


def arctanh(x: Any) -> Any:
    """Return the elementwise inverse hyperbolic tangent. This restricts the model to -1 < x < 1."""
    return _call("arctanh", x)


def erf(x: Any) -> Any:
    """Return the elementwise error function."""
    return _call("erf", x)


def floor(x: Any) -> Any:
    """Return, elementwise, the greatest integer that is not above x."""
    return _call("floor", x)


def ceil(x: Any) -> Any:
    """Return, elementwise, the least integer that is not below x."""
    return _call("ceil", x)


def log10(x: Any) -> Any:
    """Return the elementwise logarithm to the base 10. This restricts the model to x > 0."""
    return elementwise(partial(graph.function, "log10"), x) if _symbolic(x) else np.log10(x)


def where(condition: Any, x: Any, y: Any) -> Any:
    """Choose x where the condition holds and y elsewhere, elementwise. The other may be undefined."""
    if any(map(_symbolic, (condition, x, y))):
        return elementwise(conditionals.where, as_tests(condition), x, y)
    return np.where(condition, x, y)


def minimum(x: Any, y: Any) -> Any:
    """Return the smaller of x and y, elementwise."""
    return _call("minimum", x, y)


def maximum(x: Any, y: Any) -> Any:
    """Return the larger of x and y, elementwise."""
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
