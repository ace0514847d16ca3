"""Special ordered sets, written with binary variables that results do not show.

The binaries are always recourse, even for first-stage members: the first stage then stays the user's own.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.model import graph
from gossip_jax.model.formulation import Formulation, Input, OrderedSet, Row, Window
from gossip_jax.model.graph import Node, Number
from gossip_jax.model.reformulation.implied import implied_bounds

_ONE = graph.constant(1.0)


def by_weight(name: str, members: Sequence[Node], weights: Sequence[float], order: int) -> OrderedSet:
    """Return the set whose members are adjacent in the order of their weights."""
    return OrderedSet(name, tuple(members[k] for k in ranked(name, weights, order)), order)


def ranked(name: str, weights: Sequence[float], order: int) -> list[int]:
    """Return the positions of a set's weights, from least to greatest."""
    if 1 < order < len(weights) and (len(set(weights)) < len(weights) or np.isnan(weights).any()):
        raise ModelError(f"SOS {name} has equal or undefined weights, which leave its order open")
    return sorted(range(len(weights)), key=weights.__getitem__)


def with_sets(formulation: Formulation, sets: Sequence[OrderedSet]) -> Formulation:
    """Add a binary for each window of `order` adjacent members, and rows by which one window is open.

    The binaries follow all other inputs, and belong to no `Variable`.
    """
    position = {x.node: k for k, x in enumerate(formulation.inputs)}
    for ordered in sets:
        if strangers := [member for member in ordered.members if member not in position]:
            raise ModelError(
                f"SOS {ordered.name} holds {graph.describe(strangers[0])}, which is no variable of this model"
            )
    sets = [ordered for ordered in sets if len(ordered.members) > ordered.order]
    if not sets:
        return formulation
    lo, hi = implied_bounds(formulation, [position[x] for ordered in sets for x in ordered.members])
    inputs = list(formulation.inputs)
    rows = list(formulation.rows)
    windows = list(formulation.windows)
    for name, members, order in sets:
        places = [position[member] for member in members]
        binaries = [Node("variable", (), f"{name}.window[{k}]") for k in range(len(members) - order + 1)]
        windows.append(Window(tuple(places), order, len(inputs)))
        inputs += [Input(binary, 0.0, 1.0, True) for binary in binaries]
        rows.append(Row(name, graph.total(binaries), _ONE, True))
        for k, (member, j) in enumerate(zip(members, places, strict=True)):
            is_open = graph.total(binaries[max(k - order + 1, 0) : k + 1])
            for sign, reach in ((1.0, hi[j]), (-1.0, -lo[j])):
                signed = graph.weighted_sum((member,), (sign,))
                rows += _gate(f"{name}[{member.data}]", signed, reach, is_open)
    return replace(formulation, inputs=inputs, rows=rows, windows=tuple(windows))


def without_sets(formulation: Formulation) -> tuple[Formulation, list[OrderedSet]]:
    """Undo `with_sets`, whose rows rest on the bounds and the constraints that it was given."""
    inputs = formulation.inputs
    sets = []
    binaries: set[Node] = set()
    for members, order, first in formulation.windows:
        name = inputs[first].name.removesuffix(".window[0]")
        sets.append(OrderedSet(name, tuple(inputs[k].node for k in members), order))
        binaries.update(x.node for x in inputs[first : first + len(members) - order + 1])
    if not sets:
        return formulation, []
    rows = [row for row in formulation.rows if binaries.isdisjoint(graph.nodes_under([row.left, row.right]))]
    return replace(
        formulation, inputs=[x for x in inputs if x.node not in binaries], rows=rows, windows=()
    ), sets


def _gate(name: str, x: Node, reach: Number, is_open: Node) -> list[Row]:
    """Require `x <= 0` unless `is_open`, given that `x <= reach`. An infinite reach is never guessed."""
    if graph.always(reach <= 0):
        return []
    if graph.always(reach < np.inf):
        return [Row(name, x, graph.multiply(graph.constant(np.maximum(reach, 0.0)), is_open), False)]
    return [Row(name, graph.multiply(x, graph.subtract(_ONE, is_open)), graph.constant(0.0), False)]


def completed(formulation: Formulation, points: np.ndarray) -> np.ndarray:
    """Append the binaries to points (k, the user's scalars): the window that holds the most is open."""
    points = np.pad(points, ((0, 0), (0, len(formulation.inputs) - points.shape[1])))
    for members, order, first in formulation.windows:
        held = np.lib.stride_tricks.sliding_window_view(abs(points[:, members]), order, axis=1).sum(axis=2)
        points[np.arange(len(points)), first + held.argmax(axis=1)] = 1.0
    return points
