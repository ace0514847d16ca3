"""The Lagrangian bound of one first-stage box, with nothing added to it."""

import numpy as np

from gossip_jax.kernels.backend import Backend
from gossip_jax.methods.lagrangian.dual_ascent import Dual
from gossip_jax.methods.lagrangian.dual_function import Request
from gossip_jax.methods.lagrangian.loop import LAGRANGIANS
from gossip_jax.methods.presets import PRESOLVE, chosen_steps
from gossip_jax.methods.state import Forests, GlobalBounds, OpenNode, Pool, Scenarios
from gossip_jax.model import Problem
from gossip_jax.runtime import Options, Runtime, Schedule

_MOST_STEPS = 200
_VALUE_SHARE = 0.3  # of the tolerance, to which each dual value is computed
_GAIN_SHARE = 0.1  # of it, that another bundle step must promise


def dual_bound(
    problem: Problem,
    lo: np.ndarray,
    hi: np.ndarray,
    method: str = "lr",
    tolerance: float = 1e-6,
    multipliers: np.ndarray | None = None,
) -> float:
    """Return the dual function of "lr" or "mlr" for the minimisation: at `multipliers`, or its maximum."""
    options = Options(rel_gap=0.0, abs_gap=tolerance, off=tuple(step.name for step in PRESOLVE))
    lagrangian = LAGRANGIANS[method]
    with Runtime() as runtime, np.errstate(all="ignore"):
        scenarios = Scenarios(problem, Backend(runtime), Schedule(chosen_steps(options), runtime))
        forests = Forests(scenarios, GlobalBounds(options, runtime, maximize=False))
        region = scenarios.root.narrowed(lo, hi)
        if multipliers is not None:
            request = Request(region, Pool(), multipliers, lambda value: tolerance, np.inf)
            return lagrangian.evaluate(forests, request).value
        dual = Dual(
            forests, OpenNode(region), lagrangian, lambda value: _VALUE_SHARE * tolerance, lambda bound: None
        )
        dual.step()
        dual.aim(np.nan_to_num(region.width, posinf=0.0).max(initial=0.0))
        for _ in range(_MOST_STEPS):
            steps = dual.steps
            if steps.stalled or steps.gain < _GAIN_SHARE * tolerance or not np.isfinite(steps.value):
                break
            dual.step()
        return dual.steps.value
