"""Whether parameters are mere prices: absent from the constraints, and linear in the objective."""

import math
from collections.abc import Collection, Sequence

from gossip_jax.model import graph
from gossip_jax.model.graph import Derived, Node
from gossip_jax.model.matrices import inner_product
from gossip_jax.model.model import Model
from gossip_jax.model.parameters import Parameter
from gossip_jax.model.unknowns import Unknown


def _operands(node: Node) -> Sequence[Node]:
    return (node.origin,) if isinstance(node, Derived) else node.args


def _degree(node: Node, of: list[float], parameters: Collection[Parameter]) -> float:
    """Return the node's degree in the parameters, from its operands'. It is infinite for no polynomial."""
    if node.kind == "parameter":
        return 1 if node.data[0] in parameters else 0
    if isinstance(node, Unknown):
        return math.inf
    if isinstance(node, Derived) or node.kind in ("sum", "expectation", "element") or not any(of):
        return max(of, default=0)
    if node.kind == "mul" or (node.kind == "div" and not of[1]):
        return sum(of)
    if node.data is inner_product:
        return max(map(sum, zip(of[: len(of) // 2], of[len(of) // 2 :], strict=True)))
    return max(of) if node.kind == "where" and not of[0] else math.inf


def are_prices(model: Model, names: Collection[str]) -> bool:
    parameters = {model._parameters[name] for name in names}
    fixed = [side for row in model._rows for side in (row.left, row.right)]
    fixed += [end for ends in model._moving_bounds.values() for end in ends]
    degrees: dict[Node, float] = {}
    seen: set[Node] = set()
    for root in model._objective, *fixed:
        for node in graph.postorder(root, _operands, seen):
            degrees[node] = _degree(node, [degrees[x] for x in _operands(node)], parameters)
    return degrees[model._objective] <= 1 and not any(map(degrees.__getitem__, fixed))
