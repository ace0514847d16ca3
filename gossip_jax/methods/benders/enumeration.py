"""NGBD's subproblems, and what it knows of each first stage that it has visited."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from gossip_jax.forest import Forest, Totals
from gossip_jax.methods.memory import forests_kept
from gossip_jax.methods.state import MasterAnswer, Scenarios
from gossip_jax.runtime import Work

Key = tuple[float, ...]  # a first stage, with zeros for its continuous variables

FEW_LEFT = 200  # points, which are quicker to visit than to rule out
_CANDIDATES = 3  # visited for each master problem, which costs more than a visit
_MASTER_GAP = 0.02  # share of the overall gap to which a master is solved
_CAUGHT_UP = 0.05  # share of it within which the master's value has reached a point's
_ROUGH = 0.3  # share of it to which a point is solved at first, since a better incumbent may spare the rest
_ROUGH_NODES = 40  # for each scenario, likewise
_FEWEST_SCENARIOS = 50  # fewer get as many nodes for that as this many
_OVERTAKEN = 0.1  # share of the gap by which a point must rise above the unvisited ones to be put off
_WIDEST_FORECAST = 100  # times the bound's size: the gap that is assumed while there is no incumbent


def key_of(point: np.ndarray, integer: np.ndarray) -> Key:
    return tuple(np.where(integer, point, 0.0).tolist())


class Master(Protocol):
    """A relaxation of the problem over the first stage's integers."""

    @property
    def points_left(self) -> float:
        """Return how many integer points are still in play, or infinity if that is unknown."""

    def propose(self, cutoff: float, gap: float) -> MasterAnswer:
        """Return a bound on the points that are not excluded, and the best of them under `cutoff`."""

    def value(self, point: np.ndarray) -> float:
        """Return a bound at a point from the cuts so far."""

    def visit(self, point: np.ndarray) -> float:
        """Solve the relaxation at a point, learn its cuts, and return its value."""

    def exclude(self, point: np.ndarray) -> None: ...


class Goal(NamedTuple):
    """What is being minimised: the whole problem, or MLR's dual function at one set of multipliers."""

    cutoff: Callable[[], float]
    tolerance: Callable[[float], float]
    prove: Callable[[float], object]
    primal: Callable[[np.ndarray], Forest | float]  # the search at a point, or a bound that makes it needless


class Enumeration:
    def __init__(self, scenarios: Scenarios, master: Master, goal: Goal, visited: dict[Key, float]) -> None:
        self.master = master
        self.goal = goal
        self.visited = visited  # a bound at each point
        self.unvisited = -np.inf  # a bound on all the others
        self.solved: dict[Key, float] = {}  # the best value at each point whose primal problem was begun
        self.rounds: list[tuple[int, float]] = []  # after each master problem: visits, and `unvisited`
        self.has_more = True  # the master may have further points
        self._scenarios = scenarios
        self._runtime = scenarios.runtime
        self._forests: dict[Key, Forest] = {}
        self._excluded = set(visited)
        for key in visited:
            master.exclude(np.array(key))

    @property
    def bound(self) -> float:
        return min(self.unvisited, min(self.visited.values(), default=np.inf))

    @property
    def gap(self) -> float:
        """Return the way from the master's value to the cutoff, or a guess at that."""
        if not np.isfinite(self.unvisited):
            return 0.0
        return min(self.goal.cutoff() - self.unvisited, abs(self.unvisited))

    @property
    def visits_left(self) -> float:
        """Forecast the visits to come, from the pace of the later half of the rounds."""
        if not self.rounds:
            return self.master.points_left
        visits, bound = self.rounds[(len(self.rounds) - 1) // 2]
        gap = min(self.goal.cutoff() - self.unvisited, _WIDEST_FORECAST * abs(self.unvisited) + 1)
        gain = max(self.unvisited - bound, 1e-9 * gap)
        return min((len(self.visited) - visits) * gap / gain, self.master.points_left)

    def raise_unvisited(self, bound: float) -> None:
        self.unvisited = max(self.unvisited, bound)
        self.goal.prove(self.bound)

    def solve_master(self) -> list[np.ndarray]:
        """Return the points to visit next, best first, or none when the rest lie above the cutoff."""
        self.has_more = False
        if self.unvisited >= self.goal.cutoff():
            return []
        with self._runtime.phase("master"):
            answer = self.master.propose(self.goal.cutoff(), _MASTER_GAP * self.gap)
        self.raise_unvisited(answer.bound)
        self.rounds.append((len(self.visited), self.unvisited))
        self._runtime.limits.check()
        if self.unvisited >= self.goal.cutoff():
            return []
        points = {key_of(point, self._scenarios.integer): point for point in answer.points}
        keys = [key for key in points if key not in self._excluded]
        keys = keys[:1] + [key for key in keys[1:] if key not in self.visited]
        self.has_more = answer.unfinished or bool(keys)
        return [points[key] for key in keys[:_CANDIDATES]]

    def visit(self, point: np.ndarray) -> None:
        key = key_of(point, self._scenarios.integer)
        cutoff = self.goal.cutoff()
        again = key in self.visited
        if not again:
            if len(self.visited) > self.rounds[-1][0] and self.master.value(point) >= cutoff:
                return  # this round's earlier cuts have ruled it out
            self._runtime.limits.take_node()
            self._runtime.counters.add(Work.FIRST_STAGE_POINT)
            self.visited[key] = max(self.master.visit(point), self.unvisited)
        if again or self.visited[key] < cutoff:  # otherwise its cuts should keep it out
            self.master.exclude(np.array(key))
            self._excluded.add(key)

    def overtaken(self) -> Iterator[Key]:
        """Yield the unsolved points that the master has caught up with, or all if there is no incumbent."""
        if not self.has_more:
            return  # `undecided` has a better order
        reach = self.unvisited + _CAUGHT_UP * self.gap
        if self.master.points_left == np.inf:  # its value rises slowly, so the lowest point does not wait
            reach = max(reach, min(self.visited.values(), default=reach))
        unsolved = sorted((lower, key) for key, lower in self.visited.items() if key not in self.solved)
        for lower, key in unsolved:
            cutoff = self.goal.cutoff()
            if lower < cutoff and (lower <= reach or cutoff == np.inf):
                yield key

    def undecided(self, without_point: bool = False) -> Iterator[Key]:
        """Yield the visited points that may yet beat the cutoff, the likeliest first."""
        for key in sorted(self.visited, key=self._promise):
            has_point = self.solved.get(key, np.inf) < np.inf
            if self.visited[key] < self.goal.cutoff() and not (without_point and has_point):
                yield key

    def _promise(self, key: Key) -> float:
        upper = self.solved.get(key, np.inf)
        return upper if upper < np.inf else self.visited[key]

    def solve_primal(self, key: Key, roughly: bool) -> None:
        goal = self.goal

        def record(totals: Totals) -> None:
            self.visited[key] = max(self.visited[key], totals.lower)
            self.solved[key] = totals.upper
            goal.prove(self.bound)

        with self._runtime.phase("primal problems"):
            if key not in self._forests:
                self._runtime.counters.add(Work.PRIMAL_PROBLEM)
                forest = goal.primal(np.array(key))
                if not isinstance(forest, Forest):
                    return record(Totals(forest, np.inf))
                forest.watchers.append(record)
                self._forests[key] = forest
            if roughly:
                nodes = _ROUGH_NODES * max(self._scenarios.count, _FEWEST_SCENARIOS)
                self._forests[key].grow(goal.tolerance, goal.cutoff(), nodes, self._can_wait)
            else:
                self._forests[key].grow(goal.tolerance, goal.cutoff())
        unfinished = sorted((k for k in self._forests if self.visited[k] < goal.cutoff()), key=self._promise)
        room = forests_kept(self._scenarios.problem, self._scenarios.comm.size)
        self._forests = {k: self._forests[k] for k in unfinished[:room]}

    def _can_wait(self, totals: Totals) -> bool:
        """Say whether a primal problem is solved well enough for now.

        When few points are left, a better incumbent will come soon, and with it cheaper proofs.
        """
        gap = self.goal.cutoff() - self.unvisited
        ending = 0 < self.master.points_left <= FEW_LEFT and 0 < gap < np.inf
        overtaken = ending and totals.lower > self.unvisited + _OVERTAKEN * gap
        return overtaken or totals.upper - totals.lower <= _ROUGH * (totals.upper - self.unvisited) < np.inf
