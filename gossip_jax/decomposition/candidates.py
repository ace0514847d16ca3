"""Upper bounding problems: from a guess at the first stage to a point feasible in every scenario."""

from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.operations.record import Interval
from gossip_jax.decomposition.benders import Benders
from gossip_jax.decomposition.cuts import Pool
from gossip_jax.decomposition.first_stage import nearest
from gossip_jax.decomposition.subproblems import Block, Region, Subproblems
from gossip_jax.spatial.forest import Forest
from gossip_jax.spatial.heuristics import local
from gossip_jax.spatial.kernels import Kernels
from gossip_jax.spatial.system import System
from gossip_jax.tolerances import INTEGRALITY

_NODES = 6  # for each scenario, in a quick evaluation
_FEWEST_SCENARIOS = 10  # fewer get as many nodes as this many
_LEEWAY = 1e-7  # on rows that involve a first stage which lies on the edge of feasibility
_STEPS, _ROUNDS, _INTEGRAL_ROUNDS, _CLUSTERS = 10, 20, 4, 128  # of the local search
_MANY_VALUES = 32
_FIRST_REACH = 0.1
_SETTLED = 0.02  # share of the allowed gap below which a step is not worth taking


def evaluate(work: Subproblems, point: np.ndarray, nodes: float = _NODES, cutoff: float = -np.inf) -> float:
    """Solve the recourse at `point`, with `nodes` a scenario. Returns the cost, and remembers the points.

    It gives up once the cost is known to exceed both the incumbent's and `cutoff`.
    """
    bounds, count = work.bounds, work.problem.scenarios
    work.budget.counts["first-stage points"] += 1
    with work.budget.phase("primal problems"):
        forest = work.fixed(work.root, point)
        work.restart(forest)
        share = work.options.upper_gap_share
        nodes *= max(count, _FEWEST_SCENARIOS)
        cutoff = max(cutoff, bounds.upper)
        found = forest.grow(lambda value: share * bounds.tolerance(value), cutoff, nodes).upper
        if found < np.inf:
            work.remember(forest.batches, point)
        return found


def _loose_points(work: Subproblems, attempt: int | None) -> list[np.ndarray]:
    """Each scenario's local minimum with its own first stage, and that relaxed; NaN where none is found."""
    found = []
    for block, system in zip(work.blocks, work.systems(work.root), strict=True):
        kernels = work.tools(system.structure).kernels

        def search(
            members: np.ndarray, block: Block = block, system: System = system, kernels: Kernels = kernels
        ) -> np.ndarray:
            rows = system.rows(members)
            query = kernels.query(
                rows, Interval(system.lo[members].T, system.hi[members].T), system.cost(rows)
            )
            start = (
                np.nan_to_num(block.best[members].T)
                if attempt is None
                else local.far_start(kernels, query, attempt)
            )
            x, done = local.successive_lp(kernels, query, start, loose=system.first)
            return np.where(done[:, None], x, np.nan)

        found.append(kernels.map(search, system.members, lps=8))
    return found


def open_enough(work: Subproblems, attempt: int | None) -> None:
    """Build whatever any scenario would use on its own: a first point for designs that relaxations undersize.

    The scenarios start from afar, or with no `attempt` from their remembered points.
    """
    with work.budget.phase("local search"):
        x = _loose_points(work, attempt)
        wanted = work.by_scenario([own[:, : len(work.integer)] for own in x])
        if np.isnan(wanted).all():
            return
        for block, own in zip(work.blocks, x, strict=True):
            known = np.flatnonzero(~np.isnan(own[:, 0]))
            if len(known):
                block.best[:] = own[
                    known[np.minimum(np.searchsorted(known, np.arange(len(own))), len(known) - 1)]
                ]
        most = np.nanmax(wanted, axis=0)
        point = nearest(work, work.root, [], np.where(work.integer, np.ceil(most - INTEGRALITY), most))
    if point is not None:
        evaluate(work, point)


def _settle(work: Subproblems, point: np.ndarray, x: list[np.ndarray]) -> Forest:
    """Offer the points `x` of the whole systems as they are, and search locally where that fails."""
    forest = work.fixed(work.root, point, leeway=_LEEWAY)
    for block, batch, own in zip(work.blocks, forest.batches, x, strict=True):
        own = own[:, block.restriction.columns]
        batch.incumbents.offer(np.arange(len(own)), own)
        missed = np.flatnonzero(np.isinf(batch.incumbents.value))
        batch.incumbents.polish(missed, own[missed])
    return forest


class Descent(NamedTuple):
    value: float
    point: np.ndarray
    multipliers: np.ndarray | None  # of nonanticipativity in the last linearisation


def movable(work: Subproblems) -> np.ndarray:
    """(first-stage scalars,): the continuous ones, and the integers with many values."""
    return ~work.integer | (work.root.hi - work.root.lo >= _MANY_VALUES)


def _trust_region(work: Subproblems, point: np.ndarray, x: list[np.ndarray], reach: float) -> Region:
    """What is not movable stays, and each operand of a term moves by at most `reach` times its size."""
    root, first, boxes = work.root, len(point), []
    for block, box, here in zip(work.blocks, root.boxes, x, strict=True):
        structure = block.system.structure
        here[:, :first] = point
        here[:] = np.clip(np.where(structure.integer, here.round(), here), *box)
        size = np.abs(here) + 0.02 * np.minimum(box.hi - box.lo, 100 + 100 * np.abs(here))
        radius = np.where(structure.operands, reach * size, np.inf)
        radius[:, :first] = np.where(work.integer, np.ceil(radius[:, :first]), radius[:, :first])
        radius[:, np.append(~movable(work), structure.integer[first:])] = 0.0
        boxes.append(Interval(np.maximum(box.lo, here - radius), np.minimum(box.hi, here + radius)))
    lo = work.budget.comm.max(np.max([root.lo, *(box.lo[:, :first].max(axis=0) for box in boxes)], axis=0))
    hi = work.budget.comm.min(np.min([root.hi, *(box.hi[:, :first].min(axis=0) for box in boxes)], axis=0))
    return Region(lo, hi, boxes)


def descend(work: Subproblems, point: np.ndarray, x: list[np.ndarray], value: float) -> Descent:
    """Successive LP on the whole problem over what is movable, each LP solved by Benders decomposition.

    It starts from each block's points `x`, which cost `value`, or +inf if they are not feasible at `point`.
    Unlike an evaluation at a fixed first stage, it can reach an optimum on the edge of feasibility.
    """
    bounds, reach, feasible = work.bounds, _FIRST_REACH if value < np.inf else 10.0, (point, x)
    multipliers = None
    with work.budget.phase("local search"):
        for _ in range(_STEPS):
            benders = Benders(work, _trust_region(work, point, x, reach), Pool(), _CLUSTERS, around=x)
            benders.cut(point)
            plan = benders.converge(lambda: np.inf, lambda bound: None, _ROUNDS, share=0.1)
            if plan.points:
                multipliers = benders.master.multipliers(plan.points[0])
                if np.any(work.integer & movable(work)):
                    plan = benders.converge(lambda: np.inf, lambda bound: None, _INTEGRAL_ROUNDS, True, 0.1)
            if not plan.points or value - plan.bound <= _SETTLED * bounds.tolerance(plan.bound):
                break
            point = plan.points[0]
            benders.cut(point)
            assert benders.last is not None
            x = benders.last.x
            forest = _settle(work, point, x)
            found = forest.grow(bounds.tolerance, nodes=0).upper
            if found < value:
                work.remember(forest.batches, point)
                if found - plan.bound <= _SETTLED * bounds.tolerance(found):
                    if value == np.inf or value - found <= bounds.tolerance(found):
                        return Descent(found, point, multipliers)
                    reach *= 2
                else:
                    reach = min(reach, _FIRST_REACH) * (
                        1 if value - found > 0.5 * (value - plan.bound) else 0.5
                    )
                x = [block.best.copy() for block in work.blocks]
                value, feasible = found, (point, x)
            elif found < np.inf:
                (point, x), reach = feasible, reach / 4
            else:
                reach /= 2
    return Descent(value, feasible[0], multipliers)
