"""Branch-and-bound trees that share one structure, with their open nodes in one store."""

from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.lp.certificate import Proof, least
from gossip_jax.bounding.lp.programs import Outcome
from gossip_jax.bounding.operations.record import Interval
from gossip_jax.bounding.rounding import EPS
from gossip_jax.bounding.structure import Rows
from gossip_jax.spatial.branching.pseudocosts import NO_COLUMN, Brancher, children
from gossip_jax.spatial.granularity import rounded_up
from gossip_jax.spatial.incumbents import Credit, Incumbents
from gossip_jax.spatial.kernels import Kernels, lanes, spread_points
from gossip_jax.spatial.nodes import UNSPLIT, Nodes, Store
from gossip_jax.spatial.system import System
from gossip_jax.spatial.tightening.tree_obbt import Shrinker
from gossip_jax.tolerances import FEASIBILITY, NARROWEST_BOX

_IPOPT_FAILURES = 4
_MEMORY_SHARE = 0.1  # for one store: several live at once, and each is copied when it grows
_SUSPECT_NODES = 200
_PATIENCE = 600  # nodes without any finite bound, after which a tree is given up


class Tools:
    """What all batches of one structure share: compiled kernels, pseudocosts and a basis to start from."""

    def __init__(self, kernels: Kernels, ipopt: bool = False) -> None:
        self.kernels, self.credit = kernels, Credit(_IPOPT_FAILURES if ipopt else 0)
        self.brancher = Brancher(kernels.structure)
        self.shrinker = Shrinker(kernels)
        self.basis = np.zeros(sum(kernels.structure.relaxed.shape), np.int8)


class _Bounded(NamedTuple):
    nodes: Nodes
    x: np.ndarray  # (nodes, columns): the LP points
    satisfied: np.ndarray  # (nodes,)


def _by_reduced_costs(box: Interval, proof: Proof, cutoff: np.ndarray) -> Interval:
    """Drop the part of each range in which the LP's own minorant exceeds the cutoff."""
    slack = cutoff - proof.bound + 4 * EPS * (np.abs(cutoff) + np.abs(proof.bound))
    reach = np.where(proof.ray | ~(slack >= 0), np.inf, slack) / np.abs(proof.slope) * (1 + 4 * EPS)
    lo = np.where(proof.slope < 0, np.nextafter(box.hi - reach, -np.inf), -np.inf)
    hi = np.where(proof.slope > 0, np.nextafter(box.lo + reach, np.inf), np.inf)
    return Interval(np.fmax(box.lo, lo), np.fmin(box.hi, hi))


class TreeBatch:
    """One tree per member of a system, minimising its objective plus `multipliers @ first stage`."""

    def __init__(
        self,
        system: System,
        tools: Tools,
        lower: np.ndarray | None = None,
        multipliers: np.ndarray | None = None,
    ) -> None:
        trees = system.members
        self.system, self.tools = system, tools
        self.incumbents = Incumbents(system, tools.kernels, tools.credit, multipliers)
        self.multipliers = multipliers
        self.floor = np.full(trees, np.inf)  # the least bound of each tree's closed nodes
        self.aim = np.full(trees, np.inf)  # no tree's bound is raised beyond this
        self.suspects = np.zeros(0, int)  # trees likely to be infeasible, which are settled first
        self.spent = np.zeros(trees, int)
        self.root_width = np.full_like(system.lo, np.inf)
        self._unbounded, self._shrunk_at = np.zeros(trees, int), np.zeros(trees, int)
        self.store = Store(
            Nodes(
                tree=np.arange(trees),
                bound=np.full(trees, -np.inf) if lower is None else lower.copy(),
                lo=system.lo.copy(),
                hi=system.hi.copy(),
                basis=np.tile(tools.basis, (trees, 1)),
                points=spread_points(system.structure, system.lo, system.hi),
                column=np.full(trees, UNSPLIT),
                value=np.zeros(trees),
                promise=np.zeros((trees, 2)),
                repeats=np.zeros(trees, int),
            )
        )

    @property
    def lower(self) -> np.ndarray:
        lower, slots = np.minimum(self.floor, self.incumbents.value), self.store.open
        np.minimum.at(lower, self.store.slots.tree[slots], self.store.slots.bound[slots])
        return lower

    def close(self, slots: np.ndarray) -> None:
        """Stop working on some nodes; their bounds still count."""
        np.minimum.at(self.floor, self.store.slots.tree[slots], self.store.slots.bound[slots])
        self.store.remove(slots)

    def suspect_slots(self) -> np.ndarray:
        """The open nodes of the suspects that have no point yet and are not too hard."""
        trees = self.suspects[np.isinf(self.incumbents.value[self.suspects])]
        trees, slots = trees[self.spent[trees] < _SUSPECT_NODES], self.store.open
        return slots[np.isin(self.store.slots.tree[slots], trees)] if len(trees) else slots[:0]

    def raise_tree(self, tree: int, bound: float) -> None:
        """Take a bound on a whole tree from elsewhere."""
        slots = self.store.open[self.store.slots.tree[self.store.open] == tree]
        self.store.slots.bound[slots] = np.fmax(self.store.slots.bound[slots], bound)
        self.floor[tree] = np.fmax(self.floor[tree], bound)

    def shrink(self, ceiling: np.ndarray) -> None:
        """Tighten the trees that have a point and have grown enough, keeping nothing above `ceiling`."""
        growing = np.bincount(self.store.slots.tree[self.store.open], minlength=len(ceiling)) > 0
        shrinker, budget = self.tools.shrinker, self.tools.kernels.budget
        trees = shrinker.due(self.spent, self._shrunk_at, growing & np.isfinite(self.incumbents.value))
        if len(trees):
            self.floor[trees] = np.minimum(self.floor[trees], ceiling[trees])
            self._shrunk_at[trees] = self.spent[trees]
            budget.counts["trees tightened"] += len(trees)
            multipliers = None if self.multipliers is None else self.multipliers[trees]
            with budget.phase("tightening"):
                shrinker.shrink(self.system.some(trees, ceiling[trees], multipliers), self.store, trees)

    def expand(self, slots: np.ndarray, ceiling: np.ndarray, eager: bool) -> int:
        """Replace nodes by their bounded children, and count those. Nothing above `ceiling` is kept."""
        parents = self.store.slots.take(slots)
        nodes, side = children(self.system.structure, parents)
        kernels = self.tools.kernels
        result = kernels.map(lambda index: self._bound(nodes.take(index), ceiling), len(side))
        new, limit = result.nodes, ceiling[nodes.tree]

        reached = np.minimum(new.bound, np.minimum(limit, nodes.bound + np.abs(nodes.bound)))
        self.tools.brancher.learn(nodes, side, reached - nodes.bound)
        roots = self.spent[nodes.tree] == 0
        self.root_width[new.tree[roots]] = (new.hi - new.lo)[roots]
        if np.any(roots & np.isfinite(new.bound)):
            self.tools.basis = new.basis[np.argmax(roots & np.isfinite(new.bound))].copy()
        np.add.at(self.spent, new.tree, 1)
        np.add.at(self._unbounded, new.tree, new.bound == -np.inf)

        # Tightening under a ceiling discards points too, so no tree's bound may pass a ceiling that it used.
        np.minimum.at(self.floor, new.tree, limit)
        stuck = (new.column == NO_COLUMN) | ((new.bound == -np.inf) & (self._unbounded[new.tree] > _PATIENCE))
        np.minimum.at(self.floor, new.tree[stuck], new.bound[stuck])
        alive = new.bound < limit
        self.store.remove(slots)
        self.store.add(new.take(np.flatnonzero(alive & ~stuck)))
        self._keep_within_memory()
        self.incumbents.offer(new.tree[result.satisfied], result.x[result.satisfied])
        self.incumbents.search(new.take(np.flatnonzero(alive)), result.x[alive], self.spent, eager)
        return len(side)

    def _keep_within_memory(self) -> None:
        """Give up the nodes that are furthest above their tree's bound. At worst the search then stalls."""
        slots, nodes = self.store.open, self.store.slots
        room = max(
            2 * self.system.members, _MEMORY_SHARE * self.tools.kernels.budget.memory / self.store.node_bytes
        )
        if len(slots) > room:
            height = nodes.bound[slots] - self.lower[nodes.tree[slots]]
            self.close(slots[np.argsort(np.nan_to_num(height), kind="stable")[int(0.8 * room) :]])

    def _point_bound(self, tree: np.ndarray, rows: Rows, box: Interval) -> np.ndarray:
        """Bounds on boxes that hold one feasible point, give or take rounding; -inf where an LP is needed."""
        system, cost = self.system, self.system.cost(rows)
        bound = least(np, system.offset[tree], cost, *box)
        exact = np.sum(np.abs(cost) * (box.hi - box.lo), axis=0) <= NARROWEST_BOX * np.abs(bound)
        violation = system.check(tree, system.inputs_of(np.clip(0.0, *box).T))[1]
        return np.where(exact & (violation <= FEASIBILITY), bound, -np.inf)

    def _bound(self, nodes: Nodes, ceilings: np.ndarray) -> _Bounded:
        """Propagate, solve the relaxation and choose where to branch."""
        system, kernels, tree = self.system, self.tools.kernels, nodes.tree
        rows = system.rows(tree, ceilings[tree], None if self.multipliers is None else self.multipliers[tree])
        box, empty = kernels.propagate(rows, Interval(nodes.lo.T, nodes.hi.T))
        nodes.bound[empty] = np.inf
        x, satisfied = np.clip(0.0, *box).T, np.zeros(len(tree), bool)
        size = np.maximum(np.abs(box.lo), np.abs(box.hi))
        narrow = np.flatnonzero(~empty & np.all(box.hi - box.lo < NARROWEST_BOX * (size + 1e-3), axis=0))
        if len(narrow):
            bound = self._point_bound(tree[narrow], *lanes((rows, box), narrow))
            done = narrow[bound > -np.inf]
            nodes.bound[narrow] = np.fmax(nodes.bound[narrow], bound)
            nodes.column[done], satisfied[done] = NO_COLUMN, True
        live = np.flatnonzero(~empty & ~satisfied)
        if not len(live):
            return _Bounded(nodes, x, satisfied)

        (rows, box), part = lanes((rows, box), live), nodes.take(live)
        cutoff, rows.hi[-1] = rows.hi[-1].copy(), np.inf
        query = kernels.query(rows, box, system.cost(rows), part.points)._replace(
            cutoff=cutoff, basis=part.basis.T
        )
        proof = kernels.solve(query)
        bound = rounded_up(system.structure.integer, query.cost, box, proof.bound)
        bound = np.nextafter(bound + system.offset[part.tree], -np.inf)
        nodes.bound[live] = np.where(proof.bound == np.inf, np.inf, np.fmax(part.bound, bound))

        tight = _by_reduced_costs(box, proof, cutoff)
        whole = system.structure.integer[:, None]
        tight = Interval(
            np.where(whole, np.ceil(tight.lo), tight.lo), np.where(whole, np.floor(tight.hi), tight.hi)
        )
        tight = Interval(np.minimum(tight.lo, proof.x), np.maximum(tight.hi, proof.x))
        tight = Interval(
            np.where(whole, np.floor(tight.lo), tight.lo), np.where(whole, np.ceil(tight.hi), tight.hi)
        )
        root_width = np.where(self.spent[part.tree] > 0, self.root_width[part.tree].T, box.hi - box.lo)
        choice = self.tools.brancher.choose(part, tight, proof, root_width)
        nodes.lo[live], nodes.hi[live], nodes.basis[live] = tight.lo.T, tight.hi.T, proof.basis.T
        nodes.column[live], nodes.value[live] = choice.column, choice.value
        nodes.promise[live], nodes.points[live] = choice.promise, choice.points
        nodes.repeats[live] = np.where(choice.column == UNSPLIT, part.repeats + 1, 0)
        x[live], satisfied[live] = proof.x.T, choice.satisfied & (proof.outcome == Outcome.OPTIMAL)
        return _Bounded(nodes, x, satisfied)
