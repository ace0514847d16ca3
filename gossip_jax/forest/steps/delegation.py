"""A forest whose trees go to another solver, one scenario at a time. What that leaves open is branched on."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gossip_jax.forest.forest import Forest, Slack, Totals
from gossip_jax.forest.incumbents import query_of
from gossip_jax.forest.selection import standing_of
from gossip_jax.forest.tree_batch import TreeBatch
from gossip_jax.kernels.batch.single_steps import relaxed
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted.linearity import is_mixed_integer_linear
from gossip_jax.lifted.system import System
from gossip_jax.runtime.context import Runtime
from gossip_jax.runtime.counters import Work
from gossip_jax.runtime.schedule import Step
from gossip_jax.solvers.highs import LinearRows, solve_mip

# (batch, tree, absolute gap, cutoff) -> (bound, point over the columns or None)
Solver = Callable[[TreeBatch, int, float, float], tuple[float, np.ndarray | None]]

_BATCH = 8  # trees between looks at the totals
_FINEST_SCIP_GAP = 1e-6  # its tolerances may keep it from a smaller one for ever
_SCIP_EVENTS = 100_000  # LPs, cuts and nodes, after which it hands the tree back


@dataclass(frozen=True)
class MilpSolver(Step):
    """Hands a tree that is a mixed-integer linear program to HiGHS."""

    name = "milp_solver"

    after: int = 30  # nodes for each tree: a batched search of this size is quicker than a call to HiGHS


def cost_unit(cost: np.ndarray) -> float:
    """Makes the largest cost about 64, or up to 1e7 if HiGHS would otherwise overlook the smallest."""
    sizes = np.abs(cost[cost != 0]) if cost.any() else np.ones(1)
    return 2.0 ** np.round(np.log2(np.clip(1e4 * sizes.min(), 1e-7 * sizes.max(), sizes.max() / 64)))


def linear_relaxation(
    system: System, kernels: Kernels, tree: int, multipliers: np.ndarray | None = None
) -> tuple[LinearRows, np.ndarray]:
    """One member's rows and estimators, and its cost."""
    query = query_of(system, np.array([tree]), multipliers)
    values, lo, hi = (table[:, 0] for table in relaxed(kernels, query))
    return LinearRows(system.structure.relaxed.matrix(values), lo, hi), query.cost[:, 0]


def by_highs(
    batch: TreeBatch,
    tree: int,
    gap: float,
    cutoff: float,
    watch: Callable[[float, np.ndarray | None], None] | None = None,
    **settings: Any,
) -> tuple[float, np.ndarray | None]:
    system, kernels = batch.system, batch.tools.kernels
    rows, cost = linear_relaxation(system, kernels, tree, batch.multipliers)
    unit = cost_unit(cost)
    answer = solve_mip(
        rows,
        system.lo[tree],
        system.hi[tree],
        cost / unit,
        system.structure.integer,
        kernels.runtime.limits,
        watch and (lambda bound, x: watch(bound * unit, x)),
        offset=system.offset[tree] / unit,
        start=None,
        **{"mip_abs_gap": gap / unit, "mip_rel_gap": 0.0, "objective_bound": cutoff / unit, **settings},
    )
    kernels.runtime.limits.nodes += answer.nodes * (watch is not None)  # only the whole problem is watched
    return answer.bound * unit, answer.points[0] if answer.points else None


def by_scip(batch: TreeBatch, tree: int, gap: float, cutoff: float) -> tuple[float, np.ndarray | None]:
    from gossip_jax.solvers.scip import solve_scenario

    system, runtime = batch.system, batch.tools.kernels.runtime
    assert system.origin is not None
    (group, members, columns), events = system.origin, itertools.count()
    lo, hi = system.inputs_of(np.stack([system.lo[tree], system.hi[tree]]))
    bound, inputs = solve_scenario(
        group,
        members[tree],
        lo,
        hi,
        None if batch.multipliers is None else batch.multipliers[tree],
        cutoff=cutoff,
        abs_gap=max(gap, _FINEST_SCIP_GAP),
        time_limit=runtime.limits.seconds_left if runtime.limits.seconds_left < np.inf else None,
        stop=lambda: runtime.limits.expired() or next(events) > _SCIP_EVENTS,
    )
    if inputs is None:
        return bound, None
    given = columns < len(inputs)
    return bound, np.where(given, inputs[columns * given], np.clip(0.0, system.lo[tree], system.hi[tree]))


class Delegation(Forest):
    def __init__(
        self,
        batches: list[TreeBatch],
        probabilities: np.ndarray,
        runtime: Runtime,
        solvers: list[Solver | None],
        after: int,
    ) -> None:
        """A tree goes to its batch's solver once it has had `after` nodes of our own."""
        super().__init__(batches, probabilities, runtime)
        self._solvers, self._after = solvers, after
        self._asked = [np.full(batch.system.members, np.inf) for batch in batches]  # the gap last asked for

    def _step(self, totals: Totals, slack: Slack, cutoff: float) -> int:
        done, allowed = 0, slack.likely
        for batch, solver, asked, weight, lower in zip(
            self.batches, self._solvers, self._asked, self.weights, self._lowers, strict=True
        ):
            gap = batch.incumbents.value - lower
            due = np.flatnonzero((batch.spent >= self._after) & (gap > 2 * allowed) & (asked > 2 * allowed))
            due = due[np.argsort(-np.nan_to_num(weight * gap)[due], kind="stable")]
            trees = due[: min(_BATCH, self.runtime.limits.nodes_left // self.runtime.comm.size - done)]
            if solver is None or not len(trees):
                continue
            ceiling = standing_of(
                batch, weight, lower, cutoff - totals.lower + 1e-9 * abs(cutoff), 0.0
            ).ceiling
            jobs = [partial(solver, batch, tree, allowed, ceiling[tree]) for tree in trees.tolist()]
            start, answers = self.runtime.limits.seconds, self.runtime.workers.map(lambda job: job(), jobs)
            if solver is by_highs:
                paid = any(bound > lower[tree] for tree, (bound, _) in zip(trees, answers, strict=True))
                batch.tools.schedule.count(MilpSolver(), paid, self.runtime.limits.seconds - start)
            self.runtime.counters.add(Work.DELEGATED_SOLVE, len(trees))
            asked[trees], done = allowed, done + len(trees)
            for tree, (bound, x) in zip(trees, answers, strict=True):
                if x is not None:
                    batch.incumbents.offer(np.array([tree]), x[None])
                batch.raise_tree(tree, bound)
        return done or super()._step(totals, slack, cutoff)


def forest_for(
    batches: list[TreeBatch], probabilities: np.ndarray, runtime: Runtime, subsolver: str
) -> Forest:
    if subsolver == "scip":
        return Delegation(batches, probabilities, runtime, [by_scip] * len(batches), after=1)
    step = batches[0].tools.schedule.find(MilpSolver) if batches else None
    solvers: list[Solver | None] = [by_highs if is_mixed_integer_linear(b.system) else None for b in batches]
    if step and any(solvers):
        return Delegation(batches, probabilities, runtime, solvers, step.after)
    return Forest(batches, probabilities, runtime)
