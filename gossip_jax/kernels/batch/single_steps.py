"""Single steps on lanes whose rows the caller has laid out. They run on the calling thread, and on the CPU.

Arrays have their lanes last.
"""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import rows_of
from gossip_jax.kernels.granularity import round_each_up
from gossip_jax.kernels.launch import Kernels
from gossip_jax.kernels.loading import RowTables
from gossip_jax.kernels.propagation import ROUNDS
from gossip_jax.kernels.queries import Proofs, solve_each
from gossip_jax.kernels.shrinking import propagate_each, relax_each
from gossip_jax.kernels.tables import Boxes
from gossip_jax.kernels.tangents import Passes
from gossip_jax.lifted.structure import Rows
from gossip_jax.operations.record import Interval


class Query(NamedTuple):
    """Minimise `cost` over the rows, with the terms relaxed over `box`."""

    rows: Rows
    box: Interval  # (columns, lanes)
    cost: np.ndarray  # (columns, lanes)


class Proof(NamedTuple):
    bound: np.ndarray  # (lanes,): below the minimum; +inf when infeasibility is proven, -inf when nothing is
    x: np.ndarray  # (columns, lanes): the engine's point, which proves nothing
    multipliers: np.ndarray  # (relaxed rows, lanes): positive on a row's lower side
    basis: np.ndarray  # (columns + relaxed rows, lanes)
    outcome: np.ndarray  # (lanes,): what the engine claimed
    iterations: np.ndarray  # (lanes,)


def _by_lane(rows: Rows, box: Interval) -> tuple[RowTables, Boxes]:
    return RowTables(*(rows_of(table.T) for table in rows)), Boxes(rows_of(box.lo.T), rows_of(box.hi.T))


def propagate(
    kernels: Kernels, rows: Rows, box: Interval, rounds: int = ROUNDS
) -> tuple[Interval, np.ndarray]:
    """Returns the shrunken boxes, and the lanes proven infeasible. Those keep an uncrossed box."""
    columns, lanes = box.lo.shape
    out = Boxes(*np.empty((2, lanes, columns)))
    empty = np.empty(lanes, bool)
    kernels.run(propagate_each, lanes, *_by_lane(rows, box), rounds, out, empty)
    return Interval(out.lo.T, out.hi.T), empty


def relaxed(kernels: Kernels, query: Query) -> Rows:
    """Returns the rows of `Structure.relaxed`."""
    if not kernels.structure.terms:
        return query.rows
    pattern, lanes = kernels.structure.relaxed, query.cost.shape[1]
    out = RowTables(np.empty((lanes, pattern.entries)), *np.empty((2, lanes, pattern.shape[0])))
    kernels.run(relax_each, lanes, *_by_lane(query.rows, query.box), out)
    return Rows(*(table.T for table in out))


def solve(kernels: Kernels, query: Query, basis: np.ndarray | None = None, passes: int = 1) -> Proof:
    """Solves each LP from its `basis`, and up to so many `passes` in all with its tangents moved."""
    m, n = kernels.structure.relaxed.shape
    lanes = query.cost.shape[1]
    out = Proofs(
        bound=np.empty(lanes),
        x=np.empty((lanes, n)),
        multipliers=np.empty((lanes, m)),
        basis=np.zeros((lanes, n + m), np.int8) if basis is None else np.array(basis.T, np.int8, order="C"),
        outcome=np.empty(lanes, np.int64),
        iterations=np.empty(lanes, np.int64),
    )
    most = passes if len(kernels.structure.curved) else 1
    kernels.run(
        solve_each, lanes, *_by_lane(query.rows, query.box), rows_of(query.cost.T), Passes(most, 0.0), out
    )
    return Proof(*(table.T for table in out))


def rounded_up(kernels: Kernels, cost: np.ndarray, box: Interval, bound: np.ndarray) -> np.ndarray:
    """Raises bounds on `cost @ x` over the boxes to the next value that the integers allow."""
    bound = np.array(bound, float)
    if kernels.structure.integer.any():
        kernels.run(
            round_each_up, len(bound), rows_of(cost.T), Boxes(rows_of(box.lo.T), rows_of(box.hi.T)), bound
        )
    return bound
