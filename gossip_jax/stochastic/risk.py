"""Risk measures as expressions of a model."""

import copy
import math
from numbers import Real
from typing import Any

import numpy as np

from gossip_jax.bounding.lower_bounds import lower_bounds
from gossip_jax.errors import ModelError, OptionError
from gossip_jax.model import Expression, Model, risks_of
from gossip_jax.model.risks import refuse_under, threshold_name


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
    if not isinstance(alpha, Real) or not 0 <= float(alpha) < 1:
        raise OptionError(f"alpha must be at least 0 and below 1, such as 0.95, not {alpha!r}")
    if not isinstance(cost, Expression) or cost.size != 1:
        raise ModelError("the cost of a CVaR must be a scalar expression")
    cost = cost.reshape(())
    refuse_under(cost.nodes.item(), risks_of(model), "the cost of another", set())
    most = _upper_bound(model, cost)
    lo, hi = (-_upper_bound(model, -cost), most) if bounds is None else _checked(bounds)
    threshold = model.first_stage(threshold_name(name), lb=min(lo, hi), ub=hi)
    excess = model.recourse(f"{name}_excess", lb=0, ub=np.nextafter(max(most - lo, 0.0), np.inf))
    model.add(excess >= cost - threshold, name=name)
    risk = threshold + excess * (1 / (1 - float(alpha)))
    risks_of(model)[risk.nodes.item()] = name
    return risk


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
