"""Runs the bounding steps of one structure on the worker threads: eagerly at first, compiled once that pays.

On a CPU only the two inner loops are compiled, the simplex method and propagation: NumPy does the other steps
about as fast, and they would double the wait. On an accelerator the whole LP bound is one kernel.
The switch depends on the work counted in this solve and never on the clock, so solves are repeatable.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.bounding.lp import simplex
from gossip_jax.bounding.lp.certificate import Proof
from gossip_jax.bounding.lp.linear_bound import Query, linear_bound
from gossip_jax.bounding.lp.programs import Outcome, Scaled
from gossip_jax.bounding.lp.relaxation import Guide
from gossip_jax.bounding.native import LANES, LaneByLane
from gossip_jax.bounding.operations.record import TANGENT_POINTS, Interval
from gossip_jax.bounding.propagation import propagate
from gossip_jax.bounding.structure import Rows, Structure
from gossip_jax.runtime.budget import Budget
from gossip_jax.runtime.devices import gpu_form
from gossip_jax.runtime.options import LpEngine
from gossip_jax.solvers.highs_batch import solve_with_highs

T = TypeVar("T")

ROUNDS = 12  # of propagation, at most
_WORTH_COMPILING = {"lp": 2000, "propagate": 10_000}  # about as many as run eagerly while the kernel compiles
_CALL_PRICE = 150  # the overhead of an eager propagation, in boxes
DENSEST = 700  # columns up to which the dense inverse beats HiGHS's sparse factors
_CHUNK_ENTRIES = 2**19  # of one chunk's LPs: enough to hide NumPy's overhead, and still in cache
_SHARED_ENTRIES = {True: 2**16, False: 2**14}  # from which two threads beat one, by whether LPs are compiled
_COMPILE_SECONDS = 3  # with less time left, nothing is compiled
_KEPT = 16

_compiled: OrderedDict[tuple[str, str], Callable] = OrderedDict()  # the most recently used kernels
_lock = threading.Lock()


def lanes(tree: T, index: np.ndarray) -> T:
    """Some lanes of arrays whose lanes come last."""
    return jax.tree.map(lambda table: table[..., index], tree)


def joined(parts: list[T], axis: int = 0) -> T:
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *tables: np.concatenate(tables, axis), *parts)


class Abreast:
    """A function of arrays (..., lanes), compiled for an accelerator at one padded number of lanes."""

    def __init__(self, function: Callable, width: int) -> None:
        self._function, self._width = jax.jit(function), width

    def __call__(self, *arguments: Any) -> Any:
        count = jax.tree.leaves(arguments)[0].shape[-1]
        results = self._function(*lanes(arguments, np.arange(self._width) % count))
        return jax.tree.map(lambda table: np.array(table)[..., :count], results)


class Kernels:
    def __init__(self, structure: Structure, budget: Budget, engine: LpEngine = "auto") -> None:
        self.structure, self.budget, self._engine, self._gpu = structure, budget, engine, gpu_form()
        if self._gpu:
            self._chunk = min(
                LANES if jax.default_backend() == "cpu" else 4096, 1 + 2**27 // structure.columns**2
            )
        else:
            self._chunk = int(np.clip(_CHUNK_ENTRIES // structure.relaxed.entries, 1, 12 * LANES))
        self._done = {"lp": 0, "propagate": 0}
        self._ready: dict[str, Callable] = {}

    def map(self, function: Callable[[np.ndarray], T], count: int, *, boxes: int = 1, lps: int = 1) -> T:
        """Join `function(index)` over chunks of `range(count)`; results have lanes first.

        `boxes` and `lps` say how many propagations and LPs a lane is expected to take.
        """
        prepare([(self, {"propagate": boxes * count, "lp": lps * count})])
        small = count * self.structure.relaxed.entries < _SHARED_ENTRIES["lp" in self._ready]
        chunks = 1 if small else 2 * -(-count // (2 * self._chunk))  # the same for any number of threads
        return joined(self.budget.map(function, np.array_split(np.arange(count), max(1, min(chunks, count)))))

    def _due(self, coming: dict[str, int]) -> list[str]:
        """The kernels that the work so far and to come makes worthwhile, and that are not ready."""
        forced, structure = self._engine == "jax", self.structure
        due = {
            k for k, n in coming.items() if n and n + self._done[k] > (0 if forced else _WORTH_COMPILING[k])
        }
        if self._engine == "highs" or sum(structure.relaxed.shape) > simplex.MOST_CONSTRAINTS:
            due.discard("lp")
        possible = structure.columns <= DENSEST and (forced or self.budget.seconds_left > _COMPILE_SECONDS)
        return sorted(due - set(self._ready)) if possible else []

    def _compile(self, name: str) -> Callable:
        structure, pattern = self.structure, self.structure.relaxed
        if self._gpu:
            on_device: dict[str, Callable] = {
                "lp": partial(linear_bound, jnp, structure, simplex.solve_abreast),
                "propagate": partial(propagate, jnp, structure, ROUNDS),
            }
            return Abreast(on_device[name], self._chunk)
        if name == "propagate":
            (rows, columns), entries = structure.pattern.shape, structure.pattern.entries
            example = Rows(*_blank(entries, rows, rows)), Interval(*_blank(columns, columns))
            return _native((structure.key, name), partial(propagate, jnp, structure, ROUNDS), example)
        size = sum(pattern.shape)
        lps = Scaled._make([*_blank(pattern.entries, size, size, structure.columns), np.zeros(1)])
        kernel = _native(
            (structure.key, name), partial(simplex.solve_single, pattern), (lps, np.zeros((size, 1), np.int8))
        )
        return partial(linear_bound, np, structure, lambda pattern, *arguments: kernel(*arguments))

    def propagate(self, rows: Rows, box: Interval) -> tuple[Interval, np.ndarray]:
        if "propagate" in self._ready:
            return self._ready["propagate"](rows, box)
        with _lock:
            self._done["propagate"] += box.lo.shape[1] + _CALL_PRICE
        return propagate(np, self.structure, ROUNDS, rows, box)

    def query(self, rows: Rows, box: Interval, cost: np.ndarray, points: np.ndarray | None = None) -> Query:
        """A cold-started relaxation over `box`; `points` is (lanes, TANGENT_POINTS, curved columns)."""
        count = box.lo.shape[1]
        points = spread_points(self.structure, box.lo.T, box.hi.T) if points is None else points
        guide = Guide(
            np.moveaxis(points, 0, -1), np.zeros(count, bool), np.zeros_like(box.lo), np.zeros(count, bool)
        )
        basis = np.zeros((sum(self.structure.relaxed.shape), count), np.int8)
        return Query(rows, box, box, guide, cost, np.full(count, np.inf), basis)

    def solve(self, query: Query) -> Proof:
        """Lanes on which the first try proves less than it claims go to HiGHS, from a cold start."""
        by_highs = partial(
            linear_bound, np, self.structure, partial(solve_with_highs, stop=self.budget.expired)
        )
        try:
            proof = self._ready.get("lp", by_highs)(query)
        except jax.errors.JaxRuntimeError:
            proof = by_highs(query)
        again = np.flatnonzero(_doubtful(query, proof))
        if len(again) and not self.budget.expired():
            cold = lanes(query, again)
            second = by_highs(cold._replace(basis=np.zeros_like(cold.basis)))
            better = (second.bound >= proof.bound[again]) & (second.outcome != Outcome.FAILED)
            for table, values in zip(proof, second, strict=True):
                table[..., again[better]] = values[..., better]
        with _lock:
            self._done["lp"] += len(proof.bound)
            self.budget.counts.update({"linear programs": len(proof.bound), "second tries": len(again)})
        return proof


def prepare(plans: list[tuple[Kernels, dict[str, int]]]) -> None:
    """Compile, side by side, whatever each one's coming propagations and LPs make worthwhile."""
    due = dict.fromkeys((kernels, name) for kernels, coming in plans for name in kernels._due(coming))
    jobs = sorted(due, key=lambda job: job[1])
    if jobs:
        budget = jobs[0][0].budget
        with budget.phase("compilation"):
            compiled = budget.map(lambda job: job[0]._compile(job[1]), jobs)
        for (kernels, name), kernel in zip(jobs, compiled, strict=True):
            kernels._ready[name] = kernel


def _blank(*sizes: int) -> list[np.ndarray]:
    return [np.zeros((size, 1)) for size in sizes]


def _native(key: tuple[str, str], function: Callable, example: tuple) -> Callable:
    with _lock:
        kernel = _compiled.pop(key, None)
    kernel = kernel or LaneByLane(function, *example)
    with _lock:
        _compiled[key] = kernel
        if len(_compiled) > _KEPT:
            _compiled.popitem(last=False)
    return kernel


def _doubtful(query: Query, proof: Proof) -> np.ndarray:
    value = np.sum(query.cost * proof.x, axis=0)
    span = np.sum(np.abs(query.cost) * np.minimum(query.box.hi - query.box.lo, 1 + np.abs(proof.x)), axis=0)
    loose = ~(value - proof.bound <= 1e-6 * (np.abs(value) + span) + 1e-12)
    return ~query.guide.local & (loose | (proof.outcome == Outcome.FAILED)) & (proof.bound < query.cutoff)


def spread_points(structure: Structure, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    """Linearisation points (lanes, TANGENT_POINTS, curved columns) spread over boxes (lanes, columns)."""
    lo, hi = lo[:, structure.curved], hi[:, structure.curved]
    near = np.clip(0.0, lo, hi)
    reach = np.where(np.isfinite(hi - lo), np.inf, 4 * np.maximum(1.0, np.abs(near)))
    lo, hi = np.maximum(lo, near - reach), np.minimum(hi, near + reach)
    return lo[:, None] + (hi - lo)[:, None] * (
        np.arange(1, TANGENT_POINTS + 1)[:, None] / (TANGENT_POINTS + 1)
    )
