"""The upper bounding problem (Kannan, 2018, section 3.3.1), and the sites of the heuristics around it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gossip_jax.methods.primal.candidates import (
    QUICK,
    Design,
    Lead,
    Plan,
    PrimalFinding,
    Recourse,
    WarmStarts,
)
from gossip_jax.methods.primal.inputs import completed, lend_starts, offer_inputs, on_bounds
from gossip_jax.methods.state import LEAST_WEIGHT, Forests, OpenNode, Region, Scenarios
from gossip_jax.runtime import Site, Work, paced

_FEWEST_SCENARIOS = 10  # fewer get as many nodes in an evaluation as this many
_NOTABLE = 0.05  # share of the allowed gap by which a plan must improve on the incumbent
_AS_GOOD = 0.01  # share of it by which a local minimum may be worse than its guess, and still replace that
_MANY_VALUES = 32  # from which an integer behaves like a continuous variable


def movable(scenarios: Scenarios) -> np.ndarray:
    """Mark the first stage's continuous variables, and its integers with many values."""
    return ~scenarios.integer | (scenarios.root.width >= _MANY_VALUES)


class Guess(NamedTuple):
    """A first stage that has been evaluated."""

    point: np.ndarray
    value: float  # +inf if no recourse was found
    x: list[np.ndarray] | None  # for each block (members, columns): feasible if `value` is finite


class UpperBounding:
    """Turns what the heuristics find into incumbents."""

    def __init__(self, forests: Forests, gap_share: float) -> None:
        """Evaluate to within `gap_share` of the allowed gap."""
        self.scenarios = forests.scenarios
        self.bounds = forests.bounds
        self.latest_value = np.inf  # of the last finding that had one
        self._local_minimum: Plan | None = None  # about as good as the incumbent, and with multipliers
        self._forests = forests
        self._gap_share = gap_share
        self._tried: set[tuple[str, ...]] = set()

    def evaluate(self, point: np.ndarray, nodes: float = QUICK, cutoff: float = -np.inf) -> float:
        """Solve the recourse at `point` with so many `nodes` for each scenario, and return its cost.

        It gives up once the cost is known to exceed both the incumbent's and `cutoff`.
        """
        runtime = self.scenarios.runtime
        runtime.counters.add(Work.FIRST_STAGE_POINT)
        with runtime.phase("primal problems"):
            forest = self._forests.fixed(self.scenarios.root, point)
            self._forests.restart(forest)
            totals = forest.grow(
                lambda value: self._gap_share * self.bounds.tolerance(value),
                max(cutoff, self.bounds.upper),
                nodes * max(self.scenarios.count, _FEWEST_SCENARIOS),
            )
            if totals.upper < np.inf:
                self._forests.remember(forest.batches, point)
        return totals.upper

    def _notable(self) -> float:
        upper = self.bounds.upper
        return upper - _NOTABLE * self.bounds.tolerance(upper) if upper < np.inf else np.inf

    def accept(self, finding: PrimalFinding) -> bool:
        """Say whether the finding made the incumbent notably better."""
        notable = self._notable()
        match finding:
            case Design(point, nodes, cutoff):
                self.latest_value = self.evaluate(point, nodes, cutoff)
            case Lead(point, x, bound):
                self.search_from(point, x, bound)
            case WarmStarts(x, usable):
                self._start_from(x, usable)
            case Recourse(inputs):
                assert self.bounds.solution is not None
                offer_inputs(self.scenarios, self.bounds, self.bounds.solution.point, inputs)
            case Plan():
                self._take(finding)
        return self.bounds.upper < notable

    def _start_from(self, x: list[np.ndarray], usable: list[np.ndarray]) -> None:
        blocks = self.scenarios.blocks
        for block, own, mask in zip(blocks, x, usable, strict=True):
            block.start_from(own, mask)
        borrowers = [block for block, mask in zip(blocks, usable, strict=True) if not mask.any()]
        if borrowers:
            lend_starts([block for block in blocks if block not in borrowers], borrowers)

    def _take(self, plan: Plan) -> None:
        scenarios = self.scenarios
        bounds = self.bounds
        inputs = scenarios.by_block(plan.inputs)
        value = offer_inputs(scenarios, bounds, *on_bounds(scenarios, plan.point, inputs))
        if value == np.inf:
            value = offer_inputs(scenarios, bounds, plan.point, inputs)
        repair = plan.repair and bounds.upper == np.inf
        if repair or bounds.is_near_best(value):
            for block, own in zip(paced(scenarios.blocks, stride=1), inputs, strict=True):
                block.best[:] = completed(block.system, np.arange(len(own)), own)
        self.latest_value = self.evaluate(plan.point) if repair else value
        if plan.multipliers is not None and bounds.is_near_best(self.latest_value, _NOTABLE):
            self._local_minimum = plan._replace(inputs=[])

    def multipliers_in(self, region: Region) -> np.ndarray | None:
        """Return those of the latest local minimum, if it lies in the region."""
        minimum = self._local_minimum
        return minimum.multipliers if minimum and region.holds(minimum.point) else None

    def fresh(self, point: np.ndarray) -> bool:
        """Say whether this is the first time that anyone asks about the point."""
        count = len(self._tried)
        self._tried.add(tuple(f"{value + 0.0:.7g}" for value in point.round(9)))
        return len(self._tried) > count

    def search_from(self, point: np.ndarray, x: list[np.ndarray] | None, bound: float = -np.inf) -> None:
        """Evaluate a first stage, and run the heuristics from it unless its node's `bound` is then enough."""
        notable = self._notable()
        value = self.evaluate(point)
        if bound < self.bounds.cutoff:
            guess = Guess(point, value, self.scenarios.best_points() if value < np.inf else x)
            self.scenarios.schedule.run(Guessed(self, guess, promising=value < notable))

    @contextmanager
    def interludes(self, is_needless: Callable[[], bool]) -> Iterator[None]:
        """Give the heuristics their turns in the midst of any search, wherever that checks the limits."""
        limits = self.scenarios.runtime.limits
        counters = self.scenarios.runtime.counters
        before = limits.on_check

        def interlude() -> None:
            if is_needless():
                return
            during = limits.on_check
            effort = counters.effort  # by which the method that is interrupted is judged
            limits.on_check = before  # this watcher and later ones would interrupt the turn
            try:
                self.scenarios.schedule.run(Interlude(self))
            finally:
                limits.on_check = during
                counters.effort = effort

        limits.on_check = [*before, interlude]
        try:
            yield
        finally:
            limits.on_check = before

    def try_mean(self, node: OpenNode, choices: np.ndarray) -> None:
        """Search from the scenarios' mean choice, made feasible for the first stage."""
        known = ~np.isnan(choices).any(axis=1)
        if not known.any():
            return
        choices = choices[known]
        mean = np.average(choices, axis=0, weights=self.scenarios.probabilities[known] + LEAST_WEIGHT)
        agreed = np.all(choices == choices[0], axis=0)
        point = self.scenarios.nearest(node.region, node.pool.feasibility, np.where(agreed, choices[0], mean))
        if point is not None and (self.fresh(point) or agreed.all()):
            self.search_from(point, self.scenarios.best_points() if known.all() else None, node.bound)


@dataclass
class _PrimalSite(Site):
    collective = True

    primal: UpperBounding

    @property
    def is_open(self) -> bool:
        return not self.primal.bounds.closed

    @property
    def is_urgent(self) -> bool:
        return self.primal.bounds.upper == np.inf

    def accept(self, finding: PrimalFinding) -> bool:
        return self.primal.accept(finding)


@dataclass
class Opening(_PrimalSite):
    """The start of a solve, before its method begins."""

    method: str

    def accept(self, finding: PrimalFinding) -> bool:
        gained = self.primal.accept(finding)
        self.primal.scenarios.runtime.limits.check()
        return gained


class Interlude(_PrimalSite):
    """Any moment at which a search checks the limits, so that no search keeps all the time to itself."""

    @property
    def is_open(self) -> bool:
        bounds = self.primal.bounds
        return bounds.lower < np.inf and not bounds.closed


class Stalled(_PrimalSite):
    """The moment at which one method gives way to another."""


class Ending(_PrimalSite):
    """The end of a search that no limit has cut short."""

    @property
    def is_open(self) -> bool:
        return not self.primal.scenarios.comm.any(self.primal.scenarios.runtime.limits.expired())


@dataclass
class Guessed(_PrimalSite):
    """A first stage that has been evaluated. A plan that is as good replaces it for the later steps."""

    guess: Guess
    promising: bool  # it is the new incumbent

    @property
    def is_urgent(self) -> bool:
        return self.promising or super().is_urgent

    def accept(self, finding: PrimalFinding) -> bool:
        primal = self.primal
        gained = primal.accept(finding)
        value = primal.latest_value
        as_good = value <= self.guess.value + _AS_GOOD * primal.bounds.tolerance(value)
        if isinstance(finding, Plan) and as_good and primal.bounds.is_near_best(value):
            self.guess = Guess(finding.point, value, primal.scenarios.best_points())
        return gained
