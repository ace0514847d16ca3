"""A formulation in the terms of an .nl file: common operators, and linear parts that stand apart."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.model import Expression, Formulation, Node, Number, exp, functions, graph, log
from gossip_jax.model.subsets import some_members
from gossip_jax.operations import FUNCTIONS

_ABOVE_ZERO = 1e-300  # lets x log(x) reach 0

# What the format or SCIP has no operator for. The other operations have a `formula` of their own.
_FORMULAS: dict[str, Callable[..., Any]] = {
    "minimum": lambda a, b: 0.5 * (a + b - abs(a - b)),
    "maximum": lambda a, b: 0.5 * (a + b + abs(a - b)),
    "logistic": lambda x: 1 / (1 + exp(-x)),
    "xlogx": lambda x: x * log(x + _ABOVE_ZERO),
    "within": lambda x: 1 + 0 * x,
}


def _lowered(node: Node, args: Sequence[Node]) -> Node:
    if node.kind == "erf":
        raise ModelError(f"an .nl file has no operator for {graph.describe(node)}")
    if node.kind == "constant" and not np.isfinite(node.data).all():  # in a branch that is not taken
        return graph.constant(np.where(np.isfinite(node.data), node.data, 1.0))
    if node.kind in _FORMULAS:
        return _FORMULAS[node.kind](*map(Expression, args)).nodes.item()
    if node.kind in FUNCTIONS and (formula := FUNCTIONS[node.kind].formula):
        return formula(functions, *map(Expression, args)).nodes.item()
    return graph.with_args(node, args)


def plain_parts(written: Formulation) -> Iterator[Formulation]:
    """Yield the members that pass the same tests of data together, with common operators only."""
    choices = (node.args[0] for node in graph.nodes_under(written.roots) if node.kind in ("where", "guard"))
    tests = [test.data == 1 for test in choices if test.kind == "constant" and np.ndim(test.data)]
    kinds = (
        np.unique(tests, axis=1, return_inverse=True)[1] if tests else np.zeros(len(written.scenarios), int)
    )
    for members in np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1]):
        part = some_members(written, members)
        yield part.with_roots(graph.rebuilt(part.roots, _lowered))


class Body(NamedTuple):
    """A function as a constant, plus weighted variables, plus weighted nonlinear terms."""

    constant: Number
    linear: dict[Node, Number]  # with a 0 for each variable that only the terms hold
    terms: dict[Node, Number]
    inside: set[Node]  # the variables of the terms


def _operands(node: Node) -> list[tuple[Node, Number]]:
    """List what the node is a weighted sum of, or nothing."""
    if node.kind == "sum":
        return list(zip(node.args, node.data, strict=True))
    if node.kind in ("mul", "div") and node.args[1].kind == "constant":
        return [(node.args[0], node.args[1].data if node.kind == "mul" else 1 / node.args[1].data)]
    if node.kind == "mul" and node.args[0].kind == "constant":
        return [(node.args[1], node.args[0].data)]
    return []


def body_of(root: Node, weight: Number = 1.0) -> Body:
    weights: dict[Node, Number] = defaultdict(float, {root: weight})
    body = Body(0.0, {}, {}, set())
    constant = 0.0
    for node in reversed(list(graph.postorder(root, lambda node: [x for x, _ in _operands(node)], set()))):
        if operands := _operands(node):
            for operand, factor in operands:
                weights[operand] = weights[operand] + weights[node] * factor
        elif node.kind == "constant":
            constant = constant + weights[node] * node.data
        else:
            (body.linear if node.kind == "variable" else body.terms)[node] = weights[node]
    for node in graph.nodes_under(body.terms):
        if node.kind == "variable":
            body.inside.add(node)
            body.linear.setdefault(node, 0.0)
    return body._replace(constant=constant)
