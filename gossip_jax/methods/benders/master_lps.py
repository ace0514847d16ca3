"""The LPs of the master tree's nodes, bounded in batches by the lane kernels.

Each has the first stage's rows, a few cuts of its own, and the cuts' value as its last column. It may also
hold one scenario's constraints, which then need no feasibility cuts.
"""

from collections.abc import Callable

import numpy as np

from gossip_jax.compiler import rows_of
from gossip_jax.forest.store import roots
from gossip_jax.kernels.batch.tangent_points import spread_points
from gossip_jax.kernels.branching import PseudocostWeights
from gossip_jax.kernels.launch import Kernels
from gossip_jax.kernels.loading import Members
from gossip_jax.kernels.nodes import NodeFindings, Trees, bound_each
from gossip_jax.kernels.tables import Nodes
from gossip_jax.lifted.sparsity import Pattern
from gossip_jax.lifted.structure import Structure
from gossip_jax.lifted.system import System, side_by_side
from gossip_jax.methods.benders.cut_table import SLOTS, CutTable
from gossip_jax.methods.state.region import Region
from gossip_jax.methods.state.scenarios import Scenarios
from gossip_jax.model.tape import Terms
from gossip_jax.operations.record import Interval
from gossip_jax.solvers.highs import LinearRows, stacked

_PASSES = 3  # LPs for each node, with cuts exchanged between them
_EXCHANGED = 2  # cuts at a time, each of which costs a pivot or more
_FAR = 1e30  # below zero: stands in for the value of a node that has no cut on it yet


class MasterLps:
    """A node keeps the numbers of its cuts as its last `points`, so that its children inherit them."""

    def __init__(self, scenarios: Scenarios, region: Region, kept: int | None) -> None:
        """Hold the scenario numbered `kept`, if any."""
        self.first = first = len(scenarios.integer)
        self.cuts = CutTable(first)
        rows = scenarios.first_stage.rows
        box = Interval(region.lo, region.hi)
        terms: tuple[Terms, ...] = ()
        for block, system in zip(scenarios.blocks, scenarios.systems(region), strict=True):
            for member in np.flatnonzero(system.scenarios == kept).tolist():
                rows = _with_scenario(rows, system, member, block.master_rows)
                box = Interval(system.lo[member], system.hi[member])
                terms = system.structure.terms
        self._box = Interval(np.append(box.lo, -np.inf), np.append(box.hi, np.inf))
        self._rows = rows
        entries = rows.matrix.tocoo()
        height = len(rows.lo)
        columns = len(self._box.lo)
        self._cut_columns = np.append(np.arange(first), columns - 1)
        row = np.concatenate([entries.row, height + np.repeat(np.arange(SLOTS), first + 1), [height + SLOTS]])
        col = np.concatenate([entries.col, np.tile(self._cut_columns, SLOTS), [columns - 1]])
        integer = np.pad(scenarios.integer, (0, columns - first))
        structure = Structure(Pattern(row, col, (height + SLOTS + 1, columns)), terms, (), integer)
        self.kernels = Kernels(structure, scenarios.backend, small=True)
        self._values = np.concatenate([entries.data, np.zeros(SLOTS * (first + 1)), [1.0]])
        self._varying = np.arange(entries.nnz, len(self._values) - 1)

    def root(self) -> Nodes:
        structure = self.kernels.structure
        lo, hi = self._box.lo[None], self._box.hi[None]
        points = np.hstack([spread_points(structure, lo, hi), np.zeros((1, SLOTS))])
        return roots(np.full(1, -np.inf), lo, hi, np.zeros(sum(structure.relaxed.shape), np.int8), points)

    def bound(
        self,
        nodes: Nodes,
        cutoff: float,
        weights: PseudocostWeights,
        slack: Callable[[np.ndarray], np.ndarray],
    ) -> tuple[np.ndarray, np.ndarray]:
        """Bound nodes in place, each until no cut is violated by its bound's `slack`.

        Return their LPs' first stages, and mark those that violate no cut.
        """
        x = np.zeros((len(nodes.bound), self.first))
        settled = np.zeros(len(x), bool)
        weights = weights._replace(spatial=np.zeros(len(weights.spatial)))
        busy = np.flatnonzero(nodes.bound < cutoff)
        for _ in range(_PASSES):
            part = nodes.take(busy)._replace(tree=np.arange(len(busy)))
            slots = part.points[:, -SLOTS:].astype(int)
            found = self._solve(part, slots, cutoff, weights)
            changed = self.cuts.exchange(slots, found, slack(part.bound), _EXCHANGED)
            part.points[:, -SLOTS:] = slots
            for table, values in zip(
                (*nodes[1:], x, settled), (*part[1:], found[:, :-1], ~changed), strict=True
            ):
                table[busy] = values
            busy = busy[changed & (part.bound < cutoff)]
            if not len(busy):
                break
        return x, settled

    def _solve(
        self, nodes: Nodes, slots: np.ndarray, cutoff: float, weights: PseudocostWeights
    ) -> np.ndarray:
        """Return each LP's first stage and value."""
        count = len(slots)
        row_lo = np.append(self._rows.lo, np.full(SLOTS + 1, -np.inf))[None]
        row_hi = side_by_side([self._rows.hi[None], self.cuts.sides[slots], np.full((1, 1), np.inf)])
        own = self.cuts.rows[slots].reshape(count, len(self._varying))
        members = Members(
            self._values,
            self._varying,
            len(self._varying),
            own,
            row_lo,
            rows_of(row_hi),
            np.zeros(count),
            own,
            0,
        )
        width = (self._box.hi - self._box.lo)[None]
        trees = Trees(np.full(count, cutoff), np.ones(count, int), width, np.zeros(count, int))
        found = NodeFindings(np.zeros(nodes.lo.shape), *np.zeros((2, count), bool))
        self.kernels.launch(bound_each, count, members, trees, weights, nodes, found, True)
        x = np.clip(np.nan_to_num(found.x), nodes.lo, nodes.hi)[:, self._cut_columns]
        x[nodes.bound == -np.inf, -1] = -_FAR
        return x


def _with_scenario(rows: LinearRows, system: System, member: int, known: np.ndarray) -> LinearRows:
    """Add one member's rows to the first stage's, but for its objective and those that are `known`."""
    values, lo, hi = (table[:, 0] for table in system.rows(np.array([member])))
    own = np.flatnonzero(~known[:-1])
    wider = stacked([rows])
    wider.matrix.resize(len(rows.lo), system.structure.columns)
    return stacked([wider, LinearRows(system.structure.pattern.matrix(values)[own], lo[own], hi[own])])
