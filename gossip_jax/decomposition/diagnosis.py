"""Why a solve ended without a point or without a bound."""

from contextlib import suppress

import numpy as np

from gossip_jax.bounding.operations.record import Interval
from gossip_jax.decomposition.extensive import extensive_form
from gossip_jax.decomposition.first_stage import first_stage_rows
from gossip_jax.decomposition.subproblems import Subproblems
from gossip_jax.errors import ModelError
from gossip_jax.search.budget import Stopped
from gossip_jax.search.forest import Forest
from gossip_jax.search.grove import Grove
from gossip_jax.solvers.highs_models import GrowingLp, LinearRows, solve_mip

_NODES = 300  # for each scenario, in the search for one that is infeasible alone
_FAR = 1e12


def _first_stage_infeasible(work: Subproblems) -> bool:
    rows, (lo, hi) = first_stage_rows(work), work.problem.first_stage_bounds
    if work.integer.any():
        return solve_mip(rows, lo, hi, np.zeros(len(lo)), work.integer, work.budget).bound == np.inf
    lp = GrowingLp(lo, hi, work.budget)
    return len(lo) > 0 and lp.add(rows) and lp.minimise(np.zeros(len(lo)), lo, hi).bound == np.inf


def why_infeasible(work: Subproblems) -> str:
    if work.budget.team.leader(_first_stage_infeasible(work)):
        return "The first-stage constraints alone are infeasible."
    if work.problem.scenarios == 1:
        return f"The model is infeasible in its only scenario, {work.problem.scenario_names[0]}."
    # The untightened systems: what was derived from other scenarios must not count against this one.
    groves = [Grove(block.system, work.tools(block.system.structure)) for block in work.blocks]
    forest = Forest(groves, np.zeros(work.problem.scenarios), work.budget)
    with suppress(Stopped):
        forest.grow(lambda value: np.inf, nodes=_NODES * max(work.problem.scenarios, 20))
    alone = np.flatnonzero(work.by_scenario([grove.lower for grove in groves]) == np.inf)
    if len(alone):
        return f"Scenario {work.problem.scenario_names[alone[0]]} is infeasible on its own, whatever the first stage."
    if np.isfinite(work.by_scenario([grove.incumbents.value for grove in groves])).all():
        return "Each scenario is feasible on its own, but no first stage suits all the scenarios together."
    return "No first stage suits all the scenarios together; none was shown to be infeasible on its own."


def _descends_for_ever(work: Subproblems) -> bool:
    """Whether the columns outside all terms hold a ray along which the expected cost falls."""
    system, _ = extensive_form(work, [block.system for block in work.blocks])
    structure, kernels = system.structure, work.tools(system.structure).kernels
    rows, free = system.rows(np.zeros(1, int)), (structure.term_columns.counts == 0)[:, None]
    rows = rows._replace(
        lo=np.where(np.isinf(rows.lo), -np.inf, 0.0), hi=np.where(np.isinf(rows.hi), np.inf, 0.0)
    )
    box = Interval(-1.0 * (free & np.isinf(system.lo.T)), 1.0 * (free & np.isinf(system.hi.T)))
    cost = system.cost(rows)[:, 0]
    matrix = structure.pattern.matrix(rows.values[:, 0])
    lp = GrowingLp(box.lo[:, 0], box.hi[:, 0], kernels.budget)
    if not lp.add(LinearRows(matrix, rows.lo[:, 0], rows.hi[:, 0])):
        return False
    for ray in lp.minimise(cost, lp.lo, lp.hi).points:
        activity, size = matrix @ ray, 1e-12 * (abs(matrix) @ np.abs(ray))
        inside = np.all((activity >= rows.lo[:, 0] - size) & (activity <= rows.hi[:, 0] + size))
        return bool(inside and cost @ ray < -1e-9 * (np.abs(cost) @ np.abs(ray)))
    return False


def why_no_bound(work: Subproblems) -> str:
    """Returns the message for an unbounded model; any other cause is the model's to mend, and is raised."""
    if work.ledger.upper < np.inf and work.budget.team.size == 1 and _descends_for_ever(work):
        return "The objective is unbounded: it improves for ever along a ray from the point returned."
    suspects = []
    for block, system in zip(work.blocks, work.systems(work.root), strict=True):
        assert system.origin is not None
        wide = ~np.all(system.hi - system.lo < _FAR, axis=0)
        in_terms = system.structure.term_columns.counts > 0
        given = np.arange(len(wide)) < block.group.tape.inputs
        for rank, mask in enumerate([wide & in_terms & given, wide & in_terms, wide]):
            suspects += [
                (rank, block.group.column_names[system.origin.columns[j]]) for j in np.flatnonzero(mask)[:1]
            ]
    suspects = sorted(suspect for ranks in work.budget.team.gather(suspects) for suspect in ranks)
    if not suspects:
        return ""
    rank, name = suspects[0]
    advice = "keep its operands away from any pole, and bound them" if rank == 1 else "give it finite bounds"
    raise ModelError(f"no finite bound on the objective can be proven, because {name} is unbounded; {advice}")
