"""Local minima of the trees' programs, offered to their incumbents."""

import numpy as np

from gossip_jax.forest.incumbents import Incumbents
from gossip_jax.nlp.program import Nlp
from gossip_jax.nlp.scenario_programs import program, snapped, solved, tightened


def tree_programs(incumbents: Incumbents, trees: np.ndarray) -> Nlp:
    prices = incumbents.multipliers
    return program(incumbents.system, trees, None if prices is None else prices[trees])


def with_integers_fixed(incumbents: Incumbents, trees: np.ndarray, x: np.ndarray) -> tuple[Nlp, np.ndarray]:
    """The programs left by the integers of `x` (k, columns), and which of them may be feasible."""
    nlp = tree_programs(incumbents, trees).fixing(incumbents.system.structure.integer, x.T)
    nlp, empty = tightened(incumbents.kernels, nlp)
    return nlp, np.flatnonzero(~empty)


def offer_minima(incumbents: Incumbents, trees: np.ndarray, x: np.ndarray) -> bool:
    """Offer points (k, columns) that an interior-point method has left just inside their bounds."""
    on_bounds = snapped(x, incumbents.system.lo[trees], incumbents.system.hi[trees])
    return incumbents.offer(np.tile(trees, 2), np.vstack([on_bounds, x]))


def descend(incumbents: Incumbents, trees: np.ndarray, x: np.ndarray, level: float | np.ndarray) -> int:
    """Offer the local minima from `x` (k, columns), integers fixed. Returns how many trees gained notably."""
    before, (nlp, k) = incumbents.value.copy(), with_integers_fixed(incumbents, trees, x)
    if len(k):
        local = solved(incumbents.kernels.runtime, nlp.take(k), x[k].T, np.full(len(x), level)[k])
        offer_minima(incumbents, trees[k], local.x.T)
    return int(incumbents.gained(before).sum())
