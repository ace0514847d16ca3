"""Single steps on lanes whose rows the caller has laid out. They run on the calling thread, and on the CPU.

Arrays have their lanes last.
"""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import rows_of
from gossip_jax.kernels.batch.tangent_points import passes_for
from gossip_jax.kernels.granularity import round_each_up
from gossip_jax.kernels.launch import Kernels
from gossip_jax.kernels.loading import RowTables
from gossip_jax.kernels.propagation import ROUNDS
from gossip_jax.kernels.queries import Proof, solve_each
from gossip_jax.kernels.shrinking import propagate_each, relax_each
from gossip_jax.kernels.tables import Boxes
from gossip_jax.lifted.structure import Rows
from gossip_jax.operations.record import Interval


class Query(NamedTuple):
    """Minimise `cost` over the rows, with the terms relaxed over `box`."""

    rows: Rows
    box: Interval  # (columns, lanes)
    cost: np.ndarray  # (columns, lanes)


def _by_lane(rows: Rows, box: Interval) -> tuple[RowTables, Boxes]:
    return RowTables(*(rows_of(table.T) for table in rows)), Boxes(rows_of(box.lo.T), rows_of(box.hi.T))


def propagate(
    kernels: Kernels, rows: Rows, box: Interval, rounds: int = ROUNDS
) -> tuple[Interval, np.ndarray]:
    """Return the shrunken boxes, and the lanes proven infeasible. Those keep an uncrossed box."""
    columns, lanes = box.lo.shape
    out = Boxes(*np.empty((2, lanes, columns)))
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
    kernels.run(solve_each, lanes, rows, boxes, rows_of(query.cost.T), tangent_passes, out)
    return Proof(*(table.T for table in out))


def rounded_up(kernels: Kernels, cost: np.ndarray, box: Interval, bound: np.ndarray) -> np.ndarray:
    """Raise bounds on `cost @ x` over the boxes to the next value that the integers allow."""
    bound = np.array(bound, float)
    if kernels.structure.integer.any():
        boxes = Boxes(rows_of(box.lo.T), rows_of(box.hi.T))
        kernels.run(round_each_up, len(bound), rows_of(cost.T), boxes, bound)
    return bound
