"""Variables that stand for the value of an implicit function, with the equations that define them."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.model import graph
from gossip_jax.model.formulation import Formulation, Input, Row
from gossip_jax.model.graph import Node


class Unknown(Node):
    """A variable in `[lo, hi]`. With its `block`, of as many unknowns as `residuals`, it makes those zero."""

    __slots__ = ("block", "hi", "lo", "residuals")
    block: tuple["Unknown", ...]
    residuals: tuple[Node, ...]
    lo: float
    hi: float

    def __init__(self) -> None:
        super().__init__("variable", (), "implicit")


def _needs(node: Node) -> Sequence[Node]:
    return node.residuals if isinstance(node, Unknown) else node.args


def _always_needs(node: Node) -> Sequence[Node]:
    return node.args[:1] if node.kind == "where" else _needs(node)


def _blocks(roots: Sequence[Node], needs: Callable[[Node], Sequence[Node]]) -> list[Unknown]:
    """List the first unknown of every block that the roots need, each after those that it needs."""
    seen: set[Node] = set()
    nodes = (node for root in roots for node in graph.postorder(root, needs, seen))
    # A block's other unknowns are met inside its residuals, so only the last to be finished tells its place.
    places = {node.block[0]: k for k, node in enumerate(nodes) if isinstance(node, Unknown)}
    return sorted(places, key=places.__getitem__)


def reached(roots: Sequence[Node]) -> tuple[list[tuple[Unknown, ...]], dict[Unknown, Unknown]]:
    """Return the distinct blocks under the roots, in order, and the original of each repeated unknown.

    Calls with equal arguments must take the same solution where there are several.
    """
    numbers: dict[Hashable, int] = {}
    number: dict[Node, Hashable] = {}
    distinct: dict[Hashable, tuple[Unknown, ...]] = {}
    repeats: dict[Unknown, Unknown] = {}
    firsts = _blocks(roots, _needs)
    for first in firsts:
        number.update((y, (k, y.lo, y.hi)) for k, y in enumerate(first.block))
        for node in graph.nodes_under(first.residuals, skip=number):
            data = node.data.tobytes() if isinstance(node.data, np.ndarray) else node.data
            key = node if node.kind == "variable" else (node.kind, data, *map(number.get, node.args))
            number[node] = numbers.setdefault(key, len(numbers))
        block = distinct.setdefault(tuple(map(number.get, first.block + first.residuals)), first.block)
        number.update(zip(first.block, block, strict=True))
        if block is not first.block:
            repeats.update(zip(first.block, block, strict=True))
    certain = {repeats.get(first, first) for first in _blocks(roots, _always_needs)} if firsts else set()
    if len(certain) < len(distinct):
        raise ModelError(
            "an implicit function is used only in a branch of a where or cond on variables, but its "
            "equations would have to hold outside that branch too: choose between its arguments instead"
        )
    return list(distinct.values()), repeats


def with_unknowns(formulation: Formulation) -> Formulation:
    """Return the formulation with its unknowns as recourse inputs in no `Variable`, and their equations."""
    blocks, repeats = reached(formulation.roots)
    if not blocks:
        return formulation
    rows = [
        Row(f"implicit function {k}[{i}]", residual, graph.constant(0.0), True)
        for k, block in enumerate(blocks)
        for i, residual in enumerate(block[0].residuals)
    ]
    rows += [Row("repeated implicit function", y, original, True) for y, original in repeats.items()]
    inputs = [Input(y, y.lo, y.hi, False) for block in (*blocks, repeats) for y in block]
    return replace(formulation, inputs=[*formulation.inputs, *inputs], rows=[*formulation.rows, *rows])
