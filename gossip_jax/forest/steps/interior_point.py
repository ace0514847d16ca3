"""Newton's method from the trees' points, for the curved equations and optima that successive LP misses."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.forest import Points, Polishing, Starts, minima, with_integers_fixed
from gossip_jax.forest.incumbents import Incumbents
from gossip_jax.nlp import COLD, WARM, solved, varied
from gossip_jax.runtime import Paid, Step

_SAMPLE = 12  # starts that are tried first
_TELLING = 0.3  # share of their trees that must gain, for the others to follow
_FROM_A_GUESS = 0.1 * COLD  # the barrier's level at a point that is not known to be feasible


@dataclass(frozen=True)
class InteriorPoint(Step[Starts]):
    name = "interior_point"
    phase = "local search"

    share: float = 0.03
    after: int = 5  # nodes in a tree
    late: int = 100  # in a scenario's recourse that has a point, if products are the only terms

    def _chosen(self, site: Starts) -> np.ndarray:
        system = site.incumbents.system
        if system.structure.has_slow_lps:
            return np.arange(len(site.trees))
        needed = len(system.structure.curved) > 0 or not system.is_recourse
        pointless = np.isinf(site.incumbents.value[site.trees])
        return np.flatnonzero(site.spent >= np.where(pointless | needed, self.after, self.late))

    def applies(self, site: Starts) -> bool:
        return bool(site.incumbents.system.structure.terms) and len(self._chosen(site)) > 0

    def run(self, site: Starts) -> Iterator[Points | Paid]:
        chosen = self._chosen(site)
        return _sample_first(site.incumbents, site.trees[chosen], site.x[chosen], varied(len(chosen)))


@dataclass(frozen=True)
class InteriorPointPolish(Step[Polishing]):
    name = InteriorPoint.name
    phase = "local search"

    share: float = InteriorPoint.share

    def applies(self, site: Polishing) -> bool:
        """Where products are the only terms, successive LP has most likely found the minimum, if anything."""
        structure = site.incumbents.system.structure
        lacking = bool(structure.terms) and np.inf in site.incumbents.value[site.trees]
        return len(structure.curved) > 0 or lacking or structure.has_slow_lps

    def run(self, site: Polishing) -> Iterator[Points | Paid]:
        known = np.isfinite(site.incumbents.value[site.trees])
        return _sample_first(site.incumbents, site.trees, site.x, np.where(known, WARM, _FROM_A_GUESS))


def _sample_first(
    incumbents: Incumbents, trees: np.ndarray, x: np.ndarray, level: np.ndarray
) -> Iterator[Points | Paid]:
    """Search from a sample of the starts, and from the rest if that pays. Trees with no point come first."""

    def descend(starts: np.ndarray) -> Iterator[Points]:
        nlp, hopeful = with_integers_fixed(incumbents, trees[starts], x[starts])
        if len(starts := starts[hopeful]):
            local = solved(incumbents.kernels.runtime, nlp.take(hopeful), x[starts].T, level[starts])
            yield minima(incumbents.system, trees[starts], local.x.T)

    before = incumbents.value.copy()
    lacking = np.flatnonzero(np.isinf(before[trees]))
    sample = lacking if len(lacking) else np.arange(len(trees))
    sample = sample[:: math.ceil(len(sample) / _SAMPLE)]
    tried = np.unique(trees[sample])
    yield from descend(sample)
    paid = bool(incumbents.gained(before).sum() >= _TELLING * len(tried))
    yield Paid(paid)
    rest = ~np.isin(trees, tried)
    if len(lacking):
        rest &= np.isinf(incumbents.value[trees])
    if paid and rest.any():
        yield from descend(np.flatnonzero(rest))
