"""Nonconvex generalised Benders decomposition: Algorithm 2.3 of Kannan (2018).

The master proposes integer points in the order of their relaxed values. Each is visited once, and solved
globally only while its own bound is below the cutoff.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from gossip_jax.decomposition.benders import Benders
from gossip_jax.decomposition.frontier import Frontier, Node
from gossip_jax.decomposition.integer_master import CLUSTERS
from gossip_jax.decomposition.subproblems import Subproblems
from gossip_jax.decomposition.tightening import against_incumbent
from gossip_jax.errors import ModelError
from gossip_jax.search.forest import Forest, Totals

Key = tuple[float, ...]

_RELAXED_ROUNDS, _FEW_POINTS = 12, 1000  # fewer listed points than this are cut at directly
_CUT_WORTH = 3  # points that a cut must rule out to repay its LPs
_MOST_SKIPS = 10
_FIRST_TIGHTENING, _WORTH_TIGHTENING = 12, 200  # points visited, and left
_CANDIDATES = 3  # visited for each master solve
_ROUGH = 0.3  # share of the overall gap to which a point is solved at first
_ROUGH_NODES = 40  # for each scenario, likewise
_SCREENING_NODES = 6  # for each scenario
_FEWEST_PASSES = 10  # over the scenarios, that nearly every enumeration takes
_FORESTS_KEPT = 3
_WIDEST_INTEGER = 2**20  # HiGHS's tolerances blur the digits of a wider one


class Backoff:
    """Skips a step that keeps failing to pay, more often after each failure."""

    def __init__(self, patience: int = 1) -> None:
        self._patience, self._failures, self._skips = patience, 0, 0

    def due(self) -> bool:
        self._skips -= 1
        return self._skips < 0

    def record(self, paid: bool) -> None:
        self._failures = 0 if paid else self._failures + 1
        self._skips = min(max(self._failures - self._patience, 0), _MOST_SKIPS)


class Enumeration:
    """The loop itself. Subclasses say what a primal problem is, and where bounds go."""

    def __init__(self, benders: Benders, visited: dict[Key, float]) -> None:
        self.work, self.benders, self.visited = benders.work, benders, visited
        self.unvisited = -np.inf  # a bound on all other points
        self.solved: dict[
            Key, float
        ] = {}  # the points whose primal problem was begun, with their best values
        self._forests: dict[Key, Forest] = {}
        self._cutting = Backoff(patience=4)
        self._excluded = set(visited)
        for key in visited:
            benders.master.exclude(np.array(key))

    def cutoff(self) -> float:
        raise NotImplementedError

    def tolerance(self, value: float) -> float:
        raise NotImplementedError

    def primal(self, point: np.ndarray) -> Forest:
        raise NotImplementedError

    def report(self) -> None:
        raise NotImplementedError

    @property
    def bound(self) -> float:
        return min(self.unvisited, min(self.visited.values(), default=np.inf))

    @property
    def ending(self) -> bool:
        """So few points are left that a better incumbent will come soon, and with it cheaper proofs."""
        return (
            0 < self.benders.master.points_left <= _WORTH_TIGHTENING
            and self.unvisited < self.cutoff() < np.inf
        )

    def raise_unvisited(self, bound: float) -> None:
        self.unvisited = max(self.unvisited, bound)
        self.report()

    def steps(self) -> Iterator[None]:
        """Run, pausing after each master solve so that the caller can tighten or change method."""
        budget = self.work.budget
        while self.unvisited < self.cutoff():
            gap = (
                min(self.cutoff() - self.unvisited, abs(self.unvisited))
                if np.isfinite(self.unvisited)
                else 0.0
            )
            with budget.phase("master"):
                plan = self.benders.master.integral(self.cutoff(), 0.02 * gap, insist=True)
            self.raise_unvisited(plan.bound)
            budget.check()
            if self.unvisited >= self.cutoff() or not self._visit_all(plan.points):
                break
            # A point is solved once the master has caught up with it, or at once if there is no incumbent.
            waiting = sorted((lower, key) for key, lower in self.visited.items() if key not in self.solved)
            for lower, key in waiting:
                if lower < self.cutoff() and (
                    lower <= self.unvisited + 0.05 * gap or self.cutoff() == np.inf
                ):
                    self._solve(key, roughly=True)
            yield
        for roughly in (True, False):
            for key in sorted(self.visited, key=self._promise):
                if self.visited[key] < self.cutoff() and not (
                    roughly and self.solved.get(key, np.inf) < np.inf
                ):
                    self._solve(key, roughly)

    def _promise(self, key: Key) -> float:
        upper = self.solved.get(key, np.inf)
        return upper if upper < np.inf else self.visited[key]

    def _visit_all(self, points: list[np.ndarray]) -> bool:
        """Returns whether the master has learnt anything."""
        master, count = self.benders.master, 0
        keys = dict.fromkeys(tuple(np.where(self.work.integer, p, 0.0).tolist()) for p in points)
        for key in keys:
            point = np.where(self.work.integer, key, points[0])
            if count and (
                count == _CANDIDATES or key in self.visited or master.value(point) >= self.cutoff()
            ):
                continue
            if key in self._excluded:
                continue
            again, count = key in self.visited, count + 1
            if not again:
                self.work.budget.check(nodes_wanted=1)
                self.work.budget.nodes += 1
                self.visited[key] = max(self._relaxed_value(point), self.unvisited)
                self.work.budget.counts["first-stage points"] += 1
            if again or self.visited[key] < self.cutoff():  # otherwise its cuts should keep it out
                master.exclude(np.array(key))
                self._excluded.add(key)
        return count > 0

    def _relaxed_value(self, point: np.ndarray) -> float:
        """Cuts are skipped while they rule out no points."""
        master, cutoff = self.benders.master, self.cutoff()
        if master.points_left == np.inf or not self.work.options.benders:
            return self.benders.cut(point, nudged=True)
        if not self._cutting.due():
            return master.value(point)
        before, value = master.points_left, self.benders.cut(point, nudged=True)
        master.integral(cutoff, 0.0)
        self._cutting.record(before - master.points_left >= _CUT_WORTH)
        return value

    def _solve(self, key: Key, roughly: bool) -> None:
        def record(totals: Totals) -> None:
            self.visited[key], self.solved[key] = max(self.visited[key], totals.lower), totals.upper
            self.report()

        def pause(totals: Totals) -> bool:
            overtaken = self.ending and totals.lower > self.unvisited + 0.1 * (self.cutoff() - self.unvisited)
            near = totals.upper - totals.lower <= _ROUGH * (totals.upper - self.unvisited) < np.inf
            return roughly and (near or overtaken)

        with self.work.budget.phase("primal problems"):
            if (forest := self._forests.get(key)) is None:
                forest = self._forests[key] = self.primal(np.array(key))
                forest.on_step.append(record)
                self.work.budget.counts["primal problems"] += 1
            nodes = _ROUGH_NODES * max(self.work.problem.scenarios, 50) if roughly else np.inf
            record(forest.grow(self.tolerance, self.cutoff(), nodes, pause))
        unfinished = [key for key in self._forests if self.visited[key] < self.cutoff()]
        self._forests = {
            key: self._forests[key] for key in sorted(unfinished, key=self._promise)[:_FORESTS_KEPT]
        }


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
        self.unvisited, self._screening = self.node.bound, Backoff()

    def cutoff(self) -> float:
        return self.work.ledger.cutoff

    def tolerance(self, value: float) -> float:
        return self.work.ledger.tolerance(value)

    def primal(self, point: np.ndarray) -> Forest:
        region = self.node.region
        point = np.where(self.work.integer, point, self.work.root.lo)
        inside = np.all((region.lo <= point) & (point <= region.hi))
        work, lower = self.work, self.benders.lower(point) if inside else None
        if (
            work.ledger.solution is None
            or not work.options.benders
            or self.ending
            or not self._screening.due()
        ):
            return work.fixed(region, point, lower)
        # A poor point is worse than the incumbent in every scenario, and that is far quicker to prove.
        forest = work.fixed(region, point, lower)
        for grove, costs in zip(forest.groves, work.ledger.solution.costs, strict=True):
            grove.aim = costs
        passed = (
            forest.grow(self.tolerance, self.cutoff(), _SCREENING_NODES * work.problem.scenarios).lower
            >= self.cutoff()
        )
        self._screening.record(passed)
        return (
            forest
            if passed
            else work.fixed(region, point, work.by_scenario([grove.lower for grove in forest.groves]))
        )

    def report(self) -> None:
        self._frontier.raise_bound(self.node, self.bound)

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
    search, ledger, options = Ngbd(work, frontier), work.ledger, work.options
    if options.benders and search.benders.master.points_left >= _FEW_POINTS:
        search.benders.converge(search.cutoff, search.raise_unvisited, _RELAXED_ROUNDS)
    tightened_at, visits, paid = np.inf, 0, False
    for _ in search.steps():
        gap = ledger.cutoff - search.unvisited
        if options.preset == "thesis":
            due = ledger.upper < tightened_at
        else:  # once the enumeration has cost about as much as tightening will
            due = (paid or tightened_at - ledger.upper > 0.2 * gap) and len(
                search.visited
            ) >= 1.5 * visits + _FIRST_TIGHTENING
            due &= search.benders.master.points_left > _WORTH_TIGHTENING
        if due and options.tightening and gap > 0 and ledger.upper < np.inf:
            tightened_at, visits = ledger.upper, len(search.visited)
            paid = search.tighten()
        if leave and search.unvisited < ledger.cutoff and leave(search):
            return False
    frontier.replace(search.node, [])
    return True
