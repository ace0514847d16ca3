"""Single steps on lanes whose rows the caller has laid out. They run on the calling thread, and on the CPU.

The callers' arrays have their lanes last.
"""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import ByteRows, FloatRows, Floats, Ints, kernel, rows_of
from gossip_jax.kernels.batch.tangent_points import passes_for
from gossip_jax.kernels.granularity import round_each_up
from gossip_jax.kernels.lane import Lane
from gossip_jax.kernels.launch import Kernels
from gossip_jax.kernels.loading import RowTables, load_rows
from gossip_jax.kernels.lp_scaling import scale
from gossip_jax.kernels.proofs import prove
from gossip_jax.kernels.propagation import ROUNDS
from gossip_jax.kernels.shrinking import propagate_each, relax_each
from gossip_jax.kernels.tables import BoxTables
from gossip_jax.kernels.tangents import Passes, refine_tangents
from gossip_jax.kernels.terms import relax
from gossip_jax.lifted import Rows
from gossip_jax.operations import Interval


class Query(NamedTuple):
    """Minimise `cost` over the rows, with the terms relaxed over `box`."""

    rows: Rows
    box: Interval  # (columns, lanes)
    cost: np.ndarray  # (columns, lanes)


def _by_lane(rows: Rows, box: Interval) -> tuple[RowTables, BoxTables]:
    return RowTables(*(rows_of(table.T) for table in rows)), BoxTables(rows_of(box.lo.T), rows_of(box.hi.T))


def propagate(
    kernels: Kernels, rows: Rows, box: Interval, rounds: int = ROUNDS
) -> tuple[Interval, np.ndarray]:
    """Return the shrunken boxes, and the lanes proven infeasible. Those keep an uncrossed box."""
    columns, lanes = box.lo.shape
    out = BoxTables(*np.empty((2, lanes, columns)))
    empty = np.empty(lanes, bool)
    kernels.run(propagate_each, lanes, *_by_lane(rows, box), rounds, out, empty)
    return Interval(out.lo.T, out.hi.T), empty


def relaxed(kernels: Kernels, query: Query) -> Rows:
    """Return the rows of `Structure.relaxed`."""
    if not kernels.structure.terms:
        return query.rows
    pattern = kernels.structure.relaxed
    lanes = query.cost.shape[1]
    out = RowTables(np.empty((lanes, pattern.entries)), *np.empty((2, lanes, pattern.shape[0])))
    kernels.run(relax_each, lanes, *_by_lane(query.rows, query.box), out)
    return Rows(*(table.T for table in out))


class Proof(NamedTuple):
    """What the LPs have shown. These are the kernel's shapes, and `solve` transposes them."""

    bound: Floats  # (lanes,): below the minimum; +inf when infeasibility is proven, -inf when nothing is
    x: FloatRows  # (lanes, columns): the engine's point, which proves nothing
    multipliers: FloatRows  # (lanes, relaxed rows): positive on a row's lower side
    basis: ByteRows  # (lanes, columns + relaxed rows): also the one to start from
    outcome: Ints  # (lanes,): what the engine claimed
    iterations: Ints  # (lanes,)


@kernel
def _solve_each(
    lane: Lane,
    rows: RowTables,
    boxes: BoxTables,
    cost: FloatRows,
    passes: Passes,
    out: Proof,
    first: int,
    last: int,
) -> int:
    """Minimise each cost over the relaxation in its box."""
    n, m = lane.shape.n, lane.shape.m
    lps = 0
    for k in range(first, last):
        load_rows(lane, rows, boxes, k)
        lane.cost[:n] = cost[k]
        lane.basis[: n + m] = out.basis[k]
        relax(lane, lane.lo, lane.hi)
        out.bound[k] = -np.inf
        for turn in range(passes.most):
            if turn > 0 and not refine_tangents(lane, lane.lo, lane.hi, passes.needed):
                break
            scale(lane)
            prove(lane, lane.lo, lane.hi, True)
            lps += 1
            if lane.bound >= out.bound[k]:
                out.bound[k] = lane.bound
                out.x[k][:n] = lane.x
                out.multipliers[k][:m] = lane.multipliers
                out.basis[k][: n + m] = lane.basis
                out.outcome[k] = lane.outcome
                out.iterations[k] = lane.iterations
    return lps


def solve(kernels: Kernels, query: Query, basis: np.ndarray | None = None, passes: int = 1) -> Proof:
    """Solve each LP from its `basis`, and up to so many `passes` in all with its tangents moved."""
    m, n = kernels.structure.relaxed.shape
    lanes = query.cost.shape[1]
    out = Proof(
        bound=np.empty(lanes),
        x=np.empty((lanes, n)),
        multipliers=np.empty((lanes, m)),
        basis=np.zeros((lanes, n + m), np.int8) if basis is None else np.array(basis.T, np.int8, order="C"),
        outcome=np.empty(lanes, np.int64),
        iterations=np.empty(lanes, np.int64),
    )
    tangent_passes = passes_for(kernels.structure, passes, gap=np.inf)
    rows, boxes = _by_lane(query.rows, query.box)
    kernels.run(_solve_each, lanes, rows, boxes, rows_of(query.cost.T), tangent_passes, out)
    return Proof(*(table.T for table in out))


def rounded_up(kernels: Kernels, cost: np.ndarray, box: Interval, bound: np.ndarray) -> np.ndarray:
    """Raise bounds on `cost @ x` over the boxes to the next value that the integers allow."""
    bound = np.array(bound, float)
    if kernels.structure.integer.any():
        boxes = BoxTables(rows_of(box.lo.T), rows_of(box.hi.T))
        kernels.run(round_each_up, len(bound), rows_of(cost.T), boxes, bound)
    return bound
