"""The loop of NGBD, which MLR runs for its inner problem too.

The master proposes integer points in the order of their relaxed values. Each is visited once, and solved
globally only while its own bound is below the cutoff.
"""

from collections.abc import Iterator

import numpy as np

from gossip_jax.decomposition.benders import Benders
from gossip_jax.spatial.forest import Forest, Totals

Key = tuple[float, ...]

FEW_LEFT = 200  # points
_CUT_WORTH = 3  # the fewest points that a cut must rule out to repay its LPs
_NODE_PRICE = 0.2  # in LPs, of the work on a node besides its LP
_MOST_SKIPS, _FORGETTING = 10, 0.2
_CANDIDATES = 3  # visited for each master solve
_ROUGH = 0.3  # share of the overall gap to which a point is solved at first
_ROUGH_NODES = 40  # for each scenario, likewise
_FORESTS_KEPT = 3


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
        self.solved: dict[Key, float] = {}  # the best value at each point whose primal problem was begun
        self._forests: dict[Key, Forest] = {}
        self._cutting = Backoff(patience=4)
        self._primal_effort = 0.0
        self._profit = 0.0  # of recent cuts: the points that one rules out, less its price in points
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
        return 0 < self.benders.master.points_left <= FEW_LEFT and self.unvisited < self.cutoff() < np.inf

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
        """Cuts are skipped while solving the points that they rule out would be cheaper."""
        master, cutoff = self.benders.master, self.cutoff()
        if master.points_left == np.inf or not self.work.options.benders:
            return self.benders.cut(point, nudged=True)
        if not self._cutting.due():
            return master.value(point)
        before, start, value = master.points_left, self._effort(), self.benders.cut(point, nudged=True)
        master.integral(cutoff, 0.0)
        price = (self._effort() - start) * len(self.solved) / max(self._primal_effort, 1)  # in points
        removed = before - master.points_left
        self._profit += _FORGETTING * (min(removed - price, 3 * price) - self._profit)
        self._cutting.record(removed >= _CUT_WORTH and self._profit >= 0)
        return value

    def _effort(self) -> float:
        """The work so far, in LPs."""
        budget = self.work.budget
        return budget.comm.sum(budget.counts["linear programs"]) + _NODE_PRICE * budget.nodes

    def _solve(self, key: Key, roughly: bool) -> None:
        def record(totals: Totals) -> None:
            self.visited[key], self.solved[key] = max(self.visited[key], totals.lower), totals.upper
            self.report()

        def pause(totals: Totals) -> bool:
            overtaken = self.ending and totals.lower > self.unvisited + 0.1 * (self.cutoff() - self.unvisited)
            near = totals.upper - totals.lower <= _ROUGH * (totals.upper - self.unvisited) < np.inf
            return roughly and (near or overtaken)

        self._primal_effort -= self._effort()
        with self.work.budget.phase("primal problems"):
            if (forest := self._forests.get(key)) is None:
                forest = self._forests[key] = self.primal(np.array(key))
                forest.on_step.append(record)
                self.work.budget.counts["primal problems"] += 1
            nodes = _ROUGH_NODES * max(self.work.problem.scenarios, 50) if roughly else np.inf
            record(forest.grow(self.tolerance, self.cutoff(), nodes, pause))
        self._primal_effort += self._effort()
        unfinished = [key for key in self._forests if self.visited[key] < self.cutoff()]
        self._forests = {
            key: self._forests[key] for key in sorted(unfinished, key=self._promise)[:_FORESTS_KEPT]
        }
