"""JAX's primitives on arrays of expressions. Operands that hold no variable are plain NumPy arrays."""

import operator
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, cast

import jax
import numpy as np
from jax.extend.core import JaxprEqn, Primitive

from gossip_jax.model import conditionals, graph
from gossip_jax.model.expression import Expression, elementwise
from gossip_jax.model.graph import Node
from gossip_jax.model.jax import logic, windows
from gossip_jax.model.operands import as_nodes
from gossip_jax.operations import FUNCTIONS

# On data these are computed from sin, cos and exp. A model's fingerprint holds every digit of the results.
_BY_FORMULA = ("tan", "sinh", "cosh")


class Unsupported(Exception):
    """A primitive cannot be applied to these operands; the message, if any, says why."""


def any_symbolic(operands: Iterable[Any]) -> bool:
    return any(isinstance(operand, Expression) for operand in operands)


def _broadcast_in_dim(x: np.ndarray, shape: tuple[int, ...], broadcast_dimensions: tuple, **_: Any) -> Any:
    new_axes = [axis for axis in range(len(shape)) if axis not in broadcast_dimensions]
    return np.broadcast_to(np.expand_dims(x, new_axes), shape)


def _reshape(x: np.ndarray, new_sizes: tuple, dimensions: tuple | None, **_: Any) -> np.ndarray:
    return np.transpose(x, dimensions or range(x.ndim)).reshape(new_sizes)


def _slice(x: Any, start_indices: tuple, limit_indices: tuple, strides: tuple | None) -> Any:
    return x[*map(slice, start_indices, limit_indices, strides or (1,) * x.ndim), ...]


# These only move elements, so they serve numbers and nodes alike, and spare a compilation each.
_MOVES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast_in_dim,
    "slice": _slice,
    "reshape": _reshape,
    "squeeze": lambda x, dimensions: x.squeeze(dimensions),
    "transpose": lambda x, permutation: x.transpose(permutation),
    "rev": lambda x, dimensions: np.flip(x, dimensions),
    "concatenate": lambda *xs, dimension: np.concatenate(xs, dimension),
    "stack": lambda *xs, axis: np.stack(xs, axis),
    "tile": lambda x, reps: np.tile(x, reps),
}

# Other moves are run by JAX on the elements' serial numbers. The values are the operands that are data.
_INDEXED = {
    "gather": slice(1),
    "dynamic_slice": slice(1),
    "dynamic_update_slice": slice(2),
    "scatter": slice(0, 3, 2),
    "select_n": slice(1, None),
    "pad": slice(2),
    "split": slice(1),
    "unstack": slice(1),
}

# What indexing does to constant indices, again to spare compilations.
_ON_NUMBERS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "lt": operator.lt,
    "select_n": lambda which, *cases: np.choose(which, cases),
    "convert_element_type": lambda x, new_dtype, **_: x.astype(new_dtype),
}


def _convert(x: Expression, old: np.dtype, new: np.dtype) -> Expression:
    """Convert the type. Integers come only from booleans, and are too wide to overflow."""
    if new == np.bool_:
        return elementwise(conditionals.truth, x)
    stays_whole = old.kind in "bi" and new in (np.int32, np.int64)
    if not (stays_whole or jax.numpy.issubdtype(new, np.floating)):
        raise Unsupported(f"a variable cannot be converted to {new}")
    return x


def _round(x: Expression, rounding_method: int) -> Expression:
    if rounding_method == jax.lax.RoundingMethod.TO_NEAREST_EVEN:
        return _call("floor", 0.5 * x + 0.25) + _call("ceil", 0.5 * x - 0.25)
    return _call("floor", np.maximum(x, 0.0) + 0.5) + _call("ceil", np.minimum(x, 0.0) - 0.5)


def modulo(x: Any, y: Any) -> Expression:
    """Return `x % y`, which has the sign of `y`. The clip changes no value, and keeps the range a period."""
    return y * np.clip(x / y - _call("floor", x / y), 0.0, 1.0)


def _remainder(x: Any, y: Any) -> Expression:
    """Return C's remainder, which has the sign of `x`."""
    return modulo(np.maximum(x, 0.0), abs(y)) - modulo(np.maximum(-x, 0.0), abs(y))


def _angle(y: Any, x: Any) -> Expression:
    """Use the half-angle formula, which is smooth everywhere but on the half axis where the angle jumps."""
    y, x = (Expression(as_nodes(own)) for own in (y, x))
    compare = logic.COMPARISONS
    on_axis = logic.ON_BOOLEANS["and"](compare["eq"](y, 0.0), compare["le"](x, 0.0))
    half = _call("arctan", y / (_call("sqrt", x * x + y * y) + x))
    return logic.select(on_axis, 2 * half, np.pi * compare["lt"](x, 0.0))


def _call(name: str, x: Any, **_: Any) -> Expression:
    def rule(node: Node) -> Node:
        if node.kind == "constant" and name in _BY_FORMULA and (formula := FUNCTIONS[name].formula):
            return graph.constant(formula(np, node.data))
        return graph.function(name, node)

    return elementwise(rule, x)


def _extremum(kind: str, neutral: float, a: Node, b: Node) -> Node:
    others = [node for node in (a, b) if not (graph.is_float(node) and node.data == neutral)]
    return others[0] if len(others) == 1 else graph.call(kind, a, b)


def _dot_general(a: Any, b: Any, dimension_numbers: tuple, **_: Any) -> Expression:
    def arranged(x: Any, summed: tuple, batch: tuple) -> tuple[Expression, tuple[int, ...]]:
        """Reshape to (batch..., free, summed), and return the shape of the free axes too."""
        free = [axis for axis in range(x.ndim) if axis not in (*summed, *batch)]
        lengths = [tuple(x.shape[axis] for axis in axes) for axes in (batch, free, summed)]
        moved = as_nodes(x).transpose(*batch, *free, *summed)
        shape = *lengths[0], *(np.prod(n, dtype=int) for n in lengths[1:])
        return Expression(moved.reshape(shape)), lengths[1]

    summed, batch = dimension_numbers
    a, a_free = arranged(a, summed[0], batch[0])
    b, b_free = arranged(b, summed[1], batch[1])
    return (a @ np.swapaxes(b, -1, -2)).reshape(a.shape[:-2] + a_free + b_free)


def _accumulate(function: Callable[..., Any], x: Expression, axis: int, reverse: bool) -> Expression:
    return np.flip(function(np.flip(x, axis), axis), axis) if reverse else function(x, axis)


def _plain(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands, **_: function(*operands)


_maximum = partial(elementwise, partial(_extremum, "maximum", -np.inf))
_minimum = partial(elementwise, partial(_extremum, "minimum", np.inf))
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    **{name: partial(_call, name) for name in graph.NAMES},
    **logic.COMPARISONS,
    **{name: _plain(getattr(operator, name)) for name in ("add", "sub", "mul", "neg", "pow")},
    **dict.fromkeys(("copy", "stop_gradient", "real", "name"), _plain(operator.pos)),
    "add_any": _plain(operator.add),
    "div": _plain(operator.truediv),
    "integer_pow": lambda x, y: x**y,
    "rsqrt": _plain(lambda x: x**-0.5),
    "logistic": _plain(partial(elementwise, partial(graph.call, "logistic"))),
    "square": _plain(np.square),
    "erfc": lambda x, **_: 1 - _call("erf", x),
    "round": _round,
    "rem": _remainder,
    "atan2": _angle,
    "cbrt": _plain(lambda x: np.maximum(x, 0.0) ** (1 / 3) - np.maximum(-x, 0.0) ** (1 / 3)),
    "max": _maximum,
    "min": _minimum,
    "reduce_window_sum": partial(windows.pooling, operator.add, 0.0),
    "reduce_window_max": partial(windows.pooling, _maximum, -np.inf),
    "reduce_window_min": partial(windows.pooling, _minimum, np.inf),
    "conv_general_dilated": windows.convolution,
    "clamp": lambda lo, x, hi: np.clip(x, lo, hi),
    "reduce_sum": lambda x, axes, **_: x.sum(axes),
    "reduce_prod": lambda x, axes, **_: x.prod(axes),
    "reduce_max": lambda x, axes, **_: x.max(axes),
    "reduce_min": lambda x, axes, **_: x.min(axes),
    "cumsum": partial(_accumulate, np.cumsum),
    "cumprod": partial(_accumulate, np.cumprod),
    "dot_general": _dot_general,
}


def _indexed(primitive: Primitive, operands: list[Any], params: dict[str, Any]) -> Any:
    data = range(len(operands))[_INDEXED[primitive.name]]
    pool = [graph.constant(np.nan if params.get("fill_value") is None else params["fill_value"])]
    numbered = []
    for k, operand in enumerate(operands):
        if k in data:
            numbered.append(len(pool) + np.arange(operand.size).reshape(operand.shape))
            pool.extend(as_nodes(operand).flat)
        elif isinstance(operand, Expression):
            raise Unsupported("its index depends on a variable")
        else:
            numbered.append(operand)
    found = _on_numbers(primitive, numbered, params | ({"fill_value": 0} if "fill_value" in params else {}))
    nodes = np.array(pool, dtype=object)
    return jax.tree.map(lambda numbers: Expression(nodes[numbers]), found)


def _scatter_add(primitive: Primitive, operands: list[Any], params: dict[str, Any]) -> Expression:
    base, indices, updates = operands
    if isinstance(indices, Expression):
        raise Unsupported("its index depends on a variable")
    # The transposed map gathers each update's target, counted from 1; a dropped update gets 0.
    _, pull = jax.vjp(
        lambda u: primitive.bind(np.zeros(base.shape), indices, u, **params), np.zeros(updates.shape)
    )
    (targets,) = pull(np.arange(1.0, base.size + 1).reshape(base.shape))
    nodes = as_nodes(base).flatten()
    for target, update in zip(np.asarray(targets, dtype=int).flat, as_nodes(updates).flat, strict=True):
        if target:
            nodes[target - 1] = graph.add(nodes[target - 1], update)
    return Expression(nodes.reshape(base.shape))


def _on_numbers(primitive: Primitive, operands: list[Any], params: dict[str, Any]) -> Any:
    if rule := _MOVES.get(primitive.name) or _ON_NUMBERS.get(primitive.name):
        return np.asarray(rule(*operands, **params))
    return jax.tree.map(np.asarray, primitive.bind(*operands, **params))


def evaluate(equation: JaxprEqn, operands: list[Any]) -> Any:
    """Evaluate an equation whose inner functions need no variable, to an array or a list of several."""
    primitive = equation.primitive
    params = equation.params
    name = primitive.name
    if not any_symbolic(operands):
        return _on_numbers(primitive, operands, params)
    dtype = cast(Any, equation.invars[0].aval).dtype
    if name in _MOVES:
        return Expression(_MOVES[name](*map(as_nodes, operands), **params))
    if name == "select_n" and isinstance(operands[0], Expression):
        return logic.select(*operands)
    if name in _INDEXED:
        return _indexed(primitive, operands, params)
    if name == "scatter-add":
        return _scatter_add(primitive, operands, params)
    if name == "convert_element_type":
        return _convert(operands[0], dtype, params["new_dtype"])
    if dtype == np.bool_ and name in logic.ON_BOOLEANS:
        return logic.ON_BOOLEANS[name](*operands, **params)
    if name not in _ARITHMETIC or (name in ("div", "rem") and dtype.kind in "iu"):
        raise Unsupported
    return _ARITHMETIC[name](*operands, **params)
