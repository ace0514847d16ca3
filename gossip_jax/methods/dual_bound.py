"""The Lagrangian bound of one first-stage box, with nothing added to it."""

import numpy as np

from gossip_jax.kernels.backend import Backend
from gossip_jax.methods.lagrangian.dual_ascent import Dual
from gossip_jax.methods.lagrangian.dual_function import Request, lr_subproblem
from gossip_jax.methods.lagrangian.shared_integers import mlr_subproblem
from gossip_jax.methods.presets import PRESOLVE, chosen_steps
from gossip_jax.methods.state.cuts import Pool
from gossip_jax.methods.state.frontier import Node
from gossip_jax.methods.state.global_bounds import GlobalBounds
from gossip_jax.methods.state.scenarios import Subproblems
from gossip_jax.model.problem import Problem
from gossip_jax.runtime.context import Runtime
from gossip_jax.runtime.options import Options
from gossip_jax.runtime.schedule import Schedule

_MOST_STEPS = 200


def dual_bound(
    problem: Problem,
    lo: np.ndarray,
    hi: np.ndarray,
    method: str = "lr",
    tolerance: float = 1e-6,
    multipliers: np.ndarray | None = None,
) -> float:
    """The dual function of "lr" or "mlr", of the minimised objective: at `multipliers`, or its maximum."""
    options, oracle = (
        Options(rel_gap=0.0, abs_gap=tolerance, off=tuple(step.name for step in PRESOLVE)),
        {"lr": lr_subproblem, "mlr": mlr_subproblem}[method],
    )
    with Runtime() as runtime, np.errstate(all="ignore"):
        work = Subproblems(
            problem,
            options,
            Backend(runtime),
            Schedule(chosen_steps(options), runtime),
            GlobalBounds(options, runtime, maximize=False),
        )
        region = work.root.narrowed(lo, hi)
        if multipliers is not None:
            return oracle(work, Request(region, Pool(), multipliers, lambda value: tolerance, np.inf)).value
        width = np.nan_to_num(region.hi - region.lo, posinf=0.0).max(initial=0.0)
        dual = Dual(work, Node(region), oracle, lambda value: 0.3 * tolerance, lambda bound: None)
        for step in range(_MOST_STEPS):
            dual.step()
            if not step:
                dual.aim(width)
            if dual.steps.stalled or dual.steps.gain < 0.1 * tolerance or not np.isfinite(dual.steps.value):
                break
        return dual.steps.value
