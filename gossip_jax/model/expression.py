"""Arrays of scalar expressions that behave as NumPy arrays do."""

import sys
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, ClassVar, NoReturn, TypeAlias

import numpy as np

from gossip_jax.bounding.operations import ABS, FUNCTIONS
from gossip_jax.errors import ModelError
from gossip_jax.model import conditionals, graph
from gossip_jax.model.graph import Node
from gossip_jax.model.matrices import dense_product, sparse_product

Axis: TypeAlias = int | tuple[int, ...] | None

_NAMED = ", ".join(op.names[0] for op in FUNCTIONS.values() if op.names and op is not ABS)
SUPPORTED = f"+ - * / ** @, abs and gj.{_NAMED}, sqrt, minimum, maximum and where"
_constants = np.frompyfunc(graph.constant, 1, 1)


def as_nodes(value: Any) -> np.ndarray:
    """An object array of nodes from an expression, numbers, or nested sequences of either."""
    if isinstance(value, Expression):
        return value.nodes
    if isinstance(value, float | int):
        return np.array(graph.constant(value), dtype=object)
    if isinstance(value, Condition):
        raise ModelError("a comparison is not a number: use gj.where(condition, 1, 0)")
    array = np.asarray(value.toarray() if _is_sparse(value) else value)
    if array.dtype.kind in "biuf":
        return np.asarray(_constants(array), dtype=object)
    nodes = np.empty(array.shape, dtype=object)
    for index, item in np.ndenumerate(array):
        if isinstance(item, Expression) and not item.shape:
            nodes[index] = item.nodes[()]
        elif array.dtype == object and hasattr(item, "__float__"):
            nodes[index] = graph.constant(item)
        else:
            raise ModelError(f"expected real numbers or expressions, got {item!r}")
    return nodes


def _is_sparse(value: Any) -> bool:
    return hasattr(value, "tocsr")


def broadcast(*values: Any) -> Sequence[np.ndarray]:
    arrays = [as_nodes(value) for value in values]
    if arrays[0].shape == arrays[-1].shape == arrays[len(arrays) // 2].shape:
        return arrays
    try:
        return np.broadcast_arrays(*arrays)
    except ValueError:
        raise ModelError(f"shapes {' and '.join(str(a.shape) for a in arrays)} do not broadcast") from None


def elementwise(rule: Callable[..., Node], *values: Any) -> "Expression":
    arrays = broadcast(*values)
    if not arrays[0].ndim:
        return Expression(rule(*[array.item() for array in arrays]))
    nodes = np.empty(arrays[0].size, dtype=object)
    nodes[:] = list(map(rule, *(array.flat for array in arrays)))
    return Expression(nodes.reshape(arrays[0].shape))


def _operator(rule: Callable[[Node, Node], Node]) -> tuple[Callable[..., "Expression"], ...]:
    return (lambda a, b: elementwise(rule, a, b)), (lambda a, b: elementwise(rule, b, a))


def _total(nodes: Sequence[Node]) -> Node:
    return graph.weighted_sum(nodes, (1.0,) * len(nodes))


def _pairwise(rule: Callable[[Node, Node], Node], nodes: Sequence[Node]) -> Node:
    """Reduce as a balanced tree, which keeps the tape shallow."""
    while len(nodes) > 1:
        pairs = list(map(rule, nodes[::2], nodes[1::2]))
        nodes = [*pairs, *nodes[2 * len(pairs) :]]
    return nodes[0]


def matmul(left: Any, right: Any) -> "Expression":
    if _is_sparse(left):
        return Expression(sparse_product(left, as_nodes(right)))
    if _is_sparse(right):
        return Expression(sparse_product(right.T, as_nodes(left).T).T)
    return Expression(dense_product(as_nodes(left), as_nodes(right)))


class Operand:
    """Hands NumPy's functions to the rules that `gossip_jax.model.dispatch` enters here."""

    __slots__ = ()
    __array_priority__ = __pandas_priority__ = 10_000
    on_ufunc: ClassVar[Callable[..., Any]]
    on_function: ClassVar[Callable[..., Any]]

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        return Operand.on_ufunc(ufunc, method, inputs, kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return Operand.on_function(function, args, kwargs)


class Condition(Operand):
    """An elementwise test for `gj.where`. Tests are joined by &, | and ~."""

    def __init__(self, tests: np.ndarray) -> None:
        self.tests = tests  # nodes

    def __and__(self, other: Any) -> "Condition":
        return _joined(conditionals.all_of, self, other)

    def __or__(self, other: Any) -> "Condition":
        return _joined(conditionals.any_of, self, other)

    def __invert__(self) -> "Condition":
        return _joined(conditionals.negation, self)

    __rand__, __ror__ = __and__, __or__

    def __bool__(self) -> NoReturn:
        raise ModelError(
            "the truth value of a comparison is not supported: write `a <= x <= b` as two constraints, "
            "and use gj.minimum, gj.maximum and gj.where in place of min, max and `if`"
        )


class Constraint(Condition):
    """Elementwise `left <= right` or `left == right`, to be passed to `Model.add` or `gj.where`."""

    def __init__(self, left: np.ndarray, right: np.ndarray, equality: bool) -> None:
        self.left, self.right, self.equality = left, right, equality  # nodes of one shape

    @cached_property
    def tests(self) -> np.ndarray:  # type: ignore[override]
        relation = "==" if self.equality else "<="
        sides = Expression(self.left), Expression(self.right)
        return elementwise(lambda a, b: conditionals.compare(a, relation, b), *sides).nodes


def as_tests(value: Any) -> "Expression":
    """A condition's nodes. Anything else holds where it is not 0."""
    return Expression(value.tests) if isinstance(value, Condition) else elementwise(conditionals.truth, value)


def _joined(rule: Callable[..., Node], *conditions: Any) -> Condition:
    return Condition(elementwise(rule, *map(as_tests, conditions)).nodes)


def compare(left: Any, right: Any, equality: bool = False) -> Constraint:
    a, b = broadcast(left, right)
    return Constraint(a, b, equality)


class Expression(Operand):
    """An array of functions of a model's variables and parameters. The scenario axis is implied."""

    __slots__ = ("nodes",)

    def __init__(self, nodes: np.ndarray | Node) -> None:
        self.nodes = np.asarray(nodes, dtype=object)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.nodes.shape

    @property
    def ndim(self) -> int:
        return self.nodes.ndim

    @property
    def size(self) -> int:
        return self.nodes.size

    @property
    def T(self) -> "Expression":
        return Expression(self.nodes.T)

    def transpose(self, *axes: Any) -> "Expression":
        return Expression(self.nodes.transpose(*axes))

    def reshape(self, *shape: Any, order: Any = "C") -> "Expression":
        return Expression(self.nodes.reshape(*shape, order=order))

    def ravel(self, order: Any = "C") -> "Expression":
        return Expression(self.nodes.ravel(order))

    flatten = ravel

    def __len__(self) -> int:
        return len(self.nodes)

    def __iter__(self) -> Iterator["Expression"]:
        return map(Expression, self.nodes)

    def __getitem__(self, index: Any) -> "Expression":
        return Expression(self.nodes[index])

    def _reduce(self, rule: Callable[[Sequence[Node]], Node], axis: Axis, keepdims: bool) -> "Expression":
        axes = np.lib.array_utils.normalize_axis_tuple(range(self.ndim) if axis is None else axis, self.ndim)
        moved = np.moveaxis(self.nodes, axes, range(-len(axes), 0))
        out = np.empty(moved.shape[: self.ndim - len(axes)], dtype=object)
        for index in np.ndindex(out.shape):
            out[index] = rule(moved[*index, ...].ravel().tolist())
        return Expression(np.expand_dims(out, axes) if keepdims else out)

    def sum(self, axis: Axis = None, *, keepdims: bool = False) -> "Expression":
        return self._reduce(_total, axis, keepdims)

    def prod(self, axis: Axis = None, *, keepdims: bool = False) -> "Expression":
        return self._reduce(lambda row: _pairwise(graph.multiply, row or [graph.constant(1)]), axis, keepdims)

    def mean(self, axis: Axis = None, *, keepdims: bool = False) -> "Expression":
        """The mean over array axes, not over scenarios."""
        total = self.sum(axis, keepdims=keepdims)
        return total / (self.size // max(total.size, 1))

    def min(self, axis: Axis = None, *, keepdims: bool = False) -> "Expression":
        return self._reduce(partial(_pairwise, partial(graph.call, "minimum")), axis, keepdims)

    def max(self, axis: Axis = None, *, keepdims: bool = False) -> "Expression":
        return self._reduce(partial(_pairwise, partial(graph.call, "maximum")), axis, keepdims)

    def cumsum(self, axis: int | None = None) -> "Expression":
        return Expression(as_nodes(np.asarray(self).cumsum(axis)))

    def dot(self, other: Any) -> "Expression":
        return np.dot(self, other)

    __add__, __radd__ = _operator(graph.add)
    __sub__, __rsub__ = _operator(graph.subtract)
    __mul__, __rmul__ = _operator(graph.multiply)
    __truediv__, __rtruediv__ = _operator(partial(graph.call, "div"))
    __pow__, __rpow__ = _operator(graph.power)

    def __matmul__(self, other: Any) -> "Expression":
        return matmul(self, other)

    def __rmatmul__(self, other: Any) -> "Expression":
        return matmul(other, self)

    def __neg__(self) -> "Expression":
        return self * -1.0

    def __pos__(self) -> "Expression":
        return self

    def __abs__(self) -> "Expression":
        return elementwise(partial(graph.call, "abs"), self)

    def __le__(self, other: Any) -> Constraint:
        return compare(self, other)

    def __ge__(self, other: Any) -> Constraint:
        return compare(other, self)

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return compare(self, other, equality=True)

    def __lt__(self, other: Any) -> Condition:
        return ~compare(other, self)

    def __gt__(self, other: Any) -> Condition:
        return ~compare(self, other)

    def __ne__(self, other: Any) -> Condition:  # type: ignore[override]
        return ~compare(self, other, equality=True)

    __hash__ = object.__hash__

    def _refuse(self, *_: Any) -> NoReturn:
        raise ModelError(
            f"unsupported function or test of {self!r}, which has no value yet: use {SUPPORTED}, "
            "or gj.apply for a JAX function"
        )

    __bool__ = __float__ = __int__ = __round__ = _refuse
    __mod__ = __rmod__ = __floordiv__ = __rfloordiv__ = _refuse

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        """An object array of scalar expressions."""
        if dtype is not None and np.dtype(dtype) != object:
            self._refuse()
        # A sparse matrix on the left of @ defers only to operands that convert to an opaque scalar.
        if sys._getframe(1).f_globals.get("__name__", "").startswith("scipy.sparse"):
            return np.empty((), dtype=object)
        return np.fromiter(map(Expression, self.nodes.flat), dtype=object).reshape(self.shape)

    def __repr__(self) -> str:
        shown = ", ".join([graph.describe(node) for node in self.nodes.flat[:3]] + ["..."] * (self.size > 3))
        return f"Expression([{shown}], shape={self.shape})" if self.shape else f"Expression({shown})"
