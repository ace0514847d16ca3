"""What the schemes ask of the solver: certified LPs, and one scenario's propagation and relaxation."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gossip_jax.kernels.backend import Backend
from gossip_jax.kernels.batch.single_steps import Query, propagate, solve
from gossip_jax.kernels.lane import LpOutcome
from gossip_jax.kernels.launch import Kernels
from gossip_jax.kernels.lp_scaling import PRIMAL_TOLERANCE
from gossip_jax.lifted.lift import lift
from gossip_jax.lifted.sparsity import Pattern
from gossip_jax.lifted.structure import Rows, Structure
from gossip_jax.model.intervals import sweep
from gossip_jax.model.problem import Group, Problem
from gossip_jax.operations.record import Interval
from gossip_jax.runtime.context import Runtime

LP_TOLERANCE = PRIMAL_TOLERANCE


class Solutions(NamedTuple):
    bound: np.ndarray  # (lanes,): proven; +inf if the program is proven infeasible
    x: np.ndarray  # (columns, lanes)
    multipliers: np.ndarray  # (rows, lanes): negative on a row's upper side; a ray where `infeasible`
    solved: np.ndarray  # (lanes,)
    infeasible: np.ndarray  # (lanes,): as claimed, proven or not


def solve_lps(
    pattern: Pattern, values: np.ndarray, rows: Interval, box: Interval, cost: np.ndarray
) -> Solutions:
    structure = Structure(pattern, (), (), np.zeros(pattern.shape[1], bool))
    return _solutions(Kernels(structure, Backend(Runtime())), Rows(values, *rows), box, cost)


def _solutions(kernels: Kernels, rows: Rows, box: Interval, cost: np.ndarray) -> Solutions:
    proof = solve(kernels, Query(rows, box, np.broadcast_to(cost, box.lo.shape)))
    solved, infeasible = proof.outcome == LpOutcome.OPTIMAL, proof.outcome == LpOutcome.INFEASIBLE
    return Solutions(proof.bound, proof.x, proof.multipliers, solved, infeasible)


class Lifted:
    """One scenario as the search sees it, but over the tape's own columns and with constraints optional."""

    def __init__(self, group: Group) -> None:
        free = np.full_like(group.row_hi, np.inf)
        unconstrained = replace(group, row_lo=-free, row_hi=free)
        none = np.zeros(0)
        problem = Problem("", False, np.ones(1), ["0"], (), (none, none), none > 0, (unconstrained,))
        self._group = group
        self._system = lift(problem, unconstrained, np.zeros(1, int))
        assert self._system.structure.columns == group.tape.columns
        self._kernels = Kernels(self._system.structure, Backend(Runtime()))

    def _rows(self, lanes: int, constrained: bool) -> Rows:
        rows = self._system.rows(np.zeros(lanes, int))
        if constrained:
            count = self._group.rows.rows
            rows.lo[:count], rows.hi[:count] = self._group.row_lo.T, self._group.row_hi.T
        return rows

    def _columns(self, box: Interval) -> tuple[Interval, np.ndarray]:
        lo, hi = sweep(self._group.tape, box)
        empty = np.any(lo > hi, axis=0)
        return Interval(np.where(empty, 0.0, lo), np.where(empty, 0.0, hi)), empty

    def propagate(self, box: Interval) -> tuple[Interval, np.ndarray]:
        """Return the boxes after propagation, and which are empty. Those stay as they are."""
        columns, undefined = self._columns(box)
        columns, empty = propagate(self._kernels, self._rows(len(undefined), constrained=True), columns)
        empty = empty | undefined
        lo, hi = (np.where(empty, old, new[: len(old)]) for old, new in zip(box, columns, strict=True))
        return Interval(lo, hi), empty

    def minimise(self, box: Interval, cost: np.ndarray, constrained: bool) -> Solutions:
        """Solve the LP relaxation with evenly spread tangents, for a cost on the tape's columns."""
        columns, empty = self._columns(box)
        found = _solutions(self._kernels, self._rows(len(empty), constrained), columns, cost)
        return found._replace(bound=np.where(empty, np.inf, found.bound))
