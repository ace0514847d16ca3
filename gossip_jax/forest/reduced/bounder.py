"""The work on a batch of nodes in the reduced space: propagate, bound, try a point, and choose a split."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from gossip_jax.forest.accounts import Accounts
from gossip_jax.forest.node_bound import Bounded
from gossip_jax.forest.reduced import branching, gpu
from gossip_jax.forest.reduced.box_rules import BoxResults, BoxRules
from gossip_jax.forest.reduced.ordering import Ordering
from gossip_jax.kernels.batch.single_steps import propagate, rounded_up
from gossip_jax.kernels.launch import Kernels
from gossip_jax.kernels.tables import NO_COLUMN, UNSPLIT, Nodes
from gossip_jax.lifted.lanes import joined
from gossip_jax.lifted.structure import Rows
from gossip_jax.lifted.system import System
from gossip_jax.operations.record import Interval
from gossip_jax.tolerances import FEASIBILITY

_CONTRACTION = 0.5  # the shares cut from the free ranges, added up, from which a box is bounded again unsplit
_MOST_REPEATS = 30  # of that, after which it is split all the same


@dataclass(frozen=True, eq=False)
class Reduced:
    """Bounds the nodes of one batch of trees. `multipliers` and `accounts` are that batch's own."""

    system: System
    ordering: Ordering
    kernels: Kernels
    multipliers: np.ndarray | None
    accounts: Accounts

    @cached_property
    def _rules(self) -> BoxRules:
        return BoxRules.of(self.ordering, self.system.structure.integer[self.ordering.free])

    def bound(self, nodes: Nodes, ceilings: np.ndarray, otherwise: Callable[[Nodes], Bounded]) -> Bounded:
        """Bound the nodes. `otherwise` takes those without finite forms, as at a pole or an open end."""
        count = len(nodes.tree)
        on_gpu = gpu.takes(self.kernels, count)
        chunk = self._rules.run.lanes(on_gpu)
        chunks = [nodes.take(index) for index in np.array_split(np.arange(count), math.ceil(count / chunk))]
        work = partial(self._chunk, on_gpu, ceilings)
        result, finite = joined(
            list(map(work, chunks)) if on_gpu else self.kernels.runtime.workers.map(work, chunks)
        )
        left = np.flatnonzero(~finite)
        if len(left):
            result.put(left, otherwise(nodes.take(left)))
        self.accounts.note_roots(result.nodes)
        return result

    @cached_property
    def _restricts(self) -> bool:
        """Say whether there are constraints or domains, which the forward sweep cannot carry backwards."""
        structure = self.system.structure
        has_domains = any(np.isfinite(t.op.domain).any() for t in structure.terms)
        return has_domains or self.ordering.columns > structure.columns + 1

    def _chunk(self, on_gpu: bool, ceilings: np.ndarray, nodes: Nodes) -> tuple[Bounded, np.ndarray]:
        """Change `nodes`, and also return which of them got a bound."""
        system = self.system
        trees, tree = np.unique(nodes.tree, return_inverse=True)
        multipliers = None if self.multipliers is None else self.multipliers[trees]
        rows = system.rows(trees, ceilings[trees], multipliers)
        box = Interval(nodes.lo.T, nodes.hi.T)
        empty = np.any(box.lo > box.hi, axis=0)
        if self._restricts:
            box, empty = propagate(self.kernels, Rows(*(table[:, tree] for table in rows)), box)
        results = self._rules.run(on_gpu, self.ordering.ranges(rows), tree, *box)
        found = BoxResults(*(table.T for table in results))
        least = found.bound
        if system.structure.integer.any():
            least = rounded_up(self.kernels, system.cost(rows)[:, tree], box, least)
        least = np.nextafter(least + system.offset[nodes.tree], -np.inf)
        empty = empty | (found.bound == np.inf)
        nodes.bound[:] = np.where(empty, np.inf, np.fmax(nodes.bound, least))
        self._plan_splits(nodes, Interval(*(ends[self.ordering.free].T for ends in box)), found)
        nodes.lo[:], nodes.hi[:] = found.lo, found.hi

        points = np.clip(np.nan_to_num(found.values), system.lo[nodes.tree], system.hi[nodes.tree])
        inside = np.abs(points - found.values) <= FEASIBILITY * (1 + np.abs(points))
        return Bounded(nodes, points, found.satisfied & inside.all(axis=1)), empty | (found.bound > -np.inf)

    def _plan_splits(self, nodes: Nodes, given: Interval, found: BoxResults) -> None:
        free = self.ordering.free
        left = Interval(found.lo[:, free], found.hi[:, free])
        root = self.accounts.root_widths(nodes.tree)[:, free]
        unit = np.where(np.isfinite(root), root, np.abs(given).max(axis=0) + 1)
        whole = self.system.structure.integer[free]
        place, nodes.value[:] = branching.choose(found.blamed, left, found.x, whole, unit)
        shares = 1 - (left.hi - left.lo) / (given.hi - given.lo)
        cut = np.where(branching.splittable(given), shares, 0.0).sum(axis=1)
        # A box that has only now shrunk to a point still has the bound of a wider one.
        again = np.where(place == NO_COLUMN, cut > 0, (cut > _CONTRACTION) & (nodes.repeats < _MOST_REPEATS))
        nodes.column[:] = np.where(again, UNSPLIT, np.where(place < 0, place, free[np.maximum(place, 0)]))
        nodes.repeats[:] = np.where(again, nodes.repeats + 1, 0)
        nodes.promise[:] = 0.0
