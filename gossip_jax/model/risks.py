"""The names and the words that go with a CVaR.

Rockafellar and Uryasev's expression differs by scenario. Only its expectation, once minimised, is the CVaR.
"""

from collections.abc import Mapping

from gossip_jax.errors import ModelError
from gossip_jax.model import graph
from gossip_jax.model.graph import Node

ADVICE = (
    "A CVaR can only be a term of the objective or of a constraint, times a number that makes a high risk "
    "costly or infeasible"
)


def threshold_name(risk: str) -> str:
    return f"{risk}_threshold"


def refuse_under(root: Node, risks: Mapping[Node, str], place: str, seen: set[Node]) -> None:
    """Raise if the root holds a CVaR outside `seen`. `risks` gives the name of each."""
    for node in graph.walk(root, seen):
        if node in risks:
            raise ModelError(f"the CVaR {risks[node]} stands in {place}. {ADVICE}")
