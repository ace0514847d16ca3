"""The global solves that the analysis measures against."""

import numpy as np

from gossip_jax import solving
from gossip_jax.model import Problem
from gossip_jax.model.points import with_first_stage_in
from gossip_jax.result import Result


def solve(problem: Problem, lo: np.ndarray | None = None, hi: np.ndarray | None = None) -> Result:
    """Solve globally, with the first stage within `lo` and `hi` if they are given."""
    if lo is not None and hi is not None:
        lo, hi = (np.clip(ends, *problem.first_stage_bounds) for ends in (lo, hi))
        problem = with_first_stage_in(problem, lo, hi)
    return solving.solve(problem, rel_gap=1e-5, abs_gap=1e-7, verbose=False)  # local solves refine it
