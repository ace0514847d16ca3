"""Which part of an infeasible model is to blame."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gossip_jax.forest import Forest, TreeBatch
from gossip_jax.lifted import Coefficients, System, differs
from gossip_jax.lifted.lift import lift
from gossip_jax.methods.diagnosis.culprits import above
from gossip_jax.methods.state import Scenarios
from gossip_jax.model import Group, Problem, Source, Sums, Tape, Terms, row_of_entry, some
from gossip_jax.runtime import Stopped

_NODES = 300  # for each scenario, in the search for one that is infeasible alone
_FEWEST_SCENARIOS = 20  # fewer get as many nodes as this many
_FIRST_STAGE_NODES = 3000  # likewise for the first stage; a diagnosis should stay brief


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
_LINKED = {
    Source.MODEL: "No plan meets the constraints across scenarios ({}) and those within each.",
    Source.PLAN: "This first stage cannot meet the constraints across scenarios ({}) and those within each.",
    Source.BLOCKS: "No point meets the constraints across blocks ({}) and those within each.",
}


def _scenario_columns(tape: Tape, first: int) -> np.ndarray:
    """Mark the columns that depend on the recourse or on a scenario's own data."""
    own = np.isin(np.arange(tape.columns), range(first, tape.inputs))
    for out, affine in (step for step in tape.steps if isinstance(step, Sums)):
        own[out] = differs(affine.constant)
        own[out[row_of_entry(affine)[differs(affine.values)]]] = True
    return np.append(own | above(tape, own), True)  # the last stands for what is not on the tape


def _first_stage_alone(problem: Problem, group: Group) -> System:
    """Return the rows that involve nothing of a scenario's own, with no objective."""
    system = lift(problem, group, np.arange(len(group.scenarios)))
    first = system.first
    assert system.origin is not None
    pattern = system.structure.pattern
    columns = _scenario_columns(group.tape, first)[system.origin.columns]
    own = system.own_rows | (np.bincount(pattern.row, columns[pattern.col], pattern.shape[0]) > 0)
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
        origin=None,
        check=lambda lanes, points: (np.zeros(len(lanes)), np.zeros(len(lanes))),
    )


def _searched_for_points(scenarios: Scenarios, systems: list[System], nodes: int) -> list[TreeBatch]:
    """Search until each member has a point, or one is shown to have none."""
    batches = [TreeBatch(system, scenarios.tools(system)) for system in systems]
    with suppress(Stopped):
        Forest(batches, np.zeros(scenarios.count), scenarios.runtime).grow(lambda value: np.inf, nodes=nodes)
    return batches


def why_infeasible(scenarios: Scenarios) -> str:
    problem = scenarios.problem
    reasons = _REASONS[problem.source]

    def refutes_first_stage(group: Group) -> bool:
        (batch,) = _searched_for_points(scenarios, [_first_stage_alone(problem, group)], _FIRST_STAGE_NODES)
        return scenarios.comm.any(batch.lower[0] == np.inf)

    has_no_recourse = scenarios.count == 1 and problem.groups[0].tape.inputs == len(scenarios.integer)
    if has_no_recourse or all(map(refutes_first_stage, problem.groups)):
        return reasons.first_stage
    if scenarios.count == 1:
        return reasons.only_scenario.format(problem.scenario_names[0])
    # The untightened systems: what was derived from other scenarios must not count against this one.
    nodes = _NODES * max(scenarios.count, _FEWEST_SCENARIOS)
    batches = _searched_for_points(scenarios, [block.system for block in scenarios.blocks], nodes)
    alone = np.flatnonzero(scenarios.by_scenario([batch.lower for batch in batches]) == np.inf)
    if len(alone):
        return reasons.scenario.format(problem.scenario_names[alone[0]])
    if problem.links:
        return _LINKED[problem.source].format(some(problem.links.names))
    if np.isfinite(scenarios.by_scenario([batch.incumbents.value for batch in batches])).all():
        return reasons.together
    return reasons.undecided
