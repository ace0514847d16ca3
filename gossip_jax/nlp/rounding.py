"""Rounding some of a program's integers at a relaxed point, with propagation between them."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.kernels.launch import Kernels
from gossip_jax.nlp.program import Nlp
from gossip_jax.nlp.scenario_programs import tightened
from gossip_jax.operations import Interval

_DECIDED = 1e-3  # distance from an integer within which an interior point has made up its mind


@dataclass(frozen=True)
class Rounding:
    """One step of a dive: the largest fractions first."""

    part: float = 0.35  # of the fractional integers, that are rounded between two solves
    noise: float = 0.3  # on the fractions by which they are chosen
    upward: float = 0.1  # fraction from which they are rounded up, which seldom cuts off a switched flow

    def applied(
        self, kernels: Kernels, nlp: Nlp, x: np.ndarray, random: np.random.Generator, last: bool
    ) -> tuple[Nlp, np.ndarray]:
        """Round some integers, one by one with propagation between. Also return the lanes that survive."""
        integer = nlp.structure.integer[:, None]
        alive = np.ones(nlp.lanes, bool)
        fractional = integer & (np.abs(x - x.round()) > _DECIDED)
        count = fractional.sum(axis=0)
        spared = 0 if last else count * (1 - self.part)
        fraction = x - np.floor(x)
        score = fraction + self.noise * random.random(x.shape)
        for _ in range(count.max()):
            loose = fractional & (nlp.box.lo < x) & (x < nlp.box.hi)
            k = np.flatnonzero(alive & (loose.sum(axis=0) > spared))
            if not len(k):
                break
            column = np.where(loose, score, -1)[:, k].argmax(axis=0)
            nlp, alive[k] = branched(kernels, nlp, k, column, x[column, k], fraction[column, k] > self.upward)
        nlp, empty = held(kernels, nlp, integer & ((count == 0) | last), x.round())
        return nlp, alive & ~empty


def undecided(nlp: Nlp) -> np.ndarray:
    """Mark the integers (columns, lanes) that are not fixed."""
    return nlp.structure.integer[:, None] & (nlp.box.lo < nlp.box.hi)


def held(kernels: Kernels, nlp: Nlp, where: np.ndarray, x: np.ndarray) -> tuple[Nlp, np.ndarray]:
    """Fix the marked columns at `x`, and propagate. Also return the mask of the empty lanes."""
    return tightened(kernels, nlp._replace(box=Interval(*np.where(where, np.clip(x, *nlp.box), nlp.box))))


def branched(
    kernels: Kernels, nlp: Nlp, lanes: np.ndarray, column: np.ndarray, value: np.ndarray, up: np.ndarray
) -> tuple[Nlp, np.ndarray]:
    """Round one column in each of `lanes`, the other way if need be. Also return where either way works."""
    both = nlp.take(np.tile(lanes, 2))
    upper, lower = np.arange(2 * len(lanes)).reshape(2, -1)
    both.box.lo[column, upper], both.box.hi[column, lower] = np.ceil(value), np.floor(value)
    both, empty = tightened(kernels, both)
    chosen = np.where(np.where(up, ~empty[upper], empty[lower]), upper, lower)
    lo, hi = nlp.box.lo.copy(), nlp.box.hi.copy()
    lo[:, lanes], hi[:, lanes] = both.box.lo[:, chosen], both.box.hi[:, chosen]
    return nlp._replace(box=Interval(lo, hi)), ~empty[chosen]
