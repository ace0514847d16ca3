"""Large neighbourhood search: keep most of the best point's integers, and search the rest in small trees.

Several neighbourhoods are the members of one batch. Their bounds hold only there, and are thrown away.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from gossip_jax.forest import Forest, Points, TreeBatch
from gossip_jax.forest.rounds import BeforeRound
from gossip_jax.kernels.batch import solve
from gossip_jax.lifted import Structure
from gossip_jax.operations import Interval
from gossip_jax.runtime import Paid, Step

_FEWEST_FREED = 6  # integers; fewer seldom leave any other point
_WALK = 3  # steps of a random walk, which reach the columns that are related to its start
_NOISE = 0.5  # on the logarithm of the walk's probabilities
_APART = 1e-3  # distance from which a relaxation disagrees with an integer


@dataclass(frozen=True)
class SubProblems(Step[BeforeRound]):
    name = "sub_problems"
    phase = "local search"

    share: float = 0.1
    grace: int = 0
    after: int = 3000  # nodes in the tree; a smaller one finds its points by itself
    usual: int = 200  # columns; a tree with more waits for fewer nodes, since each costs more
    wide: float = 0.01  # relative gap from which a better point is worth looking for
    pays: float = 1e-3  # relative gain
    at_once: int = 3  # neighbourhoods, one of each kind
    nodes: int = 150  # for each of them
    effort: float = 1e9  # nanoseconds for all of them, if their nodes are slow
    freed: tuple[float, ...] = (0.25, 0.45, 0.7)  # shares of the integers; the next is tried when one fails

    def applies(self, site: BeforeRound) -> bool:
        batch = site.batch
        after = self.after * min(1.0, self.usual / batch.system.structure.columns)
        if not site.has_many_designs or not (site.is_urgent or batch.spent[0] >= after):
            return False
        value = batch.incumbents.value[0]
        return bool(value < np.inf and value - site.lower[0] > self.wide * abs(value))

    def run(self, site: BeforeRound) -> Iterator[Points | Paid]:
        batch = site.batch
        incumbents = batch.incumbents
        kernels = batch.tools.kernels
        before = incumbents.value[0]
        calls, _, successes = batch.tools.schedule.stats[self.name]
        share = self.freed[(calls - successes) % len(self.freed)]
        relaxed = solve(kernels, incumbents.query(np.zeros(1, int)), batch.tools.basis[:, None]).x
        box = _neighbourhoods(batch, relaxed, share, self.at_once, np.random.default_rng(calls))
        yield self._best_in(batch, box)
        yield Paid(incumbents.value[0] + self.pays * abs(incumbents.value[0]) < before)
        kernels.runtime.limits.check(nodes_wanted=2)  # for the round that follows

    def _best_in(self, batch: TreeBatch, box: Interval) -> Points:
        count = len(box.lo)
        copies = np.zeros(count, int)
        prices = None if batch.multipliers is None else batch.multipliers[copies]
        trees = TreeBatch(batch.system.taken(copies).within(box), batch.tools.aside, multipliers=prices)
        trees.is_heuristic = True
        trees.incumbents.offer(np.arange(count), batch.incumbents.x[copies])
        forest = Forest([trees], np.full(1, 1 / count), batch.tools.kernels.runtime)
        counters = batch.tools.kernels.runtime.counters
        end = counters.effort + self.effort
        forest.grow(
            lambda v: self.pays * abs(v), nodes=self.nodes * count, pause=lambda _: counters.effort > end
        )
        return Points(np.zeros(1, int), trees.incumbents.x[[trees.incumbents.value.argmin()]])


def _links(structure: Structure) -> scipy.sparse.csr_array:
    """Return which columns each constraint and each estimator holds: (relaxed rows, columns)."""
    pattern = structure.relaxed
    is_constraint = pattern.row != structure.pattern.shape[0] - 1
    return pattern.matrix(is_constraint.astype(float))


def _neighbourhoods(
    batch: TreeBatch, relaxed: np.ndarray, share: float, count: int, random: np.random.Generator
) -> Interval:
    """Return boxes (count, columns) of three kinds in turn, each with a `share` of the integers free.

    They are those near a random column in the constraints; those in which the relaxation disagrees (Danna,
    Rothberg and Le Pape, 2005); or, with all that are switched off, some of those that are switched on.
    """
    system = batch.system
    x = batch.incumbents.x[0]
    integers = np.flatnonzero(system.open_integers)
    links = _links(system.structure)
    walk = np.zeros((len(x), count))
    walk[random.choice(integers, count), np.arange(count)] = 1.0
    for _ in range(_WALK):
        in_rows = links @ (walk / np.maximum(links.sum(axis=0), 1)[:, None])
        walk = links.T @ (in_rows / np.maximum(links.sum(axis=1), 1)[:, None])
    chance = random.random((len(integers), count))
    related = np.log(walk[integers] + 1e-30) + _NOISE * random.normal(size=chance.shape)
    disputed = (np.abs(relaxed[integers] - x[integers, None]) > _APART) + 1.5 * chance
    kind = np.arange(count) % 3
    rank = np.argsort(np.argsort(-np.where(kind == 0, related, disputed), axis=0), axis=0)
    is_off = (x <= system.lo[0])[integers, None]
    free = np.where(kind == 2, is_off | (chance < share), rank < max(share * len(integers), _FEWEST_FREED))
    held = np.zeros((count, len(x)), bool)
    held[:, integers] = ~free.T
    return Interval(np.where(held, x, system.lo), np.where(held, x, system.hi))
