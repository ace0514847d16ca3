"""The ways to bound one cell by prices, and to find plans in it."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gossip_jax.methods.driver import Driver
from gossip_jax.methods.linking.branching import Spread
from gossip_jax.methods.linking.cells import Cell, Column, links_of
from gossip_jax.methods.linking.copies import copies_at, has_only_thresholds, threshold_multipliers
from gossip_jax.methods.linking.dual import Dual
from gossip_jax.methods.linking.pricing import Inner, Prices, priced
from gossip_jax.methods.linking.recourse import LinkedRecourse
from gossip_jax.methods.linking.tightening import tightened
from gossip_jax.methods.state import Forests, GlobalBounds, Region, Scenarios, Solution
from gossip_jax.runtime import Options

_TRIAL_NODES = 100  # for each scenario, in a search at a first stage that only has to find plans
_FEWEST_SCENARIOS = 10  # fewer get as many nodes for that as this many
_PRICED_OUT = 0.5  # share of a cell's gap: once better prices can close no more than this, it is split
_WIDEST_GAP = 0.1  # of the bound's size, as far as that counts
_INSIDE = 1e-7  # relative; a range that was rounded outwards has no feasible point at its ends


@dataclass
class Pricing:
    """What the pricers of all cells share."""

    bounds: GlobalBounds
    options: Options
    method: str  # that searched the latest priced problem
    explored: set[bytes] = field(default_factory=set)  # first stages, or their integers


@dataclass(frozen=True)
class Pricer:
    shared: Pricing
    scenarios: Scenarios  # with the cell's cuts
    cell: Cell
    region: Region  # holds the cell's feasible points

    @property
    def may_copy(self) -> bool:
        """Say whether the method allows copies of the first stage, and their ranges are finite."""
        is_lagrangian = self.shared.options.method in ("auto", "lr", "mlr")
        return is_lagrangian and bool(np.isfinite(self.region.width).all())

    def by_searches(self, dual: Dual) -> None:
        """Raise the dual by solving priced problems."""
        while True:
            found = dual.step(partial(self._search, dual.columns))
            if dual.point is not None and dual.bound < self.shared.bounds.cutoff:
                self._explore(dual, dual.point, found)
            dual.mix()
            if self._is_priced_out(dual):
                return

    def by_copies(self, dual: Dual) -> np.ndarray | None:
        """Raise the dual with a copy of the continuous first stage for each scenario, and return the last."""
        scenarios = self.scenarios
        copies = None

        def search(prices: Prices, inner: Inner) -> None:
            nonlocal copies
            copies = copies_at(self._priced(prices), inner, np.zeros((scenarios.count, len(self.cell.lo))))
            if copies is not None:
                dual.add(copies[0], [block.system.inputs_of(block.best) for block in scenarios.blocks])

        while not self._is_priced_out(dual):
            dual.step(search)
            dual.mix()
        return copies

    def recourse_at(self, point: np.ndarray) -> LinkedRecourse:
        return LinkedRecourse(Forests(self.scenarios, self.shared.bounds), self.cell, self.region, point)

    def trial(self, point: np.ndarray, start: Prices | Solution) -> LinkedRecourse:
        """Look for the best plan at one first stage."""
        recourse = self.recourse_at(point)
        recourse.solve(start, _TRIAL_NODES * max(self.scenarios.count, _FEWEST_SCENARIOS))
        return recourse

    def repaired_trial(
        self, point: np.ndarray, j: int, wanted: float, prices: Prices
    ) -> LinkedRecourse | None:
        """Try a first stage with variable `j` as near to the `wanted` value as the quantiles allow."""
        is_free = np.arange(len(point)) == j
        root = self.scenarios.root
        line = replace(self.cell, lo=np.where(is_free, root.lo, point), hi=np.where(is_free, root.hi, point))
        region = tightened(self.scenarios, line)
        if region is None:
            return None
        margin = np.minimum(_INSIDE * (1 + np.abs(point)), 0.5 * region.width) * ~self.scenarios.integer
        point = np.clip(wanted, region.lo + margin, region.hi - margin)
        return replace(self, cell=line, region=region).trial(point, prices)

    def _priced(self, prices: Prices) -> Scenarios:
        return priced(self.scenarios, self.cell, self.region, prices)

    def _is_priced_out(self, dual: Dual) -> bool:
        hoped = dual.mixture.value
        gap = min(self.shared.bounds.cutoff - dual.bound, _WIDEST_GAP * abs(hoped))
        return hoped - dual.bound <= _PRICED_OUT * gap < np.inf or not dual.is_open

    def _search(self, known: list[Column], prices: Prices, inner: Inner) -> np.ndarray | None:
        """Solve a priced problem from the known plan that suits it best, and return its first stage."""
        scenarios = self.scenarios

        def value(column: Column) -> float:
            cost = scenarios.probabilities @ column.costs
            return prices.cost * cost + prices.links @ links_of(scenarios).totals(column.shares)

        view = self._priced(prices)
        start = np.clip(min(known, key=value).point, self.cell.lo, self.cell.hi) if known else None
        if self.may_copy and has_only_thresholds(scenarios, self.region):
            copies = copies_at(view, inner, threshold_multipliers(view, start))
            return None if copies is None else copies[0]
        driver = Driver(view, inner, self.shared.options)
        try:
            driver.run(start)
        finally:
            self.shared.method = driver.method
        return inner.solution.point if inner.solution else None

    def _explore(self, dual: Dual, point: np.ndarray, found: Solution | None) -> None:
        """Give the dual the plans that share a new plan's integers, which are far cheaper to find than it."""
        scenarios = self.scenarios
        part = self.region.fixing(scenarios.integer, point)
        is_mixed = np.any(part.width > 0) and np.any(part.width < self.region.width)
        key = ((point[scenarios.integer] if is_mixed else point).round(9) + 0.0).tobytes()
        if key in self.shared.explored:
            return
        self.shared.explored.add(key)
        if found and not is_mixed:
            dual.columns += self.trial(point, found).dual.columns[1:]
            return
        pricer = replace(self, cell=replace(self.cell, lo=part.lo, hi=part.hi), region=part)
        known = [column for column in dual.columns if pricer.cell.holds(column)]
        local = Dual(scenarios, self.shared.bounds, list(known), dual.mixture.prices)
        pricer.by_searches(local)
        trial = pricer.trial(Spread.of_mixture(scenarios, pricer.cell, local).mean, local.mixture.prices)
        dual.columns += [*local.columns[len(known) :], *trial.dual.columns]
