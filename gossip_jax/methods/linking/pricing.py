"""The problem over a cell, with its links moved into the cost. Its minimum bounds the true one from below."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gossip_jax.lifted import Coefficients, Pattern, System, side_by_side
from gossip_jax.methods.linking.cells import Cell, is_inside, links_of, narrow_shares, with_systems
from gossip_jax.methods.state import GlobalBounds, Region, Scenarios
from gossip_jax.model import Affine, Group
from gossip_jax.model.problem import Checker
from gossip_jax.operations import Interval
from gossip_jax.runtime import Options, Runtime
from gossip_jax.tolerances import DATA_ROUNDING, FEASIBILITY

FINEST = 0.15  # share of the allowed gap to which a priced problem is solved at most
_LOOSENESS = 0.2  # share of the way from its best value to the hoped-for one, that its bound may lack
_FIRST_GAP = 0.1  # of that value's size: the way that is assumed while nothing is known of the links


class Prices(NamedTuple):
    links: np.ndarray  # (links,): positive to keep a sum under its `hi`, negative to keep it over its `lo`
    cost: float = 1.0  # the true cost's weight. With 0, a positive minimum shows that the links fail


def priced(scenarios: Scenarios, cell: Cell, region: Region, prices: Prices) -> Scenarios:
    """Return scenarios without links, to be searched over a `region` that holds the cell's feasible points.

    They keep what presolve has found.
    """
    charges = _Charges(scenarios, cell, prices)
    problem = scenarios.problem
    groups = {group: charges.group(group) for group in problem.groups}
    view = with_systems(scenarios, [charges.system(b.system, groups[b.group]) for b in scenarios.blocks])
    view.problem = replace(
        problem, first_stage_bounds=(cell.lo, cell.hi), groups=tuple(groups.values()), links=None
    )
    view.root = region
    return view


class _Charges:
    def __init__(self, scenarios: Scenarios, cell: Cell, prices: Prices) -> None:
        self._links = links = links_of(scenarios)
        self._cell = cell
        self._weight = prices.cost
        self._splits = cell.share_box(links) if cell.splits else None
        p = scenarios.probabilities[:, None]
        self._rates = prices.links * np.divide(links.weights, p, np.zeros_like(links.weights), where=p > 0)
        credits = prices.links * np.where(prices.links < 0, links.lo, links.hi)
        self._constant = -float(credits.sum() + DATA_ROUNDING * np.abs(credits).sum()) / p.sum()

    def group(self, group: Group) -> Group:
        own = group.scenarios
        cost = group.objective
        shares = self._links.columns_in(own)
        columns, values = _summed(cost.indices, self._weight * cost.values, shares, self._rates[own])
        constant = self._weight * cost.constant + self._constant
        lo, hi = group.lo.copy(), group.hi.copy()
        first = len(self._cell.lo)
        lo[:, :first], hi[:, :first] = self._cell.lo, self._cell.hi
        if self._splits:
            lo, hi = narrow_shares(self._links, own, Interval(lo, hi), self._splits)
        objective = Affine(np.array([0, len(columns)]), columns, values, constant)
        return replace(group, lo=lo, hi=hi, objective=objective, check=self._check(group.check, own))

    def system(self, system: System, group: Group) -> System:
        assert system.origin is not None
        own = system.scenarios
        return replace(
            with_cost(system, self._weight, self._links.columns_in(own), self._rates[own], self._constant),
            origin=system.origin._replace(group=group),
            check=self._check(system.check, own),
        )

    def _check(self, check: Callable[..., tuple[np.ndarray, np.ndarray]], scenarios: np.ndarray) -> Checker:
        """Add the prices to the cost, and refuse points outside the cell, which would end a search early."""
        columns = self._links.columns_in(scenarios)

        def priced_check(members: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            cost, violation = check(members, points)
            own = scenarios[members]
            shares = points[:, columns]
            value = self._weight * cost + np.sum(self._rates[own] * shares, axis=1) + self._constant
            inside = self._cell.allows(points[:, : len(self._cell.lo)])
            if self._splits:
                inside &= is_inside(shares, Interval(self._splits.lo[own], self._splits.hi[own]))
            return np.where(cost < np.inf, value, np.inf), np.where(inside, violation, np.inf)

        return priced_check


def with_cost(
    system: System, weight: float, columns: np.ndarray, rates: np.ndarray, constant: float
) -> System:
    """Return the system whose cost is `weight` times its own, plus `rates @ x[columns] + constant`."""
    structure = system.structure
    pattern = structure.pattern
    cost = system.objective_entries
    columns, values = _summed(
        pattern.col[cost], weight * system.coefficients.take(cost).table(), columns, rates
    )
    if not np.array_equal(columns, pattern.col[cost]):
        rows = np.append(pattern.row[: cost.start], np.full(len(columns), pattern.shape[0] - 1))
        pattern = Pattern(rows, np.append(pattern.col[: cost.start], columns), pattern.shape)
        structure = replace(structure, pattern=pattern)
    old, new = system.coefficients.take(slice(cost.start)), Coefficients.of(values)
    coefficients = Coefficients(
        np.append(old.first, new.first), np.append(old.varies, new.varies), side_by_side([old.own, new.own])
    )
    return replace(
        system, structure=structure, coefficients=coefficients, offset=weight * system.offset + constant
    )


def _summed(
    columns: np.ndarray, values: np.ndarray, others: np.ndarray, rates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Add two sparse rows, whose tables are (members or 1, entries)."""
    rates = rates[:1] if np.all(rates == rates[0]) else rates
    merged, place = np.unique(np.append(columns, others), return_inverse=True)
    table = np.zeros((max(len(values), len(rates)), len(merged)))
    table[:, place[: len(columns)]] = values
    for j, rate in zip(place[len(columns) :], rates.T, strict=True):
        table[:, j] += rate
    return merged, table


class PricedBounds(GlobalBounds):
    """The bounds of a priced problem. It is closed once its bound rules the cell out, or is near enough."""

    def __init__(
        self, whole: GlobalBounds, runtime: Runtime, hoped: float, prove: Callable[[float], object]
    ) -> None:
        """`hoped` is the most that any prices can prove, and `prove` takes each bound."""
        super().__init__(Options(rel_gap=FINEST * whole.rel_gap), runtime, maximize=False)
        self.unit = whole.unit
        self.abs_gap = FINEST * whole.abs_gap
        self._whole = whole
        self._hoped = hoped
        self._prove = prove

    def gap_at(self, best: float) -> float:
        """Return how far the bound may stay below a best value."""
        goal = min(self._hoped, self._whole.cutoff)
        distance = goal - best if goal < np.inf else _FIRST_GAP * abs(best)
        return max(super().tolerance(best), _LOOSENESS * distance)

    def tolerance(self, value: float) -> float:
        return self.gap_at(self.upper) if self.upper < np.inf else super().tolerance(value)

    def least_tolerance(self, value: float) -> float:
        return self._whole.least_tolerance(value)

    @property
    def cutoff(self) -> float:
        return min(super().cutoff, self._whole.cutoff)

    @property
    def closed(self) -> bool:
        return self.lower >= self.cutoff

    def prove(self, bound: float) -> None:
        super().prove(bound)
        self._prove(self.lower)


class FarkasBounds(GlobalBounds):
    """The bounds of a problem that minimises the links' priced violation, which is 1 at the plans so far."""

    def __init__(self, runtime: Runtime, prove: Callable[[float], object]) -> None:
        super().__init__(Options(rel_gap=_LOOSENESS, abs_gap=FEASIBILITY**2), runtime, maximize=False)
        self._prove = prove

    def gap_at(self, best: float) -> float:
        return self.tolerance(best)

    @property
    def cutoff(self) -> float:
        return min(super().cutoff, FEASIBILITY)

    @property
    def closed(self) -> bool:
        return self.lower > 0 or super().closed

    def prove(self, bound: float) -> None:
        super().prove(bound)
        if self.lower > 0:
            self._prove(np.inf)


Inner = PricedBounds | FarkasBounds
