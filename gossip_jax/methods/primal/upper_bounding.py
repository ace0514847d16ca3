"""The upper bounding problem (Kannan, 2018, section 3.3.1), and the protocol of the heuristics around it."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.state.frontier import Node
from gossip_jax.methods.state.region import Region
from gossip_jax.methods.state.scenarios import Subproblems
from gossip_jax.runtime.counters import Work
from gossip_jax.runtime.schedule import Step

_NODES = 6  # for each scenario, in a quick evaluation
_FEWEST_SCENARIOS = 10  # fewer get as many nodes as this many
_NOTABLE = 0.05  # share of the allowed gap by which a point must improve on the incumbent
_MANY_VALUES = 32


def evaluate(work: Subproblems, point: np.ndarray, nodes: float = _NODES, cutoff: float = -np.inf) -> float:
    """Solve the recourse at `point`, with `nodes` a scenario. Returns the cost, and remembers the points.

    It gives up once the cost is known to exceed both the incumbent's and `cutoff`.
    """
    bounds, count = work.bounds, work.problem.scenarios
    work.runtime.counters.add(Work.FIRST_STAGE_POINT)
    with work.runtime.phase("primal problems"):
        forest = work.fixed(work.root, point)
        work.restart(forest)
        share = work.options.upper_gap_share
        nodes *= max(count, _FEWEST_SCENARIOS)
        cutoff = max(cutoff, bounds.upper)
        found = forest.grow(lambda value: share * bounds.tolerance(value), cutoff, nodes).upper
        if found < np.inf:
            work.remember(forest.batches, point)
        return found


def movable(work: Subproblems) -> np.ndarray:
    """(first-stage scalars,): the continuous ones, and the integers with many values."""
    return ~work.integer | (work.root.hi - work.root.lo >= _MANY_VALUES)


@dataclass
class Guess:
    """A first stage that has been evaluated. Each heuristic may move it, and leaves it to the next."""

    point: np.ndarray
    value: float  # +inf if no recourse was found
    x: list[np.ndarray] | None  # for each block (members, columns): feasible if `value` is finite
    multipliers: np.ndarray | None = None  # of nonanticipativity, if the point is a local minimum


class Heuristic(Step):
    """Looks for a better incumbent. It gets a guess, or None when a method begins or stalls."""

    collective = True

    def applies(self, work: Subproblems, guess: Guess | None) -> bool:
        raise NotImplementedError

    def search(self, work: Subproblems, guess: Guess | None) -> None:
        raise NotImplementedError


class Opening(Step):
    """Looks for a first incumbent, before the method begins."""

    collective = True

    def suits(self, work: Subproblems, method: str) -> bool:
        raise NotImplementedError

    def guess(self, work: Subproblems) -> Guess | None:
        raise NotImplementedError


class Heuristics:
    def __init__(self, work: Subproblems) -> None:
        self._work, self._bounds = work, work.bounds
        self.latest: Guess | None = None  # about as good as the incumbent, and with multipliers
        self._tried: set[tuple[str, ...]] = set()

    def due(self, step: Step) -> bool:
        return self._bounds.upper == np.inf or self._work.schedule.due(step)

    def multipliers_in(self, region: Region) -> np.ndarray | None:
        """Those of the latest local minimum, if it lies in the region."""
        guess = self.latest
        inside = guess is not None and np.all((region.lo <= guess.point) & (guess.point <= region.hi))
        return guess.multipliers if guess and inside else None

    def fresh(self, point: np.ndarray) -> bool:
        """True only once for each point."""
        count = len(self._tried)
        self._tried.add(tuple(f"{value + 0.0:.7g}" for value in point.round(9)))
        return len(self._tried) > count

    def _notable(self) -> float:
        upper = self._bounds.upper
        return upper - _NOTABLE * self._bounds.tolerance(upper) if upper < np.inf else np.inf

    def _improves(self, step: Heuristic, guess: Guess | None) -> bool:
        notable = self._notable()
        step.search(self._work, guess)
        return self._bounds.upper < notable

    def open(self, method: str) -> None:
        def search(step: Opening) -> bool:
            notable, guess = self._notable(), step.guess(self._work)
            if guess and guess.multipliers is not None:
                self.latest = guess
            return self._bounds.upper < notable

        for step in self._work.schedule.of(Opening):
            if step.suits(self._work, method):
                with self._work.runtime.phase("local search"):
                    self._work.schedule.run(step, search, step)
                self._work.runtime.limits.check()

    def run(self, guess: Guess | None = None, promising: bool = False) -> None:
        """Run each heuristic that applies and is due; from a `promising` guess, due or not."""
        work, bounds = self._work, self._bounds
        for step in work.schedule.of(Heuristic):
            if not bounds.closed and step.applies(work, guess) and (promising or self.due(step)):
                work.schedule.run(step, self._improves, step, guess)
        if (
            guess
            and guess.multipliers is not None
            and guess.value <= bounds.upper + _NOTABLE * bounds.tolerance(guess.value) < np.inf
        ):
            self.latest = guess

    def try_point(self, node: Node, point: np.ndarray, x: list[np.ndarray] | None) -> bool:
        """Evaluate a first stage and search from it; from `x` if it is infeasible. True if that paid."""
        notable, value = self._notable(), evaluate(self._work, point)
        if node.bound < self._bounds.cutoff:
            x = [block.best.copy() for block in self._work.blocks] if value < np.inf else x
            self.run(Guess(point, value, x), promising=value < notable)
        return self._bounds.upper < notable

    def try_mean(self, node: Node, choices: np.ndarray) -> None:
        """The scenarios' mean choice, made feasible for the first stage."""
        work, known = self._work, ~np.isnan(choices).any(axis=1)
        if not known.any():
            return
        mean = np.average(choices[known], axis=0, weights=work.probabilities[known] + 1e-12)
        agreed = np.all(choices[known] == choices[known][0], axis=0)
        point = work.nearest(node.region, node.pool.feasibility, np.where(agreed, choices[known][0], mean))
        if point is not None and (self.fresh(point) or agreed.all()):
            self.try_point(node, point, [block.best.copy() for block in work.blocks] if known.all() else None)
