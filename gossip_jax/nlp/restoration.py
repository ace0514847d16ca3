"""Several starts for one program, and if all end infeasible a second try: feasibility first, then cost."""

import numpy as np

from gossip_jax.lifted import joined
from gossip_jax.nlp.interior import COLD
from gossip_jax.nlp.program import Local, Nlp, feasible
from gossip_jax.nlp.scenario_programs import solved
from gossip_jax.runtime import Runtime

_AFRESH = 0.01 * COLD  # the barrier's level at a start
_STAYING = 1e-5 * COLD  # and at the end of another solve, from which this one should not stray
_ITERATIONS = 150  # of each solve in the second attempt


def best_minimum(
    runtime: Runtime,
    nlp: Nlp,
    x: np.ndarray,
    level: float | np.ndarray,
    scenarios: int,
    iterations: int = 100,
) -> Local:
    """Solve a program of one lane from each start (columns, starts), and return the best end as one lane."""
    costless = nlp._replace(cost=np.zeros_like(nlp.cost))

    def best(local: Local) -> Local:
        value = np.where(feasible(nlp, local.x), nlp.cost[:, 0] @ local.x, np.inf)
        return Local(*(table[..., [value.argmin()]] for table in local))

    def restored(start: np.ndarray, level: float) -> Local:
        local = solved(runtime, costless, start, level, scenarios, _ITERATIONS)
        return local._replace(converged=np.zeros(1, bool))  # it is no minimum of the cost

    def is_feasible(local: Local) -> bool:
        return bool(feasible(nlp, local.x)[0])

    first = best(solved(runtime, nlp.take(np.zeros(x.shape[1], int)), x, level, scenarios, iterations))
    if is_feasible(first):
        return first
    found = restored(first.x, _STAYING)
    if not is_feasible(found):
        found = restored(x[:, :1], _AFRESH)
    if not is_feasible(found):
        return first
    improved = solved(runtime, nlp, found.x, _STAYING, scenarios, _ITERATIONS)
    if not is_feasible(improved):
        improved = restored(improved.x, _STAYING)
    return best(joined([improved, found], axis=-1))
