"""Batches of lanes, in and out of a thread's `Lane`. Tables have a row for each lane."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gossip_jax.bounding.cpu.certificate import certify, prove
from gossip_jax.bounding.cpu.lane import Lane
from gossip_jax.bounding.cpu.propagation import propagate
from gossip_jax.bounding.cpu.simplex import optimise, scale, write_multipliers
from gossip_jax.bounding.cpu.terms import estimate, evaluate
from gossip_jax.bounding.lp.certificate import Proof
from gossip_jax.bounding.lp.linear_bound import Query
from gossip_jax.bounding.lp.programs import Outcome
from gossip_jax.bounding.operations.record import TANGENT_POINTS, Interval
from gossip_jax.bounding.structure import Rows
from gossip_jax.jit.kernel import kernel
from gossip_jax.jit.layouts import ByteRows, Bytes, FloatRows, Floats, Ints, rows_of

Run = Callable[..., Any]  # (kernel, lanes, arguments between its `Lane` and its last)


class RowTables(NamedTuple):
    values: FloatRows
    lo: FloatRows
    hi: FloatRows


class Boxes(NamedTuple):
    lo: FloatRows
    hi: FloatRows


class Queries(NamedTuple):
    rows: RowTables
    box: Boxes
    domain: Boxes
    points: FloatRows
    local: Bytes
    x: FloatRows
    elastic: Bytes
    cost: FloatRows
    cutoff: Floats
    basis: ByteRows


class Proofs(NamedTuple):
    bound: Floats
    constant: Floats
    slope: FloatRows
    ray: Bytes
    x: FloatRows
    multipliers: FloatRows
    basis: ByteRows
    outcome: Ints
    iterations: Ints


def _tables(tables: Rows | Interval) -> list[np.ndarray]:
    return [rows_of(table.T) for table in tables]


def queries(query: Query) -> Queries:
    guide, lanes = query.guide, len(query.cutoff)
    return Queries(
        RowTables(*_tables(query.rows)),
        Boxes(*_tables(query.box)),
        Boxes(*_tables(query.domain)),
        rows_of(np.moveaxis(guide.points, -1, 0).reshape(lanes, guide.points[..., :1].size)),
        rows_of(guide.local, np.bool_),
        rows_of(guide.x.T),
        rows_of(guide.elastic, np.bool_),
        rows_of(query.cost.T),
        rows_of(query.cutoff),
        rows_of(query.basis.T, np.int8),
    )


def blank_proofs(query: Query) -> Proofs:
    (n, lanes), m = query.cost.shape, len(query.basis) - len(query.cost)
    (bound, constant), (slope, x) = np.empty((2, lanes)), np.empty((2, lanes, n))
    ray, basis, numbers = (
        np.empty(lanes, bool),
        np.empty((lanes, n + m), np.int8),
        np.empty((2, lanes), np.int64),
    )
    return Proofs(bound, constant, slope, ray, x, np.empty((lanes, m)), basis, *numbers)


@kernel
def load(w: Lane, rows: RowTables, box: Boxes, lane: int) -> None:
    s, entries = w.shape, w.shape.starts[w.shape.linear]
    w.values[:entries] = rows.values[lane]
    w.row_lo[: s.linear], w.row_hi[: s.linear] = rows.lo[lane], rows.hi[lane]
    w.lo[: s.n], w.hi[: s.n] = box.lo[lane], box.hi[lane]


@kernel
def load_points(w: Lane, points: Floats) -> None:
    for i in range(TANGENT_POINTS):
        w.points[i][: w.shape.curved_count] = points[i * w.shape.curved_count :]


@kernel
def store_proof(w: Lane, out: Proofs, lane: int) -> None:
    n, m = w.shape.n, w.shape.m
    out.bound[lane], out.constant[lane], out.ray[lane] = w.bound, w.constant, w.outcome == Outcome.INFEASIBLE
    out.slope[lane][:n], out.x[lane][:n], out.multipliers[lane][:m] = w.slope, w.x, w.multipliers
    out.basis[lane][: n + m], out.outcome[lane], out.iterations[lane] = w.basis, w.outcome, w.iterations


@kernel
def _propagate_each(
    w: Lane, rows: RowTables, box: Boxes, out: Boxes, empty: Bytes, rounds: int, lanes: int
) -> None:
    for lane in range(lanes):
        load(w, rows, box, lane)
        empty[lane] = not propagate(w, rounds)
        out.lo[lane][: w.shape.n], out.hi[lane][: w.shape.n] = w.lo, w.hi


@kernel
def _solve_each(w: Lane, q: Queries, follows: Bytes, out: Proofs, doubtful: Bytes, lanes: int) -> None:
    for lane in range(lanes):
        lo, hi = q.domain.lo[lane], q.domain.hi[lane]
        load(w, q.rows, q.box, lane)
        load_points(w, q.points[lane])
        w.cost[: w.shape.n], w.cutoff, w.iterations = q.cost[lane], q.cutoff[lane], 0
        w.basis[: (w.shape.n + w.shape.m) * (follows[lane] == 0)] = q.basis[lane]
        if q.local[lane]:
            evaluate(w, q.x[lane], True, q.elastic[lane] != 0)
            scale(w)
            optimise(w, True)
            write_multipliers(w)
            certify(w, lo, hi)
            doubtful[lane] = False
        else:
            estimate(w, lo, hi, False)
            scale(w)
            doubtful[lane] = not prove(w, lo, hi)
        store_proof(w, out, lane)


def propagated(run: Run, rows: Rows, box: Interval, rounds: int) -> tuple[Interval, np.ndarray]:
    n, lanes = box.lo.shape
    out, empty = Boxes(*np.empty((2, lanes, n))), np.empty(lanes, bool)
    run(_propagate_each, lanes, RowTables(*_tables(rows)), Boxes(*_tables(box)), out, empty, rounds)
    return Interval(out.lo.T, out.hi.T), empty


def solved(run: Run, query: Query, follows: np.ndarray) -> tuple[Proof, np.ndarray]:
    """Also returns the lanes whose proof falls short. The first lane must not follow."""
    lanes = len(query.cutoff)
    out, doubtful = blank_proofs(query), np.empty(lanes, bool)
    run(_solve_each, lanes, queries(query), follows, out, doubtful)
    return Proof(*(table.T for table in out)), doubtful
