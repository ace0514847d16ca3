"""Whole trees go to another solver, one scenario at a time. What that leaves open is branched on."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.forest import TreeBatch, solve_as_milp
from gossip_jax.forest.rounds import BeforeRound, SolvedTree
from gossip_jax.forest.selection import standing_of
from gossip_jax.runtime import Step, Work


@dataclass(frozen=True)
class _Delegation(Step[BeforeRound]):
    share: float = np.inf
    after: int = 1  # nodes of our own in a tree
    at_once: int = 8  # trees between looks at the totals

    def solve(
        self, batch: TreeBatch, tree: int, gap: float, cutoff: float
    ) -> tuple[float, np.ndarray | None]:
        raise NotImplementedError

    def _widest(self, site: BeforeRound) -> np.ndarray:
        batch = site.batch
        gap = batch.incumbents.value - site.lower
        due = np.flatnonzero(
            (batch.spent >= self.after) & (np.minimum(gap, batch.solved_to) > 2 * site.slack)
        )
        due = due[np.argsort(-np.nan_to_num(site.weight * gap)[due], kind="stable")]
        return due[: min(self.at_once, site.most)]

    def applies(self, site: BeforeRound) -> bool:
        is_scenario = site.batch.system.origin is not None
        return is_scenario and len(self._widest(site)) > 0

    def run(self, site: BeforeRound) -> Iterator[SolvedTree]:
        batch = site.batch
        runtime = batch.tools.kernels.runtime
        trees = self._widest(site).tolist()
        ceiling = standing_of(batch, site.weight, site.lower, site.missing, 0.0).ceiling
        answers = runtime.workers.map(lambda tree: self.solve(batch, tree, site.slack, ceiling[tree]), trees)
        runtime.counters.add(Work.DELEGATED_SOLVE, len(trees))
        for tree, (bound, x) in zip(trees, answers, strict=True):
            yield SolvedTree(tree, site.slack, bound, x)


@dataclass(frozen=True)
class MilpSolver(_Delegation):
    """Hands HiGHS the trees that are mixed-integer linear programs."""

    name = "milp_solver"

    after: int = 30  # a batched search of this size is quicker than a call to HiGHS

    def applies(self, site: BeforeRound) -> bool:
        return site.batch.is_milp and super().applies(site)

    def solve(
        self, batch: TreeBatch, tree: int, gap: float, cutoff: float
    ) -> tuple[float, np.ndarray | None]:
        return solve_as_milp(batch.system, batch.tools.kernels, tree, gap, cutoff, batch.multipliers)


@dataclass(frozen=True)
class ScipSolver(_Delegation):
    """Hands SCIP every tree that its root LP leaves open."""

    name = "scip_solver"

    finest_gap: float = 1e-6  # its tolerances may keep it from a smaller one for ever
    events: int = 100_000  # LPs, cuts and nodes, after which it hands the tree back

    def solve(
        self, batch: TreeBatch, tree: int, gap: float, cutoff: float
    ) -> tuple[float, np.ndarray | None]:
        from gossip_jax.solvers.scip import solve_scenario

        system = batch.system
        limits = batch.tools.kernels.runtime.limits
        assert system.origin is not None
        group, members, columns = system.origin
        events = itertools.count()
        lo, hi = system.inputs_of(np.stack([system.lo[tree], system.hi[tree]]))
        bound, inputs = solve_scenario(
            group,
            members[tree],
            lo,
            hi,
            None if batch.multipliers is None else batch.multipliers[tree],
            cutoff=cutoff,
            abs_gap=max(gap, self.finest_gap),
            time_limit=limits.seconds_left if limits.seconds_left < np.inf else None,
            stop=lambda: limits.expired() or next(events) > self.events,
        )
        if inputs is None:
            return bound, None
        x = np.clip(0.0, system.lo[tree], system.hi[tree])
        is_input = columns < len(inputs)
        x[is_input] = inputs[columns[is_input]]
        return bound, x
