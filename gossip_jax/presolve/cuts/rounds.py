"""Rounds of separation on the root LP of a system's first member."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from gossip_jax.kernels.backend import Backend
from gossip_jax.kernels.batch import relaxed
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted import System
from gossip_jax.presolve.editing import SparseRow, with_rows
from gossip_jax.presolve.trial import first_query
from gossip_jax.runtime import Work
from gossip_jax.solvers.highs import GrowingLp, LinearRows

_MOST_ROUNDS = 30
_MOST_WORK = 10**7  # simplex iterations times columns: a few seconds, since the search has yet to start
_STALLED = 0.01  # share of all the gain so far, below which two rounds have stalled
_LEAST_GAIN = 1e-3  # relative, in the bound, for which every LP should carry the cuts
_TIGHT = 1e-6  # slack of a cut that is kept; those without a multiplier serve the nodes below the root


def root_relaxation(system: System, backend: Backend) -> tuple[LinearRows, np.ndarray]:
    """Return the first member's rows and estimators, and its cost."""
    query = first_query(system)
    kernels = Kernels(system.structure, backend, small=True)
    values, lo, hi = (table[:, 0] for table in relaxed(kernels, query))
    return LinearRows(system.structure.relaxed.matrix(values), lo, hi), query.cost[:, 0]


def separated(system: System, backend: Backend, separate: Callable[[np.ndarray], list[SparseRow]]) -> System:
    """Cut off the LP's point again and again, and add the cuts that are tight in the end.

    Those from `separate` must hold for all members, and have only a lower side.
    """
    rows, cost = root_relaxation(system, backend)
    cost = cost / (np.abs(cost).max() or 1.0)
    box = system.lo[0], system.hi[0]
    lp = GrowingLp(*box, backend.runtime.limits, presolve=True)
    lp.add(rows)
    cuts: list[SparseRow] = []
    tight = []
    values: list[float] = []
    work = 0
    while points := lp.minimise(cost, *box).points:
        backend.runtime.counters.add(Work.MASTER_LP)
        work += lp.iterations * len(cost)
        values.append(cost @ points[0])
        slack = (lp.rows.matrix @ points[0] - lp.rows.lo)[len(rows.lo) :]
        tight = [cuts[k] for k in np.flatnonzero(slack < _TIGHT)]
        stalled = len(values) > 3 and values[-1] - values[-3] <= _STALLED * (values[-1] - values[0])
        if stalled or len(values) > _MOST_ROUNDS or work > _MOST_WORK:
            break
        new = separate(points[0])
        if not new or not lp.add(_as_matrix(new, len(cost))):
            break
        cuts += new
    gained = tight and values[-1] - values[0] > _LEAST_GAIN * abs(values[0])
    return with_rows(system, tight) if gained else system


def _as_matrix(cuts: list[SparseRow], columns: int) -> LinearRows:
    starts = np.cumsum([0, *(len(cut.entries) for cut in cuts)])
    col, values = zip(*(entry for cut in cuts for entry in cut.entries.items()), strict=True)
    matrix = sparse.csr_array((values, col, starts), (len(cuts), columns))
    return LinearRows(matrix, *np.array([(cut.lo, cut.hi) for cut in cuts]).T)
