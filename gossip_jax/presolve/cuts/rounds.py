"""Rounds of separation on the root LP of a system's first member."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse

from gossip_jax.kernels.backend import Backend
from gossip_jax.kernels.batch import relaxed
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted import System, is_mixed_integer_linear
from gossip_jax.operations import TINY
from gossip_jax.presolve.editing import SparseRow, entry_count
from gossip_jax.presolve.trial import first_query
from gossip_jax.runtime import Work
from gossip_jax.solvers.highs import GrowingLp, LinearRows

Separator: TypeAlias = Callable[[GrowingLp, np.ndarray], list[SparseRow]]  # its cuts have only a lower side

_MOST_ENTRIES = 20_000  # of the rows and terms, beyond which a single LP takes too long
_MOST_WORK = 3 * 10**6  # simplex iterations times columns; LPs that need more would also hold up the tree
_MOST_MILP_WORK = 10**7  # likewise if HiGHS is to search, which copes better with their ties
_STALLED = 0.01  # share of all the gain so far, below which two rounds have stalled
_TIGHT = 1e-6  # slack of a cut that is kept; those without a multiplier serve the nodes below the root


def is_small_enough(system: System) -> bool:
    return entry_count(system) <= _MOST_ENTRIES


def root_relaxation(system: System, backend: Backend) -> tuple[LinearRows, np.ndarray]:
    """Return the first member's rows and estimators, and its cost."""
    query = first_query(system)
    kernels = Kernels(system.structure, backend, small=True)
    values, lo, hi = (table[:, 0] for table in relaxed(kernels, query))
    return LinearRows(system.structure.relaxed.matrix(values), lo, hi), query.cost[:, 0]


def separated(
    system: System, backend: Backend, separate: Separator, rounds: int
) -> tuple[list[SparseRow], float]:
    """Cut off the LP's point in rounds. Return the cuts that end tight, and the bound's relative gain."""
    rows, cost = root_relaxation(system, backend)
    cost = cost / (np.abs(cost).max() or 1.0)
    box = system.lo[0], system.hi[0]
    lp = GrowingLp(*box, backend.runtime.limits, presolve=True)
    lp.add(rows)
    cuts: list[SparseRow] = []
    tight = []
    values: list[float] = []
    work = 0
    most_work = _MOST_MILP_WORK if is_mixed_integer_linear(system) else _MOST_WORK
    while points := lp.minimise(cost, *box).points:
        backend.runtime.counters.add(Work.MASTER_LP)
        work += lp.iterations * len(cost)
        values.append(cost @ points[0])
        slack = (lp.rows.matrix @ points[0] - lp.rows.lo)[len(rows.lo) :]
        tight = [cuts[k] for k in np.flatnonzero(slack < _TIGHT)]
        stalled = len(values) > 3 and values[-1] - values[-3] <= _STALLED * (values[-1] - values[0])
        if stalled or len(values) > rounds or work > most_work:
            break
        new = separate(lp, points[0])
        if not new or not lp.add(_as_matrix(new, len(cost))):
            break
        cuts += new
    if not tight:
        return [], 0.0
    return tight, (values[-1] - values[0]) / max(abs(values[0]), abs(values[-1]), TINY)


def _as_matrix(cuts: list[SparseRow], columns: int) -> LinearRows:
    starts = np.cumsum([0, *(len(cut.entries) for cut in cuts)])
    col, values = zip(*(entry for cut in cuts for entry in cut.entries.items()), strict=True)
    matrix = sparse.csr_array((values, col, starts), (len(cuts), columns))
    return LinearRows(matrix, *np.array([(cut.lo, cut.hi) for cut in cuts]).T)
