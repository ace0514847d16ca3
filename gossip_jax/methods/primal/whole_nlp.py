"""Some or all scenarios as one nonlinear program, and the way from its solution to an incumbent.

Points are passed as inputs, (members, inputs), which mean the same on every rank and after any presolve.
"""

from typing import NamedTuple

import numpy as np

from gossip_jax.kernels.batch.single_steps import propagate
from gossip_jax.lifted.lift import lift
from gossip_jax.lifted.system import System
from gossip_jax.methods.primal.upper_bounding import Guess, evaluate
from gossip_jax.methods.state.global_bounds import Solution
from gossip_jax.methods.state.scenarios import Subproblems
from gossip_jax.model.intervals import sweep
from gossip_jax.model.problem import Group
from gossip_jax.nlp import Joint, Local, Nlp, feasible
from gossip_jax.nlp.scenario_programs import program, snapped, solved
from gossip_jax.operations.record import Interval
from gossip_jax.runtime.pacing import paced
from gossip_jax.tolerances import FEASIBILITY

_ROUNDS = 8  # of propagation
_GROUP_PRICE = 500  # the overhead of a further structure, in columns


class Plan(NamedTuple):
    """A point in every scenario, feasible or not."""

    point: np.ndarray  # the first stage
    inputs: list[np.ndarray]  # for each of the problem's groups
    multipliers: np.ndarray | None = None  # (scenarios, first), if it is a local minimum


def completed(system: System, members: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """Points (k, columns) of a scenario's system, from their inputs."""
    assert system.origin is not None
    group, numbers, columns = system.origin
    lo, hi = sweep(np, group.tape, Interval(inputs.T, inputs.T), numbers[members])
    x = np.nan_to_num(0.5 * (lo + hi), posinf=0, neginf=0).take(columns, axis=0, mode="clip")
    if np.any(added := columns >= group.tape.columns):
        _fill_in(system, members, x, added)
    return np.clip(np.nan_to_num(x.T), system.lo[members], system.hi[members])


def _fill_in(system: System, members: np.ndarray, x: np.ndarray, added: np.ndarray) -> None:
    """Each column that presolve has added follows from a term, or from an equation in the known ones."""
    structure, pattern, rows = system.structure, system.structure.pattern, system.rows(members)
    unknown, equation, before = added.copy(), np.all(rows.lo == rows.hi, axis=1), np.inf
    x[unknown] = 0.0
    while 0 < unknown.sum() < before:
        before = unknown.sum()
        for t in structure.terms:
            k = unknown[t.out] & ~unknown[t.args].any(axis=0)
            x[t.out[k]] = t.op.value(np, list(x[t.args[:, k]]), t.param[:, k, None])
            unknown[t.out[k]] = False
        alone = equation & (np.bincount(pattern.row, unknown[pattern.col], len(equation)) == 1)
        k = np.flatnonzero(alone[pattern.row] & unknown[pattern.col])
        x[pattern.col[k]] = (rows.lo - pattern.times(rows.values)(x))[pattern.row[k]] / rows.values[k]
        unknown[pattern.col[k]] = False


def columns_of(work: Subproblems) -> int:
    """The size of the whole program."""
    return sum(_GROUP_PRICE + len(group.scenarios) * group.tape.columns for group in work.problem.groups)


class Scenarios:
    """The `chosen` ones (a mask) as written, whichever ranks own them. Nothing here is collective."""

    def __init__(self, work: Subproblems, chosen: np.ndarray) -> None:
        self._work, self.count, self._first = work, int(chosen.sum()), len(work.integer)
        self._systems: dict[int, System] = {}  # by group
        for k, group in enumerate(work.problem.groups):
            if len(members := np.flatnonzero(chosen[group.scenarios])):
                self._systems[k] = system = lift(work.problem, group, members)
                system.lo[:, : self._first], system.hi[:, : self._first] = work.root.lo, work.root.hi

    def _points(self, inputs: list[np.ndarray]) -> list[np.ndarray]:
        return [
            completed(s, np.arange(s.members), inputs[k][_members(s)]).T for k, s in self._systems.items()
        ]

    def _programs(self, points: list[np.ndarray], held: int) -> list[Nlp]:
        """With the integers and the first `held` columns fixed at the points."""
        parts = []
        for system, x in zip(self._systems.values(), points, strict=True):
            structure = system.structure
            fixed = structure.integer | (np.arange(structure.columns) < held)
            nlp = program(system, np.arange(system.members)).fixing(fixed, x)
            box, empty = propagate(self._work.tools(structure).kernels, nlp.rows, nlp.box, _ROUNDS)
            parts.append(nlp._replace(box=Interval(*np.where(empty, nlp.box, box))))
        return parts

    def joint(self, inputs: list[np.ndarray]) -> tuple[Joint, np.ndarray]:
        """The program with the integers fixed at the inputs, and those as its start."""
        points, p = self._points(inputs), self._work.probabilities
        joint = Joint(
            self._programs(points, 0), [p[s.scenarios] for s in self._systems.values()], self._first
        )
        return joint, joint.joined(points)

    def plan(self, joint: Joint, local: Local, others: list[np.ndarray]) -> Plan:
        """The solution of one lane, with the inputs `others` for the scenarios that were not chosen."""
        plan = Plan(local.x[: self._first, 0], self._placed(joint.points(local), others))
        for table in plan.inputs:
            table[:, : self._first] = plan.point
        if not local.converged[0] or self.count < self._work.problem.scenarios:
            return plan
        multipliers = np.zeros((self.count, self._first))
        for system, own in zip(self._systems.values(), joint.multipliers(local), strict=True):
            multipliers[system.scenarios] = own.T
        return plan._replace(multipliers=multipliers)

    def recourse(self, inputs: list[np.ndarray], level: float) -> tuple[list[np.ndarray], np.ndarray]:
        """Each scenario's minimum at its first stage, or the last iterate; and the scenarios that failed."""
        points, failed = self._points(inputs), []
        for k, (nlp, system) in enumerate(
            zip(self._programs(points, self._first), self._systems.values(), strict=True)
        ):
            points[k] = solved(self._work.runtime, nlp, points[k], level).x
            failed.append(system.scenarios[~feasible(nlp, points[k])])
        return self._placed(points, inputs), np.concatenate(failed)

    def _placed(self, points: list[np.ndarray], others: list[np.ndarray]) -> list[np.ndarray]:
        inputs = [table.copy() for table in others]
        for (k, system), x in zip(self._systems.items(), points, strict=True):
            inputs[k][_members(system)] = system.inputs_of(x.T)
        return inputs


def _members(system: System) -> np.ndarray:
    assert system.origin is not None
    return system.origin.members


def input_bounds(work: Subproblems, group: Group) -> Interval:
    lo, hi = (
        np.broadcast_to(end, (len(group.scenarios), end.shape[1])).copy() for end in (group.lo, group.hi)
    )
    lo[:, : len(work.integer)], hi[:, : len(work.integer)] = work.problem.first_stage_bounds
    return Interval(lo, hi)


def offer_inputs(work: Subproblems, point: np.ndarray, inputs: list[np.ndarray]) -> float:
    """Offer the inputs of this rank's blocks. Returns their cost, which is +inf unless all are feasible."""
    costs, total = [], 0.0
    for block, own in zip(work.blocks, inputs, strict=True):
        cost, violation = block.system.check(np.arange(len(own)), own)
        costs.append(cost)
        total += (
            work.probabilities[block.system.scenarios] @ cost if np.all(violation <= FEASIBILITY) else np.inf
        )
    total = float(work.runtime.comm.sum(total))
    work.bounds.offer(total, lambda: Solution(point, inputs, costs))
    return total


def offer_plan(work: Subproblems, plan: Plan, repair: bool = True) -> float:
    """Returns its cost. With `repair`, and no point known, an infeasible plan's first stage is evaluated."""
    groups, first = work.problem.groups, len(plan.point)
    exact = [plan.inputs[groups.index(block.group)][_members(block.system)] for block in work.blocks]
    point, tidy = snapped(plan.point, *work.problem.first_stage_bounds), []
    for block, own in zip(work.blocks, exact, strict=True):
        tidy.append(snapped(own, *(end[_members(block.system)] for end in input_bounds(work, block.group))))
        tidy[-1][:, :first] = point
    if (value := offer_inputs(work, point, tidy)) == np.inf:
        value = offer_inputs(work, plan.point, exact)
    if _near_best(work, value) or (repair and work.bounds.upper == np.inf):
        for block, own in zip(paced(work.blocks, stride=1), exact, strict=True):
            block.best[:] = completed(block.system, np.arange(len(own)), own)
    return evaluate(work, plan.point) if repair and value == work.bounds.upper == np.inf else value


def guess_from(work: Subproblems, plan: Plan, repair: bool = True) -> Guess | None:
    """Offer the plan. Returns it as a guess if it has become the incumbent, or is about as good."""
    value = offer_plan(work, plan, repair)
    if not _near_best(work, value):
        return None
    return Guess(plan.point, value, [block.best.copy() for block in work.blocks], plan.multipliers)


def _near_best(work: Subproblems, value: float) -> bool:
    return value < np.inf and value <= work.bounds.upper + work.bounds.tolerance(value)
