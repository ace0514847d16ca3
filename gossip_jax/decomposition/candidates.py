"""Upper bounding problems: turning a guess at the first stage into a point that is feasible in every scenario."""

import numpy as np

from gossip_jax.bounding.operations.record import Interval
from gossip_jax.decomposition.benders import Benders
from gossip_jax.decomposition.cuts import Pool
from gossip_jax.decomposition.subproblems import Region, Subproblems
from gossip_jax.search.forest import Forest

_NODES = 6  # for each scenario, in a quick evaluation
_FEWEST_NODES = 60
_LEEWAY = 1e-7  # on rows that involve a first stage which lies on the edge of feasibility
_STEPS, _ROUNDS, _CLUSTERS = 10, 20, 128  # of the local search
_FIRST_REACH = 0.1
_SETTLED = 0.02  # share of the allowed gap below which a step is not worth taking


def evaluate(work: Subproblems, point: np.ndarray, thorough: bool = False) -> float:
    """Solve the recourse at `point`, for the ledger. Returns the cost found, whose points are then remembered."""
    ledger, count = work.ledger, work.problem.scenarios
    work.budget.counts["first-stage points"] += 1
    with work.budget.phase("primal problems"):
        forest = work.fixed(work.root, point)
        work.restart(forest)
        share = work.options.upper_gap_share
        nodes = max(_NODES * count, _FEWEST_NODES) * (30 if thorough else 1)
        found = forest.grow(lambda value: share * ledger.tolerance(value), ledger.upper, nodes).upper
        if found < np.inf:
            work.remember(forest, point)
        return found


def _settle(work: Subproblems, point: np.ndarray, x: list[np.ndarray]) -> Forest:
    """Offer the points `x` of the whole systems as they are, and search locally where that fails."""
    forest = work.fixed(work.root, point, leeway=_LEEWAY)
    for block, grove, own in zip(work.blocks, forest.groves, x, strict=True):
        own = own[:, block.restriction.columns]
        grove.incumbents.offer(np.arange(len(own)), own)
        missed = np.flatnonzero(np.isinf(grove.incumbents.value))
        grove.incumbents.polish(missed, own[missed])
    return forest


def _trust_region(work: Subproblems, point: np.ndarray, x: list[np.ndarray], reach: float) -> Region:
    """The integers stay, and each operand of a term moves by at most `reach` times its size."""
    root, first, boxes = work.root, len(point), []
    for block, box, here in zip(work.blocks, root.boxes, x, strict=True):
        structure = block.system.structure
        here[:, :first] = point
        here[:] = np.clip(np.where(structure.integer, here.round(), here), *box)
        size = np.abs(here) + 0.02 * np.minimum(box.hi - box.lo, 100 + 100 * np.abs(here))
        radius = np.where(structure.integer, 0.0, np.where(structure.operands, reach * size, np.inf))
        boxes.append(Interval(np.maximum(box.lo, here - radius), np.minimum(box.hi, here + radius)))
    lo = work.budget.team.max(np.max([root.lo, *(box.lo[:, :first].max(axis=0) for box in boxes)], axis=0))
    hi = work.budget.team.min(np.min([root.hi, *(box.hi[:, :first].min(axis=0) for box in boxes)], axis=0))
    return Region(lo, hi, boxes)


def descend(work: Subproblems, point: np.ndarray, x: list[np.ndarray], value: float) -> float:
    """Successive LP on the whole problem with its integers fixed, each LP solved by Benders decomposition.

    It starts from each block's points `x`, which cost `value`, or +inf if they are not feasible at `point`.
    Unlike an evaluation at a fixed first stage, it can reach an optimum on the edge of feasibility.
    """
    ledger, reach, feasible = work.ledger, _FIRST_REACH if value < np.inf else 10.0, (point, x)
    with work.budget.phase("local search"):
        for _ in range(_STEPS):
            benders = Benders(work, _trust_region(work, point, x, reach), Pool(), _CLUSTERS, around=x)
            benders.cut(point)
            plan = benders.converge(lambda: np.inf, lambda bound: None, _ROUNDS, share=0.1)
            if not plan.points or value - plan.bound <= _SETTLED * ledger.tolerance(plan.bound):
                break
            point = plan.points[0]
            benders.cut(point)
            assert benders.last is not None
            x = benders.last.x
            forest = _settle(work, point, x)
            found = forest.grow(ledger.tolerance, nodes=0).upper
            if found < value:
                work.remember(forest, point)
                if found - plan.bound <= _SETTLED * ledger.tolerance(found):
                    if value == np.inf or value - found <= ledger.tolerance(found):
                        return found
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
    return value
