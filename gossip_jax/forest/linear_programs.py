"""A member's LP relaxation in the form that HiGHS takes, and its solution as a MILP."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gossip_jax.forest.incumbents import query_of
from gossip_jax.kernels.batch import relaxed
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted import System
from gossip_jax.solvers.highs import LinearRows, solve_mip

MOST_MIP_NODES = 2**31 - 1  # that HiGHS can count
_LARGEST_COST = 64  # that HiGHS sees, if the costs' spread allows
_WIDEST_COST = 1e7  # likewise, if it would otherwise overlook the smallest
_SMALLEST_COST = 1e-4  # that it does not overlook


def cost_unit(cost: np.ndarray) -> float:
    """Return the power of two in which a cost vector suits HiGHS's tolerances."""
    sizes = np.abs(cost[cost != 0]) if cost.any() else np.ones(1)
    unit = np.clip(sizes.min() / _SMALLEST_COST, sizes.max() / _WIDEST_COST, sizes.max() / _LARGEST_COST)
    return 2.0 ** np.round(np.log2(unit))


def linear_relaxation(
    system: System, kernels: Kernels, member: int, multipliers: np.ndarray | None = None
) -> tuple[LinearRows, np.ndarray]:
    """Return one member's rows and estimators, and its cost."""
    query = query_of(system, np.array([member]), multipliers)
    values, lo, hi = (table[:, 0] for table in relaxed(kernels, query))
    return LinearRows(system.structure.relaxed.matrix(values), lo, hi), query.cost[:, 0]


def solve_as_milp(
    system: System,
    kernels: Kernels,
    member: int,
    gap: float,
    cutoff: float,
    multipliers: np.ndarray | None = None,
    watch: Callable[[float, np.ndarray | None], None] | None = None,
    **settings: Any,
) -> tuple[float, np.ndarray | None]:
    """Return a bound on one member, and a point if there is one. The nodes of a watched solve are counted."""
    rows, cost = linear_relaxation(system, kernels, member, multipliers)
    unit = cost_unit(cost)
    limits = kernels.runtime.limits
    answer = solve_mip(
        rows,
        system.lo[member],
        system.hi[member],
        cost / unit,
        system.structure.integer,
        limits,
        watch and (lambda bound, x: watch(bound * unit, x)),
        offset=system.offset[member] / unit,
        start=None,
        **{"mip_abs_gap": gap / unit, "mip_rel_gap": 0.0, "objective_bound": cutoff / unit, **settings},
    )
    if watch:
        limits.nodes += answer.nodes
    return answer.bound * unit, next(iter(answer.points), None)
