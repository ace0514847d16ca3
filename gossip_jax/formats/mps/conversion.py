"""Turning the tables of an MPS file into variables and rows."""

from collections.abc import Iterable

import numpy as np

from gossip_jax.formats.mps.core import Core
from gossip_jax.formats.scalar_model import ScalarModel
from gossip_jax.model import Node, Number, graph
from gossip_jax.model.sos import by_weight


def as_scalar_model(core: Core, name: str, order: Iterable[str]) -> ScalarModel:
    """Return a model of the columns in the given order, and then a binary for each semicontinuous one."""
    model = ScalarModel(name, core.maximize)
    nodes = {column: Node("variable", (), column) for column in order}
    switched = []
    for column, node in nodes.items():
        lo, hi = core.lo.get(column, 0.0), core.hi.get(column, np.inf)
        if column in core.semicontinuous and not graph.always((lo <= 0) & (hi >= 0)):
            switched.append((node, lo, hi))
            lo, hi = np.minimum(lo, 0.0), np.maximum(hi, 0.0)
        model.declare(node, lo, hi, core.columns[column])
    for row, kind in core.kinds.items():
        if row == core.objective:
            offset = graph.constant(core.rhs.get(row, 0.0))
            model.objective = graph.subtract(_body(core, row, nodes), offset)
        elif kind != "N":
            model.require(row, _body(core, row, nodes), *_sides(core, row))
    for node, lo, hi in switched:
        _zero_or_between(model, core, node, lo, hi)
    for label, level, weights in core.sets:
        model.sets.append(by_weight(label, [nodes[x] for x in weights], list(weights.values()), level))
    return model


def _body(core: Core, row: str, nodes: dict[str, Node]) -> Node:
    terms = [
        (nodes[column], value) if isinstance(value, float) else (_times(value, nodes[column]), 1.0)
        for column, value in core.matrix[row].items()
    ]
    terms += [
        (graph.multiply(nodes[a], nodes[b]), value) for (a, b), value in core.products.get(row, {}).items()
    ]
    return graph.weighted_sum([node for node, _ in terms], [weight for _, weight in terms])


def _times(number: Number, node: Node) -> Node:
    return graph.multiply(graph.constant(number), node)


def _sides(core: Core, row: str) -> tuple[Number, Number]:
    kind = core.kinds[row]
    side = core.rhs.get(row, 0.0)
    if (width := core.ranges.get(row)) is None:
        return -np.inf if kind == "L" else side, np.inf if kind == "G" else side
    if kind == "E":  # only here does the range's sign count
        return side + np.minimum(width, 0.0), side + np.maximum(width, 0.0)
    return (side - abs(width), side) if kind == "L" else (side, side + abs(width))


def _zero_or_between(model: ScalarModel, core: Core, x: Node, lo: Number, hi: Number) -> None:
    name = f"{x.data}.nonzero"
    while name in core.columns:
        name += "_"
    on = Node("variable", (), name)
    model.declare(on, 0.0, 1.0, True)
    model.require(name, graph.subtract(x, _times(lo, on)), 0.0, np.inf)
    if graph.always(hi < np.inf):
        model.require(name, graph.subtract(x, _times(hi, on)), -np.inf, 0.0)
    else:
        model.require(name, graph.multiply(x, graph.subtract(graph.constant(1.0), on)), -np.inf, 0.0)
