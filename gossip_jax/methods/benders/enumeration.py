"""NGBD's subproblems, and what it knows of each first stage that it has visited."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from gossip_jax.forest.forest import Forest, Totals
from gossip_jax.methods.benders.decomposition import Benders
from gossip_jax.methods.benders.steps.cut_skipping import CutSkipping
from gossip_jax.methods.memory import forests_kept
from gossip_jax.runtime.counters import Work
from gossip_jax.runtime.schedule import Step

Key = tuple[float, ...]

FEW_LEFT = 200  # points
_CANDIDATES = 3  # visited for each master problem
_MASTER_GAP, _CAUGHT_UP = 0.02, 0.05  # shares of the overall gap
_ROUGH = 0.3  # share of the overall gap to which a point is solved at first
_ROUGH_NODES = 40  # for each scenario, likewise

_FOREST_WORK, _TREE_WORK = 100, 0.15  # of setting up a primal problem, in LPs


class Goal(Protocol):
    """What is being minimised: the whole problem, or MLR's dual function at one set of multipliers."""

    def cutoff(self) -> float: ...

    def tolerance(self, value: float) -> float: ...

    def prove(self, bound: float) -> None: ...

    def primal(self, search: "Enumeration", point: np.ndarray) -> Forest: ...


class CutReport(NamedTuple):
    closed: float  # share of the gap
    work: float
    worth_repeating: float  # nodes that another would need in order to do better


class EnumerationStep(Step):
    """Runs between NGBD's master problems, when it is ready and due."""

    collective = True

    def ready(self, search: "Enumeration") -> bool:
        raise NotImplementedError

    def advance(self, search: "Enumeration") -> bool:
        """Returns whether it paid."""
        raise NotImplementedError


class Enumeration:
    def __init__(
        self, benders: Benders, goal: Goal, visited: dict[Key, float], steps: Sequence[EnumerationStep] = ()
    ) -> None:
        self.work, self.benders, self.master, self.goal = benders.work, benders, benders.master, goal
        self.visited = visited  # a bound at each point
        self.unvisited = -np.inf  # a bound on all the others
        self.solved: dict[Key, float] = {}  # the best value at each point whose primal problem was begun
        self.rounds: list[tuple[int, float]] = []  # after each master problem: visits, and `unvisited`
        self.lagrangian_cut: CutReport | None = None  # on the latest
        self._steps, self._primal_work = steps, 0.0
        self._forests: dict[Key, Forest] = {}
        self._excluded = set(visited)
        for key in visited:
            self.master.exclude(np.array(key))

    @property
    def bound(self) -> float:
        return min(self.unvisited, min(self.visited.values(), default=np.inf))

    @property
    def gap(self) -> float:
        """From the master's value to the cutoff, or a guess at that."""
        return (
            min(self.goal.cutoff() - self.unvisited, abs(self.unvisited))
            if np.isfinite(self.unvisited)
            else 0.0
        )

    @property
    def ending(self) -> bool:
        """So few points are left that a better incumbent will come soon, and with it cheaper proofs."""
        return 0 < self.master.points_left <= FEW_LEFT and self.unvisited < self.goal.cutoff() < np.inf

    @property
    def visits_left(self) -> float:
        """A forecast, from the pace of the later half of the rounds."""
        if not self.rounds:
            return self.master.points_left
        visits, bound = self.rounds[(len(self.rounds) - 1) // 2]
        gap = min(self.goal.cutoff() - self.unvisited, 100 * abs(self.unvisited) + 1)
        gain = max(self.unvisited - bound, 1e-9 * gap)
        return min((len(self.visited) - visits) * gap / gain, self.master.points_left)

    def raise_unvisited(self, bound: float) -> None:
        self.unvisited = max(self.unvisited, bound)
        self.goal.prove(self.bound)

    def run_steps(self) -> None:
        schedule = self.work.schedule
        for step in self._steps:
            while self.unvisited < self.goal.cutoff() and step.ready(self) and schedule.due(step):
                if not schedule.run(step, step.advance, self):
                    break

    def solve_master(self) -> list[np.ndarray]:
        """The points to visit next, best first; none when the rest lie above the cutoff."""
        if self.unvisited >= self.goal.cutoff():
            return []
        with self.work.runtime.phase("master"):
            plan = self.master.integral(self.goal.cutoff(), _MASTER_GAP * self.gap, insist=True)
        self.raise_unvisited(plan.bound)
        self.rounds.append((len(self.visited), self.unvisited))
        self.work.runtime.limits.check()
        points = {self._key(point): point for point in plan.points if self.unvisited < self.goal.cutoff()}
        keys = [key for key in points if key not in self._excluded]
        keys = keys[:1] + [key for key in keys[1:] if key not in self.visited]
        return [points[key] for key in keys[:_CANDIDATES]]

    def _key(self, point: np.ndarray) -> Key:
        return tuple(np.where(self.work.integer, point, 0.0).tolist())

    def visit(self, point: np.ndarray) -> None:
        key, runtime, cutoff = self._key(point), self.work.runtime, self.goal.cutoff()
        again = key in self.visited
        if not again:
            if len(self.visited) > self.rounds[-1][0] and self.master.value(point) >= cutoff:
                return  # this round's earlier cuts have ruled it out
            runtime.limits.check(nodes_wanted=1)
            runtime.limits.nodes += 1
            runtime.counters.add(Work.FIRST_STAGE_POINT)
            self.visited[key] = max(self._relaxed_value(point), self.unvisited)
        if again or self.visited[key] < cutoff:  # otherwise its cuts should keep it out
            self.master.exclude(np.array(key))
            self._excluded.add(key)

    def _relaxed_value(self, point: np.ndarray) -> float:
        if self.master.points_left < np.inf and (step := self.work.schedule.find(CutSkipping)):
            primal_work = self._primal_work / max(len(self.solved), 1)
            return step.relaxed_value(self.benders, point, self.goal.cutoff(), primal_work)
        return self.benders.cut(point, nudged=True)

    def overtaken(self) -> Iterator[Key]:
        """The unsolved points that the master has caught up with; all of them while there is no incumbent."""
        reach = self.unvisited + _CAUGHT_UP * self.gap
        for lower, key in sorted(
            (lower, key) for key, lower in self.visited.items() if key not in self.solved
        ):
            if lower < (cutoff := self.goal.cutoff()) and (lower <= reach or cutoff == np.inf):
                yield key

    def undecided(self, without_point: bool = False) -> Iterator[Key]:
        """The visited points that may yet beat the cutoff, the likeliest first."""
        for key in sorted(self.visited, key=self._promise):
            if self.visited[key] < self.goal.cutoff() and not (
                without_point and self.solved.get(key, np.inf) < np.inf
            ):
                yield key

    def _promise(self, key: Key) -> float:
        upper = self.solved.get(key, np.inf)
        return upper if upper < np.inf else self.visited[key]

    def solve_primal(self, key: Key, roughly: bool) -> None:
        work, goal = self.work, self.goal

        def record(totals: Totals) -> None:
            self.visited[key], self.solved[key] = max(self.visited[key], totals.lower), totals.upper
            goal.prove(self.bound)

        def pause(totals: Totals) -> bool:
            overtaken = self.ending and totals.lower > self.unvisited + 0.1 * (goal.cutoff() - self.unvisited)
            near = totals.upper - totals.lower <= _ROUGH * (totals.upper - self.unvisited) < np.inf
            return roughly and (near or overtaken)

        self._primal_work -= work.schedule.work()
        with work.runtime.phase("primal problems"):
            if (forest := self._forests.get(key)) is None:
                forest = self._forests[key] = goal.primal(self, np.array(key))
                forest.on_step.append(record)
                work.runtime.counters.add(Work.PRIMAL_PROBLEM)
            nodes = _ROUGH_NODES * max(work.problem.scenarios, 50) if roughly else np.inf
            record(forest.grow(goal.tolerance, goal.cutoff(), nodes, pause))
        self._primal_work += work.schedule.work() + _FOREST_WORK + _TREE_WORK * work.problem.scenarios
        unfinished = sorted((k for k in self._forests if self.visited[k] < goal.cutoff()), key=self._promise)
        kept = unfinished[: forests_kept(work.problem, work.runtime.comm.size)]
        self._forests = {k: self._forests[k] for k in kept}
