"""Where a CVaR may stand in a model.

Rockafellar and Uryasev's expression differs by scenario. Only its expectation, once minimised, is the CVaR.
"""

from collections import defaultdict
from collections.abc import Mapping

from gossip_jax.errors import ModelError
from gossip_jax.model import graph
from gossip_jax.model.formulation import Formulation
from gossip_jax.model.graph import Node

_ADVICE = (
    "A CVaR can only be a term of the objective, times a number that is positive when minimising and "
    "negative when maximising"
)


def threshold_name(risk: str) -> str:
    return f"{risk}_threshold"


def refuse_under(root: Node, risks: Mapping[Node, str], place: str, seen: set[Node]) -> None:
    """Raise if the root holds a CVaR outside `seen`. `risks` gives the name of each."""
    for node in graph.walk(root, seen):
        if node in risks:
            raise ModelError(f"the CVaR {risks[node]} stands in {place}. {_ADVICE}")


def check_risks(formulation: Formulation, risks: Mapping[Node, str]) -> None:
    """Refuse every use of a CVaR in which it would mean something else."""
    seen: set[Node] = set()
    for row in formulation.rows:
        for side in row.left, row.right:
            refuse_under(side, risks, f"constraint {row.name}, which would hold scenario by scenario", seen)

    weights: dict[Node, float] = defaultdict(float, {formulation.objective: 1.0})
    for node in reversed(graph.nodes_under([formulation.objective])):
        if node not in weights:
            continue
        if node in risks:
            if weights[node] < 0:
                raise ModelError(
                    f"the objective rewards a high value of the CVaR {risks[node]}. {_ADVICE}. For a "
                    "profit, maximise -gj.cvar(model, -profit, alpha)"
                )
        elif node.kind == "sum":
            for arg, weight in zip(node.args, node.data, strict=True):
                weights[arg] += weight * weights[node]
        elif node.kind == "div" and graph.is_float(node.args[1]) and node.args[1].data:
            weights[node.args[0]] += weights[node] / node.args[1].data
        else:
            refuse_under(node, risks, "a nonlinear function, or a product with variables or data", seen)
