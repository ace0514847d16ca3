"""Aversion to risk, for a problem from any source."""

import warnings
from numbers import Real

from gossip_jax.errors import ModelError, OptionError
from gossip_jax.model import Model, Problem, as_problem, graph
from gossip_jax.model.aversion import averse
from gossip_jax.model.problem import Risk
from gossip_jax.model.risks import checked_alpha


def with_risk(problem: Model | Problem, alpha: float = 0.9, weight: float = 0.5) -> Problem:
    """Return the problem whose objective is `(1 - weight) mean + weight CVaR` of the given one's.

    The CVaR is the mean of the worst `1 - alpha` share of the scenarios: the lowest, when maximising. Results
    have the same variables as the given problem's, and each scenario's own objective.
    """
    alpha = checked_alpha(alpha)
    if isinstance(weight, bool) or not isinstance(weight, Real) or not 0 <= float(weight) <= 1:
        raise OptionError(f"weight must be a number from 0 to 1, not {weight!r}")
    problem = as_problem(problem)
    under = graph.nodes_under(written.objective for written in problem.formulations)
    if any(node.kind == "variable" and node.data in problem.thresholds for node in under):
        raise ModelError(f"the objective of {problem.name} already has a CVaR; start from the one without it")
    if problem.scenarios == 1 and not problem.groups[0].recourse:
        message = f"{problem.name} is a flat model of one scenario, so its CVaR is its objective"
        warnings.warn(f"{message}; import the scenarios apart, from Pyomo or SMPS", stacklevel=2)
    if problem.scenarios == 1 or weight == 0 or alpha == 0:
        return problem
    return averse(Risk(problem, alpha, float(weight)))
