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
_STEPS, _ROUNDS, _CLUSTERS = 8, 20, 128  # of the local search


def evaluate(work: Subproblems, point: np.ndarray, thorough: bool = False) -> float:
    """Solve the recourse at `point`, for the ledger. Returns the cost found, +inf if none."""
    ledger, count = work.ledger, work.problem.scenarios
    work.budget.counts["first-stage points"] += 1
    with work.budget.phase("primal problems"):
        forest = work.fixed(work.root, point)
        work.restart(forest)
        share = work.options.upper_gap_share
        nodes = max(_NODES * count, _FEWEST_NODES) * (30 if thorough else 1)
        return forest.grow(lambda value: share * ledger.tolerance(value), ledger.upper, nodes).upper


def _settle(work: Subproblems, point: np.ndarray, x: list[np.ndarray]) -> Forest:
    """Offer the points `x` of the whole systems as they are, and search locally where that fails."""
    forest = work.fixed(work.root, point, leeway=_LEEWAY)
    for block, grove, own in zip(work.blocks, forest.groves, x, strict=True):
        own = own[:, block.restriction.columns]
        grove.incumbents.offer(np.arange(len(own)), own)
        missed = np.flatnonzero(np.isinf(grove.incumbents.value))
        grove.incumbents.polish(missed, own[missed])
    return forest


def descend(work: Subproblems, point: np.ndarray, x: list[np.ndarray]) -> None:
    """Successive LP on the whole problem with its integers fixed, each LP solved by Benders decomposition.

    It starts from each block's points `x`, which need not agree on the first stage. Unlike an evaluation at a
    fixed first stage, it can reach an optimum on the edge of feasibility.
    """
    ledger, root, first = work.ledger, work.root, len(point)
    value, reach = np.inf, 1.0
    with work.budget.phase("local search"):
        for _ in range(_STEPS):
            boxes = []
            for block, box, here in zip(work.blocks, root.boxes, x, strict=True):
                structure = block.system.structure
                here[:, :first] = point
                here[:] = np.clip(np.where(structure.integer, here.round(), here), *box)
                radius = np.where(
                    structure.operands, reach * np.minimum(box.hi - box.lo, 10 + 10 * np.abs(here)), np.inf
                )
                radius[:, structure.integer] = 0
                boxes.append(Interval(np.maximum(box.lo, here - radius), np.minimum(box.hi, here + radius)))
            lo = work.budget.team.max(np.max([root.lo, *(box.lo[0, :first] for box in boxes)], axis=0))
            hi = work.budget.team.min(np.min([root.hi, *(box.hi[0, :first] for box in boxes)], axis=0))
            benders = Benders(work, Region(lo, hi, boxes), Pool(), _CLUSTERS, around=x)
            benders.core = point
            plan = benders.converge(lambda: np.inf, lambda bound: None, _ROUNDS, share=0.02)
            if not plan.points:
                return
            point = plan.points[0]
            benders.cut(point)
            assert benders.last is not None
            x = benders.last.x
            found = _settle(work, point, x).grow(ledger.tolerance, nodes=0).upper
            if found < np.inf and found - plan.bound <= 0.05 * ledger.tolerance(found):
                return
            reach *= 0.25 if found >= value else 0.5
            value = min(value, found)
