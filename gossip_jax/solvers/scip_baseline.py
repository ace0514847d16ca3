"""SCIP with its default settings on a whole model, as the peer that benchmarks compare with."""

import math
from typing import NamedTuple

import numpy as np

from gossip_jax.lifted.extensive_form import Placement, share_places
from gossip_jax.model import Problem
from gossip_jax.runtime import Status
from gossip_jax.solvers.scip import Model, ScenarioTranslation, add_variables, new_model, optimize, pyscipopt


class Verdict(NamedTuple):
    """How SCIP ended. The numbers are in the model's own sense, as in a `Result`."""

    status: Status
    objective: float | None
    bound: float


def _verdict(scip: Model) -> Verdict:
    sign = -1.0 if scip.getObjectiveSense() == "maximize" else 1.0
    status, bound = optimize(scip, sign)
    if scip.getStatus() == "inforunbd":  # without an objective it can only be the former
        scip.freeTransform()
        scip.setObjective(pyscipopt.Expr())
        feasibility, _ = optimize(scip)
        if feasibility is not Status.optimal:
            return Verdict(
                feasibility, None, sign * (math.inf if feasibility is Status.infeasible else -math.inf)
            )
    found = status not in (Status.unbounded, Status.infeasible) and scip.getNSols()
    return Verdict(status, scip.getSolObjVal(scip.getBestSol()) if found else None, sign * bound)


def solve_extensive(
    problem: Problem, rel_gap: float = 1e-3, abs_gap: float = 1e-9, time_limit: float | None = None
) -> Verdict:
    """Solve the extensive form, with none of our presolve or relaxations. The limit excludes building it."""
    scip = new_model(rel_gap, abs_gap, time_limit)
    first = len(problem.first_stage_integer)
    shapes = [(len(group.scenarios), np.arange(group.tape.inputs) < first) for group in problem.groups]
    placement = Placement(shapes, first)
    lo, hi = placement.box((group.lo, group.hi) for group in problem.groups)
    lo[:first], hi[:first] = problem.first_stage_bounds
    variables = add_variables(scip, lo, hi, placement.summed(group.integer for group in problem.groups) > 0)
    cost = pyscipopt.Expr()
    for group, places in zip(problem.groups, placement.places, strict=True):
        for member, probability in enumerate(problem.probabilities[group.scenarios].tolist()):
            inputs = [variables[j] for j in places[member]]
            cost += probability * ScenarioTranslation(scip, group, member, inputs).cost
    if links := problem.links:
        shares = share_places(links, (group.scenarios for group in problem.groups), placement)
        for k, size in enumerate(abs(links.weights).max(axis=0).tolist()):
            size = size or 1.0  # SCIP's tolerance is absolute, and probabilities are small
            terms = zip((links.weights[:, k] / size).tolist(), shares[:, k], strict=True)
            total = pyscipopt.quicksum(weight * variables[j] for weight, j in terms)
            scip.addCons(total <= links.hi[k] / size)
            if links.lo[k] > -math.inf:
                scip.addCons(total >= links.lo[k] / size)
    scip.setObjective(*((-cost, "maximize") if problem.maximize else (cost, "minimize")))
    return _verdict(scip)


def solve_file(path: str, rel_gap: float, abs_gap: float, time_limit: float | None) -> Verdict:
    """Let SCIP read a model itself, so that its answer owes nothing to our readers and reformulation."""
    scip = new_model(rel_gap, abs_gap, time_limit)
    scip.readProblem(path)
    return _verdict(scip)
