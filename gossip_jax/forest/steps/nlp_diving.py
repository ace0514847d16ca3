"""Diving by the nonlinear relaxation, which sees what a weak LP relaxation hides.

Once the tree has a point, each dive keeps a random part of its switched-on integers and changes one other.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.forest import LpPoints, Points, minima
from gossip_jax.forest.incumbents import Incumbents
from gossip_jax.kernels.launch import Kernels
from gossip_jax.nlp import COLD, Nlp, feasible, scattered, solved
from gossip_jax.nlp.rounding import Rounding, branched, held, undecided
from gossip_jax.nlp.scenario_programs import program
from gossip_jax.runtime import Paid, Step

_KEPT = 0.4, 0.9  # the least and the most share of a point's switched-on integers that a dive keeps
_SWITCH_OFF = 0.7  # how often the one that is changed is preferably one of those


@dataclass(frozen=True)
class NlpDiving(Step[LpPoints]):
    name = "nlp_diving"
    phase = "local search"

    share: float = 0.15
    grace: int = 0
    after: int = 200  # nodes in a tree; a smaller one finds its points by itself
    hard: float = 0.1  # likewise, as a share of all nodes
    wide: float = 0.02  # relative gap from which a far better point may exist
    pays: float = 1e-3  # relative gain
    dives: int = 6
    depth: int = 9  # local solves in each, at most
    iterations: int = 35  # of each; the first has twice as many
    level: float = 0.01 * COLD  # of the barrier; the first solve's is ten times as high
    scatter: tuple[float, float] = (
        0.1,
        0.5,
    )  # share of the columns that start at random: with a point, without

    def _hard_trees(self, site: LpPoints) -> np.ndarray:
        trees = site.trees[site.unchecked]
        value = site.incumbents.value[trees]
        wide = value - site.bounds[site.unchecked] >= self.wide * np.abs(value)
        hopeful = np.isfinite(value) | (len(site.spent) == 1)  # one among many with no point may have none
        hard = site.spent[trees] >= max(self.after, self.hard * site.spent.sum())
        return np.unique(trees[wide & hopeful & hard & (site.aim[trees] == np.inf)])

    def applies(self, site: LpPoints) -> bool:
        system = site.incumbents.system
        integer = system.structure.integer
        makes_plans = system.first == 0 or system.origin is None  # a dual's points are no plans
        mixed = integer.any() and np.any(system.structure.operands & ~integer)
        return bool(makes_plans and mixed) and len(self._hard_trees(site)) > 0

    def run(self, site: LpPoints) -> Iterator[Points | Paid]:
        incumbents = site.incumbents
        random = np.random.default_rng(site.schedule.stats[self.name].calls)
        tree = int(random.choice(self._hard_trees(site)))
        before = incumbents.value[tree]
        nlp = program(incumbents.system, np.full(self.dives, tree))
        if before < np.inf:
            x = np.repeat(incumbents.x[tree][:, None], self.dives, axis=1)
            nlp = _neighbourhoods(incumbents.kernels, nlp, x, random)
        else:
            nodes = site.unchecked[site.trees[site.unchecked] == tree]
            x = np.clip(site.x[np.resize(nodes, self.dives)].T, *nlp.box)
        moved = random.random(x.shape) < self.scatter[0 if before < np.inf else 1]
        yield from self._dive(
            incumbents, tree, nlp, np.where(moved, scattered(nlp.box, x, random), x), random
        )
        yield Paid(incumbents.value[tree] + self.pays * abs(incumbents.value[tree]) < before)

    def _dive(
        self, incumbents: Incumbents, tree: int, nlp: Nlp, x: np.ndarray, random: np.random.Generator
    ) -> Iterator[Points]:
        kernels = incumbents.kernels
        level = 10 * self.level
        iterations = 2 * self.iterations
        for left in reversed(range(self.depth)):
            local = solved(kernels.runtime, nlp, x, level, iterations=iterations)
            yield minima(incumbents.system, np.full(nlp.lanes, tree), local.x.T)
            value = np.sum(nlp.cost * local.x, axis=0) + incumbents.system.offset[tree]
            beaten = local.converged & (value >= incumbents.value[tree])
            infeasible = ~feasible(nlp, local.x) & (local.iterations < iterations)
            going = np.flatnonzero(undecided(nlp).any(axis=0) & ~beaten & ~infeasible)
            if not len(going):
                return
            nlp, alive = Rounding().applied(
                kernels, nlp.take(going), local.x[:, going], random, last=left <= 1
            )
            if not alive.any():
                return
            nlp = nlp.take(np.flatnonzero(alive))
            x = local.x[:, going[alive]]
            level = self.level
            iterations = self.iterations


def _neighbourhoods(kernels: Kernels, nlp: Nlp, x: np.ndarray, random: np.random.Generator) -> Nlp:
    on = nlp.structure.integer[:, None] & (x > nlp.box.lo)
    nlp, _ = held(kernels, nlp, on & (random.random(x.shape) < random.uniform(*_KEPT, nlp.lanes)), x)
    loose = undecided(nlp)
    k = np.flatnonzero(loose.any(axis=0))
    if not len(k):
        return nlp
    column = np.argmax(
        loose * (random.random(x.shape) + on * (random.random(nlp.lanes) < _SWITCH_OFF)), axis=0
    )[k]
    up = x[column, k] <= nlp.box.lo[column, k]
    return branched(kernels, nlp, k, column, x[column, k] + np.where(up, 0.5, -0.5), up)[0]
