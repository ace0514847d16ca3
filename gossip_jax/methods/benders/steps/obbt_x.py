"""OBBT_x of Kannan (2018): keep only what may cost less than the incumbent, scenario by scenario."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from gossip_jax.kernels.batch.tightening import propagated
from gossip_jax.methods.benders.decomposition import Benders
from gossip_jax.methods.benders.enumeration import FEW_LEFT, Enumeration, EnumerationStep
from gossip_jax.methods.benders.level_rows import level_rows, with_levels
from gossip_jax.methods.state.cuts import Cuts
from gossip_jax.methods.state.narrowing import by_lps, by_propagation
from gossip_jax.methods.state.region import Region
from gossip_jax.methods.state.scenarios import Subproblems
from gossip_jax.runtime.pacing import paced

_LEVEL_ROWS = 24  # at most
_LEVEL_NUMBERS = 2**24  # in all the scenarios' level rows


@dataclass(frozen=True)
class Obbt(EnumerationStep):
    """NGBD runs it between masters; LR and MLR run it inside a node's LP relaxation."""

    name = "obbt"

    grace: int = 0
    after: int = 12  # points visited: about what a round costs
    fewest_points: int = FEW_LEFT  # left, or visiting them is cheaper
    fewest_visits: int = 30  # that are forecast, likewise
    pays: float = 0.2  # share of the gap that a round must close, or a new incumbent
    pays_in_tree: float = 0.08
    rounds: int = 12  # of Benders cuts after it

    def ready(self, search: Enumeration) -> bool:
        bounds = search.work.bounds
        if (
            bounds.upper == np.inf
            or len(search.visited) < self.after
            or search.master.points_left <= self.fewest_points
            or search.visits_left < self.fewest_visits
        ):
            return False
        better = bounds.floor - bounds.cutoff > self.pays * (bounds.cutoff - search.unvisited)
        return better or search.work.schedule.stats(self.name).successes > 0

    def advance(self, search: Enumeration) -> bool:
        benders, cutoff, before = search.benders, search.goal.cutoff, search.master.relaxed()
        if not before.points:
            return False
        if self.narrowed(benders, before.points[0], explore=False) is None:
            search.visited.update(dict.fromkeys(search.visited, np.inf))
            search.raise_unvisited(np.inf)
            return True
        after = benders.converge(cutoff, search.raise_unvisited, self.rounds)
        return after.bound - before.bound > self.pays * (cutoff() - before.bound)

    def narrowed(self, benders: Benders, best: np.ndarray, explore: bool) -> Region | None:
        """Narrows `benders` too. `best` is the relaxation's optimum.

        If `explore`, the cuts are first improved where the master's level set reaches farthest.
        """
        with benders.work.runtime.phase("tightening"):
            region = _against_incumbent(benders, best, explore)
        if region is not None:
            benders.narrow(region)
        return region


class EagerObbt(Obbt):
    """The thesis's way: after every new incumbent."""

    def ready(self, search: Enumeration) -> bool:
        return search.work.bounds.cutoff < search.work.bounds.floor


def _spread_out(points: list[np.ndarray], count: int, width: np.ndarray) -> list[np.ndarray]:
    """`count` of the points, the first among them, each as far as may be from those before it."""
    table = np.array(points) / np.clip(width, 1e-9, 1e9)
    chosen, distance = [0], np.full(len(points), np.inf)
    while len(chosen) < count:
        distance = np.minimum(distance, np.abs(table - table[chosen[-1]]).sum(axis=1))
        chosen.append(int(distance.argmax()))
    return [points[k] for k in chosen]


def _tenders(work: Subproblems, most: int) -> np.ndarray:
    """(tenders, first-stage scalars): the `most` shortest sums through which the recourse sees them."""
    first = len(work.integer)
    found = [scipy.sparse.csr_array((0, first))]
    for system in (block.system for block in work.blocks):
        linking = np.flatnonzero(~system.first_stage_rows)[:-1]
        found.append(system.structure.pattern.matrix(system.coefficients.first)[linking][:, :first])
    rows = scipy.sparse.vstack(work.runtime.comm.leader(found), format="csr")
    rows.eliminate_zeros()
    lengths = np.diff(rows.indptr)
    order = np.argsort(lengths, kind="stable")
    tenders: dict[bytes, np.ndarray] = {}
    for k in paced(order[lengths[order] > 2]):
        if len(tenders) == most:
            break
        entries = slice(*rows.indptr[k : k + 2])
        row = np.bincount(rows.indices[entries], rows.data[entries], first)
        row = row / row[np.abs(row).argmax()]
        tenders.setdefault((row.round(6) + 0.0).tobytes(), row)
    return np.reshape(list(tenders.values()), (len(tenders), first))


def _extremes(benders: Benders, directions: np.ndarray) -> tuple[Cuts, list[np.ndarray]]:
    """Cuts on both sides of the level set along each direction, and the points that touch them."""
    slope, level = np.concatenate([directions, -directions]), benders.work.bounds.level()
    plans = [benders.master.extreme(-direction, level) for direction in slope]
    points = [point for plan in plans for point in plan.points]
    return Cuts(np.array([min(plan.bound, 1e30) for plan in plans]), slope), points


def _against_incumbent(benders: Benders, best: np.ndarray, explore: bool) -> Region | None:
    work, region, master = benders.work, benders.region, benders.master
    size = work.problem.scenarios * (len(best) + 1)
    count = int(np.clip(min(2 * len(best) + 1, _LEVEL_NUMBERS // size), 1, _LEVEL_ROWS))
    tenders = _tenders(work, count // 2)
    for last in [False, True] if explore else [True]:
        lo, hi, points = master.ranges(work.bounds.level())
        if np.any(lo > hi):
            return None
        sides, touching = _extremes(benders, tenders)
        points = _spread_out([best, *(touching or points)], count, hi - lo)
        benders.narrow(region := region.narrowed(lo, hi))
        for point in [] if last else np.unique(points[1:], axis=0):
            benders.cut(np.clip(0.7 * point + 0.3 * best, region.lo, region.hi))
    narrowed = by_propagation(work, region, master.pool)
    if narrowed is None:
        return None
    rows, systems = level_rows(work, narrowed, master.pool, points), []
    for system in work.systems(narrowed):
        weight, shared = work.probabilities[system.scenarios], np.zeros(system.members, int)
        own = [(weight, cuts.take(system.scenarios)) for cuts in rows]
        system = with_levels(
            system, own + [(0 * weight, sides.take(shared + k)) for k in range(2 * len(tenders))]
        )
        systems.append(propagated(system, work.tools(system.structure).kernels))
    if work.runtime.comm.any(any(np.any(s.lo > s.hi) for s in systems)):
        return None
    return by_lps(work, narrowed, systems)
