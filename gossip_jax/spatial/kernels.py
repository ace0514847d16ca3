"""Runs the bounding steps of one structure on the worker threads, in the form that suits the machine.

A device takes the batches that fill it, once its kernels are compiled, and the CPU's kernels take the rest.
Without either, NumPy does the array work and HiGHS solves the LPs.
"""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from gossip_jax.bounding.cpu import batches
from gossip_jax.bounding.cpu.lane import Lane
from gossip_jax.bounding.cpu.shape import Shape
from gossip_jax.bounding.lanes import joined, lanes
from gossip_jax.bounding.lp.certificate import Proof
from gossip_jax.bounding.lp.linear_bound import Query, doubtful, linear_bound
from gossip_jax.bounding.lp.programs import Outcome
from gossip_jax.bounding.lp.relaxation import Guide, spread_points
from gossip_jax.bounding.operations.record import Interval
from gossip_jax.bounding.propagation import ROUNDS, propagate
from gossip_jax.bounding.structure import Rows, Structure
from gossip_jax.jit.kernel import bound
from gossip_jax.runtime.budget import Budget
from gossip_jax.runtime.devices import gpu_form
from gossip_jax.runtime.options import LpEngine
from gossip_jax.solvers.highs_batch import solve_with_highs
from gossip_jax.spatial.cpu.loading import shape_of

T = TypeVar("T")

LARGEST = 5000  # columns up to which the CPU's simplex method beats HiGHS's
_CHUNK_ENTRIES = 2**19  # of one chunk's LPs: enough to hide NumPy's overhead, and still in cache
_SHARED_ENTRIES = 2**13  # from which two threads beat one
_MOST_LANES = 1536  # of a chunk on a CPU
_BRIEF, _MERGED = 0.1, 8  # seconds, and chunks in one call
_BRIEF_COLUMNS = 300

_lock = threading.Lock()


def _parts(count: int, size: int) -> list[np.ndarray]:
    return [np.arange(start, min(start + size, count)) for start in range(0, max(count, 1), size)]


class Kernels:
    def __init__(self, structure: Structure, budget: Budget, engine: LpEngine | None = "auto") -> None:
        """With no `engine`, the work is too little for a device."""
        self.structure, self.budget, self._own = structure, budget, threading.local()
        self._shape: Shape | None = None
        self._load: Callable[[], Shape | None] | None = None
        self.device = None
        self._pace = np.inf  # seconds a lane, in the last `map_chains`
        self._chunk = int(np.clip(_CHUNK_ENTRIES // structure.relaxed.entries, 1, _MOST_LANES))
        if engine == "highs" or not budget.compiles:
            return
        if engine and gpu_form():
            from gossip_jax.spatial.device.abreast import DeviceKernels  # which imports JAX

            self.device = DeviceKernels(structure, budget, insist=engine == "jax")
        if structure.columns <= LARGEST:
            self._load = partial(shape_of, structure, budget, insist=engine == "jax")
        if structure.terms or engine == "jax":  # a linear model may go to HiGHS whole, so it waits for an LP
            self.get_ready()

    def get_ready(self) -> None:
        if self._load:
            self._shape, self._load = self._load(), None

    @property
    def has_loops(self) -> bool:
        """Whether the CPU's kernels are ready."""
        return self._shape is not None

    def on_cpu(self, count: int) -> bool:
        """Whether a batch of so many LPs goes to the CPU's kernels."""
        return self.has_loops and not (self.device and self.device.takes("lp", count))

    @property
    def width(self) -> int:
        """The lanes of a kernel that solves its LPs in lock step; 0 while there is none."""
        return self.device.width if self.device and self.device.takes("lp") else 0

    @property
    def lane(self) -> Lane:
        """The calling thread's."""
        if not hasattr(self._own, "lane"):
            assert self._shape is not None
            self._own.lane = Lane(self._shape, self.budget.halt)
        return self._own.lane

    def run(self, function: Callable[..., T], count: int, *arguments: Any) -> T:
        """Call a CPU kernel on this thread's `Lane`, the `arguments`, and the `count` of lanes."""
        if not self.budget.devices:
            self.budget.kernel_clock.count(count, count)
        return self.budget.timed(bound(function, self.lane, *arguments, count))

    def count(self, programs: int, again: int = 0) -> None:
        with _lock:
            self.budget.counts["linear programs"] += programs
            self.budget.counts["second tries"] += again

    def expect(self, count: int, boxes: int = 1, lps: int = 1) -> None:
        """Announce a batch, each lane of which is likely to take so many propagations and LPs."""
        if lps:
            self.get_ready()
        if self.device:
            self.device.prepare(self.device.plans(count, {"propagate": boxes, "lp": lps}))

    def map(
        self,
        function: Callable[[np.ndarray], T],
        count: int,
        *,
        boxes: int = 1,
        lps: int = 1,
        device: bool = True,
    ) -> T:
        """Join `function(index)` over chunks of `range(count)`; results have lanes first. See `expect`.

        Without `device`, the function keeps to the CPU's kernels where there are any.
        """
        if lps:
            self.get_ready()
        if self.device and (device or not self.has_loops):
            self.expect(count, boxes, lps)
            self.device.charge({"propagate": boxes, "lp": lps}, count)
            if self.device.takes("lp", count):  # in full calls of a lock-step kernel
                return joined(self.budget.map(function, _parts(count, self.width)))
        size = self.chunk(count, max(lps, 1))
        return joined(self.budget.map(function, _parts(count, size), self.is_brief(size * max(lps, 1))))

    def map_chains(self, function: Callable[[np.ndarray], None], count: int, chain: int) -> None:
        """As `map` on the CPU, for a function that does the same in any chunks of whole chains of lanes.

        A single thread takes as many at once as were brief the last time.
        """
        size, start = -(-self.chunk(count) // chain) * chain, self.budget.seconds
        merged = int(np.clip(_BRIEF / (self._pace * size), 1, _MERGED)) if self.budget.threads == 1 else 1
        self.budget.map(function, _parts(count, size * merged), self.is_brief(size))
        self._pace = (self.budget.seconds - start + 1e-6) / count

    def is_brief(self, lps: int) -> bool:
        """Whether so many LPs, even from cold starts, take well under a second."""
        small = (
            self.structure.columns <= _BRIEF_COLUMNS
            and lps * self.structure.relaxed.entries <= _CHUNK_ENTRIES
        )
        return small and self.has_loops

    def chunk(self, count: int, lps: int = 1) -> int:
        """The lanes in each of some equal pairs of chunks, the same for any number of threads."""
        small = count * lps * self.structure.relaxed.entries < _SHARED_ENTRIES
        return max(1, count if small else -(-count // (2 * -(-count // (2 * self._chunk)))))

    def propagate(self, rows: Rows, box: Interval, rounds: int = ROUNDS) -> tuple[Interval, np.ndarray]:
        """A device takes only the usual number of rounds, and does not bound a row's one unbounded column."""
        if (
            self.device
            and rounds == ROUNDS
            and (found := self.device.step("propagate", box.lo.shape[1], rows, box))
        ):
            return found
        if self._shape:
            return batches.propagated(self.run, rows, box, rounds)
        return propagate(np, self.structure, rounds, rows, box)

    def query(self, rows: Rows, box: Interval, cost: np.ndarray, points: np.ndarray | None = None) -> Query:
        """A cold-started relaxation over `box`; `points` is (lanes, TANGENT_POINTS, curved columns)."""
        count = box.lo.shape[1]
        points = spread_points(self.structure, box.lo.T, box.hi.T) if points is None else points
        guide = Guide(
            np.moveaxis(points, 0, -1), np.zeros(count, bool), np.zeros_like(box.lo), np.zeros(count, bool)
        )
        basis = np.zeros((count, sum(self.structure.relaxed.shape)), np.int8).T
        return Query(rows, box, box, guide, cost, np.full(count, np.inf), basis)

    def solve(self, query: Query, follows: np.ndarray | bool = False) -> Proof:
        """Lanes on which the first try proves less than it claims go to HiGHS, from a cold start.

        Where lanes are solved in turn, one that `follows` starts from the basis of the lane before.
        """
        count, highs = len(query.cutoff), partial(solve_with_highs, stop=self.budget.expired)
        by_highs, follows = partial(linear_bound, np, self.structure, highs), follows & (np.arange(count) > 0)
        if self.device and (proof := self.device.step("lp", count, query)):
            short = doubtful(np, query, proof)
        elif self._shape:
            proof, short = batches.solved(self.run, query, follows)
        else:
            proof = by_highs(query._replace(basis=np.where(follows, np.int8(0), query.basis)))
            short = doubtful(np, query, proof)
        again = np.flatnonzero(short)
        if len(again) and not self.budget.expired():
            cold = lanes(query, again)
            second = by_highs(cold._replace(basis=np.zeros_like(cold.basis)))
            better = (second.bound >= proof.bound[again]) & (second.outcome != Outcome.FAILED)
            for table, values in zip(proof, second, strict=True):
                table[..., again[better]] = values[..., better]
        self.count(count, len(again))
        return proof
