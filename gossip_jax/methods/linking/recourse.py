"""The recourse at one first stage, under the links.

At the best prices all scenarios but one for each link have a plan of their own, so the duality gap falls as
the scenarios multiply (Shapley and Folkman). Those few are solved again, within what the others leave them.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gossip_jax.forest import Forest
from gossip_jax.lifted import System
from gossip_jax.methods.linking.cells import LEEWAY, Cell, Split, is_inside, links_of, narrow_shares
from gossip_jax.methods.linking.dual import Dual
from gossip_jax.methods.linking.master import NEGLIGIBLE, between, mixed_shares, purified
from gossip_jax.methods.linking.pricing import FINEST, Inner, Prices, priced
from gossip_jax.methods.state import Forests, Region, Scenarios, Solution
from gossip_jax.operations import Interval

_ALLOTTED_NODES = 2000  # for the scenarios that are solved again


class LinkedRecourse:
    dual: Dual  # once it has been solved

    def __init__(self, forests: Forests, cell: Cell, region: Region, point: np.ndarray) -> None:
        self.value = np.inf  # of the best plan that was put together
        self.splits: tuple[Split, ...] = ()  # of the scenario whose mixture is most to blame for the gap
        self._forests = forests
        self._scenarios = forests.scenarios
        self._bounds = forests.bounds
        self._cell = cell
        self._region = region
        self._point = point
        self._solutions: list[Solution] = []  # one for each column

    def solve(
        self,
        start: Prices | Solution,
        nodes: float,
        prove: Callable[[float], object] = lambda bound: None,
    ) -> None:
        """Raise the dual from some prices or a known plan, with so many `nodes` in each search."""

        def search(prices: Prices, inner: Inner) -> None:
            view = priced(self._scenarios, self._cell, self._region, prices)
            forests = Forests(view, inner)
            forest = forests.fixed(self._region, self._point)
            forest.watchers.append(lambda totals: inner.prove(totals.lower))
            forests.restart(forest)
            target = self._bounds.cutoff if prices.cost else np.inf
            forest.grow(inner.tolerance, target, nodes, lambda totals: inner.closed)

        prices = start if isinstance(start, Prices) else Prices(np.zeros(0))
        self.dual = dual = Dual(self._scenarios, self._bounds, [], prices, prove, by_part=True)
        with self._scenarios.runtime.phase("primal problems"):
            found = dual.take(start) if isinstance(start, Solution) else dual.step(search)
            while found:
                self._solutions.append(found)
                dual.mix()
                if dual.mixture.value < np.inf == self._bounds.upper and dual.is_open:
                    self._put_together(dual)  # a first plan should not wait for the best prices
                    dual.mix()
                found = dual.step(search) if dual.is_open else None
            if dual.mixture.value < np.inf:
                self._put_together(dual)

    def _put_together(self, dual: Dual) -> None:
        """Give each scenario one of its plans, and then a better one if its best is a mixture."""
        scenarios = self._scenarios
        links = links_of(scenarios)
        weights = purified(scenarios, dual.columns, dual.mixture)
        mixed = np.flatnonzero(weights.max(axis=0) < 1 - NEGLIGIBLE)
        shares = np.array([column.shares[mixed] for column in dual.columns])  # (plans, mixed, links)
        charges = dual.mixture.prices.links * links.weights[mixed] * shares
        is_used = weights[:, mixed] > NEGLIGIBLE
        means = mixed_shares(dual.columns, weights)
        choice = weights.argmax(axis=0)
        choice[mixed] = np.where(is_used, charges.sum(axis=2), np.inf).argmin(axis=0)
        inputs = [self._chosen(k, choice[block.system.scenarios]) for k, block in enumerate(scenarios.blocks)]
        self._offer(dual, inputs)
        self.splits = ()
        if len(mixed):
            in_use = np.where(is_used[..., None], shares, np.nan)
            self.splits = _splits(scenarios, mixed, in_use, means, dual.mixture.prices)
            if inputs := self._solved_again(inputs, mixed, _allotted(scenarios, mixed, means)):
                self._offer(dual, inputs)

    def _chosen(self, block: int, choice: np.ndarray) -> np.ndarray:
        table = self._solutions[0].inputs[block].copy()
        for k, solution in enumerate(self._solutions):
            table[choice == k] = solution.inputs[block][choice == k]
        return table

    def _offer(self, dual: Dual, inputs: list[np.ndarray]) -> None:
        solution = dual.take(Solution(self._solutions[0].point, inputs, []))
        self._solutions.append(solution)
        if self._bounds.admits(solution):
            self.value = min(self.value, float(self._scenarios.probabilities @ dual.columns[-1].costs))

    def _solved_again(
        self, inputs: list[np.ndarray], mixed: np.ndarray, allotted: Interval
    ) -> list[np.ndarray]:
        """Return the inputs with the `mixed` scenarios solved within their shares, or none if that fails."""
        scenarios = self._scenarios
        point = self._solutions[0].point
        found = []
        for k, system in enumerate(scenarios.systems(self._region)):
            if len(members := np.flatnonzero(np.isin(system.scenarios, mixed))):
                found.append((k, members, self._forests.trees(self._within(system, members, allotted), None)))
        forest = Forest([batch for *_, batch in found], scenarios.probabilities, scenarios.runtime)
        cost = self._bounds.upper if self._bounds.upper < np.inf else 0.0
        gap = FINEST * self._bounds.tolerance(cost)
        if forest.grow(lambda value: gap, nodes=_ALLOTTED_NODES).upper == np.inf:
            return []
        inputs = [table.copy() for table in inputs]
        for k, members, batch in found:
            inputs[k][members] = batch.system.inputs_of(batch.incumbents.x)
            inputs[k][members, : len(point)] = point
        return inputs

    def _within(self, system: System, members: np.ndarray, allotted: Interval) -> System:
        """Return some members at the first stage, with their shares held to what is allotted."""
        links = links_of(self._scenarios)
        point = self._solutions[0].point
        own = system.scenarios[members]
        lo, hi = narrow_shares(links, own, Interval(system.lo[members], system.hi[members]), allotted)
        lo[:, : len(point)] = hi[:, : len(point)] = point

        def check(lanes: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            x = np.hstack([np.broadcast_to(point, (len(x), len(point))), x[:, len(point) :]])
            cost, violation = system.check(members[lanes], x)
            box = Interval(allotted.lo[own[lanes]], allotted.hi[own[lanes]])
            return cost, np.where(is_inside(x[:, links.columns_in(own)], box), violation, np.inf)

        return replace(system.some(members), lo=lo, hi=hi, check=check)


def _allotted(scenarios: Scenarios, mixed: np.ndarray, shares: np.ndarray) -> Interval:
    """Return ranges (scenarios, links) within which the `mixed` scenarios' shares keep the links met."""
    links = links_of(scenarios)
    total = links.totals(shares)
    per_share = len(mixed) * np.where(links.weights == 0, np.nan, links.weights)
    rooms = np.minimum(links.lo - total, 0.0), np.maximum(links.hi - total, 0.0)
    lo, hi = np.sort([shares + room / per_share for room in rooms], axis=0)
    leeway = LEEWAY * (1 + np.abs(shares))  # a mixture meets the rows only to a tolerance
    lo, hi = np.fmax(lo - leeway, -np.inf), np.fmin(hi + leeway, np.inf)
    return Interval(np.where(links.integer, np.ceil(lo), lo), np.where(links.integer, np.floor(hi), hi))


def _splits(
    scenarios: Scenarios, mixed: np.ndarray, shares: np.ndarray, means: np.ndarray, prices: Prices
) -> tuple[Split, ...]:
    """Part the plans in use, whose `shares` (plans, mixed, links) are not NaN, where they differ most."""
    least, most = np.nanmin(shares, axis=0), np.nanmax(shares, axis=0)
    spread = np.abs(prices.links * links_of(scenarios).weights[mixed]) * (most - least)
    are_apart = ~is_inside(most[..., None], Interval(-np.inf, 0.5 * (least + most)[..., None]))
    if not are_apart.any():
        return ()
    place, link = map(int, np.unravel_index(np.where(are_apart, spread, -1.0).argmax(), spread.shape))
    scenario = int(mixed[place])
    integer = links_of(scenarios).integer[scenario, link]
    below, above = between(least[place, link], most[place, link], means[scenario, link], integer)
    return Split(scenario, link, -np.inf, below), Split(scenario, link, above, np.inf)
