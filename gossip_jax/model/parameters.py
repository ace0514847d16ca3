"""Named data, and graphs as they would have been built from other values of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.model import conditionals, graph
from gossip_jax.model.expression import ScalarMean
from gossip_jax.model.graph import Derived, Node
from gossip_jax.model.unknowns import Unknown
from gossip_jax.model.validation import real_array


@dataclass(frozen=True, eq=False)
class Parameter:
    name: str
    declared: np.ndarray  # (scenarios, *shape), or () for one number that all scenarios share

    @property
    def shape(self) -> tuple[int, ...]:
        return self.declared.shape[1:]

    def nodes(self) -> np.ndarray:
        """Return a constant for each element, which knows where it comes from."""
        nodes = np.empty(self.shape, dtype=object)
        for index in np.ndindex(self.shape):
            nodes[index] = Derived(_element(self.declared, index), Node("parameter", (), (self, index)))
        return nodes


Values: TypeAlias = Callable[[Parameter], np.ndarray]  # each in the form of `Parameter.declared`


def _element(values: Any, index: tuple[int, ...]) -> Node:
    return graph.constant(values[..., *index])


def checked_values(name: str, values: Any) -> np.ndarray:
    """Return a read-only copy of one finite number, or of an array of them by scenario."""
    if np.isscalar(values) or getattr(values, "ndim", None) == 0:
        array = real_array([values], f"parameter {name}").reshape(())
    else:
        array = np.asfortranarray(real_array(values, f"parameter {name}"))  # an element's values lie together
    array.flags.writeable = False
    return array


def fitted(parameter: Parameter, values: Any, scenarios: int) -> np.ndarray:
    """Return new values for a parameter, which are given by scenario or once for all."""
    array = checked_values(parameter.name, values)
    by_scenario = (scenarios, *parameter.shape)
    if array.shape not in (parameter.shape, by_scenario):
        shared = f"shape {parameter.shape}" if parameter.shape else "one number"
        raise ModelError(
            f"parameter {parameter.name} takes shape {by_scenario}, or {shared} for all scenarios, but the "
            f"values have shape {array.shape}; another number of scenarios needs a new model"
        )
    return np.broadcast_to(array, by_scenario) if array.ndim or parameter.declared.ndim else array


def remade(node: Node, args: Sequence[Node]) -> Node:
    """Return the same function of other operands, simplified as if it had been written with those."""
    if tuple(args) == node.args:
        return node
    match node.kind:
        case "sum":
            return graph.weighted_sum(args, node.data)
        case "mul":
            return graph.multiply(*args)
        case "pow" | "variable_pow":
            return graph.power(*args)
        case "where" if graph.is_float(args[0]) and args[0].data in (0, 1):
            return conditionals.where(*args)
        case "replay" | "element":
            return node.data(*args)
    folds = node.kind in graph.FUNCTIONS and all(arg.kind == "constant" for arg in args)
    return graph.call(node.kind, *args) if folds else graph.with_args(node, args)


def resolved(roots: Sequence[Node], values: Values | None = None) -> dict[Node, Node]:
    """Map the roots, and the nodes under them, to nodes without parameters: at `values`, or as declared."""

    def children(node: Node) -> Sequence[Node]:
        if isinstance(node, Derived):
            return (node.origin if values else node.plain,)
        return node.args

    new: dict[Node, Node] = {}
    seen: set[Node] = set()
    pending = list(roots)
    blocks = []
    for root in pending:
        for node in graph.postorder(root, children, seen):
            if isinstance(node, Derived):
                new[node] = new[children(node)[0]]
            elif node.args:
                made = new[node] = remade(node, [new[arg] for arg in node.args])
                if isinstance(node, ScalarMean) and made is not node and made.args:
                    new[node] = ScalarMean(made.kind, made.args, made.data)
            elif node.kind == "parameter" and values:
                parameter, index = node.data
                new[node] = _element(values(parameter), index)
            elif not isinstance(node, Unknown):
                new[node] = node
            elif node not in new:  # its equations hold itself, so they wait until it has been copied
                new.update((y, Unknown()) for y in node.block)
                blocks.append(node.block)
                pending += node.residuals
    for block in blocks:
        _tie([new[y] for y in block], block, tuple(new[residual] for residual in block[0].residuals))
    return new


def _tie(copies: list[Any], block: Sequence[Unknown], residuals: tuple[Node, ...]) -> None:
    together = tuple(copies)
    for copy, unknown in zip(copies, block, strict=True):
        copy.lo, copy.hi = unknown.lo, unknown.hi
        copy.block = together
        copy.residuals = residuals
