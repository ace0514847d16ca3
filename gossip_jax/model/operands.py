"""Arrays of nodes from whatever a user writes, and comparisons between them."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar, NoReturn

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.model import conditionals, graph
from gossip_jax.model.graph import Node

_constants = np.frompyfunc(graph.constant, 1, 1)


class Operand:
    """An array of nodes. NumPy's functions go to the rules that `gossip_jax.model.dispatch` enters here."""

    __slots__ = ("nodes",)
    __array_priority__ = __pandas_priority__ = 10_000  # above those of arrays and data frames
    on_ufunc: ClassVar[Callable[..., Any]]
    on_function: ClassVar[Callable[..., Any]]

    def __init__(self, nodes: np.ndarray | Node) -> None:
        self.nodes = np.asarray(nodes, dtype=object)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        return Operand.on_ufunc(ufunc, method, inputs, kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return Operand.on_function(function, args, kwargs)


def as_nodes(value: Any) -> np.ndarray:
    """Return an object array of nodes from an expression, numbers, or nested sequences of either."""
    if isinstance(value, Operand):
        return value.nodes
    if isinstance(value, float | int):
        return np.array(graph.constant(value), dtype=object)
    array = np.asarray(value.toarray() if is_sparse(value) else value)
    if array.dtype.kind in "biuf":
        return np.asarray(_constants(array), dtype=object)
    nodes = np.empty(array.shape, dtype=object)
    for index, item in np.ndenumerate(array):
        if isinstance(item, Operand) and not item.nodes.shape:
            nodes[index] = item.nodes[()]
        elif array.dtype == object and hasattr(item, "__float__"):
            nodes[index] = graph.constant(item)
        else:
            raise ModelError(f"expected real numbers or expressions, got {item!r}")
    return nodes


def is_sparse(value: Any) -> bool:
    return hasattr(value, "tocsr")


def broadcast(*values: Any) -> Sequence[np.ndarray]:
    arrays = [as_nodes(value) for value in values]
    if arrays[0].shape == arrays[-1].shape == arrays[len(arrays) // 2].shape:  # there are at most three
        return arrays
    try:
        return np.broadcast_arrays(*arrays)
    except ValueError:
        raise ModelError(f"shapes {' and '.join(str(a.shape) for a in arrays)} do not broadcast") from None


def mapped(rule: Callable[..., Node], *values: Any) -> np.ndarray:
    arrays = broadcast(*values)
    if not arrays[0].ndim:
        return np.array(rule(*[array.item() for array in arrays]), dtype=object)
    nodes = np.empty(arrays[0].size, dtype=object)
    nodes[:] = list(map(rule, *(array.flat for array in arrays)))
    return nodes.reshape(arrays[0].shape)


class Condition(Operand):
    """An elementwise test for `gj.where`. Tests are joined by &, | and ~."""

    def __init__(self, tests: np.ndarray) -> None:
        self.tests = tests  # nodes

    @property
    def nodes(self) -> NoReturn:  # type: ignore[override]
        raise ModelError("a comparison is not a number: use gj.where(condition, 1, 0)")

    def __and__(self, other: Any) -> "Condition":
        return _joined(conditionals.all_of, self, other)

    def __or__(self, other: Any) -> "Condition":
        return _joined(conditionals.any_of, self, other)

    def __invert__(self) -> "Condition":
        return _joined(conditionals.negation, self)

    __rand__ = __and__
    __ror__ = __or__

    def __bool__(self) -> NoReturn:
        raise ModelError(
            "the truth value of a comparison is not supported: write `a <= x <= b` as two constraints, "
            "and use gj.minimum, gj.maximum and gj.where in place of min, max and `if`"
        )


class Constraint(Condition):
    """Elementwise `left <= right` or `left == right`, to be passed to `Model.add` or `gj.where`."""

    def __init__(self, left: np.ndarray, right: np.ndarray, equality: bool) -> None:
        self.left, self.right = left, right  # nodes of one shape
        self.equality = equality

    @cached_property
    def tests(self) -> np.ndarray:  # type: ignore[override]
        relation = "==" if self.equality else "<="
        sides = Operand(self.left), Operand(self.right)
        return mapped(lambda a, b: conditionals.compare(a, relation, b), *sides)


def as_tests(value: Any) -> Operand:
    """Return a condition's nodes. Anything else holds where it is not 0."""
    return Operand(value.tests if isinstance(value, Condition) else mapped(conditionals.truth, value))


def _joined(rule: Callable[..., Node], *conditions: Any) -> Condition:
    return Condition(mapped(rule, *map(as_tests, conditions)))


def compare(left: Any, right: Any, equality: bool = False) -> Constraint:
    a, b = broadcast(left, right)
    return Constraint(a, b, equality)
