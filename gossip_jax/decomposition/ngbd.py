"""Nonconvex generalised Benders decomposition: Algorithm 2.3 of Kannan (2018)."""

from collections.abc import Callable
from functools import partial

import numpy as np

from gossip_jax.decomposition import sieve
from gossip_jax.decomposition.benders import Benders
from gossip_jax.decomposition.enumeration import FEW_LEFT, Backoff, Enumeration
from gossip_jax.decomposition.frontier import Frontier, Node
from gossip_jax.decomposition.integer_master import CLUSTERS
from gossip_jax.decomposition.subproblems import Subproblems
from gossip_jax.decomposition.tightening import against_incumbent
from gossip_jax.errors import ModelError
from gossip_jax.spatial.forest import Forest

_RELAXED_ROUNDS, _FEW_POINTS = 12, 1000  # fewer listed points than this are cut at directly
_FIRST_TIGHTENING = 12  # points visited
_FIRST_SIEVING = 20  # primal problems
_WORTH_A_WALK = 2000  # points left
_SIEVED = 0.5  # share of a batch that must rise above the rest
_SCREENING_NODES = 6  # for each scenario
_FEWEST_PASSES = 10  # over the scenarios, that nearly every enumeration takes
_WIDEST_INTEGER = 2**20  # HiGHS's tolerances blur the digits of a wider one


def check_expandable(work: Subproblems, node: Node) -> None:
    for j in np.flatnonzero(work.integer & ~(node.region.hi - node.region.lo <= _WIDEST_INTEGER)):
        name = work.problem.groups[0].column_names[int(j)]
        raise ModelError(
            f"NGBD must expand the first-stage integer {name} in binary digits, "
            f"but its range is [{node.region.lo[j]:g}, {node.region.hi[j]:g}]; give it bounds at most "
            f"{_WIDEST_INTEGER} apart, or use method='lr'"
        )


class Ngbd(Enumeration):
    """NGBD on the whole problem, whose open part is one node."""

    def __init__(self, work: Subproblems, frontier: Frontier) -> None:
        self._frontier, self.node = frontier, frontier.nodes[0]
        check_expandable(work, self.node)
        work.expect(_FEWEST_PASSES)
        super().__init__(
            Benders(work, self.node.region, self.node.pool, CLUSTERS, listed=True), frontier.visited
        )
        self.unvisited, self._screening, self._sieving = self.node.bound, Backoff(), Backoff(patience=0)
        self._walked = False

    def cutoff(self) -> float:
        return self.work.bounds.cutoff

    def tolerance(self, value: float) -> float:
        return self.work.bounds.tolerance(value)

    def primal(self, point: np.ndarray) -> Forest:
        region = self.node.region
        point = np.where(self.work.integer, point, self.work.root.lo)
        inside = np.all((region.lo <= point) & (point <= region.hi))
        work, lower = self.work, self.benders.lower(point) if inside else None
        if (
            work.bounds.solution is None
            or not work.options.benders
            or self.ending
            or not self._screening.due()
        ):
            return work.fixed(region, point, lower)
        # A poor point is worse than the incumbent in every scenario, and that is far quicker to prove.
        forest = work.fixed(region, point, lower)
        for batch, costs in zip(forest.batches, work.bounds.solution.costs, strict=True):
            batch.aim = costs
        passed = (
            forest.grow(self.tolerance, self.cutoff(), _SCREENING_NODES * work.problem.scenarios).lower
            >= self.cutoff()
        )
        self._screening.record(passed)
        return (
            forest
            if passed
            else work.fixed(region, point, work.by_scenario([batch.lower for batch in forest.batches]))
        )

    def report(self) -> None:
        self._frontier.raise_bound(self.node, self.bound)

    def sieve(self) -> None:
        """Bound the master's next points in batches, for as long as that puts most of them off."""
        master, size = self.benders.master, sieve.batch_size(self.work)
        if not self._walked and master.points_left > _WORTH_A_WALK:
            self._walked = True
            sieve.walk(self.work)
        while size and self._sieving.due():
            share = master.sieve(size, partial(sieve.bounds_at, self.work, self.node.region))
            if share is None:
                return
            self._sieving.record(share > _SIEVED)
            self.raise_unvisited(master.integral(self.cutoff(), 0.0).bound)

    def tighten(self) -> bool:
        """OBBT_x, for as long as it raises the relaxation. Returns whether it did at all."""
        relax = partial(self.benders.converge, self.cutoff, self.raise_unvisited, _RELAXED_ROUNDS)
        plan, paid = self.benders.master.relaxed(), False
        while plan.points and self.unvisited < self.cutoff():
            region = against_incumbent(self.benders, plan.points[0], explore=False)
            if region is None:
                self.visited.update(dict.fromkeys(self.visited, np.inf))
                self.raise_unvisited(np.inf)
                break
            self.node.region, before = region, plan.bound
            self.benders.narrow(region)
            plan = relax()
            if not plan.bound - before > 0.2 * (self.cutoff() - before):
                break
            paid = True
        return paid


def ngbd(work: Subproblems, frontier: Frontier, leave: Callable[[Ngbd], bool] | None) -> bool:
    """Returns whether it ran to its end; `leave` may stop it between master solves."""
    search, bounds, options = Ngbd(work, frontier), work.bounds, work.options
    if options.benders and search.benders.master.points_left >= _FEW_POINTS:
        search.benders.converge(search.cutoff, search.raise_unvisited, _RELAXED_ROUNDS)
    tightened_at, visits, paid = np.inf, 0, False
    for _ in search.steps():
        gap = bounds.cutoff - search.unvisited
        if options.preset == "thesis":
            due = bounds.upper < tightened_at
        else:  # once the enumeration has cost about as much as tightening will
            due = (paid or tightened_at - bounds.upper > 0.2 * gap) and len(
                search.visited
            ) >= 1.5 * visits + _FIRST_TIGHTENING
            due &= search.benders.master.points_left > FEW_LEFT
        if due and options.tightening and gap > 0 and bounds.upper < np.inf:
            tightened_at, visits = bounds.upper, len(search.visited)
            paid = search.tighten()
        if options.preset != "thesis" and len(search.solved) >= _FIRST_SIEVING:
            search.sieve()
        if leave and search.unvisited < bounds.cutoff and leave(search):
            return False
    frontier.replace(search.node, [])
    return True
