"""NGBD on the whole problem, and the sites of its steps. A primal problem here fixes the first stage."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gossip_jax.forest import Forest
from gossip_jax.methods.benders.decomposition import Benders
from gossip_jax.methods.benders.enumeration import Enumeration, Goal
from gossip_jax.methods.benders.integer_master import CLUSTERS
from gossip_jax.methods.benders.master_tree import MasterTree
from gossip_jax.methods.primal import PrimalFinding, UpperBounding
from gossip_jax.methods.state import Bound, Box, CutRounds, Cuts, CutsAt, Forests, Frontier, Region
from gossip_jax.methods.state.integer_cuts import check_expandable
from gossip_jax.runtime import SetUp, Site
from gossip_jax.solvers.highs import LinearRows

_HEIGHTS = 2**17  # listed points times clusters, so that the table of their cuts stays in cache
_MOST_CLUSTERS = 64  # each has cuts of its own, which are stronger but make the master larger


class PointBounds(NamedTuple):
    """Bounds on single points of the master's list."""

    places: np.ndarray
    bounds: np.ndarray


class ValueCuts(NamedTuple):
    """A held round of cuts from elsewhere, and the gap to which the master should be solved with them."""

    cuts: Cuts
    gap: float


class CutReport(NamedTuple):
    """How the latest Lagrangian cut did, which tells how LR would do."""

    closed: float  # share of the gap
    work: float
    worth_repeating: float  # nodes that another would need in order to do better


@dataclass
class NewMaster(SetUp[np.ndarray]):
    """A master that is about to be built. It takes a list of all its feasible points."""

    rows: LinearRows
    region: Region


@dataclass
class PrimalProblem(Site):
    """A first stage whose recourse is about to be solved. It takes a held table of the scenarios' bounds."""

    collective = True

    forests: Forests
    region: Region
    point: np.ndarray
    lower: np.ndarray | None
    bound: float = -np.inf

    def accept(self, finding: np.ndarray) -> bool:
        self.lower = finding
        self.bound = self.forests.scenarios.share.expectation(finding)
        return self.bound >= self.forests.bounds.cutoff


class BetweenMasters(Site):
    """The enumeration of a frontier's one node, as it stands between two master problems."""

    collective = True

    def __init__(self, forests: Forests, frontier: Frontier, primal: UpperBounding) -> None:
        self.forests = forests
        self.scenarios = forests.scenarios
        self.bounds = forests.bounds
        self.primal = primal
        self.cut_report: CutReport | None = None
        self._node = node = frontier.nodes[0]
        check_expandable("NGBD", self.scenarios.problem, node.region)
        self.scenarios.schedule.run(listing := NewMaster(self.scenarios.first_stage.rows, node.region))
        clusters = CLUSTERS
        if listing.found is not None:
            clusters = int(np.clip(_HEIGHTS // (len(listing.found) + 1), CLUSTERS, _MOST_CLUSTERS))
        self.benders = Benders(
            self.scenarios, self.bounds, node.region, node.pool, clusters, points=listing.found
        )
        has_tree = listing.found is None and self.scenarios.comm.size == 1
        master = MasterTree(self.benders) if has_tree else self.benders
        self.parts = master.parts if isinstance(master, MasterTree) else 0  # that get cuts of their own
        prove = partial(frontier.raise_bound, node)
        goal = Goal(lambda: self.bounds.cutoff, self.bounds.tolerance, prove, self._primal)
        self.search = Enumeration(self.scenarios, master, goal, frontier.visited)
        self.search.unvisited = node.bound

    def _primal(self, point: np.ndarray) -> Forest | float:
        region = self.benders.region
        point = np.where(self.scenarios.integer, point, self.scenarios.root.lo)
        lower = self.benders.lower(point) if region.holds(point) else None
        self.scenarios.schedule.run(site := PrimalProblem(self.forests, region, point, lower))
        return (
            site.bound if site.bound >= self.bounds.cutoff else self.forests.fixed(region, point, site.lower)
        )

    def run_steps(self) -> None:
        self.scenarios.schedule.run(self, repeat=True)

    @property
    def is_open(self) -> bool:
        return self.search.has_more and self.search.unvisited < self.bounds.cutoff

    def accept(
        self, finding: Bound | Box | CutsAt | CutRounds | PointBounds | ValueCuts | CutReport | PrimalFinding
    ) -> bool:
        search = self.search
        master = self.benders.master
        before = search.unvisited
        match finding:
            case Bound(value):
                search.raise_unvisited(value)
            case Box(region, level):
                self.bounds.discard_above(level)
                if region is None:
                    search.visited.update(dict.fromkeys(search.visited, np.inf))
                    search.raise_unvisited(np.inf)
                else:
                    self.benders.narrow(region)
                    self._node.region = region
            case CutsAt(point):
                self.benders.cut(point)
            case CutRounds(rounds):
                self.benders.converge(search.raise_unvisited, rounds)
            case PointBounds(places, bounds):
                master.bound_listed(places, bounds)
                search.raise_unvisited(master.integral(self.bounds.cutoff, 0.0).bound)
            case ValueCuts(cuts, gap):
                master.learn(cuts)
                search.raise_unvisited(master.integral(self.bounds.cutoff, gap).bound)
            case CutReport():
                self.cut_report = finding
            case _:
                return self.primal.accept(finding)
        return search.unvisited > before
