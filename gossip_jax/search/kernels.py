"""Runs the bounding steps of one structure on the worker threads: eagerly at first, compiled once that pays.

The switch depends on the work counted in this solve and never on the clock, so solves are repeatable.
"""

from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.bounding import simplex
from gossip_jax.bounding.certificate import Proof
from gossip_jax.bounding.linear_bound import Query, linear_bound
from gossip_jax.bounding.native import LANES, LaneByLane
from gossip_jax.bounding.operations.record import TANGENT_POINTS, Interval
from gossip_jax.bounding.programs import Outcome
from gossip_jax.bounding.propagation import propagate
from gossip_jax.bounding.relaxation import Guide
from gossip_jax.bounding.structure import Rows, Structure
from gossip_jax.search.budget import Budget
from gossip_jax.solvers.highs_batch import solve_with_highs

T = TypeVar("T")
EngineName = Literal["auto", "jax", "highs"]

ROUNDS = 12  # of propagation, at most
_LPS_PER_COMPILATION = 1500  # about as many as HiGHS solves while the simplex kernel compiles
_BOXES_PER_COMPILATION = 2500
_CALL_PRICE = 10  # an eager call's overhead, in boxes
_DENSEST = 700  # columns up to which the dense inverse beats HiGHS's sparse factors
_CHUNK_ENTRIES = 2**21  # bounds the memory of one chunk

_compiled: OrderedDict[tuple[str, str], Callable] = OrderedDict()  # the most recently used kernels
_KEPT = 16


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
    def __init__(self, structure: Structure, budget: Budget, engine: EngineName = "auto") -> None:
        self.structure, self.budget, self._engine = structure, budget, engine
        self._on_cpu = jax.default_backend() == "cpu"
        room = max(1, _CHUNK_ENTRIES // (structure.relaxed.entries + 1))
        self._chunk = min(LANES, room) if self._on_cpu else min(4096, 1 + 2**27 // (structure.columns**2 + 1))
        self._asked = {"lp": 0, "propagate": 0}
        self._ready: dict[str, Callable] = {}

    def map(self, function: Callable[[np.ndarray], T], count: int, *, boxes: int = 1, lps: int = 1) -> T:
        """Join `function(index)` over chunks of `range(count)`; results have lanes first.

        `boxes` and `lps` say how many propagations and LPs a lane is expected to take.
        """
        self.expect(boxes * (count + _CALL_PRICE), lps * count)
        self.budget.counts["linear programs"] += lps * count
        small = count < (24 if "lp" in self._ready else 8) and self.structure.columns <= _DENSEST
        chunks = 1 if small else 2 * -(-count // (2 * self._chunk))  # the same for any number of threads
        return joined(self.budget.map(function, np.array_split(np.arange(count), max(1, min(chunks, count)))))

    def expect(self, boxes: int, lps: int) -> None:
        """Count coming work, and compile the kernels that it makes worthwhile."""
        self._asked["propagate"] += boxes
        self._asked["lp"] += lps
        forced, fits = self._engine == "jax", 0 < self.structure.columns <= _DENSEST
        worthwhile = {
            "lp": self._asked["lp"] > _LPS_PER_COMPILATION or (forced and lps > 0),
            "propagate": self._asked["propagate"] > _BOXES_PER_COMPILATION or (forced and boxes > 0),
        }
        if (
            self._engine == "highs"
            or sum(self.structure.relaxed.shape) > simplex.MOST_CONSTRAINTS
            or not fits
        ):
            worthwhile["lp"] = False
        due = [name for name, wanted in worthwhile.items() if wanted and name not in self._ready]
        if due and not self.budget.expired() and (forced or self.budget.seconds_left > 3):
            with self.budget.phase("compilation"):
                self._ready.update(zip(due, self.budget.map(self._compile, due), strict=True))

    def _compile(self, name: str) -> Callable:
        structure, key = self.structure, (self.structure.key, name)
        (rows, columns), entries = structure.pattern.shape, structure.pattern.entries
        numbers = Rows(np.zeros((entries, 1)), np.zeros((rows, 1)), np.zeros((rows, 1)))
        box = Interval(np.zeros((columns, 1)), np.zeros((columns, 1)))
        if name == "lp":
            engine = simplex.solve_single if self._on_cpu else simplex.solve_abreast
            function, example = (
                partial(linear_bound, jnp, structure, engine),
                (self.query(numbers, box, box.lo),),
            )
        else:
            function, example = partial(propagate, jnp, structure, ROUNDS), (numbers, box)
        if not self._on_cpu:
            return Abreast(function, self._chunk)
        kernel = _compiled[key] = _compiled.pop(key, None) or LaneByLane(function, *example)
        if len(_compiled) > _KEPT:
            _compiled.popitem(last=False)
        return kernel

    def propagate(self, rows: Rows, box: Interval) -> tuple[Interval, np.ndarray]:
        if "propagate" in self._ready:
            return self._ready["propagate"](rows, box)
        return propagate(np, self.structure, ROUNDS, rows, box)

    def query(self, rows: Rows, box: Interval, cost: np.ndarray, points: np.ndarray | None = None) -> Query:
        """A cold-started relaxation over `box`; `points` is (lanes, TANGENT_POINTS, curved columns)."""
        count = box.lo.shape[1]
        points = spread_points(self.structure, box.lo.T, box.hi.T) if points is None else points
        guide = Guide(np.moveaxis(points, 0, -1), np.zeros(count, bool), np.zeros_like(box.lo))
        basis = np.zeros((sum(self.structure.relaxed.shape), count), np.int8)
        return Query(rows, box, box, guide, cost, np.full(count, np.inf), basis)

    def solve(self, query: Query) -> Proof:
        """Lanes on which the JAX engine proves less than it claims go to HiGHS."""
        by_highs = partial(
            linear_bound, np, self.structure, partial(solve_with_highs, stop=self.budget.expired)
        )
        proof = self._ready["lp"](query) if "lp" in self._ready else by_highs(query)
        again = np.flatnonzero(_doubtful(query, proof))
        if len(again):
            cold = lanes(query, again)
            second = by_highs(cold._replace(basis=np.zeros_like(cold.basis)))
            better = (second.bound >= proof.bound[again]) & (second.outcome != Outcome.FAILED)
            for table, values in zip(proof, second, strict=True):
                table[..., again[better]] = values[..., better]
            self.budget.counts["second tries"] += len(again)
        return proof


def _doubtful(query: Query, proof: Proof) -> np.ndarray:
    value = np.sum(query.cost * proof.x, axis=0)
    span = np.sum(np.abs(query.cost) * np.minimum(query.box.hi - query.box.lo, 1 + np.abs(proof.x)), axis=0)
    loose = ~(value - proof.bound <= 1e-6 * (np.abs(value) + span) + 1e-12) & (proof.bound < query.cutoff)
    failed = proof.outcome == Outcome.FAILED
    return np.where(query.guide.local, False, loose | (failed & (proof.bound < query.cutoff)))


def spread_points(structure: Structure, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    """Linearisation points (lanes, TANGENT_POINTS, curved columns) spread over boxes (lanes, columns)."""
    lo, hi = lo[:, structure.curved], hi[:, structure.curved]
    near = np.clip(0.0, lo, hi)
    reach = np.where(np.isfinite(hi - lo), np.inf, 4 * np.maximum(1.0, np.abs(near)))
    lo, hi = np.maximum(lo, near - reach), np.minimum(hi, near + reach)
    return lo[:, None] + (hi - lo)[:, None] * (
        np.arange(1, TANGENT_POINTS + 1)[:, None] / (TANGENT_POINTS + 1)
    )
