"""Column generation: prices from the master, and from the priced problem a bound and another plan."""

from collections.abc import Callable

import numpy as np

from gossip_jax.methods.linking.cells import Column, links_of, shares_in
from gossip_jax.methods.linking.master import Mixture, mixture
from gossip_jax.methods.linking.pricing import FINEST, FarkasBounds, Inner, PricedBounds, Prices
from gossip_jax.methods.state import GlobalBounds, Scenarios, Solution
from gossip_jax.runtime import Work

_CONVERGED = 2 * FINEST  # share of the allowed gap between the mixture and the bound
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
        self.prices = prices  # that gave the best bound
        self.point: np.ndarray | None = None  # the first stage that was best at the latest prices
        self.mixture = Mixture(np.inf, np.zeros((0, 1)), prices)
        self._scenarios = scenarios
        self._bounds = bounds
        self._prove = prove
        self._by_part = by_part
        self._best = -np.inf  # of the bounds that prices gave
        self._tried: set[str] = set()
        self.mix()

    @property
    def is_open(self) -> bool:
        """Say whether the bound is below the cutoff and the mixture's value, and a step may raise it."""
        value = self.mixture.value
        is_converged = value - self.bound <= _CONVERGED * self._bounds.tolerance(value) < np.inf
        rounds = _ROUNDS * (1 + len(links_of(self._scenarios).names))
        may_go_on = self._question not in self._tried and len(self._tried) < rounds
        return self.bound < self._bounds.cutoff and may_go_on and not is_converged

    @property
    def _question(self) -> str:
        """Describe the next step. The same prices deserve a closer look once less is hoped of them."""
        value, _, prices = self.mixture
        hoped = min(value, self._bounds.cutoff) - self.bound
        return " ".join([f"{hoped:.0e}", *(f"{price:.9g}" for price in (prices.cost, *prices.links))])

    def step(self, search: Callable[[Prices, Inner], np.ndarray | None]) -> Solution | None:
        """Have the priced problem searched, and return its best plan at its true costs, if it found one."""
        scenarios = self._scenarios
        runtime = scenarios.runtime
        runtime.limits.take_node()
        runtime.counters.add(Work.DUAL_EVALUATION)
        prices = self.mixture.prices
        self._tried.add(self._question)
        inner: Inner = FarkasBounds(runtime, self._raise_bound)
        if prices.cost:
            inner = PricedBounds(self._bounds, runtime, self.mixture.value, self._raise_bound)
        try:
            self.point = search(prices, inner)
        finally:  # a limit must not cost the plan
            solution = inner.solution and self.take(inner.solution)
        if prices.cost and inner.lower > self._best:
            self._best = inner.lower
            self.prices = prices
        return solution

    def add(self, point: np.ndarray, inputs: list[np.ndarray]) -> list[np.ndarray]:
        """Make a column of each block's inputs, and return their true costs."""
        scenarios = self._scenarios
        costs = [
            b.system.check(np.arange(len(x)), x)[0] for b, x in zip(scenarios.blocks, inputs, strict=True)
        ]
        self.columns.append(Column(point, scenarios.by_scenario(costs), shares_in(scenarios, inputs)))
        return costs

    def take(self, found: Solution) -> Solution:
        """Make a plan a column, and a candidate for the incumbent. Return it at its true costs."""
        solution = found._replace(costs=self.add(found.point, found.inputs))
        self._bounds.offer(float(self._scenarios.probabilities @ self.columns[-1].costs), lambda: solution)
        return solution

    def mix(self) -> None:
        if self.columns:
            with self._scenarios.runtime.phase("multipliers"):
                self.mixture = mixture(self._scenarios, self.columns, self._bounds.upper, self._by_part)

    def _raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        self._prove(bound)
