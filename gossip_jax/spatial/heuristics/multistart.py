"""Local solves from random points, and from copies of the incumbent with some columns drawn afresh."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.spatial.heuristics.programs import (
    offer_minima,
    scattered,
    solved,
    with_integers_fixed,
)
from gossip_jax.spatial.heuristics.search import Explorer
from gossip_jax.spatial.incumbents import Incumbents


@dataclass(frozen=True)
class Multistart(Explorer):
    name = "multistart"

    share: float = 0.15
    grace: int = 2
    starts: int = 12
    shaken: tuple[float, ...] = (0.2, 1.0, 0.07, 1.0)  # shares of the columns that are drawn afresh
    level: float = 0.03  # a higher barrier would draw all the starts to one centre
    iterations: int = 70

    def suits(self, incumbents: Incumbents, tree: int) -> bool:
        structure = incumbents.system.structure
        return bool(structure.terms) and structure.integer.sum() < structure.operands.sum() / 4

    def explore(self, incumbents: Incumbents, tree: int, x: np.ndarray, random: np.random.Generator) -> None:
        trees, known = np.full(self.starts, tree), incumbents.value[tree] < np.inf
        x = incumbents.x[trees] if known else x[np.arange(self.starts) % len(x)]
        nlp, k = with_integers_fixed(incumbents, trees, x)
        if len(k):
            nlp = nlp.take(k)
            x, share = np.clip(x[k].T, *nlp.box), np.resize(self.shaken, len(k)) if known else 1.0
            x = np.where(random.random(x.shape) < share, scattered(nlp.box, x, random), x)
            local = solved(incumbents.kernels.budget, nlp, x, self.level, iterations=self.iterations)
            offer_minima(incumbents, trees[k], local.x.T)
