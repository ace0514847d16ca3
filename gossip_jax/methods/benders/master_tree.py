"""One branch-and-bound tree for all of NGBD's master problems: branch-and-Benders-cut.

Its nodes are bounded in batches. Cuts are taken at their fractional points, as well as at the integer points
that NGBD visits. Between wide rounds on its lowest nodes, it plunges for integer points.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gossip_jax.forest.pseudocosts import Pseudocosts
from gossip_jax.forest.selection import most_urgent
from gossip_jax.forest.store import Store
from gossip_jax.kernels.tables import NO_COLUMN, UNSPLIT, Nodes
from gossip_jax.lifted.parts import Part
from gossip_jax.methods.benders.cut_table import CutTable
from gossip_jax.methods.benders.decomposition import Benders
from gossip_jax.methods.benders.linear_master import deepest
from gossip_jax.methods.benders.master_lps import MasterLps
from gossip_jax.methods.benders.scenario_lps import ScenarioLps, part_lps
from gossip_jax.methods.state.cut_pool import Cuts
from gossip_jax.methods.state.master_answers import MasterAnswer
from gossip_jax.methods.state.scenarios import Block, Scenarios
from gossip_jax.operations.record import Interval
from gossip_jax.operations.rounding import TINY
from gossip_jax.runtime.steps import SetUp
from gossip_jax.tolerances import INTEGRALITY

_FEWEST_PARENTS = 4  # in a round: in a plunge, and at first, while the pseudocosts and the cuts are poor
_MOST_PARENTS = 256  # beyond this, a launch gains nothing
_NODES_PER_PARENT = 30  # made so far, between those
_PLUNGE_SHARES = 1.0, 0.2  # of the wide rounds' effort, that plunges may take: without a cutoff, and with one
_CUT_SHARES = 0.15, 1.5  # of all rounds' effort, that new cuts may take: when none pays, and when all do
_DEEP = 0.1  # share of a node's gap by which a new cut must raise its value, to have paid
_FORGETTING = 0.05  # of that rate, with each new cut
_MATTERS = 0.01  # share of a node's gap by which a known cut must raise its value, to enter its LP
_WIDEST_GAP = 0.1  # of a bound's size, as far as those count
_ROOT_ROUNDS = 60  # of cuts on the parts, at most
_ROUNDS = 8  # before the enumeration has a turn
_MEMORY_SHARE = 0.3  # beyond which the tree expands its highest nodes, which end soonest


@dataclass
class NewMasterTree(SetUp[list[Part]]):
    """A master tree that is about to be built. It takes the independent parts of the only block."""

    scenarios: Scenarios


class MasterTree:
    """A `Master` for a first stage that has too many points to list. It learns from the pool of `benders`."""

    points_left = np.inf

    def __init__(self, benders: Benders) -> None:
        self._benders = benders
        self._scenarios = benders.scenarios
        self._pool = benders.master.pool
        self._limits = benders.scenarios.runtime.limits
        self._counters = benders.scenarios.runtime.counters
        self._last_round: Cuts | None = None  # of the pool, that the tree has learnt
        self._feasibility_learnt = 0
        self._known: set[tuple[float, ...]] = set()  # the points whose bounds the enumeration keeps
        self._newest = np.zeros(0, int)  # the slots of the last round's children
        self._is_plunging = False
        self._made = 0
        self._plunge_credit = 0.0  # effort that plunges may take
        self._cut_credit = 0.0
        self._paying = 1.0  # the share of the recent cuts that did
        self._scenarios.schedule.run(site := NewMasterTree(self._scenarios))
        group = self._scenarios.blocks[0].group
        self._parts = [(Block(group, system), columns) for system, columns in site.found or []]

    @cached_property
    def _lps(self) -> MasterLps:
        """Hold the scenario that has given most feasibility cuts by the first master problem."""
        owners = np.concatenate([np.zeros(0, int), *self._pool.owners.values()])
        kept = int(np.bincount(owners).argmax()) if len(owners) else None
        seen = [columns[: part.system.first] for part, columns in self._parts]
        return MasterLps(self._scenarios, self._benders.region, kept, seen)

    @cached_property
    def _store(self) -> Store:
        """Cut the parts at the root's optima first, since the pool has no cuts of theirs."""
        root = self._lps.root()
        for _ in range(_ROOT_ROUNDS if self._parts else 0):
            self._limits.check()
            x, _ = self._lps.bound(root, np.inf, self._pseudocosts.weights, self._slack(np.inf))
            if root.bound[0] == np.inf or not self._cut_pays(x[0], np.inf, _MATTERS):
                break
        return Store(root, self._lps.kernels, on_host=True)

    @cached_property
    def _pseudocosts(self) -> Pseudocosts:
        return Pseudocosts(self._lps.kernels.structure)

    @property
    def parts(self) -> int:
        return len(self._parts)

    def value(self, point: np.ndarray) -> float:
        return self._lps.value(point)

    def visit(self, point: np.ndarray) -> float:
        found = self._benders.solve(point, point)
        self._learn(self._lps.cuts, found, point)
        self._pool.add(found.cuts, self._scenarios.share)  # for the primal problem's first bounds
        self._last_round = found.cuts
        self._cut_parts(point)
        self.exclude(point)
        return np.inf if found.refutes(point) else self._scenarios.share.expectation(found.cuts.below(point))

    def exclude(self, point: np.ndarray) -> None:
        self._known.add(tuple(point[self._scenarios.integer].tolist()))

    def propose(self, cutoff: float, gap: float) -> MasterAnswer:
        """Grow the tree for some rounds, or until it has new integer points."""
        self._learn_from_pool()
        store = self._store
        points: list[np.ndarray] = []
        for _ in range(_ROUNDS):
            store.remove(store.open[store.slots.bound[store.open] >= cutoff])
            if points or not len(store):
                break
            self._limits.check(nodes_wanted=2)
            points = self._round(cutoff)
        # Each node has been cut down to what lies under some cutoff, and those only fall.
        return MasterAnswer(store.slots.bound[store.open].min(initial=cutoff), points, len(store) > 0)

    def _round(self, cutoff: float) -> list[np.ndarray]:
        """Split and bound a batch of nodes, cut at some, and return the new integer points, best first."""
        store = self._store
        region = self._benders.region
        start = self._counters.effort
        parents = self._parents()
        nodes, branchings = store.children(parents)
        count = len(nodes.bound)
        first = slice(len(region.lo))
        nodes.lo[:, first] = np.maximum(nodes.lo[:, first], region.lo)
        nodes.hi[:, first] = np.minimum(nodes.hi[:, first], region.hi)
        nodes.bound[np.any(nodes.lo > nodes.hi, axis=1)] = np.inf
        x, settled = self._lps.bound(nodes, cutoff, self._pseudocosts.weights, self._slack(cutoff))
        self._pseudocosts.learn(branchings, np.minimum(nodes.bound, cutoff))
        alive = np.argsort(nodes.bound, kind="stable")[: np.count_nonzero(nodes.bound < cutoff)]
        integral = np.all(np.abs(x - x.round())[alive][:, self._scenarios.integer] <= INTEGRALITY, axis=1)
        is_split = np.isin(nodes.column[alive], np.flatnonzero(self._scenarios.integer))
        points = self._integer_points(nodes, x, alive[integral | ~is_split], settled)
        store.remove(parents)
        self._newest = store.add(nodes, (nodes.bound < cutoff) & (nodes.column != NO_COLUMN))
        self._made += count
        self._limits.nodes += count
        effort = self._counters.effort - start
        self._plunge_credit += (
            -effort if self._is_plunging else effort * _PLUNGE_SHARES[0 if cutoff == np.inf else 1]
        )
        self._cut_credit += effort * np.interp(self._paying, (0, 1), _CUT_SHARES)
        self._cut_at(x[alive[~integral]], cutoff)
        if points:
            self._newest = self._newest[:0]  # which ends a plunge
        return points

    def _parents(self) -> np.ndarray:
        """Choose the nodes to split. A plunge that has begun goes on to its end."""
        slots = self._store.open
        bound = self._store.slots.bound
        newest = self._newest[np.isin(self._newest, slots, kind="table")]
        self._is_plunging = len(newest) > 0 and (self._is_plunging or self._plunge_credit > 0)
        count = min(max(self._made // _NODES_PER_PARENT, _FEWEST_PARENTS), _MOST_PARENTS)
        if self._is_plunging:
            slots = newest
            count = _FEWEST_PARENTS
        is_full = len(slots) * self._store.node_bytes > _MEMORY_SHARE * self._limits.memory
        priority = bound[slots] if is_full else -bound[slots]
        return slots[most_urgent(priority, min(count, self._limits.nodes_left // 2))]

    def _integer_points(
        self, nodes: Nodes, x: np.ndarray, chosen: np.ndarray, settled: np.ndarray
    ) -> list[np.ndarray]:
        """Return the new points of some nodes, which will be bounded again. Split the nodes of known ones."""
        integer = self._scenarios.integer
        points = []
        for k in chosen.tolist():
            lo, hi = nodes.lo[k, : len(integer)], nodes.hi[k, : len(integer)]
            point = np.where(integer, x[k].round(), x[k]) + 0.0
            free = np.flatnonzero(integer & (lo < hi))
            if tuple(point[integer].tolist()) not in self._known:
                nodes.column[k] = UNSPLIT
                if settled[k] or not len(free):
                    points.append(point)
            elif len(free):
                j = free[(point > lo)[free].argmax()]  # a variable that is on decides most
                nodes.column[k] = j
                nodes.value[k] = max(point[j] - 1, lo[j])
                nodes.promise[k] = 0.0
            else:
                nodes.column[k] = NO_COLUMN
        return points

    def _gap(self, bound: np.ndarray | float, cutoff: float) -> np.ndarray:
        """Return the way from bounds to the cutoff, within reason."""
        size = np.where(np.isfinite(bound), np.abs(bound), 1.0)
        bounds = self._benders.bounds
        least = np.maximum(bounds.rel_gap * size, bounds.abs_gap) + TINY
        return np.fmax(np.fmin(cutoff - bound, _WIDEST_GAP * size), least)

    def _slack(self, cutoff: float) -> Callable[[np.ndarray], np.ndarray]:
        return lambda bound: _MATTERS * self._gap(bound, cutoff)

    def _cut_at(self, points: np.ndarray, cutoff: float) -> None:
        """Take cuts at a random few of some fractional points, for as long as the credit lasts."""
        for point in np.random.default_rng(self._made).permutation(points):
            if self._cut_credit <= 0:
                return
            start = self._counters.effort
            if self.value(point) < cutoff:
                paid = self._cut_pays(point, cutoff, _DEEP)
                self._paying += _FORGETTING * (float(paid) - self._paying)
                self._cut_credit -= self._counters.effort - start
        self._cut_credit = min(self._cut_credit, 0.0)

    def _cut_pays(self, point: np.ndarray, cutoff: float, share: float) -> bool:
        """Cut at a point, and say whether that raised its value by a share of its gap."""
        known = self.value(point)
        if self._parts:
            self._cut_parts(point)
        else:
            self._learn(self._lps.cuts, self._benders.solve(point, point), point)
        return not self.value(point) - known <= share * self._gap(known, cutoff)

    def _cut_parts(self, point: np.ndarray) -> None:
        benders = self._benders
        gap = benders.bounds.upper - benders.bounds.lower
        with self._scenarios.runtime.phase("Benders cuts"):
            for table, (part, columns) in zip(self._lps.part_cuts, self._parts, strict=True):
                self._learn(
                    table, part_lps(self._scenarios, benders.region, part, columns, point, gap), point
                )

    def _learn(self, table: CutTable, found: ScenarioLps, point: np.ndarray) -> None:
        self._add_expected(table, found.cuts)
        if len(found.owners):
            feasibility, _ = deepest(found.feasibility, point[table.columns[:-1]], self._box(table))
            table.add(feasibility, bounds_value=False)

    def _box(self, table: CutTable) -> Interval:
        region = self._benders.region
        return Interval(region.lo[table.columns[:-1]], region.hi[table.columns[:-1]])

    def _add_expected(self, table: CutTable, cuts: Cuts) -> None:
        p = self._scenarios.share.probabilities
        table.add(cuts.summed(p, np.zeros(len(p), int), 1, self._box(table), len(p)), bounds_value=True)

    def _learn_from_pool(self) -> None:
        """Take the cuts that the steps have added since the last master problem."""
        for cuts in itertools.takewhile(
            lambda cuts: cuts is not self._last_round, reversed(self._pool.rounds)
        ):
            self._add_expected(self._lps.cuts, cuts)
        self._last_round = self._pool.rounds[-1]
        for cuts in self._pool.feasibility[self._feasibility_learnt :]:
            self._lps.cuts.add(cuts, bounds_value=False)
        self._feasibility_learnt = len(self._pool.feasibility)
