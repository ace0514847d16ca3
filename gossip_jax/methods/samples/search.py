"""A plan's cost in each sample, and NGBD on all samples in step, which shares every launch of a kernel.

A first stage that fails any scenario is ruled out for all samples, since it fails the distribution too.
"""

from collections.abc import Callable

import numpy as np

from gossip_jax.forest import Totals
from gossip_jax.methods.benders.scenario_lps import scenario_lps
from gossip_jax.methods.samples.forest import SampleForest, Samples
from gossip_jax.methods.state import Cuts, GlobalBounds, Pool, Scenarios
from gossip_jax.operations import Interval
from gossip_jax.solvers.listing import feasible_points

_SCORING = 0.3  # share of the allowed gap to which the plan is scored
_MOST_NUMBERS = 2**21  # in the list of first stages; a longer one needs a real master
_MOST_VISITS = 250  # beyond these, the samples are better solved one by one, with all steps and methods
_MOST_PRIMALS = 100
_PRIMAL_NODES = 200  # for each scenario, likewise
_DOMINANCE_NODES = 6  # for each scenario; a point that needs more is not poor
_FEASIBILITY_CUTS = 8  # of one visit; the others mostly say the same
_NUDGE = 1e-4  # towards the middle of the list, for a strong cut among the tight ones


class SampleSearch:
    """All tables are (samples,), in the solver's unit of cost, and hold whenever a limit stops the search."""

    def __init__(
        self, scenarios: Scenarios, bounds: GlobalBounds, owners: np.ndarray, weights: np.ndarray
    ) -> None:
        """Take each scenario's sample, and its probability there. `bounds` gives only the allowed gap."""
        held = scenarios.share.scenarios
        self._scenarios = scenarios
        self._samples = Samples(owners[held], weights[held], int(owners.max()) + 1)
        self._tolerance = bounds.tolerance
        self.least = np.full(self._samples.size, -np.inf)  # the plan's cost lies between these two
        self.most = -self.least
        self._best = self.most.copy()  # the cost of the best first stage so far
        self._values = self.least[None].copy()  # (points, samples): a bound at each listed first stage
        self._costs: list[np.ndarray] = []  # the plan's, by block
        self._pool = Pool()

    @property
    def bound(self) -> np.ndarray:
        return np.minimum(self._values.min(axis=0, initial=np.inf), self._best)

    @property
    def cutoff(self) -> np.ndarray:
        """Return the bounds that would close the samples' gaps."""
        return np.array([best - self._tolerance(best) if best < np.inf else best for best in self._best])

    def score(self, plan: np.ndarray) -> None:
        def is_open(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
            self.least = np.maximum(self.least, lower)
            self.most = upper
            self._best = upper.copy()
            return lower < np.inf

        forest = SampleForest(self._scenarios, self._samples, plan, None, is_open)
        forest.grow(lambda value: _SCORING * self._tolerance(value))
        self._costs = [batch.incumbents.value for batch in forest.batches]

    def enumerate(self, plan: np.ndarray, show: Callable[[int], None]) -> None:
        """Close the gaps, if few first stages of a list compete. `show` gets how many are closed."""
        scenarios = self._scenarios
        root = scenarios.root
        if not (
            np.all(scenarios.integer | (root.width == 0)) and np.isfinite([*root.width, *self.most]).all()
        ):
            return
        points = feasible_points(scenarios.first_stage.rows, root.lo, root.hi, _MOST_NUMBERS)
        if points is None or not len(points) or len(points) * self._samples.size > _MOST_NUMBERS:
            return
        self._values = np.where(np.all(points == plan, axis=1)[:, None], self.least, -np.inf)
        visited: set[int] = set()
        solved: set[int] = set()
        while len(visited) < _MOST_VISITS and len(solved) < _MOST_PRIMALS:
            shortfall = self.cutoff - self._values
            show(int(np.sum(shortfall.max(axis=0) <= 0)))
            lowest = int(shortfall.max(axis=1).argmax())
            if not shortfall.max() > 0 or lowest in solved:
                return
            if lowest in visited:
                solved.add(lowest)
                self._solve_primal(points[lowest], self._values[lowest])
            else:
                visited.add(lowest)
                self._cut(points, points[lowest])

    def _cut(self, points: np.ndarray, point: np.ndarray) -> None:
        """Raise the bounds at all points by the scenarios' LPs at one."""
        scenarios = self._scenarios
        root = scenarios.root
        owners, weights, count = self._samples
        for query in point + _NUDGE * (points.mean(axis=0) - point), point:
            found = scenario_lps(scenarios, root, Interval(query, query), points=False)
            self._pool.add(found.cuts, scenarios.share)
            sums = found.cuts.summed(
                weights, owners, count, Interval(root.lo, root.hi), len(owners) + len(point)
            )
            np.fmax(self._values, sums.constant + points @ sums.slope.T, out=self._values)
            if len(found.owners):
                self._values[_refuted(found.feasibility, points, point)] = np.inf
            if not len(found.owners) or found.refutes(point):
                return

    def _solve_primal(self, point: np.ndarray, values: np.ndarray) -> None:
        """Raise the `values` at a point in place: first towards the plan's costs, then all the way."""

        def is_open(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
            np.maximum(values, lower, out=values)
            self._best = np.minimum(self._best, upper)
            return values < self.cutoff

        def is_decided(totals: Totals) -> bool:
            return not np.any(values < self.cutoff)

        lower = self._pool.best_at(point).below(point)
        for aims, nodes in (self._costs, _DOMINANCE_NODES), (None, _PRIMAL_NODES):
            if (undecided := np.mean(values < self.cutoff)) > 0:
                forest = SampleForest(self._scenarios, self._samples, point, lower, is_open, aims)
                forest.grow(self._tolerance, nodes=nodes * undecided * len(lower), pause=is_decided)
                lower = np.maximum(
                    lower, self._scenarios.share.held([batch.lower for batch in forest.batches])
                )


def _refuted(cuts: Cuts, points: np.ndarray, point: np.ndarray) -> np.ndarray:
    """Mark the points at which the deepest feasibility cuts at `point` are positive."""
    deepest = cuts.take(np.argsort(-cuts.below(point))[:_FEASIBILITY_CUTS])
    error = deepest.rounding(points.min(axis=0), points.max(axis=0)) * len(point)
    return np.any(deepest.constant + points @ deepest.slope.T > error, axis=1)
