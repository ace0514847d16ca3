"""Whether the lack of a bound is the objective's own."""

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.lifted.extensive_form import extensive_form
from gossip_jax.methods.diagnosis.culprits import missing_bounds
from gossip_jax.methods.diagnosis.escapes import escapes
from gossip_jax.methods.state import GlobalBounds, Scenarios
from gossip_jax.runtime import Status, Stopped
from gossip_jax.solvers.highs import GrowingLp, LinearRows

_RUNAWAY = 1e8  # a value this large, with no bound in sight, is likely to be on its way to infinity
_INSIDE = 1e-12  # relative error up to which a ray keeps to a row
_FALLING = 1e-9  # relative rate, beyond rounding, at which the cost must fall along it


def _descends_for_ever(scenarios: Scenarios) -> bool:
    """Say whether the columns outside all terms hold a ray along which the expected cost falls."""
    systems = [block.system for block in scenarios.blocks]
    system, _ = extensive_form(systems, scenarios.probabilities, scenarios.problem.links)
    rows = system.rows(np.zeros(1, int))
    matrix = system.structure.pattern.matrix(rows.values[:, 0])
    cost = system.cost(rows)[:, 0]
    row_lo, row_hi = (np.where(np.isinf(side[:, 0]), side[:, 0], 0.0) for side in (rows.lo, rows.hi))
    free = system.structure.term_columns.counts == 0
    lo, hi = (
        np.where(free & np.isinf(system.lo[0]), -1.0, 0.0),
        np.where(free & np.isinf(system.hi[0]), 1.0, 0.0),
    )
    lp = GrowingLp(lo, hi, scenarios.runtime.limits)
    rays = lp.minimise(cost, lo, hi).points if lp.add(LinearRows(matrix, row_lo, row_hi)) else []
    if not rays:
        return False
    activity = matrix @ rays[0]
    error = _INSIDE * (abs(matrix) @ np.abs(rays[0]))
    inside = np.all((activity >= row_lo - error) & (activity <= row_hi + error))
    return bool(inside and cost @ rays[0] < -_FALLING * (np.abs(cost) @ np.abs(rays[0])))


def watch_for_a_ray(scenarios: Scenarios, bounds: GlobalBounds) -> None:
    """Stop the solve once a point has run far away with no bound in sight, if it could run on for ever."""
    has_looked = False

    def look() -> None:
        nonlocal has_looked
        points = bounds.solution.inputs if bounds.solution and bounds.lower == -np.inf else []
        if not has_looked and any(np.any(np.abs(x) >= _RUNAWAY) for x in points):
            has_looked = True
            if _descends_for_ever(scenarios) or escapes(scenarios, points):
                raise Stopped(Status.unbounded)

    if scenarios.comm.size == 1:
        scenarios.runtime.limits.on_check.append(look)


def check_unbounded(scenarios: Scenarios, bounds: GlobalBounds) -> bool:
    """Say whether the objective is unbounded. A cause of a missing bound that the user can mend is raised."""
    solution = bounds.solution if scenarios.comm.size == 1 else None
    if solution and (_descends_for_ever(scenarios) or escapes(scenarios, solution.inputs)):
        return True
    if cause := missing_bounds(scenarios):
        raise ModelError(f"no finite bound on the objective can be proven, because {cause}")
    return False
