"""Between the user's variables, which are the inputs of a scenario's tape, and the columns of its system."""

import numpy as np

from gossip_jax.lifted import System
from gossip_jax.methods.state import Block, GlobalBounds, Scenarios, Solution
from gossip_jax.model import Group, Problem, sweep
from gossip_jax.nlp import snapped
from gossip_jax.operations import Interval
from gossip_jax.runtime import paced
from gossip_jax.tolerances import FEASIBILITY


def completed(system: System, members: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """Return points (k, columns) of a scenario's system, from their inputs."""
    assert system.origin is not None
    group, numbers, columns = system.origin
    lo, hi = sweep(group.tape, Interval(inputs.T, inputs.T), numbers[members])
    x = np.nan_to_num(0.5 * (lo + hi), posinf=0, neginf=0).take(columns, axis=0, mode="clip")
    added = columns >= group.tape.columns
    if added.any():
        _fill_in(system, members, x, added)
    return np.clip(np.nan_to_num(x.T), system.lo[members], system.hi[members])


def _fill_in(system: System, members: np.ndarray, x: np.ndarray, unknown: np.ndarray) -> None:
    """Compute each column that presolve has added from a term, or from an equation in the known ones."""
    pattern = system.structure.pattern
    rows = system.rows(members)
    equation = np.all(rows.lo == rows.hi, axis=1)
    x[unknown] = 0.0
    before = np.inf
    while 0 < unknown.sum() < before:
        before = unknown.sum()
        for t in system.structure.terms:
            k = unknown[t.out] & ~unknown[t.args].any(axis=0)
            x[t.out[k]] = t.op.value(np, list(x[t.args[:, k]]), t.param[:, k, None])
            unknown[t.out[k]] = False
        alone = equation & (np.bincount(pattern.row, unknown[pattern.col], len(equation)) == 1)
        k = np.flatnonzero(alone[pattern.row] & unknown[pattern.col])
        x[pattern.col[k]] = (rows.lo - pattern.times(rows.values)(x))[pattern.row[k]] / rows.values[k]
        unknown[pattern.col[k]] = False


def lend_starts(lenders: list[Block], borrowers: list[Block]) -> None:
    """Start each borrower's members from a lender's point, if that has the same variables.

    Their units are nearly always the same too, and otherwise the start is only a poor one.
    """
    starts = {_input_names(block.group): block.system.inputs_of(block.best[:1]) for block in lenders}
    for block in paced(borrowers, stride=1):
        if (inputs := starts.get(_input_names(block.group))) is not None:
            members = np.arange(block.system.members)
            block.best[:] = completed(block.system, members, np.repeat(inputs, len(members), axis=0))


def _input_names(group: Group) -> tuple[str, ...]:
    return tuple(group.column_names[k] for k in range(group.tape.inputs))


def input_bounds(problem: Problem, group: Group) -> Interval:
    shape = len(group.scenarios), group.lo.shape[1]
    lo, hi = np.broadcast_to(group.lo, shape).copy(), np.broadcast_to(group.hi, shape).copy()
    first = len(problem.first_stage_integer)
    lo[:, :first], hi[:, :first] = problem.first_stage_bounds
    return Interval(lo, hi)


def on_bounds(
    scenarios: Scenarios, point: np.ndarray, inputs: list[np.ndarray]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Put whatever all but touches a bound on it, in a first stage and in this rank's blocks' inputs."""
    point = snapped(point, *scenarios.problem.first_stage_bounds)
    tables = []
    for block, own in zip(scenarios.blocks, inputs, strict=True):
        lo, hi = input_bounds(scenarios.problem, block.group)
        table = snapped(own, lo[block.members], hi[block.members])
        table[:, : len(point)] = point
        tables.append(table)
    return point, tables


def offer_inputs(
    scenarios: Scenarios, bounds: GlobalBounds, point: np.ndarray, inputs: list[np.ndarray]
) -> float:
    """Offer the inputs of this rank's blocks. Return their cost, which is +inf unless all are feasible."""
    costs = []
    total = 0.0
    for block, own in zip(scenarios.blocks, inputs, strict=True):
        cost, violation = block.system.check(np.arange(len(own)), own)
        costs.append(cost)
        feasible = np.all((violation <= FEASIBILITY) & np.isfinite(cost))
        total += scenarios.probabilities[block.system.scenarios] @ cost if feasible else np.inf
    total = float(scenarios.comm.sum(total))
    bounds.offer(total, lambda: Solution(point, inputs, costs))
    return total
