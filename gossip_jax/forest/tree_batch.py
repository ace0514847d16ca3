"""Branch-and-bound trees that share one structure, with their open nodes in one store."""

from functools import partial

import numpy as np

from gossip_jax.compiler import rows_of
from gossip_jax.forest.accounts import Accounts
from gossip_jax.forest.brancher import Brancher
from gossip_jax.forest.incumbents import Incumbents
from gossip_jax.forest.node_bound import NodeBounder
from gossip_jax.forest.nodes import Bounded
from gossip_jax.forest.pseudocosts import Lessons, gain
from gossip_jax.forest.reduced.bounder import Reduced
from gossip_jax.forest.starts import Searches
from gossip_jax.forest.steps.node_points import NodePoints
from gossip_jax.forest.steps.reduced_space import ReducedSpace
from gossip_jax.forest.store import Store
from gossip_jax.kernels.batch.tangent_points import points_around, spread_points
from gossip_jax.kernels.launch import Kernels
from gossip_jax.kernels.tables import UNSPLIT, Nodes
from gossip_jax.lifted.system import System
from gossip_jax.runtime.schedule import Schedule

_MEMORY_SHARE = 0.1  # for one store: several live at once, and each is copied when it grows


class Tools:
    """What all trees of one structure share: compiled kernels, pseudocosts and bases to start from."""

    def __init__(self, kernels: Kernels, schedule: Schedule) -> None:
        structure, self.kernels, self.schedule = kernels.structure, kernels, schedule
        self.brancher = Brancher(structure)
        self.basis = np.zeros(sum(structure.relaxed.shape), np.int8)
        self.obbt_bases = np.zeros((0, len(self.basis)), np.int8)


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
        self.incumbents = Incumbents(system, tools.kernels, tools.schedule, multipliers)
        self._searches = Searches(self.incumbents)
        self.multipliers = multipliers
        step = tools.schedule.find(ReducedSpace)
        ordering = step.ordering(system) if step else None
        allocate = np.empty if ordering else tools.kernels.table  # NumPy bounds the reduced space's nodes
        self.accounts = Accounts(allocate(system.lo.shape, float))
        self.floor = self.accounts.floor
        self.spent = self.accounts.spent
        self.bounder = NodeBounder(system, tools.kernels, multipliers, self.accounts)
        self.aim = np.full(trees, np.inf)  # no tree's bound is raised beyond this
        self.suspects = np.zeros(0, int)  # trees likely to be infeasible, which are settled first
        self.tightened_at = np.zeros(trees, int)  # the nodes that each tree had spent then
        self.reduced: Reduced | None = None
        if step and ordering:
            self.reduced = Reduced(
                system, ordering, tools.kernels, tools.schedule, step, multipliers, self.accounts
            )
        rows = trees if len(system.structure.curved) else 1
        self.store = Store(
            Nodes(
                tree=np.arange(trees),
                bound=np.full(trees, -np.inf) if lower is None else rows_of(lower),
                lo=system.lo,
                hi=system.hi,
                basis=tools.basis[None],
                points=rows_of(spread_points(system.structure, system.lo[:rows], system.hi[:rows])),
                column=np.full(trees, UNSPLIT),
                value=np.zeros(trees),
                promise=np.zeros((1, 2)),
                repeats=np.zeros(trees, int),
            ),
            tools.kernels,
            on_host=self.reduced is not None,
        )

    @property
    def lower(self) -> np.ndarray:
        return self.store.lower(np.minimum(self.floor, self.incumbents.value))

    @property
    def open_trees(self) -> np.ndarray:
        """The tree of each open node."""
        return self.store.slots.tree[self.store.open]

    def open_in(self, trees: np.ndarray) -> np.ndarray:
        """The open slots of some trees."""
        wanted, slots = np.zeros(len(self.spent), bool), self.store.open
        wanted[trees] = True
        return slots[wanted[self.store.slots.tree[slots]]]

    def close(self, slots: np.ndarray) -> None:
        """Stop working on some nodes; their bounds still count."""
        np.minimum.at(self.floor, self.store.slots.tree[slots], self.store.slots.bound[slots])
        self.store.remove(slots)

    def touch(self, spread: float) -> bool:
        """Before the first step: put each root's tangents at its tree's point, and `spread` to each side."""
        trees, curved = np.flatnonzero(np.isfinite(self.incumbents.value)), self.system.structure.curved
        self.store.slots.points[trees] = points_around(self.incumbents.x[trees][:, curved], spread)
        return bool(len(trees) and len(curved))

    def raise_tree(self, tree: int, bound: float) -> None:
        """Take a bound on a whole tree from elsewhere."""
        slots = self.store.open[self.open_trees == tree]
        self.store.slots.bound[slots] = np.fmax(self.store.slots.bound[slots], bound)
        self.floor[tree] = np.fmax(self.floor[tree], bound)

    def expand(self, slots: np.ndarray, ceiling: np.ndarray, patience: int) -> int:
        """Replace nodes by their bounded children, and count those. Nothing above `ceiling` is kept."""
        nodes, made, count = self.store.children(slots)
        by_lps = partial(self.by_lps, ceiling=ceiling)
        result = self.reduced.bound(nodes, ceiling, by_lps) if self.reduced else by_lps(nodes)
        made.gain[:] = gain(np, made.gain, np.minimum(result.nodes.bound, ceiling[made.tree]))
        self.replace(slots, result, made, ceiling, patience)
        return count

    def replace(
        self, slots: np.ndarray, result: Bounded, made: Lessons, ceiling: np.ndarray, patience: int
    ) -> None:
        """Put the leaves of some subtrees in place of their roots. Those above `ceiling` may be missing."""
        new, schedule = result.nodes, self.tools.schedule
        self.tools.brancher.history.learn(made)
        kept, root = self.accounts.enter(made.tree, new, ceiling)
        if root >= 0:
            self.tools.basis = new.basis[np.array([root])][0]
        self.store.remove(slots)
        self.store.add(new, kept)
        self._keep_within_memory()
        alive = new.bound < ceiling[new.tree]
        self.incumbents.offer(new.tree[result.satisfied], result.x[result.satisfied])
        if self.reduced:  # it tries an exact point of every node, and only the best is worth polishing
            alive &= ~result.satisfied | np.all(result.x == self.incumbents.x[new.tree], axis=1)
        elif (step := schedule.find(NodePoints)) and schedule.due(step) and (alive & ~result.satisfied).any():
            rest = alive & ~result.satisfied
            schedule.run(step, step.attempt, self.incumbents, new.tree[rest], result.x[rest])
        alive &= self.aim[new.tree] == np.inf  # a tree with an aim is only asked for its bound
        self._searches.run(new, result.x, np.flatnonzero(alive), self.spent, patience)

    def by_lps(self, nodes: Nodes, ceiling: np.ndarray) -> Bounded:
        """May change `nodes`."""
        return self.bounder.bound(nodes, ceiling, self.tools.brancher.weights)

    def _keep_within_memory(self) -> None:
        """Give up the nodes that are furthest above their tree's bound. At worst the search then stalls."""
        room = max(
            2 * self.system.members,
            _MEMORY_SHARE * self.tools.kernels.runtime.limits.memory / self.store.node_bytes,
        )
        if len(self.store) > room:
            slots, nodes = self.store.open, self.store.slots
            height = nodes.bound[slots] - self.lower[nodes.tree[slots]]
            self.close(slots[np.argsort(np.nan_to_num(height), kind="stable")[int(0.8 * room) :]])
