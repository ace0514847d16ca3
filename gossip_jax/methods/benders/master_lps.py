"""The LPs of the master tree's nodes, bounded in batches by the lane kernels.

Each has the first stage's rows, a few cuts of its own, and the cuts' value as its last column. It may also
hold one scenario's constraints, which then need no feasibility cuts. Each independent part of the recourse
has a value and cuts of its own, and the last column is at least the sum of those.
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
from gossip_jax.lifted.sparsity import Pattern, indices
from gossip_jax.lifted.structure import Structure
from gossip_jax.lifted.system import System, side_by_side
from gossip_jax.methods.benders.cut_table import MOST_NUMBERS, CutTable
from gossip_jax.methods.state.cut_pool import Cuts
from gossip_jax.methods.state.region import Region
from gossip_jax.methods.state.scenarios import Scenarios
from gossip_jax.model.tape import Terms
from gossip_jax.operations.record import Interval
from gossip_jax.solvers.highs import LinearRows, sparse, stacked

_SLOTS = 16  # cuts in one LP: more than bind at most optima
_SLOTS_EACH = 6  # likewise for each part, and then for the whole
_PASSES = 3  # LPs for each node, with cuts exchanged between them
_EXCHANGED = 2  # cuts at a time, each of which costs a pivot or more
_FAR = 1e30  # below zero: stands in for the value of a node that has no cut on it yet


class MasterLps:
    """A node keeps the numbers of its cuts as its last `points`, so that its children inherit them."""

    def __init__(
        self, scenarios: Scenarios, region: Region, kept: int | None, parts: list[np.ndarray]
    ) -> None:
        """Hold the scenario numbered `kept`, if any. `parts` lists the first-stage columns of each."""
        self.first = first = len(scenarios.integer)
        rows = scenarios.first_stage.rows
        box = Interval(region.lo, region.hi)
        terms: tuple[Terms, ...] = ()
        hulls: tuple[Terms, ...] = ()
        for block, system in zip(scenarios.blocks, scenarios.systems(region), strict=True):
            for member in np.flatnonzero(system.scenarios == kept).tolist():
                rows = _with_scenario(rows, system, member, block.master_rows)
                box = Interval(system.lo[member], system.hi[member])
                terms, hulls = system.structure.terms, system.structure.hulls
        free = np.full(len(parts) + 1, np.inf)
        self._box = Interval(np.append(box.lo, -free), np.append(box.hi, free))
        columns = len(self._box.lo)
        numbers = MOST_NUMBERS // len(free)
        self.cuts = CutTable(
            np.append(np.arange(first), columns - 1), _SLOTS_EACH if parts else _SLOTS, numbers
        )
        self.part_cuts = [
            CutTable(np.append(seen, len(box.lo) + k), _SLOTS_EACH, numbers) for k, seen in enumerate(parts)
        ]
        self._tables = [self.cuts, *self.part_cuts]
        if parts:
            self._first_stage_cost = _first_stage_cost(scenarios, region)
            rows = _with_sum_of_parts(rows, self._first_stage_cost, len(parts), columns)
        self._rows = rows
        entries = rows.matrix.tocoo()
        supports = [table.columns for table in self._tables for _ in range(table.slots)]
        self._slots = len(supports)
        supports.append(np.array([columns - 1]))  # the objective
        row = len(rows.lo) + np.repeat(np.arange(len(supports)), list(map(len, supports)))
        pattern = Pattern(
            np.append(entries.row, row), indices([entries.col, *supports]), (row[-1] + 1, columns)
        )
        integer = np.pad(scenarios.integer, (0, columns - first))
        self.kernels = Kernels(Structure(pattern, terms, hulls, integer), scenarios.backend, small=True)
        self._values = np.concatenate([entries.data, np.zeros(len(row) - 1), [1.0]])
        self._varying = np.arange(entries.nnz, len(self._values) - 1)

    def value(self, point: np.ndarray) -> float:
        """Return the most that the cuts make of a first stage. This is no proof."""
        values = [table.value(point) for table in self._tables]
        if not self.part_cuts or np.inf in values:
            return max(values)
        return max(values[0], self._first_stage_cost.at(point)[0] + sum(values[1:]))

    def _by_table(self, slots: np.ndarray) -> list[tuple[CutTable, np.ndarray]]:
        """Pair each table with a view of its own among some nodes' slots."""
        ends = np.cumsum([table.slots for table in self._tables])
        return list(zip(self._tables, np.split(slots, ends[:-1], axis=1), strict=True))

    def root(self) -> Nodes:
        structure = self.kernels.structure
        lo, hi = self._box.lo[None], self._box.hi[None]
        points = np.hstack([spread_points(structure, lo, hi), np.zeros((1, self._slots))])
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
            if not len(busy):
                break
            part = nodes.take(busy)._replace(tree=np.arange(len(busy)))
            slots = part.points[:, -self._slots :].astype(int)
            found = self._solve(part, slots, cutoff, weights)
            least = slack(part.bound) / len(self._tables)
            exchanges = [
                table.exchange(own, found, least, _EXCHANGED) for table, own in self._by_table(slots)
            ]
            changed = np.any(exchanges, axis=0)
            part.points[:, -self._slots :] = slots
            for table, values in zip(
                (*nodes[1:], x, settled), (*part[1:], found[:, : self.first], ~changed), strict=True
            ):
                table[busy] = values
            busy = busy[changed & (part.bound < cutoff)]
        return x, settled

    def _solve(
        self, nodes: Nodes, slots: np.ndarray, cutoff: float, weights: PseudocostWeights
    ) -> np.ndarray:
        """Return each LP's point."""
        count = len(slots)
        row_lo = np.append(self._rows.lo, np.full(self._slots + 1, -np.inf))[None]
        held = self._by_table(slots)
        sides = [table.sides[own] for table, own in held]
        row_hi = side_by_side([self._rows.hi[None], *sides, np.full((1, 1), np.inf)])
        own = np.hstack(
            [table.rows[own].reshape(count, table.slots * len(table.columns)) for table, own in held]
        )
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
        x = np.clip(np.nan_to_num(found.x), nodes.lo, nodes.hi)
        x[nodes.bound == -np.inf, -len(self._tables) :] = -_FAR
        return x


def _with_scenario(rows: LinearRows, system: System, member: int, known: np.ndarray) -> LinearRows:
    """Add one member's rows to the first stage's, but for its objective and those that are `known`."""
    values, lo, hi = (table[:, 0] for table in system.rows(np.array([member])))
    own = np.flatnonzero(~known[:-1])
    wider = stacked([rows])
    wider.matrix.resize(len(rows.lo), system.structure.columns)
    return stacked([wider, LinearRows(system.structure.pattern.matrix(values)[own], lo[own], hi[own])])


def _first_stage_cost(scenarios: Scenarios, region: Region) -> Cuts:
    """Return the expectation of all the cost that no part has, rounded down."""
    system = scenarios.blocks[0].system
    p = scenarios.share.probabilities
    costs = Cuts(system.offset, np.array(system.first_stage_cost))
    return costs.summed(p, np.zeros(len(p), int), 1, Interval(region.lo, region.hi), len(p))


def _with_sum_of_parts(rows: LinearRows, cost: Cuts, parts: int, columns: int) -> LinearRows:
    """Hold the last column above the first stage's cost plus the values in the columns before it."""
    row = np.zeros((1, columns))
    row[:, : cost.slope.shape[1]] = cost.slope
    row[:, -1 - parts :] = 1.0
    row[:, -1] = -1.0
    wider = stacked([rows])
    wider.matrix.resize(len(rows.lo), columns)
    return stacked([wider, LinearRows(sparse(row), np.full(1, -np.inf), -cost.constant)])
