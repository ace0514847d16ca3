"""The names and the words that go with a CVaR.

Rockafellar and Uryasev's expression differs by scenario. Only its expectation, once minimised, is the CVaR.
"""

from collections.abc import Mapping
from numbers import Real

from gossip_jax.errors import ModelError, OptionError
from gossip_jax.model import graph
from gossip_jax.model.graph import Node

ADVICE = (
    "A CVaR can only be a term of the objective or of a constraint, times a number that makes a high risk "
    "costly or infeasible"
)


def threshold_name(risk: str) -> str:
    return f"{risk}_threshold"


def checked_alpha(alpha: object) -> float:
    if not isinstance(alpha, Real) or not 0 <= float(alpha) < 1:
        raise OptionError(f"alpha must be at least 0 and below 1, such as 0.95, not {alpha!r}")
    return float(alpha)


def refuse_under(root: Node, risks: Mapping[Node, str], place: str, seen: set[Node]) -> None:
    """Raise if the root holds a CVaR outside `seen`. `risks` gives the name of each."""
    for node in graph.walk(root, seen):
        if node in risks:
            raise ModelError(f"the CVaR {risks[node]} stands in {place}. {ADVICE}")
