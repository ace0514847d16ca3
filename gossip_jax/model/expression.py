"""Arrays of scalar expressions that behave as NumPy arrays do."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NoReturn, TypeAlias

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.model import graph
from gossip_jax.model.graph import Derived, Node
from gossip_jax.model.matrices import matrix_product
from gossip_jax.model.operands import Condition, Constraint, Operand, as_nodes, compare, mapped
from gossip_jax.operations import ABS, FUNCTIONS

Axis: TypeAlias = int | tuple[int, ...] | None

_SHOWN = 3  # elements in a repr, which should fit on a line
_NAMED = ", ".join(op.names[0] for op in FUNCTIONS.values() if op.names and op is not ABS)
SUPPORTED = f"+ - * / ** @, abs and gj.{_NAMED}, sqrt, minimum, maximum and where"


def elementwise(rule: Callable[..., Node], *values: Any) -> "Expression":
    return Expression(mapped(rule, *values))


def _operator(rule: Callable[[Node, Node], Node]) -> tuple[Callable[..., "Expression"], ...]:
    return (lambda a, b: elementwise(rule, a, b)), (lambda a, b: elementwise(rule, b, a))


def _pairwise(rule: Callable[[Node, Node], Node], nodes: Sequence[Node]) -> Node:
    """Reduce as a balanced tree, which keeps the tape shallow."""
    while len(nodes) > 1:
        pairs = list(map(rule, nodes[::2], nodes[1::2]))
        nodes = [*pairs, *nodes[2 * len(pairs) :]]
    return nodes[0]


class _Opaque(np.ndarray):
    """An array that passes for one object, so that a SciPy sparse matrix leaves `@` and `*` to an expression.

    SciPy does so only if `np.asanyarray(x)` is such. `np.asarray` and `np.array` drop this subclass.
    """

    ndim = 0
    size = 1

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    __str__ = __repr__


class ScalarMean(Node):
    """The `.mean()` of a scalar, which is that scalar. In a constraint it is a mistake for an expectation."""

    __slots__ = ()


class Expression(Operand):
    """An array of functions of a model's variables and parameters. The scenario axis is implied."""

    __slots__ = ()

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
        return self._reduce(graph.total, axis, keepdims)

    def prod(self, axis: Axis = None, *, keepdims: bool = False) -> "Expression":
        return self._reduce(lambda row: _pairwise(graph.multiply, row or [graph.constant(1)]), axis, keepdims)

    def mean(self, axis: Axis = None, *, keepdims: bool = False) -> "Expression":
        """Take the mean over array axes, not over scenarios: for that use `gj.expectation`."""
        total = self.sum(axis, keepdims=keepdims)
        mean = total / (self.size // max(total.size, 1))
        if self.ndim:
            return mean
        node = mean.nodes.item()
        marked = ScalarMean(node.kind, node.args, node.data)
        return Expression(Derived(marked, node.origin) if isinstance(node, Derived) else marked)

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
        return Expression(matrix_product(self, other))

    def __rmatmul__(self, other: Any) -> "Expression":
        return Expression(matrix_product(other, self))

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
        """Return an object array of scalar expressions."""
        if dtype is not None and np.dtype(dtype) != object:
            self._refuse()
        scalars = np.fromiter(map(Expression, self.nodes.flat), dtype=object).reshape(self.shape)
        return scalars.view(_Opaque) if dtype is None else scalars

    def __repr__(self) -> str:
        shown = ", ".join(map(graph.describe, self.nodes.flat[:_SHOWN]))
        more = ", ..." if self.size > _SHOWN else ""
        return f"Expression([{shown}{more}], shape={self.shape})" if self.shape else f"Expression({shown})"
