"""The Lagrangian dual of all constraints over a box (Kannan, 2018, section 6.4.2).

The dual bound is the least cost over the convex hull of the functions' image, so a column is the values of
all functions at one point, and pricing minimises a weighted sum of the functions over the box. `gj.dual`
raises the multipliers on a sample of columns. That leaves an error of the order of the box's width, which
would hide the scheme's convergence order, so column generation finishes.
"""

from collections.abc import Callable

import numpy as np

from gossip_jax.bounding.schemes.cutting import Estimate, middle
from gossip_jax.bounding.schemes.functions import Functions
from gossip_jax.bounding.schemes.lifted import LP_TOLERANCE, solve_lps
from gossip_jax.bounding.schemes.sampled_dual import best_weights
from gossip_jax.lifted.sparsity import Pattern
from gossip_jax.operations.record import Interval
from gossip_jax.operations.rounding import times

# (boxes, weights >= 0 (functions, lanes)) -> a lower bound on the weighted sum, and a column near it
Pricing = Callable[[Interval, np.ndarray], tuple[np.ndarray, np.ndarray]]

# These four limit the work; a search that meets one still gives a bound, and reports a larger error.
_ROUNDS = 60  # of column generation
_PIECES = 8  # into which a cell is cut
_LEVELS = 80  # of cutting
_MOST_CELLS = 1000  # of one lane on one level
_FIRST_COLUMNS = 16  # taken from the sample, which spare a quarter of the pricing
_NOISE = 1e-13  # the rounding of a weighted sum, relative to the functions' magnitudes
_PRICING_TOLERANCE = 0.1 * LP_TOLERANCE  # so that the master's error is the larger one
_DISTANCE_TOLERANCE = 1e-11  # relative


def lanes_of(box: Interval, lanes: np.ndarray) -> Interval:
    return Interval(box.lo[:, lanes], box.hi[:, lanes])


def _cut(cells: Interval, variable: np.ndarray, integer: np.ndarray) -> Interval:
    """Cut each cell into `_PIECES` consecutive pieces along its `variable`."""
    lo, hi = (np.repeat(ends, _PIECES, axis=1) for ends in cells)
    first, last = (np.take_along_axis(ends, variable[None], 0)[0] for ends in cells)
    edges = np.linspace(first, last, _PIECES + 1, axis=1)
    at = np.repeat(variable, _PIECES), np.arange(lo.shape[1])
    lo[at], hi[at] = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    return Interval(np.where(integer[:, None], np.ceil(lo), lo), np.where(integer[:, None], np.floor(hi), hi))


def price_globally(
    functions: Functions, integer: np.ndarray, box: Interval, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Price by branch-and-bound, with the mean-value form and the monotonicity test."""
    pattern = functions.pattern
    lanes = box.lo.shape[1]
    lower, upper = np.full((2, lanes), np.inf)
    column = np.full_like(weights, np.nan)
    cells = box
    lane = np.arange(lanes)  # of each cell
    for level in range(_LEVELS + 1):
        if not len(lane):
            break
        w = weights[:, lane]
        whole = functions.enclose(cells)
        falls, rises = (pattern.by_col.sum(times(np, w[pattern.row], ends)) for ends in whole.gradients)
        smooth = np.isfinite(whole.gradients.hi - whole.gradients.lo).all(axis=0)
        hi = np.where(smooth & (falls >= 0), cells.lo, cells.hi)
        cells = Interval(np.where(smooth & (rises <= 0), hi, cells.lo), hi)
        centre = np.where(integer[:, None], np.floor(middle(cells)), middle(cells))
        values = functions.at(centre)[0]
        value = (w * values).sum(axis=0)
        size = np.nansum(np.abs(w * values), axis=0)
        smear = times(np, np.maximum(-falls, rises), np.maximum(cells.hi - centre, centre - cells.lo))
        bound = np.fmax(times(np, w, whole.values.lo).sum(axis=0), value - smear.sum(axis=0)) - _NOISE * size
        bound[(whole.values.lo == np.inf).any(axis=0)] = np.inf

        np.fmin.at(upper, lane, value)
        column[:, lane[value == upper[lane]]] = values[:, value == upper[lane]]
        if level == 0:
            tolerance = _PRICING_TOLERANCE * np.minimum(smear.sum(axis=0), 1 + size)
        split = (bound < upper[lane] - tolerance[lane] - 4 * _NOISE * size) & (level < _LEVELS)
        split &= (np.bincount(lane, split, lanes) <= _MOST_CELLS)[lane] & (cells.lo < cells.hi).any(axis=0)
        np.minimum.at(lower, lane[~split], bound[~split])
        variable = np.where(np.isfinite(smear).all(axis=0), smear, cells.hi - cells.lo).argmax(axis=0)
        cells = _cut(lanes_of(cells, split), variable[split], integer)
        filled = np.all(cells.lo <= cells.hi, axis=0)
        cells = lanes_of(cells, filled)
        lane = np.repeat(lane[split], _PIECES)[filled]
    return lower, column


def dual_bound(price: Pricing, box: Interval, limits: np.ndarray, sample: np.ndarray) -> Estimate:
    """Return the supremum over the multipliers. `limits` is (constraints,), and `sample` has some columns."""
    lanes = box.lo.shape[1]
    bound, upper = np.full(lanes, -np.inf), np.full(lanes, np.inf)
    slack = np.zeros(lanes)
    live = np.arange(lanes)
    sample = sample - np.append(0.0, limits)[:, None, None]
    weights = best_weights(sample)
    cheapest_first = (weights[:, None] * sample).sum(axis=0).argsort(axis=0)
    columns = np.take_along_axis(sample, cheapest_first[None, :_FIRST_COLUMNS], axis=1)
    for done in range(_ROUNDS):
        least, column = price(lanes_of(box, live), weights)
        least = least - limits @ weights[1:] - _NOISE * (np.abs(limits) @ weights[1:])
        column[1:] -= limits[:, None]
        # Without the objective's weight, the multipliers are a ray that may prove the box infeasible.
        proven = np.where(weights[0] > 0, least, np.where(least > 0, np.inf, -np.inf))
        bound[live] = np.maximum(bound[live], proven)
        columns = np.where(np.isfinite(columns).all(axis=0), columns, column[:, None])
        cheapest = (weights[:, None] * columns).sum(axis=0).min(axis=0)
        stalled = (done > 0) & ((weights * column).sum(axis=0) >= cheapest - slack[live])
        keep = (bound[live] < np.inf) & np.isfinite(column).all(axis=0) & ~stalled
        live = live[keep]
        columns = np.concatenate([columns, column[:, None]], axis=1)[..., keep]
        if not len(live):
            break
        weights, upper[live] = _master(columns)
        slack[live] = LP_TOLERANCE * (weights * np.ptp(columns, axis=1)).sum(axis=0)
    return Estimate(bound, np.where(bound < np.inf, np.abs(upper - bound) + slack, 0.0))


def _master(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the functions' weights, and the least cost over the columns' (functions, known, lanes) hull."""
    count, known, lanes = columns.shape
    costs = columns[0] - columns[0, 0]  # measured from the first, for accuracy
    pattern = Pattern(*np.divmod(np.arange(count * known), known), (count, known))
    entries = np.concatenate([np.ones_like(columns[:1]), columns[1:]]).reshape(count * known, lanes)
    convexity = np.repeat(np.eye(count, 1), lanes, axis=1)
    rows = Interval(np.where(convexity > 0, 1.0, -np.inf), convexity)
    found = solve_lps(pattern, entries, rows, Interval(np.zeros_like(costs), np.full_like(costs, 2.0)), costs)
    weights = np.vstack([found.solved, np.maximum(-found.multipliers[1:], 0.0)])
    return weights, np.where(found.solved, columns[0, 0] + (costs * found.x).sum(axis=0), np.inf)


def _nearest(columns: np.ndarray) -> np.ndarray:
    """Return the least violation over the convex hull of columns (constraints, known), as a vector."""
    from scipy.optimize import nnls  # slow to import, and `gj.lower_bounds` never comes here

    count, known = columns.shape
    unit = np.linalg.norm(np.maximum(columns, 0.0), axis=0).min()
    if unit == 0:
        return np.zeros(count)
    system = np.block([[columns / unit, np.eye(count)], [np.ones(known), np.zeros(count)]])
    shares = nnls(system, np.eye(count + 1)[-1], maxiter=50 * (known + count))[0][:known]
    return np.maximum(columns @ shares / shares.sum(), 0.0)


def hull_distance(price: Pricing, box: Interval, limits: np.ndarray) -> Estimate:
    """Return the distance from the hull of the constraints' image to their allowed values (Wolfe, 1976)."""
    lanes = box.lo.shape[1]
    lower, upper = np.zeros(lanes), np.full(lanes, np.inf)
    live = np.arange(lanes)
    weights = np.full((len(limits), lanes), max(len(limits), 1) ** -0.5)
    columns = np.zeros((lanes, len(limits), 0))
    for _ in range(_ROUNDS):
        least, column = price(lanes_of(box, live), np.vstack([np.zeros(len(live)), weights]))
        lower[live] = np.maximum(lower[live], least - limits @ weights)
        keep = np.isfinite(column).all(axis=0)
        live = live[keep]
        columns = np.dstack([columns, column[1:].T - limits])[keep]
        nearest = np.array([_nearest(known) for known in columns]).reshape(len(live), len(limits))
        distance = np.linalg.norm(nearest, axis=1)
        keep = (distance - lower[live] > _DISTANCE_TOLERANCE * distance) & (distance < upper[live])
        upper[live] = np.minimum(distance, upper[live])
        live, columns = live[keep], columns[keep]
        weights = (nearest[keep] / distance[keep, None]).T
        if not len(live):
            break
    return Estimate(lower, np.where(lower < np.inf, np.abs(upper - lower), 0.0))
