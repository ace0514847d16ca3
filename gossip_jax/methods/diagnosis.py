"""Why a solve ended without a point or without a bound."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.forest.forest import Forest
from gossip_jax.forest.tree_batch import TreeBatch
from gossip_jax.lifted.coefficients import Coefficients
from gossip_jax.lifted.extensive_form import extensive_form
from gossip_jax.lifted.lift import lift
from gossip_jax.lifted.system import System
from gossip_jax.methods.culprits import missing_bounds
from gossip_jax.methods.state.scenarios import Subproblems
from gossip_jax.model.problem import Group, Problem, Source
from gossip_jax.model.tape import Sums, Tape, Terms, row_of_entry
from gossip_jax.operations.record import Interval
from gossip_jax.runtime.limits import Stopped
from gossip_jax.runtime.records import Status
from gossip_jax.solvers.highs import GrowingLp, LinearRows

_NODES = 300  # for each scenario, in the search for one that is infeasible alone
_RUNAWAY = 1e8


class _Reasons(NamedTuple):
    """The words for each cause of infeasibility. A scenario's name goes in the braces."""

    first_stage: str
    only_scenario: str
    scenario: str
    together: str
    undecided: str


_NO_RECOURSE = "This first stage leaves scenario {} without a feasible recourse."
_SOME_WITHOUT_RECOURSE = "This first stage leaves some scenario without a feasible recourse."
_REASONS = {
    Source.MODEL: _Reasons(
        "The first-stage constraints alone are infeasible.",
        "The model is infeasible in its only scenario, {}.",
        "Scenario {} is infeasible on its own, whatever the first stage.",
        "Each scenario is feasible on its own, but no first stage suits all the scenarios together.",
        "No first stage suits all the scenarios together; none was shown to be infeasible on its own.",
    ),
    Source.PLAN: _Reasons(
        "This first stage breaks a first-stage constraint.",
        _NO_RECOURSE,
        _NO_RECOURSE,
        _SOME_WITHOUT_RECOURSE,
        _SOME_WITHOUT_RECOURSE,
    ),
    Source.BLOCKS: _Reasons(
        "The constraints on the linking variables alone are infeasible.",
        "The block {} is infeasible.",
        "The block {} is infeasible on its own, whatever the linking variables.",
        "Each block is feasible on its own, but no values of the linking variables suit them all.",
        "No values of the linking variables suit all the blocks; none was shown to be infeasible on its own.",
    ),
}


def _varies(table: np.ndarray) -> np.ndarray:
    return np.any(table != table[0], axis=0)


def _scenario_columns(tape: Tape, first: int) -> np.ndarray:
    """(columns,): depends on the recourse or on a scenario's own data."""
    own = np.arange(tape.columns + 1) >= first
    for step in tape.steps:
        if isinstance(step, Sums):
            affine = step.affine
            entries = np.bincount(
                row_of_entry(affine), own[affine.indices] | _varies(affine.values), affine.rows
            )
            own[step.out] = (entries > 0) | _varies(affine.constant)
        else:
            own[step.out] = own[step.args].any(axis=0)
    return own


def _first_stage_alone(problem: Problem, group: Group) -> System:
    """The rows that involve nothing of a scenario's own, with no objective."""
    system, first = lift(problem, group, np.arange(len(group.scenarios))), len(problem.first_stage_integer)
    assert system.origin is not None
    pattern, columns = system.structure.pattern, _scenario_columns(group.tape, first)[system.origin.columns]
    own = np.bincount(pattern.row, columns[pattern.col] | system.coefficients.varies, pattern.shape[0]) > 0
    own |= _varies(system.row_lo) | _varies(system.row_hi)
    lo, hi = np.full((1, len(columns)), -np.inf), np.full((1, len(columns)), np.inf)
    lo[:, :first], hi[:, :first] = problem.first_stage_bounds
    shared = [(t, ~columns[t.out] & ~columns[t.args].any(axis=0)) for t in system.structure.terms]
    terms = tuple(Terms(t.op, t.out[k], t.args[:, k], t.param[:, k]) for t, k in shared if k.any())
    return replace(
        system,
        structure=replace(system.structure, terms=terms, hulls=()),
        scenarios=system.scenarios[:1],
        coefficients=Coefficients.of(
            np.where(pattern.row == pattern.shape[0] - 1, 0.0, system.coefficients.first)[None]
        ),
        row_lo=np.where(own, -np.inf, system.row_lo[:1]),
        row_hi=np.where(own, np.inf, system.row_hi[:1]),
        lo=lo,
        hi=hi,
        check=lambda lanes, points: (np.zeros(len(lanes)), np.zeros(len(lanes))),
    )


def _searched_for_points(work: Subproblems, systems: list[System], nodes: int) -> list[TreeBatch]:
    """Until each member has a point, or one is shown to have none."""
    batches = [TreeBatch(system, work.tools(system.structure)) for system in systems]
    with suppress(Stopped):
        Forest(batches, np.zeros(work.problem.scenarios), work.runtime).grow(
            lambda value: np.inf, nodes=nodes
        )
    return batches


def why_infeasible(work: Subproblems) -> str:
    reasons = _REASONS[work.problem.source]
    if work.problem.scenarios == 1 and work.problem.groups[0].tape.inputs == len(work.integer):
        return reasons.first_stage  # there are no other constraints
    systems = (_first_stage_alone(work.problem, group) for group in work.problem.groups)
    if all(
        work.runtime.comm.any(_searched_for_points(work, [system], 10 * _NODES)[0].lower[0] == np.inf)
        for system in systems
    ):
        return reasons.first_stage
    if work.problem.scenarios == 1:
        return reasons.only_scenario.format(work.problem.scenario_names[0])
    # The untightened systems: what was derived from other scenarios must not count against this one.
    nodes = _NODES * max(work.problem.scenarios, 20)
    batches = _searched_for_points(work, [block.system for block in work.blocks], nodes)
    alone = np.flatnonzero(work.by_scenario([batch.lower for batch in batches]) == np.inf)
    if len(alone):
        return reasons.scenario.format(work.problem.scenario_names[alone[0]])
    if np.isfinite(work.by_scenario([batch.incumbents.value for batch in batches])).all():
        return reasons.together
    return reasons.undecided


def _descends_for_ever(work: Subproblems) -> bool:
    """Whether the columns outside all terms hold a ray along which the expected cost falls."""
    system, _ = extensive_form([block.system for block in work.blocks], work.probabilities)
    structure = system.structure
    rows, free = system.rows(np.zeros(1, int)), (structure.term_columns.counts == 0)[:, None]
    rows = rows._replace(
        lo=np.where(np.isinf(rows.lo), -np.inf, 0.0), hi=np.where(np.isinf(rows.hi), np.inf, 0.0)
    )
    box = Interval(-1.0 * (free & np.isinf(system.lo.T)), 1.0 * (free & np.isinf(system.hi.T)))
    cost = system.cost(rows)[:, 0]
    matrix = structure.pattern.matrix(rows.values[:, 0])
    lp = GrowingLp(box.lo[:, 0], box.hi[:, 0], work.runtime.limits)
    if not lp.add(LinearRows(matrix, rows.lo[:, 0], rows.hi[:, 0])):
        return False
    for ray in lp.minimise(cost, lp.lo, lp.hi).points:
        activity, size = matrix @ ray, 1e-12 * (abs(matrix) @ np.abs(ray))
        inside = np.all((activity >= rows.lo[:, 0] - size) & (activity <= rows.hi[:, 0] + size))
        return bool(inside and cost @ ray < -1e-9 * (np.abs(cost) @ np.abs(ray)))
    return False


def watch_for_a_ray(work: Subproblems) -> None:
    """Stop once a point has run far away with no bound in sight, if it could run on for ever."""
    runtime, bounds = work.runtime, work.bounds

    def look() -> None:
        points = bounds.solution.inputs if bounds.solution and bounds.lower == -np.inf else []
        if any(np.any(np.abs(x) >= _RUNAWAY) for x in points):
            runtime.limits.on_check.remove(look)
            if _descends_for_ever(work):
                raise Stopped(Status.unbounded)

    if runtime.comm.size == 1:
        runtime.limits.on_check.append(look)


def check_unbounded(work: Subproblems) -> bool:
    """Whether the lack of a bound is the objective's. A cause that is the model's to mend is raised."""
    if work.bounds.upper < np.inf and work.runtime.comm.size == 1 and _descends_for_ever(work):
        return True
    if cause := missing_bounds(work):
        raise ModelError(f"no finite bound on the objective can be proven, because {cause}")
    return False
