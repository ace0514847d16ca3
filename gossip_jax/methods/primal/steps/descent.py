"""Successive LP on the whole problem over what is movable, each LP solved by Benders decomposition.

Unlike an evaluation at a fixed first stage, it can reach an optimum on the edge of feasibility.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gossip_jax.forest.forest import Forest
from gossip_jax.forest.starts import polish
from gossip_jax.methods.benders.decomposition import Benders
from gossip_jax.methods.primal.upper_bounding import Guess, Heuristic, movable
from gossip_jax.methods.state.cuts import Pool
from gossip_jax.methods.state.region import Boxes, Region
from gossip_jax.methods.state.scenarios import Subproblems
from gossip_jax.operations.record import Interval

_LEEWAY = 1e-7  # on rows that involve a first stage which lies on the edge of feasibility


@dataclass(frozen=True)
class Descent(Heuristic):
    name = "descent"

    share: float = 0.15
    grace: int = 1
    steps: int = 10
    rounds: int = 20  # of cuts, in each
    integral_rounds: int = 4
    clusters: int = 128
    reach: float = 0.1  # of the first step from a feasible point
    settled: float = 0.02  # share of the allowed gap below which a step is not worth taking

    def applies(self, work: Subproblems, guess: Guess | None) -> bool:
        return guess is not None and guess.x is not None and bool(movable(work).any())

    def search(self, work: Subproblems, guess: Guess | None) -> None:
        assert guess is not None
        with work.runtime.phase("local search"):
            self._descend(work, guess)

    def _descend(self, work: Subproblems, guess: Guess) -> None:
        bounds, point, x, reach = (
            work.bounds,
            guess.point,
            guess.x,
            self.reach if guess.value < np.inf else 10.0,
        )
        for _ in range(self.steps):
            assert x is not None
            benders = Benders(work, _trust_region(work, point, x, reach), Pool(), self.clusters, around=x)
            benders.cut(point)
            converge = partial(benders.converge, lambda: np.inf, lambda bound: None, share=0.1)
            if (plan := converge(self.rounds)).points:
                guess.multipliers = benders.master.multipliers(plan.points[0])
                if np.any(work.integer & movable(work)):
                    plan = converge(self.integral_rounds, integral=True)
            if not plan.points or guess.value - plan.bound <= self.settled * bounds.tolerance(plan.bound):
                return
            benders.cut(point := plan.points[0])
            assert benders.last is not None
            forest = _settle(work, point, x := benders.last.x)
            found, before = forest.grow(bounds.tolerance, nodes=0).upper, guess.value
            if found < before:
                work.remember(forest.batches, point)
                guess.point, guess.value, guess.x = point, found, (x := [b.best.copy() for b in work.blocks])
                if found - plan.bound > self.settled * bounds.tolerance(found):
                    reach = min(reach, self.reach) * (
                        1 if before - found > 0.5 * (before - plan.bound) else 0.5
                    )
                elif before == np.inf or before - found <= bounds.tolerance(found):
                    return
                else:
                    reach *= 2
            elif found < np.inf:
                point, x, reach = guess.point, guess.x, reach / 4
            else:
                reach /= 2


def _settle(work: Subproblems, point: np.ndarray, x: list[np.ndarray]) -> Forest:
    """Offer the points `x` of the whole systems as they are, and search locally where that fails."""
    forest = work.fixed(work.root, point, leeway=_LEEWAY)
    for block, batch, own in zip(work.blocks, forest.batches, x, strict=True):
        own = own[:, block.restriction.columns]
        batch.incumbents.offer(np.arange(len(own)), own)
        missed = np.flatnonzero(np.isinf(batch.incumbents.value))
        polish(batch.incumbents, missed, own[missed])
    return forest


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
    lo = work.runtime.comm.max(np.max([root.lo, *(box.lo[:, :first].max(axis=0) for box in boxes)], axis=0))
    hi = work.runtime.comm.min(np.min([root.hi, *(box.hi[:, :first].min(axis=0) for box in boxes)], axis=0))
    return Region(lo, hi, Boxes(boxes, first))
