"""Build whatever any scenario would use on its own: a first point for designs that relaxations undersize."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gossip_jax.forest.incumbents import query_of
from gossip_jax.forest.steps.far_starts import far_start
from gossip_jax.forest.steps.successive_lp import cold, successive_lp
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted.system import System
from gossip_jax.methods.benders.enumeration import Enumeration, EnumerationStep
from gossip_jax.methods.primal.upper_bounding import Guess, Heuristic, evaluate
from gossip_jax.methods.state.scenarios import Subproblems
from gossip_jax.runtime.counters import Work
from gossip_jax.tolerances import INTEGRALITY

_SAMPLE = 128  # scenarios, at most


@dataclass(frozen=True)
class OpenDesign(Heuristic, EnumerationStep):
    name = "open_design"

    share: float = 0.05
    grace: int = 0
    attempts: int = 4  # when a method stalls without a point
    after: int = 8  # of NGBD's primal problems, all without a point

    def applies(self, work: Subproblems, guess: Guess | None) -> bool:
        return work.bounds.upper == np.inf and bool(work.integer.any())

    def ready(self, search: Enumeration) -> bool:
        return len(search.solved) >= self.after and self.applies(search.work, None)

    def advance(self, search: Enumeration) -> bool:
        self._attempt(search.work, 1)
        return search.work.bounds.upper < np.inf

    def search(self, work: Subproblems, guess: Guess | None) -> None:
        self._attempt(work, 1 if guess else self.attempts)

    def _attempt(self, work: Subproblems, attempts: int) -> None:
        bounds, best = work.bounds, np.inf
        for _ in range(attempts):
            if bounds.upper == np.inf:
                _open_enough(work, work.runtime.counters[Work.FAR_START])
                work.runtime.counters.add(Work.FAR_START)
        while bounds.upper < best:
            best = bounds.cutoff
            _open_enough(work, attempt=None)


def _far_starts(
    kernels: Kernels, system: System, members: np.ndarray, attempt: int, part: np.ndarray
) -> np.ndarray:
    return far_start(kernels, query_of(system, members[part], None), attempt).T


def _loose_points(work: Subproblems, attempt: int | None) -> list[np.ndarray]:
    """A sample's local minima, each with its own first stage, and that relaxed; NaN where none is found."""
    found, stride = [], -(-work.problem.scenarios // _SAMPLE)
    for block, system in zip(work.blocks, work.systems(work.root), strict=True):
        kernels = work.tools(system.structure).kernels
        sample = np.arange(0, system.members, stride)
        if attempt is None:
            start = np.nan_to_num(block.best[sample])
        else:
            start = kernels.map(partial(_far_starts, kernels, system, sample, attempt), len(sample))
        x, done = successive_lp(kernels, system, None, cold(system, sample, start), loose=system.first)
        found.append(np.full_like(system.lo, np.nan))
        found[-1][sample] = np.where(done[:, None], x, np.nan)
    return found


def _open_enough(work: Subproblems, attempt: int | None) -> None:
    """The scenarios start from afar, or with no `attempt` from their remembered points."""
    with work.runtime.phase("local search"):
        x = _loose_points(work, attempt)
        wanted = work.by_scenario([own[:, : len(work.integer)] for own in x])
        if np.isnan(wanted).all():
            return
        for block, own in zip(work.blocks, x, strict=True):
            block.start_from(own, ~np.isnan(own[:, 0]))
        most = np.nanmax(wanted, axis=0)
        point = work.nearest(work.root, [], np.where(work.integer, np.ceil(most - INTEGRALITY), most))
    if point is not None:
        evaluate(work, point)
