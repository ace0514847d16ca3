"""The global solves that the analysis measures against."""

from dataclasses import replace

import numpy as np

from gossip_jax import solving
from gossip_jax.model import Problem
from gossip_jax.result import Result


def solve(problem: Problem, lo: np.ndarray | None = None, hi: np.ndarray | None = None) -> Result:
    """Solve globally, with the first stage within `lo` and `hi` if they are given."""
    if lo is not None and hi is not None:
        lo, hi = (np.clip(ends, *problem.first_stage_bounds) for ends in (lo, hi))
        groups = [replace(g, lo=g.lo.copy(), hi=g.hi.copy()) for g in problem.groups]
        for group in groups:
            group.lo[:, : len(lo)] = lo
            group.hi[:, : len(hi)] = hi
        problem = replace(problem, first_stage_bounds=(lo, hi), groups=tuple(groups))
    return solving.solve(problem, rel_gap=1e-5, abs_gap=1e-7, verbose=False)  # local solves refine it
