"""Lower bounds on every scenario of a problem, over batches of first-stage boxes."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.bounding.schemes.table import SCHEMES, check_name
from gossip_jax.engine.constrained import step_rule
from gossip_jax.errors import OptionError
from gossip_jax.model import Model, Problem, as_problem
from gossip_jax.model.user_arrays import as_numbers, check_precision, flat_boxes


def lower_bounds(
    problem: Model | Problem, lo: Any, hi: Any, scheme: str = "lp", *, optimizer: Any = None
) -> Any:
    """Bound each scenario's unweighted objective from below over boxes of the first stage.

    `lo` and `hi` are (boxes, first-stage scalars in declaration order). The result is (boxes, scenarios),
    with +inf where a scenario is proven infeasible in a box. For a maximising model it bounds the negated
    objective. `scheme` is "interval", "centered", "mccormick", "lp" or "alphabb". Constraints across
    scenarios only remove points, so the bounds hold with them, but are no tighter for them.

    JAX arrays give a JAX array, and for "interval" and "mccormick" also under `jit`, `vmap` and `grad`. The
    last steps of the multipliers of "mccormick" are Polyak's, or those of an optax `optimizer`.
    """
    check_name(scheme, [name for name, entry in SCHEMES.items() if entry.by_scenario])
    problem = as_problem(problem)
    by_scenario: Any = SCHEMES[scheme].by_scenario
    if optimizer is not None:
        if scheme != "mccormick":
            raise OptionError(f"the scheme {scheme!r} takes no optimizer; 'mccormick' does")
        step_rule(optimizer)  # which checks it
        by_scenario = partial(by_scenario, optimizer=optimizer)
    ends = [as_numbers(name, a, (len(problem.first_stage_integer),)) for name, a in (("lo", lo), ("hi", hi))]
    on_device = [a for a in ends if isinstance(a, jax.Array)]
    traced = any(isinstance(a, jax.core.Tracer) for a in ends)
    if traced and not SCHEMES[scheme].in_jax:
        raise OptionError(
            f"the scheme {scheme!r} cannot run inside a JAX transformation; 'interval' and 'mccormick' can"
        )
    if traced:
        check_precision(ends)
    elif on_device and jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        on_device = []  # without 64-bit mode, only NumPy can hold a bound
    xp = jnp if on_device and SCHEMES[scheme].in_jax else np
    lo, hi, batch = flat_boxes(xp, *ends)
    if not len(lo):
        return (jnp if on_device else np).zeros((*batch, problem.scenarios))
    bounds = xp.hstack([by_scenario(problem, group, lo, hi).reshape(len(lo), -1) for group in problem.groups])
    if len(problem.groups) > 1:
        bounds = bounds[:, np.argsort(np.concatenate([group.scenarios for group in problem.groups]))]
    bounds = bounds.reshape(*batch, problem.scenarios)
    return jax.device_put(bounds, min(on_device[0].devices(), key=str)) if on_device and xp is np else bounds
