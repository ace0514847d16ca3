"""The work on a batch of nodes in the reduced space: sweep, contract, relax, try a point, choose a split."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gossip_jax.forest.accounts import Accounts
from gossip_jax.forest.node_bound import Bounded
from gossip_jax.forest.reduced import branching
from gossip_jax.forest.reduced.forms import Forms
from gossip_jax.forest.reduced.ordering import Ordering
from gossip_jax.forest.reduced.relaxation import relax
from gossip_jax.kernels.batch.single_steps import propagate, rounded_up
from gossip_jax.kernels.launch import Kernels
from gossip_jax.kernels.tables import NO_COLUMN, UNSPLIT, Nodes
from gossip_jax.lifted.lanes import joined
from gossip_jax.lifted.structure import Rows
from gossip_jax.lifted.system import System
from gossip_jax.operations.record import Interval
from gossip_jax.tolerances import FEASIBILITY, INTEGRALITY

_CONTRACTION = 0.5  # the shares cut from the free ranges, added up, from which a box is bounded again unsplit
_MOST_REPEATS = 30
_CHUNK_ENTRIES = 2**20  # of one chunk's forms


@dataclass(frozen=True, eq=False)
class Reduced:
    """Bounds the nodes of one batch of trees. `multipliers` and `accounts` are that batch's own."""

    system: System
    ordering: Ordering
    kernels: Kernels
    multipliers: np.ndarray | None
    accounts: Accounts

    def bound(self, nodes: Nodes, ceilings: np.ndarray, otherwise: Callable[[Nodes], Bounded]) -> Bounded:
        """`otherwise` takes the nodes over which some form is not finite, as at a pole or an open end."""
        count, ordering = len(nodes.tree), self.ordering
        entries = count * ordering.slots * (1 + len(ordering.free) + ordering.terms)
        chunks = np.array_split(np.arange(count), min(count, 1 + entries // _CHUNK_ENTRIES))
        parts = self.kernels.runtime.workers.map(
            lambda index: self._chunk(nodes.take(index), ceilings), chunks
        )
        result, finite = joined(parts)
        if len(left := np.flatnonzero(~finite)):
            result.put(left, otherwise(nodes.take(left)))
        self.accounts.note_roots(result.nodes)
        return result

    def _propagated(self, rows: Rows, nodes: Nodes) -> tuple[Interval, np.ndarray]:
        """The sweep only runs forwards, so constraints and domains are first carried backwards."""
        box, terms = Interval(nodes.lo.T, nodes.hi.T), self.system.structure.terms
        restricted = any(np.isfinite(t.op.domain).any() for t in terms)
        if restricted or self.ordering.slots > self.system.structure.columns + 1:
            return propagate(self.kernels, rows, box)
        return box, np.any(box.lo > box.hi, axis=0)

    def _chunk(self, nodes: Nodes, ceilings: np.ndarray) -> tuple[Bounded, np.ndarray]:
        """Changes `nodes`. Also returns which of them got a bound."""
        system, free, tree = self.system, self.ordering.free, nodes.tree
        columns, whole = system.structure.columns, system.structure.integer[free]
        rows = system.rows(tree, ceilings[tree], None if self.multipliers is None else self.multipliers[tree])
        box, empty = self._propagated(rows, nodes)
        forms = Forms(self.ordering, rows, box)
        shortened = forms.contract()
        bound, (lo, hi), x, prices = relax(forms)
        lo, hi = np.where(whole, [np.ceil(lo - INTEGRALITY), np.floor(hi + INTEGRALITY)], [lo, hi])
        empty = empty | (bound == np.inf) | np.any(lo > hi, axis=1)
        bound = rounded_up(self.kernels, system.cost(rows), box, bound) + system.offset[tree]
        nodes.bound[:] = np.where(empty, np.inf, np.fmax(nodes.bound, np.nextafter(bound, -np.inf)))
        nodes.lo[:], nodes.hi[:] = forms.lo[:, :columns], forms.hi[:, :columns]
        nodes.lo[:, free], nodes.hi[:, free] = lo, hi

        x = np.clip(x, lo, hi)
        values = forms.point(np.where(whole, x.round(), x))
        miss = np.maximum(forms.limits.lo - values, values - forms.limits.hi)
        violated = ~(miss <= FEASIBILITY * (1 + np.abs(values)))
        points = np.clip(np.nan_to_num(values[:, :columns]), system.lo[tree], system.hi[tree])
        inside = np.abs(points - values[:, :columns]) <= FEASIBILITY * (1 + np.abs(points))
        satisfied = inside.all(axis=1) & ~violated[:, columns:-1].any(axis=1)

        given = Interval(*(ends[:, free] for ends in forms.limits))
        root = self.accounts.root_widths(tree)[:, free]
        unit = np.where(np.isfinite(root), root, np.abs(given).max(axis=0) + 1)
        blamed = branching.blame(forms, shortened, prices, violated)
        place, nodes.value[:] = branching.choose(blamed, Interval(lo, hi), x, whole, unit)
        cut = np.where(branching.splittable(given), 1 - (hi - lo) / (given.hi - given.lo), 0.0).sum(axis=1)
        # A box that has only now shrunk to a point still has the bound of a wider one.
        again = np.where(place == NO_COLUMN, cut > 0, (cut > _CONTRACTION) & (nodes.repeats < _MOST_REPEATS))
        nodes.column[:] = np.where(again, UNSPLIT, np.where(place < 0, place, free[np.maximum(place, 0)]))
        nodes.repeats[:], nodes.promise[:] = np.where(again, nodes.repeats + 1, 0), 0.0
        finite = empty | (bound > -np.inf)
        return Bounded(nodes, points, satisfied), finite
