"""Fewer scenarios or more: a formulation over some of its own, and several problems as one."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from gossip_jax.model import graph
from gossip_jax.model.formulation import Formulation
from gossip_jax.model.graph import Node, Number
from gossip_jax.model.parameters import remade
from gossip_jax.model.problem import Numbered, Problem
from gossip_jax.model.reformulation.build import rebuilt


def some_members(written: Formulation, members: np.ndarray) -> Formulation:
    """Keep the members at these places. A test of data that they all agree on gives way to its branch."""
    if len(members) == len(written.scenarios):
        return written

    def taken(number: Number) -> Number:
        return graph.compact(number[members]) if isinstance(number, np.ndarray) else number

    def rule(node: Node, args: Sequence[Node]) -> Node:
        return graph.constant(taken(node.data)) if node.kind == "constant" else remade(node, args)

    return replace(
        written.with_roots(graph.rebuilt(written.roots, rule)),
        scenarios=written.scenarios[members],
        inputs=[x._replace(lo=taken(x.lo), hi=taken(x.hi), start=taken(x.start)) for x in written.inputs],
    )


def side_by_side(problems: Sequence[Problem]) -> Problem:
    """Return one problem with the scenarios of all, in their order. They must have the same first stage."""
    alike: dict[Hashable, list[tuple[Formulation, list[Node]]]] = defaultdict(list)
    count = 0
    for problem in problems:
        for written in problem.formulations:
            nodes = [x.node for x in written.inputs]
            nodes += graph.nodes_under(written.roots, skip=nodes)
            alike[_structure(written, nodes)].append(
                (replace(written, scenarios=written.scenarios + count), nodes)
            )
        count += problem.scenarios
    probabilities = np.concatenate([problem.probabilities for problem in problems]) / len(problems)
    formulations = [_joined(*zip(*parts, strict=True)) for parts in alike.values()]
    return rebuilt(
        problems[0], probabilities=probabilities, scenario_names=Numbered(count), formulations=formulations
    )


def _structure(written: Formulation, nodes: list[Node]) -> Hashable:
    """Return all that the formulation says besides its constants and bounds."""
    place = {node: k for k, node in enumerate(nodes)}
    steps = ((x.kind, x.args and x.data, *map(place.get, x.args)) for x in nodes)
    kinds = (*(x.integer for x in written.inputs), *(row.equality for row in written.rows))
    return *steps, *map(place.get, written.roots), kinds, written.recourse, written.windows


def _joined(parts: Sequence[Formulation], nodes: Sequence[list[Node]]) -> Formulation:
    """Join formulations of one structure, whose `nodes` correspond."""
    counts = [len(part.scenarios) for part in parts]

    def joined(numbers: Sequence[Number]) -> Number:
        if all(isinstance(number, float) for number in numbers) and len(set(map(repr, numbers))) == 1:
            return numbers[0]
        return graph.compact(np.concatenate(list(map(np.broadcast_to, numbers, counts))))

    data = {
        same[0]: joined([x.data for x in same])
        for same in zip(*nodes, strict=True)
        if same[0].kind == "constant"
    }

    def rule(node: Node, args: Sequence[Node]) -> Node:
        return graph.constant(data[node]) if node in data else graph.with_args(node, args)

    inputs = [
        same[0]._replace(**{name: joined([getattr(x, name) for x in same]) for name in ("lo", "hi", "start")})
        for same in zip(*(part.inputs for part in parts), strict=True)
    ]
    scenarios = np.concatenate([part.scenarios for part in parts])
    return replace(
        parts[0].with_roots(graph.rebuilt(parts[0].roots, rule)), scenarios=scenarios, inputs=inputs
    )
