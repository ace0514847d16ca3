"""Branch-and-bound trees that share one structure, with their open nodes in one store."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from gossip_jax.compiler import rows_of
from gossip_jax.forest.accounts import Accounts
from gossip_jax.forest.incumbents import Incumbents, tree_bounds
from gossip_jax.forest.node_bound import Bounded, NodeBounder
from gossip_jax.forest.points import LpPoints, polish
from gossip_jax.forest.pseudocosts import Pseudocosts
from gossip_jax.forest.reduced.bounder import Reduced
from gossip_jax.forest.reduced.ordering import Ordering
from gossip_jax.forest.starts import Turns
from gossip_jax.forest.store import Store, roots
from gossip_jax.kernels.batch.tangent_points import spread_points
from gossip_jax.kernels.launch import Kernels
from gossip_jax.kernels.tables import UNSPLIT, Nodes
from gossip_jax.lifted import System, is_mixed_integer_linear
from gossip_jax.operations import Interval
from gossip_jax.runtime import Schedule, SetUp

_MEMORY_SHARE = 0.1  # for one store: several live at once, and each is copied when it grows
_KEPT_WHEN_FULL = 0.8  # share of a full store's room, so that it does not fill again at once


class Tools:
    """What all trees of one structure share: compiled kernels, pseudocosts and bases to start from."""

    def __init__(self, kernels: Kernels, schedule: Schedule) -> None:
        self.kernels = kernels
        self.schedule = schedule
        self.pseudocosts = Pseudocosts(kernels.structure)
        self.basis = np.zeros(sum(kernels.structure.relaxed.shape), np.int8)

    @cached_property
    def aside(self) -> "Tools":
        """Return tools for samples and neighbourhoods, whose pseudocosts would mislead these trees."""
        return Tools(self.kernels, self.schedule)

    @cached_property
    def obbt_bases(self) -> np.ndarray:
        """Return the bases for minimising and for maximising each operand of a term."""
        return np.zeros((2 * np.count_nonzero(self.kernels.structure.operands), len(self.basis)), np.int8)


@dataclass
class NewTrees(SetUp[Ordering]):
    """A system that is about to be searched. It takes an `Ordering`, to split only its free columns."""

    system: System


class TreeBatch:
    """One tree for each member of a system, minimising its objective plus `multipliers @ first stage`."""

    def __init__(
        self,
        system: System,
        tools: Tools,
        lower: np.ndarray | None = None,
        multipliers: np.ndarray | None = None,
    ) -> None:
        kernels = tools.kernels
        self.system = system
        self.tools = tools
        self.multipliers = multipliers
        self.incumbents = Incumbents(system, kernels, multipliers)
        tools.schedule.run(site := NewTrees(system))
        ordering = site.found
        allocate = np.empty if ordering else kernels.table  # NumPy bounds the reduced space's nodes
        self.accounts = Accounts(allocate(system.lo.shape, float))
        self.floor = self.accounts.floor
        self.spent = self.accounts.spent
        self.bounder = NodeBounder(system, kernels, multipliers, self.accounts)
        self.reduced = Reduced(system, ordering, kernels, multipliers, self.accounts) if ordering else None
        self.store = Store(_roots(system, tools.basis), kernels, on_host=self.reduced is not None)
        # Bounds from elsewhere stay off the nodes, where they would hide what each split gains.
        self.known = np.full(system.members, -np.inf) if lower is None else np.array(lower, float)
        self.aim = np.full(system.members, np.inf)  # no tree's bound is raised beyond this
        self.narrowed_at = np.zeros(system.members, int)  # each tree's nodes when a step last narrowed it
        self.solved_to = np.full(system.members, np.inf)  # the gap to which another solver last took each
        self.was_cut = False  # a step has looked for cutting planes
        self.restarted_at = 0  # the first tree's nodes when it last began anew, if it has
        self.trials = 0  # nodes that were bounded since then only to choose among splits
        self.failed_before = np.zeros(0, int)  # the members that were infeasible at the last first stages
        self.is_heuristic = False  # only its points are wanted, and not its bound
        self._turns = Turns(self.incumbents, tools.schedule, self.spent)

    @property
    def lower(self) -> np.ndarray:
        return tree_bounds(self.store, self.floor, self.known, self.incumbents.value)

    @property
    def open_trees(self) -> np.ndarray:
        """Return the tree of each open node."""
        return self.store.slots.tree[self.store.open]

    @cached_property
    def is_milp(self) -> bool:
        return is_mixed_integer_linear(self.system)

    def open_in(self, trees: np.ndarray) -> np.ndarray:
        """Return the open slots of some trees."""
        wanted = np.zeros(len(self.spent), bool)
        wanted[trees] = True
        return self.store.open[wanted[self.open_trees]]

    def polish(self, trees: np.ndarray, x: np.ndarray) -> None:
        """Search locally from points that were good for another scenario, first stage or multiplier."""
        polish(self.incumbents, self.tools.schedule, trees, x)

    def raise_tree(self, tree: int, bound: float) -> None:
        """Take a bound on a whole tree from elsewhere."""
        self.known[tree] = np.fmax(self.known[tree], bound)

    def narrow(self, trees: np.ndarray, box: Interval, ceiling: np.ndarray) -> None:
        """Cut some sorted trees to boxes that hold all their points under their ceilings."""
        self.floor[trees] = np.minimum(self.floor[trees], ceiling)
        self.narrowed_at[trees] = self.spent[trees]
        nodes = self.store.slots
        slots = self.open_in(trees)
        owner = np.searchsorted(trees, nodes.tree[slots])
        lo, hi = np.maximum(nodes.lo[slots], box.lo[owner]), np.minimum(nodes.hi[slots], box.hi[owner])
        split = np.arange(len(slots)), np.maximum(nodes.column[slots], 0)
        still_splits = (lo[split] <= nodes.value[slots]) & (nodes.value[slots] < hi[split])
        nodes.column[slots[~still_splits]] = UNSPLIT
        nodes.lo[slots], nodes.hi[slots] = lo, hi
        self.store.remove(slots[np.any(lo > hi, axis=1)])

    def hulls(self, trees: np.ndarray) -> Interval:
        """Return the box around each tree's open nodes."""
        nodes = self.store.slots
        slots = self.open_in(trees)
        owner = np.searchsorted(trees, nodes.tree[slots])
        shape = len(trees), self.system.structure.columns
        hull = Interval(np.full(shape, np.inf), np.full(shape, -np.inf))
        np.minimum.at(hull.lo, owner, nodes.lo[slots])
        np.maximum.at(hull.hi, owner, nodes.hi[slots])
        return hull

    def restart(self, system: System) -> None:
        """Branch anew on the system, perhaps with cuts, whose boxes and rows must hold every open point.

        Only the nodes' LPs have the cuts: they may not hold elsewhere, so `self.system` stays as it is.
        """
        kernels = Kernels(system.structure, self.tools.kernels.backend)
        basis = np.zeros(sum(system.structure.relaxed.shape), np.int8)
        self.bounder = NodeBounder(system, kernels, self.multipliers, self.accounts)
        self.known[:] = self.lower
        self.restarted_at = int(self.spent[0])
        self.trials = 0
        self.store = Store(_roots(system, basis), kernels, on_host=False)
        self._turns.cuts = np.arange(*(sum(s.structure.pattern.shape) - 1 for s in (self.system, system)))
        if proven := self.incumbents.proven:
            self.incumbents.proven = proven._replace(store=self.store)

    def expand(self, slots: np.ndarray, ceiling: np.ndarray, patience: int) -> int:
        """Replace nodes by their bounded children, and count those. Nothing above `ceiling` is kept."""
        nodes, branchings = self.store.children(slots)
        by_lps = partial(self.bounder.bound, ceiling=ceiling, weights=self.tools.pseudocosts.weights)
        leaves = self.reduced.bound(nodes, ceiling, by_lps) if self.reduced else by_lps(nodes)
        self.tools.pseudocosts.learn(branchings, np.minimum(leaves.nodes.bound, ceiling[nodes.tree]))
        kept, root = self.accounts.enter(leaves.nodes, ceiling)
        if root >= 0:
            self.tools.basis = leaves.nodes.basis[np.array([root])][0]
        self.store.remove(slots)
        self.store.add(leaves.nodes, kept)
        self._keep_within_memory()
        self._look_for_points(leaves, ceiling, patience)
        return len(kept)

    def _look_for_points(self, leaves: Bounded, ceiling: np.ndarray, patience: int) -> None:
        nodes, x, satisfied = leaves
        schedule = self.tools.schedule
        alive = nodes.bound < ceiling[nodes.tree]
        self.incumbents.offer(nodes.tree[satisfied], x[satisfied])
        if self.reduced:  # it tries an exact point of every node, and only the best is worth polishing
            alive &= ~satisfied | np.all(x == self.incumbents.x[nodes.tree], axis=1)
        elif len(rest := np.flatnonzero(alive & ~satisfied)):
            schedule.run(
                LpPoints(self.incumbents, schedule, nodes.tree, x, rest, nodes.bound, self.spent, self.aim)
            )
        alive &= self.aim[nodes.tree] == np.inf  # a tree with an aim is only asked for its bound
        self._turns.take(nodes, x, np.flatnonzero(alive), patience)

    def _keep_within_memory(self) -> None:
        """Give up the nodes that are furthest above their tree's bound. At worst the search then stalls."""
        memory = _MEMORY_SHARE * self.tools.kernels.runtime.limits.memory
        room = max(2 * self.system.members, memory / self.store.node_bytes)
        if len(self.store) <= room:
            return
        nodes = self.store.slots
        slots = self.store.open
        height = nodes.bound[slots] - self.lower[nodes.tree[slots]]
        slots = slots[np.argsort(np.nan_to_num(height), kind="stable")[int(_KEPT_WHEN_FULL * room) :]]
        np.minimum.at(self.floor, nodes.tree[slots], nodes.bound[slots])
        self.store.remove(slots)


def _roots(system: System, basis: np.ndarray) -> Nodes:
    trees = system.members
    rows = trees if len(system.structure.curved) else 1
    points = rows_of(spread_points(system.structure, system.lo[:rows], system.hi[:rows]))
    return roots(np.full(trees, -np.inf), system.lo, system.hi, basis, points)
