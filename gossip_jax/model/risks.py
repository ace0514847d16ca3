"""The names and the words that go with a CVaR.

Rockafellar and Uryasev's expression differs by scenario. Only its expectation, once minimised, is the CVaR.
"""

from numbers import Real

from gossip_jax.errors import OptionError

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
