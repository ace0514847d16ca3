"""The master problem of Dantzig and Wolfe: the cheapest mixture of known plans that meets the links."""

import math
from typing import NamedTuple

import numpy as np

from gossip_jax.methods.linking.cells import Column, links_of
from gossip_jax.methods.linking.pricing import Prices
from gossip_jax.methods.state import Scenarios
from gossip_jax.operations import Interval
from gossip_jax.runtime import Work
from gossip_jax.solvers.highs import GrowingLp, LinearRows, sparse
from gossip_jax.tolerances import FEASIBILITY

NEGLIGIBLE = 1e-9  # weight of a plan in a mixture, which is only the LP's rounding
_OVERSHOOT = 2.0  # times the way from the cheapest plan to the incumbent: the most that a mixture may add
_NO_BOUND = 2.0  # for a weight: one that it could reach would take a share of the prices
_EDGE = 0.1  # share of the way between the outermost plans that a split keeps from either
_MOST_PARTS = 128  # of the scenarios, each of which has a mixture of its own


class Mixture(NamedTuple):
    value: float  # no prices prove more; +inf if no mixture is known that meets the links and is worth having
    weights: np.ndarray  # (plans, parts)
    prices: Prices  # which promise the most


def _parts(count: int, most: int) -> np.ndarray:
    """Return where each of at most so many runs of scenarios begins."""
    parts = min(count, most)
    return np.arange(parts) * count // parts


def _tables(
    scenarios: Scenarios, columns: list[Column], chosen: np.ndarray | slice, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the cost (plans, parts) and the links' sums (plans, parts, links) of the chosen scenarios."""
    p = scenarios.probabilities[chosen]
    weights = links_of(scenarios).weights[chosen]
    cost = [np.add.reduceat(p * column.costs[chosen], starts) for column in columns]
    usage = [np.add.reduceat(weights * column.shares[chosen], starts) for column in columns]
    return np.array(cost), np.array(usage)


def mixture(scenarios: Scenarios, columns: list[Column], incumbent: float, by_part: bool) -> Mixture:
    """Mix whole plans, or with `by_part`, which needs one first stage, mix each part of the scenarios alone.

    While no mixture meets the links, the prices are the least that make every plan dearer than the incumbent.
    Without an incumbent they leave the cost out.
    """
    links = links_of(scenarios)
    starts = _parts(scenarios.count, _MOST_PARTS if by_part else 1)
    cost, usage = _tables(scenarios, columns, slice(None), starts)
    sides = _sides(scenarios, columns, Interval(links.lo, links.hi))
    least = cost.min(axis=0).sum()
    if incumbent < np.inf:
        ceiling = least + _OVERSHOOT * max(incumbent - least, FEASIBILITY * (1 + abs(least)))
        return _solved(scenarios, cost, usage, sides, ceiling)
    found = _solved(scenarios, cost, usage, sides, np.inf)
    if found.value < np.inf:
        return found
    if len(columns) == 1:  # the LP would price one link at a time
        total = links.totals(columns[0].shares)
        excess = total - np.clip(total, *sides)
        rates = np.divide(1.0, excess, np.zeros_like(excess), where=excess != 0)
        return found._replace(prices=Prices(rates / max(np.count_nonzero(rates), 1), cost=0.0))
    found = _solved(scenarios, 0 * cost, usage, sides, 1.0)
    return found._replace(value=np.inf, prices=found.prices._replace(cost=0.0))


def _sides(scenarios: Scenarios, columns: list[Column], sides: Interval) -> Interval:
    """Widen the links' sides to hold each sum that the checker accepts."""
    links = links_of(scenarios)
    lo, hi = sides
    for column in columns:
        total = np.where(links.violation(column.shares) <= FEASIBILITY, links.totals(column.shares), np.nan)
        lo, hi = np.fmin(lo, total), np.fmax(hi, total)
    return Interval(lo, hi)


def _solved(
    scenarios: Scenarios, cost: np.ndarray, usage: np.ndarray, sides: Interval, ceiling: float
) -> Mixture:
    """Solve the LP. Beside the plans it has a made-up one that just meets the links, and costs `ceiling`."""
    plans, parts, count = usage.shape
    cheapest = cost.argmin(axis=0), np.arange(parts)  # the others count from these, to keep their digits
    least = cost[cheapest].sum()
    lo, hi = (side - usage[cheapest].sum(axis=0) for side in sides)
    made_up = np.clip(0.0, lo, hi)
    table = np.vstack([(usage - usage[cheapest]).reshape(-1, count), made_up]).T
    extra = np.append(cost - cost[cheapest], ceiling - least if ceiling < np.inf else 0.0)
    row_unit = np.where(table.any(axis=1), np.abs(table).max(axis=1), 1.0)
    cost_unit = np.median(extra[extra > 0]) if extra.any() else 1.0

    convexity = np.hstack([np.tile(np.eye(parts), plans), np.ones((parts, 1))])
    matrix = sparse(np.vstack([table / row_unit[:, None], convexity]))
    rows = LinearRows(matrix, *(np.append(side / row_unit, np.ones(parts)) for side in (lo, hi)))
    box = (
        np.zeros(len(extra)),
        np.append(np.full(plans * parts, _NO_BOUND), _NO_BOUND if ceiling < np.inf else 0.0),
    )
    lp = GrowingLp(*box, scenarios.runtime.limits)
    scenarios.runtime.counters.add(Work.MASTER_LP)
    answer = lp.minimise(extra / cost_unit, *box) if lp.add(rows) else None
    if not (answer and answer.points and answer.duals is not None):
        return Mixture(np.inf, np.zeros((plans, parts)), Prices(np.zeros(count)))
    (x,) = answer.points
    prices = -answer.duals[:count] * cost_unit / row_unit
    prices = Prices(np.where(lo > -np.inf, prices, np.maximum(prices, 0.0)))
    value = np.inf if x[-1] > NEGLIGIBLE else least + extra @ x
    return Mixture(value, np.maximum(x[:-1].reshape(plans, parts), 0.0), prices)


def purified(scenarios: Scenarios, columns: list[Column], found: Mixture) -> np.ndarray:
    """Return weights (plans, scenarios) as good as a mixture's by part, which mix in one scenario a link.

    A basic solution mixes in so many parts. Those are divided, and mixed again, until they are scenarios.
    """
    links = links_of(scenarios)
    weights = np.empty((len(columns), scenarios.count))
    mixed = np.arange(scenarios.count)
    starts = _parts(len(mixed), _MOST_PARTS)
    while True:
        weights[:, mixed] = np.repeat(found.weights, np.diff(starts, append=len(mixed)), axis=1)
        left = mixed[weights[:, mixed].max(axis=0) < 1 - NEGLIGIBLE]
        if len(starts) == len(mixed) or not len(left):
            return weights
        mixed = left
        starts = _parts(len(mixed), max(_MOST_PARTS, 2 * len(links.names)))
        shares = mixed_shares(columns, weights)
        total = links.totals(shares)
        others = total - np.sum(links.weights[mixed] * shares[mixed], axis=0)
        sides = Interval(np.minimum(links.lo, total) - others, np.maximum(links.hi, total) - others)
        found = _solved(scenarios, *_tables(scenarios, columns, mixed, starts), sides, np.inf)
        if found.value == np.inf:
            return weights


def mixed_shares(columns: list[Column], weights: np.ndarray) -> np.ndarray:
    """Return the shares (scenarios, links) under weights (plans, scenarios or 1)."""
    return np.sum([w[:, None] * column.shares for w, column in zip(weights, columns, strict=True)], axis=0)


def between(least: float, most: float, mean: float, integer: bool) -> tuple[float, float]:
    """Return the top of a lower part and the bottom of an upper one, that part two values near their mean."""
    edge = _EDGE * (most - least)
    value = float(np.clip(mean, least + edge, most - edge))
    return (math.floor(value), math.floor(value) + 1) if integer else (value, value)
