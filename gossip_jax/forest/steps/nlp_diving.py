"""Diving by the nonlinear relaxation, which sees what a weak LP relaxation hides.

Once the tree has a point, each dive keeps a random part of its switched-on integers and changes one other.
"""

from dataclasses import dataclass

import numpy as np

from gossip_jax.forest.incumbents import Incumbents
from gossip_jax.forest.local_minima import offer_minima, tree_programs
from gossip_jax.forest.starts import Explorer
from gossip_jax.kernels.launch import Kernels
from gossip_jax.nlp import COLD, Nlp, feasible
from gossip_jax.nlp.scenario_programs import scattered, solved, tightened
from gossip_jax.operations.record import Interval

_WHOLE = 1e-3  # distance from an integer within which an interior point has made up its mind


@dataclass(frozen=True)
class NlpDiving(Explorer):
    name = "nlp_diving"

    share: float = 0.15
    grace: int = 0
    dives: int = 6
    depth: int = 9  # local solves in each, at most
    iterations: int = 35  # of each but the first
    level: float = 0.01 * COLD
    part: float = 0.35  # of the fractional integers, that are rounded between two solves
    noise: float = 0.3  # on the fractions by which they are chosen
    upward: float = 0.1  # fraction from which they are rounded up, which seldom cuts off a switched flow

    def suits(self, incumbents: Incumbents, tree: int) -> bool:
        structure = incumbents.system.structure
        return bool(structure.integer.any() and np.any(structure.operands & ~structure.integer))

    def explore(self, incumbents: Incumbents, tree: int, x: np.ndarray, random: np.random.Generator) -> None:
        kernels, whole = incumbents.kernels, incumbents.system.structure.integer[:, None]
        nlp = tree_programs(incumbents, np.full(self.dives, tree))
        if known := incumbents.value[tree] < np.inf:
            x = np.repeat(incumbents.x[tree][:, None], self.dives, axis=1)
            nlp = _neighbourhoods(kernels, nlp, x, random)
        else:
            x = np.clip(x[np.arange(self.dives) % len(x)].T, *nlp.box)
        x = np.where(random.random(x.shape) < (0.1 if known else 0.5), scattered(nlp.box, x, random), x)
        for left in reversed(range(self.depth)):
            cold = left == self.depth - 1
            level, iterations = self.level * (10 if cold else 1), self.iterations * (2 if cold else 1)
            local = solved(kernels.runtime, nlp, x, level, iterations=iterations)
            offer_minima(incumbents, np.full(nlp.lanes, tree), local.x.T)
            value = np.sum(nlp.cost * local.x, axis=0) + incumbents.system.offset[tree]
            beaten = local.converged & (value >= incumbents.value[tree])
            infeasible = ~feasible(nlp, local.x) & (local.iterations < iterations)
            k = np.flatnonzero(np.any(whole & (nlp.box.lo < nlp.box.hi), axis=0) & ~beaten & ~infeasible)
            if not len(k):
                return
            nlp, alive = self._rounded(kernels, nlp.take(k), local.x[:, k], random, last=left <= 1)
            if not alive.any():
                return
            nlp, x = nlp.take(np.flatnonzero(alive)), local.x[:, k[alive]]

    def _rounded(
        self, kernels: Kernels, nlp: Nlp, x: np.ndarray, random: np.random.Generator, last: bool
    ) -> tuple[Nlp, np.ndarray]:
        """Round some integers, one by one with propagation between. Also returns the lanes that survive."""
        whole, alive = nlp.structure.integer[:, None], np.ones(nlp.lanes, bool)
        fractional = whole & (np.abs(x - x.round()) > _WHOLE)
        fraction, count = x - np.floor(x), fractional.sum(axis=0)
        score, spared = fraction + self.noise * random.random(x.shape), count * (1 - self.part) * (not last)
        for _ in range(count.max()):
            loose = fractional & (nlp.box.lo < x) & (x < nlp.box.hi)
            if not len(k := np.flatnonzero(alive & (loose.sum(axis=0) > spared))):
                break
            column = np.where(loose, score, -1)[:, k].argmax(axis=0)
            nlp, alive[k] = _branched(
                kernels, nlp, k, column, x[column, k], fraction[column, k] > self.upward
            )
        nlp, empty = _held(kernels, nlp, whole & ((count == 0) | last), x.round())
        return nlp, alive & ~empty


def _held(kernels: Kernels, nlp: Nlp, where: np.ndarray, x: np.ndarray) -> tuple[Nlp, np.ndarray]:
    return tightened(kernels, nlp._replace(box=Interval(*np.where(where, np.clip(x, *nlp.box), nlp.box))))


def _neighbourhoods(kernels: Kernels, nlp: Nlp, x: np.ndarray, random: np.random.Generator) -> Nlp:
    whole, on = nlp.structure.integer[:, None], x > nlp.box.lo
    kept = whole & on & (random.random(x.shape) < random.uniform(0.4, 0.9, nlp.lanes))
    nlp = _held(kernels, nlp, kept, x)[0]
    loose = whole & (nlp.box.lo < nlp.box.hi)
    if not len(k := np.flatnonzero(loose.any(axis=0))):
        return nlp
    column = np.argmax(loose * (random.random(x.shape) + on * (random.random(nlp.lanes) < 0.7)), axis=0)[k]
    up = x[column, k] <= nlp.box.lo[column, k]
    return _branched(kernels, nlp, k, column, x[column, k] + np.where(up, 0.5, -0.5), up)[0]


def _branched(
    kernels: Kernels, nlp: Nlp, lanes: np.ndarray, column: np.ndarray, value: np.ndarray, up: np.ndarray
) -> tuple[Nlp, np.ndarray]:
    """Round one column in each of `lanes`, the other way if need be. Also returns where either way works."""
    both, count, own = nlp.take(np.tile(lanes, 2)), len(lanes), np.arange(len(lanes))
    both.box.lo[column, own], both.box.hi[column, count + own] = np.ceil(value), np.floor(value)
    both, empty = tightened(kernels, both)
    chosen = np.where(np.where(up, ~empty[:count], empty[count:]), own, count + own)
    lo, hi = nlp.box.lo.copy(), nlp.box.hi.copy()
    lo[:, lanes], hi[:, lanes] = both.box.lo[:, chosen], both.box.hi[:, chosen]
    return nlp._replace(box=Interval(lo, hi)), ~empty[chosen]
