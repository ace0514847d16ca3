"""Shrinking every member's box, by propagation and by optimisation-based bounds tightening (OBBT)."""

from functools import partial

import numpy as np

from gossip_jax.compiler import PerThread, rows_of, whole
from gossip_jax.kernels.batch.members import members_of
from gossip_jax.kernels.launch import Kernels
from gossip_jax.kernels.obbt import Sweep, Targets, tighten_each
from gossip_jax.kernels.propagation import ROUNDS
from gossip_jax.kernels.shrinking import propagate_members
from gossip_jax.kernels.tables import BoxTables
from gossip_jax.lifted import System
from gossip_jax.operations import Interval

_UNBOUNDED_ROUNDS = 40  # finite bounds spread slowly, and are worth many more rounds
_SAMPLE = 4  # members on which every bound is tried; the others try only those that moved


def propagated(system: System, kernels: Kernels, ceiling: np.ndarray | None = None) -> System:
    """Propagate each member's box, below its `ceiling`. An infeasible member gets crossed bounds."""
    ceilings = np.full(system.members, np.inf) if ceiling is None else rows_of(ceiling)
    rounds = ROUNDS if np.isfinite(system.hull).all() else _UNBOUNDED_ROUNDS
    out = BoxTables(np.empty(system.lo.shape), np.empty(system.hi.shape))
    given = members_of(system), ceilings, BoxTables(system.lo, system.hi), rounds, out
    kernels.launch(propagate_members, system.members, *given, lps=0)
    return system.within(Interval(*out))


def obbt(system: System, kernels: Kernels, columns: np.ndarray, bases: np.ndarray | None = None) -> System:
    """Minimise and maximise `columns` over the relaxation; infeasible members get crossed bounds.

    With `bases` (2 columns, ...), which it updates, the members stand alone and each tries every bound.
    Without, they are scenarios of one problem, and a sample says which bounds move.
    """
    system = system.within(Interval(system.lo.copy(), system.hi.copy()))
    column = np.repeat(columns, 2)
    sign = np.tile([1.0, -1.0], len(columns))
    if bases is not None:
        _minimise(system, kernels, np.arange(system.members), column, sign, bases)
        return system
    bases = np.zeros((len(column), sum(system.structure.relaxed.shape)), np.int8)
    sample = np.unique(np.linspace(0, system.members - 1, _SAMPLE).astype(int))
    moved = _minimise(system, kernels, sample, column, sign, bases)
    others = np.setdiff1d(np.arange(system.members), sample)
    _minimise(system, kernels, others, column[moved], sign[moved], bases[moved])
    return system


def _minimise(
    system: System,
    kernels: Kernels,
    members: np.ndarray,
    column: np.ndarray,
    sign: np.ndarray,
    bases: np.ndarray,
) -> np.ndarray:
    """Minimise each `sign * x[column]` for each member, in place. Return the targets whose bound moved."""
    targets = Targets(len(column), whole(column), sign, bases.copy(), bases, np.zeros(len(column), bool))
    if targets.number:
        sweeps = PerThread(partial(Sweep, targets=targets.number, constraints=bases.shape[1]))
        given = members_of(system), whole(members), len(members), BoxTables(system.lo, system.hi), targets
        kernels.launch(tighten_each, len(members), sweeps, *given, lps=targets.number)
    return targets.moved
