"""Column generation: prices from the master, and from the priced problem a bound and another plan."""

from collections.abc import Callable

import numpy as np

from gossip_jax.methods.linking.cells import Column, links_of, shares_in
from gossip_jax.methods.linking.master import Mixture, mixture
from gossip_jax.methods.linking.pricing import FarkasBounds, Inner, PricedBounds, Prices
from gossip_jax.methods.state import GlobalBounds, Scenarios, Solution
from gossip_jax.runtime import Work

_ROUNDS = 30  # of pricing, at most, and so many more for each link


class Dual:
    """The links' dual function over one cell, or at one first stage in it."""

    def __init__(
        self,
        scenarios: Scenarios,
        bounds: GlobalBounds,
        columns: list[Column],
        prices: Prices,
        prove: Callable[[float], object] = lambda bound: None,
        by_part: bool = False,
    ) -> None:
        """`prices` are for the start, if there are no `columns`, and `prove` takes each bound."""
        self.columns = columns
        self.bound = -np.inf
        self.point: np.ndarray | None = None  # the first stage that was best at the latest prices
        self.mixture = Mixture(np.inf, np.zeros((0, 1)), prices)
        self._scenarios = scenarios
        self._bounds = bounds
        self._prove = prove
        self._by_part = by_part
        self._tried: list[Prices] = []
        self.mix()

    @property
    def is_open(self) -> bool:
        """Say whether the bound is below the cutoff, and there are new prices to try."""
        prices = self.mixture.prices
        is_new = not any(
            np.array_equal(prices.links, old.links) and prices.cost == old.cost for old in self._tried
        )
        rounds = _ROUNDS * (1 + len(links_of(self._scenarios).names))
        return self.bound < self._bounds.cutoff and is_new and len(self._tried) < rounds

    def step(self, search: Callable[[Prices, Inner], np.ndarray | None]) -> Solution | None:
        """Have the priced problem searched, and return its best plan at its true costs, if it found one."""
        scenarios = self._scenarios
        runtime = scenarios.runtime
        runtime.limits.take_node()
        runtime.counters.add(Work.DUAL_EVALUATION)
        prices = self.mixture.prices
        self._tried.append(prices)
        inner: Inner = FarkasBounds(runtime, self._raise_bound)
        if prices.cost:
            inner = PricedBounds(self._bounds, runtime, self.mixture.value, self._raise_bound)
        try:
            self.point = search(prices, inner)
        finally:  # a limit must not cost the plan
            solution = inner.solution and self.take(inner.solution)
        return solution

    def take(self, found: Solution) -> Solution:
        """Make a plan a column, and a candidate for the incumbent. Return it at its true costs."""
        scenarios = self._scenarios
        pairs = zip(scenarios.blocks, found.inputs, strict=True)
        solution = found._replace(costs=[b.system.check(np.arange(len(x)), x)[0] for b, x in pairs])
        costs = scenarios.by_scenario(solution.costs)
        self._bounds.offer(float(scenarios.probabilities @ costs), lambda: solution)
        self.columns.append(Column(solution.point, costs, shares_in(scenarios, solution.inputs)))
        return solution

    def mix(self) -> None:
        if self.columns:
            with self._scenarios.runtime.phase("multipliers"):
                self.mixture = mixture(self._scenarios, self.columns, self._bounds.upper, self._by_part)

    def _raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        self._prove(bound)
