"""Risk measures as expressions of a model."""

import copy
import math
from typing import Any

import numpy as np

from gossip_jax.bounding.lower_bounds import lower_bounds
from gossip_jax.errors import ModelError, OptionError
from gossip_jax.model import Expression, Model, Node, as_problem, graph
from gossip_jax.model.aversion import cost_range
from gossip_jax.model.risks import ADVICE, checked_alpha, threshold_name


def cvar(
    model: Model, cost: Any, alpha: float, *, bounds: tuple[float, float] | None = None, name: str = "cvar"
) -> Expression:
    """Return an expression whose minimised expectation is the mean of `cost`'s worst `1 - alpha` share.

    Adds Rockafellar and Uryasev's variables to the model: `{name}_threshold` to the first stage and
    `{name}_excess` to the recourse. `bounds` must hold the cost's `alpha`-quantile at the optimum; the
    default is the cost's range over the variables' bounds, which may be infinite. The expression must be a
    term of the objective or of a constraint, with a constant weight that makes a high risk costly or
    infeasible; anywhere else it raises `ModelError`.
    """
    if not isinstance(model, Model):
        raise ModelError(f"cvar adds variables to a gj.Model, and cannot change a {type(model).__name__}")
    alpha = checked_alpha(alpha)
    if not isinstance(cost, Expression) or cost.size != 1:
        raise ModelError("the cost of a CVaR must be a scalar expression")
    cost = cost.reshape(())
    for node in filter(model._risks.__contains__, graph.nodes_under(cost.nodes.flat)):
        raise ModelError(f"the CVaR {model._risks[node]} stands in the cost of another. {ADVICE}")
    given = None if bounds is None else _checked(bounds)
    least = -math.inf if given else -_upper_bound(model, -cost)
    (lo, hi), (_, most) = _ranges(given, least, _upper_bound(model, cost))
    threshold = model.first_stage(threshold_name(name), lb=lo, ub=hi)
    excess = model.recourse(f"{name}_excess", lb=0, ub=most)
    added = threshold.nodes.item(), excess.nodes.item()

    # Unlike `_upper_bound`, whose last digits are in checkpoints, this compiles nothing.
    def ranges_again(probe: Model) -> dict[Node, tuple[float, float]]:
        probe.minimize(cost)
        return dict(zip(added, _ranges(given, *cost_range(as_problem(probe))), strict=True))

    model._range_rules.append(ranges_again)
    model.add(excess >= cost - threshold, name=name)
    risk = threshold + excess * (1 / (1 - float(alpha)))
    model._risks[risk.nodes.item()] = name
    return risk


def _ranges(given: tuple[float, float] | None, least: float, most: float) -> list[tuple[float, float]]:
    """Return the bounds of the threshold, and of the excess over it."""
    lo, hi = given or (least, most)
    return [(min(lo, hi), hi), (0.0, np.nextafter(max(most - lo, 0.0), np.inf))]


def _upper_bound(model: Model, cost: Expression) -> float:
    """Bound the cost from above in every scenario."""
    probe = copy.copy(model)  # a new objective leaves all that the two share untouched
    probe.maximize(cost)
    bounds = -lower_bounds(probe, *probe.first_stage_bounds, scheme="interval")
    return float(bounds.max()) if bounds.max() > -math.inf else 0.0  # any bound suits an infeasible model


def _checked(bounds: Any) -> tuple[float, float]:
    try:
        lo, hi = map(float, bounds)
    except (TypeError, ValueError):
        lo = hi = math.nan
    if not -math.inf < lo <= hi < math.inf:
        raise OptionError(f"bounds must be two finite numbers (lo, hi) with lo <= hi, not {bounds!r}")
    return lo, hi
