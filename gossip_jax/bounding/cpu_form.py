"""The three kernels for a CPU. Each takes a structure as data, so it serves every one that fits it.

The LP kernel serves any model. The other two serve systems with the same numbers of each kind of term,
such as a scenario with its first stage free and fixed.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from gossip_jax.bounding.forms import Form
from gossip_jax.bounding.lp import simplex
from gossip_jax.bounding.lp.certificate import Proof
from gossip_jax.bounding.lp.linear_bound import proven
from gossip_jax.bounding.lp.programs import Programs
from gossip_jax.bounding.lp.relaxation import Guide, estimator_rows
from gossip_jax.bounding.native import LaneByLane, Loop, lane_by_lane
from gossip_jax.bounding.operations.record import TANGENT_POINTS, Array, Interval
from gossip_jax.bounding.padding import Capacity, ListedPattern, ListedSegments, padded
from gossip_jax.bounding.propagation import ROUNDS, propagate
from gossip_jax.bounding.structure import Rows, Structure
from gossip_jax.bounding.tape import Terms


class _Traced(NamedTuple):
    """The parts of a `Structure` that a kernel reads."""

    terms: tuple[Terms, ...]
    hulls: tuple[Terms, ...] = ()
    point_places: Any = None
    pattern: Any = None
    term_columns: Any = None
    integer: Any = None


def _blank(*sizes: int) -> list[np.ndarray]:
    return [np.zeros((size, 1)) for size in sizes]


def _kinds(groups: tuple[Terms, ...]) -> tuple:
    return tuple((t.op.name, t.args.shape, t.param.shape) for t in groups)


def _tables(groups: tuple[Terms, ...]) -> list[tuple[np.ndarray, ...]]:
    return [(t.out.astype(np.int32), t.args.astype(np.int32), t.param) for t in groups]


def _groups(like: tuple[Terms, ...], tables: list[tuple[Array, ...]]) -> tuple[Terms, ...]:
    return tuple(Terms(t.op, *own) for t, own in zip(like, tables, strict=True))


class _Looped(Form):
    _memo = 0

    def __init__(self, structure: Structure) -> None:
        self.structure = structure

    def compile(self) -> Loop:
        return lane_by_lane(self._one_lane, self._shared(self.capacity), *self._example(), memo=self._memo)

    def bind(self, kernel: Loop, capacity: Capacity, run: Callable[..., Any]) -> Callable[..., Any]:
        function = LaneByLane(kernel, self._shared(capacity), run)
        return lambda *arguments: self._call(function, *arguments)

    _shared: Callable[..., Any]  # the structure as padded arrays
    _example: Callable[..., Any]  # one lane's arguments
    _one_lane: Callable[..., Any]
    _call: Callable[..., Any]


class Propagation(_Looped):
    """(rows, box) -> (box, empty)"""

    name = "propagate"

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure)
        self.family, self.capacity = (self.name, _kinds(structure.terms)), Capacity.of(structure.pattern)

    def _shared(self, capacity: Capacity) -> tuple:
        s = self.structure
        columns = ListedSegments.of(s.term_columns, len(s.term_columns.owner), capacity.columns)
        return (
            _tables(s.terms),
            ListedPattern.of(s.pattern, capacity),
            columns,
            padded(s.integer, capacity.columns),
        )

    def _example(self) -> tuple:
        n, m, entries = self.capacity
        return Rows(*_blank(entries, m, m)), Interval(*_blank(n, n))

    def _one_lane(self, shared: tuple, note: Array, rows: Rows, box: Interval) -> tuple:
        structure: Any = _Traced(_groups(self.structure.terms, shared[0]), (), None, *shared[1:])
        return propagate(jnp, structure, ROUNDS, rows, box), note

    def _call(self, kernel: LaneByLane, rows: Rows, box: Interval) -> tuple[Interval, np.ndarray]:
        (lo, hi), empty = kernel(rows, box)
        return Interval(lo[: len(box.lo)], hi[: len(box.lo)]), empty


class Estimation(_Looped):
    """(domain, guide) -> the estimators' rows"""

    name = "estimate"

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure)
        self.family = self.name, _kinds(structure.terms), _kinds(structure.hulls), len(structure.curved)
        self.capacity = Capacity(Capacity.of(structure.pattern).columns, 0, 0)

    def _shared(self, capacity: Capacity) -> tuple:
        return _tables(self.structure.terms), _tables(self.structure.hulls), self.structure.point_places

    def _example(self) -> tuple:
        n, flag = self.capacity.columns, np.zeros(1, bool)
        points = np.zeros((TANGENT_POINTS, len(self.structure.curved), 1))
        return Interval(*_blank(n, n)), Guide(points, flag, np.zeros((n, 1)), flag)

    def _one_lane(self, shared: tuple, note: Array, box: Interval, guide: Guide) -> tuple:
        terms, hulls = _groups(self.structure.terms, shared[0]), _groups(self.structure.hulls, shared[1])
        structure: Any = _Traced(terms, hulls, shared[2])
        return estimator_rows(jnp, structure, box, guide), note

    def _call(self, kernel: LaneByLane, box: Interval, guide: Guide) -> Rows:
        return kernel(box, guide)


class Solving(_Looped):
    """(programs, basis, domain) -> proof. A lane with no basis starts from the one before."""

    name = "lp"

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure)
        self.family, self.capacity = self.name, Capacity.of(structure.relaxed)
        self._memo = self.capacity.columns + self.capacity.rows

    def _shared(self, capacity: Capacity) -> ListedPattern:
        return ListedPattern.of(self.structure.relaxed, capacity)

    def _example(self) -> tuple:
        n, m, entries = self.capacity
        lps = Programs._make([*_blank(entries, m, m, n, n, n), np.zeros(1)])
        return lps, [np.zeros((size, 1), np.int8) for size in (n, m)], Interval(*_blank(n, n))

    def _one_lane(
        self, pattern: Any, last: Array, lps: Programs, basis: list[Array], domain: Interval
    ) -> tuple:
        start = jnp.concatenate(basis)
        proof = proven(jnp, pattern, simplex.solve_single, lps, jnp.where(start.any(), start, last), domain)
        return proof, proof.basis

    def _call(self, kernel: LaneByLane, lps: Programs, basis: np.ndarray, domain: Interval) -> Proof:
        m, n = self.structure.relaxed.shape
        proof = kernel(lps, [basis[:n], basis[n:]], domain)
        basis = np.concatenate([proof.basis[:n], proof.basis[len(proof.x) :][:m]])
        return proof._replace(
            slope=proof.slope[:n], x=proof.x[:n], multipliers=proof.multipliers[:m], basis=basis
        )
