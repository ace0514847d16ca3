"""Lower bounds on every scenario of a problem, over batches of first-stage boxes."""

from typing import Any

import jax
import numpy as np

from gossip_jax.bounding.schemes.table import SCHEMES, check_name
from gossip_jax.errors import OptionError
from gossip_jax.model import Model, Problem, as_problem
from gossip_jax.model.user_arrays import host_boxes


def lower_bounds(problem: Model | Problem, lo: Any, hi: Any, scheme: str = "lp") -> np.ndarray:
    """Bound each scenario's unweighted objective from below over boxes of the first stage.

    `lo` and `hi` are (boxes, first-stage scalars in declaration order). The result is (boxes, scenarios),
    with +inf where a scenario is proven infeasible in a box. For a maximising model it bounds the negated
    objective. `scheme` is "interval", "centered", "mccormick", "lp" or "alphabb". Constraints across
    scenarios only remove points, so the bounds hold with them, but are no tighter for them.
    """
    check_name(scheme, [name for name, entry in SCHEMES.items() if entry.by_scenario])
    problem = as_problem(problem)
    if isinstance(lo, jax.core.Tracer) or isinstance(hi, jax.core.Tracer):
        raise OptionError("lower_bounds cannot run inside a JAX transformation; gj.relax can")
    lo, hi, batch = host_boxes(lo, hi, len(problem.first_stage_integer))
    bounds = np.empty((len(lo), problem.scenarios))
    by_scenario = SCHEMES[scheme].by_scenario
    assert by_scenario
    for group in problem.groups if len(lo) else ():
        bounds[:, group.scenarios] = by_scenario(problem, group, lo, hi).reshape(len(lo), -1)
    return bounds.reshape(*batch, problem.scenarios)
