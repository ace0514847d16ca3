"""Bounds on boxes of a first stage that determines each scenario's recourse, through a chain of equations.

All scenarios' affine forms share the first stage's symbols, so their sum is as good as a Lagrangian bound
with the best multipliers. On a wide box the Newton steps fail early in the chain, so a scenario is swept
further only while its unknowns stay narrow.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from gossip_jax.engine.affine_forms import AffineArithmetic, Forms
from gossip_jax.engine.sweeps import NUMPY, Arrays, lower_sums, magnitudes, middle
from gossip_jax.forest.reduced import gpu
from gossip_jax.forest.reduced.branching import Errors, shares
from gossip_jax.forest.reduced.ordering import Ordering
from gossip_jax.forest.reduced.relaxation import LagrangianBound, relax
from gossip_jax.kernels.batch.single_steps import propagate
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted.lanes import joined
from gossip_jax.lifted.system import System
from gossip_jax.model.intervals import affine_minimum
from gossip_jax.operations.record import Array, Interval
from gossip_jax.operations.rounding import EPS, TINY, greatest

_FIRST_BLOCKS = 2  # in the first sweep, which settles many wide boxes
_GROWTH = 3.0  # of that number from one sweep to the next, so that the earlier ones together cost little
_NARROW = 0.2  # an unknown's error, as a share of its range at the root, up to which the next sweep follows
_CHUNK = 3200  # pairs of a box and a scenario for one thread: enough to hide NumPy's overhead
_MOST_CHUNKS = 16  # in one batch, which is about as many as there may be cores


class ChainBoxes(NamedTuple):
    lo: np.ndarray  # (boxes, first-stage scalars)
    hi: np.ndarray
    unknowns: np.ndarray  # (boxes, scenarios, unknowns, 2): their ranges, as lo and -hi
    bound: np.ndarray  # (boxes,)
    blamed: np.ndarray  # (boxes, first-stage scalars): for the errors in the bound
    cost: np.ndarray  # (boxes,): at most, at the centre if that is feasible; +inf unless all chains are swept

    def take(self, index: np.ndarray) -> "ChainBoxes":
        return ChainBoxes(*(table[index] for table in self))

    def halved(self) -> "ChainBoxes":
        """Return the lower halves and then the upper ones, across the side with most blame times width."""
        boxes = np.arange(len(self.lo))
        side = ((self.blamed + TINY) * (self.hi - self.lo)).argmax(axis=1)
        halves = self.take(np.tile(boxes, 2))
        halves.hi[boxes, side] = halves.lo[len(boxes) + boxes, side] = middle(np, self.lo, self.hi)[0][
            boxes, side
        ]
        return halves


class _Swept(NamedTuple):
    ranges: Array  # (the sweep's columns, 2, lanes)
    kept: Forms  # in the first stage alone: the constraint that cuts off most of the box, and the last column
    blamed: Array  # (first-stage scalars, lanes)
    error: Array  # (unknowns of the last block, lanes)


class _Prefix:
    """The sweep over the first blocks of a chain."""

    def __init__(self, ordering: Ordering, blocks: int) -> None:
        self.circuit = ordering.circuit(blocks)
        self.columns = np.flatnonzero(self.circuit.slots[: ordering.columns] < self.circuit.forms - 3)
        self.last = ordering.blocks[blocks - 1].unknowns
        self.run = gpu.OnEitherDevice(self._sweep, self.circuit)
        self._first = len(ordering.independent)
        self._errors = Errors(self.circuit, ordering.independent)
        self._unknowns, self._residuals = map(np.concatenate, zip(*ordering.blocks[:blocks], strict=True))

    def _sweep(self, arrays: Arrays, ranges: Array) -> _Swept:
        xp = arrays.xp
        n, slots = self._first, self.circuit.slots
        ranges, table, slop = AffineArithmetic(arrays, self.circuit).sweep(ranges)
        ranges, table, slop = ranges[self.columns], table[: len(self.columns)], slop[: len(self.columns)]
        slop = (slop + magnitudes(xp, table[:, 1 + n :])) * (1 + EPS * self.circuit.symbols)
        centre, size = table[:, 0], xp.abs(table[:, 1 : 1 + n]).sum(axis=1)
        cut = greatest(xp, (xp.maximum(ranges[:, 0] - centre, ranges[:, 1] + centre) - slop) / size, -np.inf)
        rows = xp.stack([cut.argmax(axis=0), xp.full(cut.shape[1], len(cut) - 1)])
        lanes = np.arange(cut.shape[1])
        kept = Forms(
            *(xp.moveaxis(own[rows, ..., lanes], 1, -1) for own in (ranges, table[:, : 1 + n], slop))
        )

        # Blame falls on what each equation depends on, up to the first that is not solved.
        unknowns = table[slots[self._unknowns], 1:]
        own = unknowns[np.arange(len(unknowns)), self._errors.symbol_of[self._unknowns] - 1]
        failed = xp.abs(own) > 0.5 * xp.abs(unknowns).sum(axis=1)
        counted = xp.cumsum(failed, axis=0) - failed == 0
        prices = (shares(xp, table[slots[self._residuals], 1:]) * counted[:, None]).sum(axis=0)
        blamed = prices[:n] + self._errors.blamed(xp, table, prices[self._errors.of_terms - 1])
        return _Swept(ranges, kept, blamed, slop[slots[self.last]])


class Chains:
    """Bounds a system whose `ordering` leaves only the first stage independent."""

    def __init__(self, system: System, ordering: Ordering, kernels: Kernels, weights: np.ndarray) -> None:
        self.system = system
        self.kernels = kernels
        self._ordering = ordering
        self._weights = weights
        self._chunk = math.ceil(_CHUNK / system.members)  # boxes
        self._rows = system.rows(np.arange(system.members))
        self._ranges = ordering.ranges(self._rows)
        self._unknowns = np.concatenate([block.unknowns for block in ordering.blocks])
        blocks = len(ordering.blocks)
        sweeps = 1 + max(0, round(math.log(blocks / _FIRST_BLOCKS, _GROWTH)))
        lengths = np.unique(np.geomspace(blocks, min(_FIRST_BLOCKS, blocks), sweeps).round().astype(int))
        self._parts = [_Prefix(ordering, length) for length in lengths]

    def boxes(self, lo: np.ndarray, hi: np.ndarray) -> ChainBoxes:
        """Return boxes of which nothing is known yet."""
        ends = np.stack([self.system.lo[:, self._unknowns], -self.system.hi[:, self._unknowns]], axis=-1)
        unknowns = np.tile(ends, (len(lo), 1, 1, 1))
        return ChainBoxes(
            lo, hi, unknowns, np.full(len(lo), -np.inf), np.ones(lo.shape), np.full(len(lo), np.inf)
        )

    def trajectories(self, boxes: ChainBoxes, k: int) -> np.ndarray:
        """Return a point (scenarios, columns) amid a box and its unknowns' ranges, feasible or not."""
        x = np.zeros((self.system.structure.columns, self.system.members))
        x[: self.system.first] = middle(np, boxes.lo[k], boxes.hi[k])[0][:, None]
        x[self._unknowns] = middle(np, boxes.unknowns[k, ..., 0], -boxes.unknowns[k, ..., 1])[0].T
        values = self._ordering.values(NUMPY, self._ranges, x[self._ordering.free])[: len(x)].T
        return np.clip(np.nan_to_num(values), self.system.lo, self.system.hi)

    def _propagated(self, ranges: np.ndarray, member: np.ndarray) -> np.ndarray:
        """Narrow the lanes' ranges in place, with one first stage for each box, and mark the empty boxes."""
        own = ranges[: self.system.structure.columns]
        rows = self.system.rows(member)
        crossed = np.any(own[:, 0] > -own[:, 1], axis=0)
        box, empty = propagate(self.kernels, rows, Interval(own[:, 0], -own[:, 1]))
        own[:, 0], own[:, 1] = box.lo, -box.hi
        first = own[: self.system.first].reshape(self.system.first, 2, -1, self.system.members)
        first[:] = first.max(axis=3, keepdims=True)
        return (empty | crossed).reshape(first.shape[2:]).any(axis=1) | np.any(
            first[:, 0, :, 0] > -first[:, 1, :, 0], axis=0
        )

    def batch(self, waiting: int) -> int:
        """Return how many boxes to bound at once: a GPU's fill, or more chunks as more boxes are waiting."""
        if gpu.takes(self.kernels, 2 * waiting * self.system.members):
            return math.ceil(gpu.MOST_LANES / self.system.members)
        return max(2, min(waiting // (4 * self._chunk), _MOST_CHUNKS)) * self._chunk

    def bounded(self, boxes: ChainBoxes, cutoff: float) -> ChainBoxes:
        """Bound boxes, and narrow them to their points that may cost less than the cutoff."""
        count = len(boxes.lo)
        if gpu.takes(self.kernels, count * self.system.members):
            return self._bounded(cutoff, True, boxes)
        parts = [
            boxes.take(index) for index in np.array_split(np.arange(count), math.ceil(count / self._chunk))
        ]
        return joined(self.kernels.runtime.workers.map(partial(self._bounded, cutoff, False), parts))

    def _bounded(self, cutoff: float, on_gpu: bool, boxes: ChainBoxes) -> ChainBoxes:
        system = self.system
        count, scenarios, n = len(boxes.lo), system.members, system.first
        box, member = np.divmod(np.arange(count * scenarios), scenarios)
        ranges = self._ranges.take(member, axis=2)
        ranges[: system.structure.columns] = np.stack([system.lo.T, -system.hi.T], axis=1).take(
            member, axis=2
        )
        ranges[:n] = np.stack([boxes.lo.T, -boxes.hi.T], axis=1).take(box, axis=2)
        ranges[self._unknowns] = boxes.unknowns.reshape(len(box), -1, 2).transpose(1, 2, 0)
        empty = self._propagated(ranges, member)

        kept = Forms(
            np.full((2, 2, len(box)), -np.inf), np.zeros((2, 1 + n, len(box))), np.full((2, len(box)), np.inf)
        )
        blamed = np.zeros((n, len(box)))
        going = np.argsort(member, kind="stable")  # so that a box that one scenario empties spares the others
        whole = np.zeros(len(box), bool)  # the lanes that have a form of the objective
        for part in self._parts:
            whole[going] = part is self._parts[-1]
            narrow = [going[:0]]
            while len(going := going[~empty[box[going]]]):
                lanes, going = np.split(going, [part.run.lanes(on_gpu)])
                swept = part.run(on_gpu and gpu.takes(self.kernels, len(lanes)), ranges.take(lanes, axis=2))
                ranges[part.columns[:, None], :, lanes] = swept.ranges.swapaxes(1, 2)
                for table, rows in zip((*kept, blamed), (*swept.kept, swept.blamed), strict=True):
                    table[..., lanes] = rows
                empty[box[lanes[np.any(swept.ranges[:, 0] > -swept.ranges[:, 1], axis=0)]]] = True
                root = (system.hi - system.lo)[member[lanes], part.last[:, None]]
                narrow.append(lanes[np.all(swept.error < _NARROW * root, axis=0)])
            going = np.concatenate(narrow)

        first = ranges[:n, :, ::scenarios].copy()  # as the symbols know it
        own = ranges[: system.structure.columns]
        least = affine_minimum(0.0, system.cost(self._rows)[:, member], own[:, 0], -own[:, 1])
        most = np.where(whole, kept.table[1, 0] + kept.slop[1], np.inf).reshape(count, -1) + system.offset
        found = self._joined(first, kept, whole, least, cutoff)
        return ChainBoxes(
            lo=found.ranges[:, 0].T,
            hi=-found.ranges[:, 1].T,
            unknowns=ranges[self._unknowns].transpose(2, 0, 1).reshape(boxes.unknowns.shape),
            bound=np.where(empty, np.inf, np.fmax(found.bound, boxes.bound)),
            blamed=blamed.reshape(n, count, scenarios).sum(axis=2).T,
            cost=np.where(empty, np.inf, np.nan_to_num(most @ self._weights, nan=np.inf, posinf=np.inf)),
        )

    def _joined(
        self, first: np.ndarray, kept: Forms, whole: np.ndarray, least: np.ndarray, cutoff: float
    ) -> LagrangianBound:
        """Relax the sum of the scenarios' objectives, subject to one constraint from each."""
        n, _, count = first.shape
        arithmetic = AffineArithmetic(NUMPY, self._parts[0].circuit)
        start = arithmetic.freed(
            Forms(first, np.zeros((n, 1 + n, count)), np.zeros((n, count))), 1 + np.arange(n)
        )

        def by_scenario(table: np.ndarray) -> np.ndarray:
            return np.moveaxis(table.reshape(*table.shape[:-1], count, -1), -1, 0)

        # Each objective lies above its form less its slop, and above its range's end: take the higher.
        tilted = whole & (kept.table[1, 0] - kept.slop[1] > least)
        slopes = by_scenario(np.where(tilted, kept.table[1, 1:], 0.0))
        heights = by_scenario(np.stack([np.where(tilted, kept.table[1, 0] - kept.slop[1], least), least]))
        weights = np.tile(self._weights, 2)[None]
        offsets = np.broadcast_to(self.system.offset[:, None, None], heights.shape)
        height, lowest = lower_sums(np, weights, np.concatenate([heights, offsets]))[0]
        slop = (len(slopes) + 4) * (EPS * self._weights @ np.abs(slopes).sum(axis=1) + TINY)
        table = np.vstack([height, np.tensordot(self._weights, slopes, 1)])
        objective = arithmetic.finished(Forms(np.full((1, 2, count), -np.inf), table[None], slop[None]))
        objective.ranges[0] = lowest, np.full(count, -cutoff)
        rows = (by_scenario(table[0]) for table in kept)
        forms = Forms(*map(np.concatenate, zip(start, rows, objective, strict=True)))
        return relax(arithmetic, forms, np.arange(n), 1 + np.arange(n))
