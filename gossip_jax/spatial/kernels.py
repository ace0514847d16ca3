"""Runs the bounding steps of one structure on the worker threads: eagerly at first, compiled once that pays.

`compiling` decides when that is. Eagerly, NumPy does the array work and HiGHS solves the LPs.
"""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np

from gossip_jax.bounding import cpu_form
from gossip_jax.bounding.forms import Form
from gossip_jax.bounding.gpu_form import Abreast
from gossip_jax.bounding.lp import simplex
from gossip_jax.bounding.lp.certificate import Proof
from gossip_jax.bounding.lp.linear_bound import Query, linear_bound, programs, proven
from gossip_jax.bounding.lp.programs import Outcome
from gossip_jax.bounding.lp.relaxation import Guide, estimator_rows
from gossip_jax.bounding.operations.record import TANGENT_POINTS, Array, Interval, Namespace
from gossip_jax.bounding.padding import Capacity
from gossip_jax.bounding.propagation import ROUNDS, propagate
from gossip_jax.bounding.structure import Rows, Structure
from gossip_jax.runtime.budget import Budget
from gossip_jax.runtime.devices import gpu_form
from gossip_jax.runtime.options import LpEngine
from gossip_jax.solvers.highs_batch import solve_with_highs
from gossip_jax.spatial.compiling import shelf_of

T = TypeVar("T")

DENSEST = 700  # columns up to which the dense inverse beats HiGHS's sparse factors
_CHUNK_ENTRIES = 2**19  # of one chunk's LPs: enough to hide NumPy's overhead, and still in cache
_SHARED_ENTRIES = 2**14  # from which two threads beat one
_MOST_LANES = 1536  # of a chunk on a CPU
_ABREAST, _ABREAST_ON_A_CPU = 4096, 128  # lanes

_lock = threading.Lock()


def lanes(tree: T, index: np.ndarray) -> T:
    """Some lanes of arrays whose lanes come last."""
    return jax.tree.map(lambda table: table[..., index], tree)


def joined(parts: list[T], axis: int = 0) -> T:
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *tables: np.concatenate(tables, axis), *parts)


class Kernels:
    def __init__(self, structure: Structure, budget: Budget, engine: LpEngine = "auto") -> None:
        self.structure, self.budget, self._forced, self._gpu = structure, budget, engine == "jax", gpu_form()
        forms: list[Form]
        if self._gpu:
            widest = _ABREAST_ON_A_CPU if getattr(budget.device, "platform", "") == "cpu" else _ABREAST
            self._chunk = min(widest, 1 + 2**27 // structure.columns**2)
            forms = [Abreast(name, structure, self._chunk) for name in ("propagate", "lp")]
        else:
            self._chunk = int(np.clip(_CHUNK_ENTRIES // structure.relaxed.entries, 1, _MOST_LANES))
            forms = [cpu_form.Propagation(structure), cpu_form.Solving(structure)]
            forms += [cpu_form.Estimation(structure)] if structure.terms else []
        capacity = Capacity.of(structure.relaxed)
        by_highs = engine == "highs" or capacity.rows + capacity.columns > simplex.MOST_CONSTRAINTS
        self._forms = {
            f.name: f for f in forms if structure.columns <= DENSEST and not (by_highs and f.name == "lp")
        }
        self._shelf = shelf_of(budget)
        self._ready: dict[str, tuple[Capacity, dict[Any, Callable]]] = {}  # by step, then by device

    def map(self, function: Callable[[np.ndarray], T], count: int, *, boxes: int = 1, lps: int = 1) -> T:
        """Join `function(index)` over chunks of `range(count)`; results have lanes first.

        `boxes` and `lps` say how many propagations and LPs a lane is expected to take.
        """
        prepare([(self, {"propagate": boxes * count, "lp": lps * count})])
        return joined(self.budget.map(function, self._chunks(count)))

    def _chunks(self, count: int) -> list[np.ndarray]:
        """The same for any number of threads: full calls of a lock-step kernel, or else equal pairs."""
        if self.width and "lp" in self._ready:
            return np.split(np.arange(count), range(self.width, count, self.width))
        small = count * self.structure.relaxed.entries < _SHARED_ENTRIES * (2 if "lp" in self._ready else 1)
        chunks = 1 if small else 2 * -(-count // (2 * self._chunk))
        return np.array_split(np.arange(count), max(1, min(chunks, count)))

    def _plans(self, coming: dict[str, int]) -> list[tuple[Form, int, bool]]:
        coming = {"estimate": coming["lp"], "search": 0, **coming}
        return [(form, coming[name], self._forced) for name, form in self._forms.items() if coming[name]]

    def _change_over(self) -> None:
        for name, form in self._forms.items():
            capacity = self._shelf.serving(form)
            if capacity is not None and capacity != self._ready.get(name, (None,))[0]:
                kernels, run = self._shelf.ready[form.family, capacity], self.budget.kernel_clock.run
                self._ready[name] = capacity, {d: form.bind(k, capacity, run) for d, k in kernels.items()}

    def _step(self, name: str, count: int, eager: Callable[..., T], *arguments: Any) -> T:
        """A step on `count` lanes, by its kernel if it has one."""
        capacity, kernels = self._ready.get(name, (None, None))
        if name in self._forms:
            self._shelf.charge(self._forms[name], capacity, count)
        if kernels and count and not self._shelf.failed:
            try:
                return kernels[self.budget.device](*arguments)
            except jax.errors.JaxRuntimeError as error:
                self.fail(error)
        return eager(*arguments)

    def fail(self, error: Exception) -> None:
        self._shelf.fail(f"the device reported {error}")

    @property
    def width(self) -> int:
        """The lanes of a kernel that solves its LPs in lock step; 0 if there is none."""
        return self._chunk if self._gpu and "lp" in self._forms else 0

    def compiled(self, form: Form, count: int) -> dict[Any, Callable] | None:
        """A further kernel, by device, once the `count` lanes that are coming make it worth compiling."""
        self._forms.setdefault(form.name, form)
        prepare([(self, {"propagate": 0, "lp": 0, form.name: count})])
        capacity, kernels = self._ready.get(form.name, (None, None))
        self._shelf.charge(form, capacity, count)
        return None if self._shelf.failed else kernels

    def propagate(self, rows: Rows, box: Interval) -> tuple[Interval, np.ndarray]:
        return self._step(
            "propagate", box.lo.shape[1], partial(propagate, np, self.structure, ROUNDS), rows, box
        )

    def query(self, rows: Rows, box: Interval, cost: np.ndarray, points: np.ndarray | None = None) -> Query:
        """A cold-started relaxation over `box`; `points` is (lanes, TANGENT_POINTS, curved columns)."""
        count = box.lo.shape[1]
        points = spread_points(self.structure, box.lo.T, box.hi.T) if points is None else points
        guide = Guide(
            np.moveaxis(points, 0, -1), np.zeros(count, bool), np.zeros_like(box.lo), np.zeros(count, bool)
        )
        basis = np.zeros((sum(self.structure.relaxed.shape), count), np.int8)
        return Query(rows, box, box, guide, cost, np.full(count, np.inf), basis)

    def solve(self, query: Query, follows: np.ndarray | bool = False) -> Proof:
        """Lanes on which the first try proves less than it claims go to HiGHS, from a cold start.

        Where lanes are solved in turn, one that `follows` starts from the basis of the lane before.
        """
        structure, count = self.structure, len(query.cutoff)
        highs = partial(solve_with_highs, stop=self.budget.expired)
        by_highs = partial(linear_bound, np, structure, highs)
        if self._gpu:
            proof = self._step("lp", count, by_highs, query)
        else:
            basis = np.where(follows & (np.arange(count) > 0), np.int8(0), query.basis)
            eager = partial(estimator_rows, np, structure)
            added = self._step("estimate", count, eager, query.domain, query.guide)
            arguments = programs(np, query, added), basis, query.domain
            proof = self._step("lp", count, partial(proven, np, structure.relaxed, highs), *arguments)
        again = np.flatnonzero(doubtful(np, query, proof))
        if len(again) and not self.budget.expired():
            cold = lanes(query, again)
            second = by_highs(cold._replace(basis=np.zeros_like(cold.basis)))
            better = (second.bound >= proof.bound[again]) & (second.outcome != Outcome.FAILED)
            for table, values in zip(proof, second, strict=True):
                table[..., again[better]] = values[..., better]
        with _lock:
            self.budget.counts.update({"linear programs": len(proof.bound), "second tries": len(again)})
        return proof


def prepare(plans: list[tuple[Kernels, dict[str, int]]]) -> None:
    """Compile, side by side, whatever each one's coming propagations and LPs make worthwhile."""
    if plans:
        first = plans[0][0]
        first._shelf.prepare(
            first.budget, [plan for kernels, coming in plans for plan in kernels._plans(coming)]
        )
    for kernels, _ in plans:
        kernels._change_over()


def doubtful(xp: Namespace, query: Query, proof: Proof) -> Array:
    """(lanes,): the proof falls short of what the engine claims."""
    value = xp.sum(query.cost * proof.x, axis=0)
    span = xp.sum(xp.abs(query.cost) * xp.minimum(query.box.hi - query.box.lo, 1 + xp.abs(proof.x)), axis=0)
    loose = ~(value - proof.bound <= 1e-6 * (xp.abs(value) + span) + 1e-12)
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
