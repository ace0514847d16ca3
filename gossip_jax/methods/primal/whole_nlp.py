"""Some or all scenarios as one nonlinear program."""

import numpy as np

from gossip_jax.kernels.batch import propagate
from gossip_jax.lifted import System
from gossip_jax.lifted.lift import lift
from gossip_jax.methods.primal.candidates import Plan
from gossip_jax.methods.primal.inputs import completed
from gossip_jax.methods.state import Scenarios
from gossip_jax.model import Problem
from gossip_jax.nlp import Joint, Local, Nlp, best_minimum, feasible, solved
from gossip_jax.nlp.edges import repaired
from gossip_jax.nlp.scenario_programs import program
from gossip_jax.operations import Interval
from gossip_jax.tolerances import FEASIBILITY

_ROUNDS = 8  # of propagation, which fixes what the integers switch off
_GROUP_PRICE = 500  # the overhead of a further structure, in columns
_NEAR_MISS = 1000 * FEASIBILITY  # by which the model as written may magnify a local solver's error
_MOST_MENDED = 50_000  # columns, so that mending costs less than the solve before it


def columns_of(problem: Problem) -> int:
    """Return the size of the whole program."""
    return sum(_GROUP_PRICE + len(group.scenarios) * group.tape.columns for group in problem.groups)


def has_smooth_first_stage(scenarios: Scenarios) -> bool:
    """Say whether the model is nonlinear, with something continuous to choose in the first stage."""
    return scenarios.is_nonlinear and bool(np.any(~scenarios.integer & (scenarios.root.width > 0)))


def whole_minimum(scenarios: Scenarios, inputs: list[np.ndarray], level: float, insist: bool = False) -> Plan:
    """Return the local minimum of the whole problem from some inputs. The first rank finds it for all.

    With `insist`, a search that ends infeasible gets a second attempt.
    """
    search = best_minimum if insist else solved

    def minimum() -> Plan:
        every = Subset(scenarios, np.ones(scenarios.count, bool))
        joint, x = every.joint(inputs)
        return every.plan(joint, search(scenarios.runtime, joint.nlp, x, level, every.count), inputs)

    return scenarios.comm.from_leader(minimum)


def _mended(system: System, x: np.ndarray) -> np.ndarray:
    """Move the recourse of those points (members, columns) onto their rows that just fail the checker."""
    _, violation = system.check(np.arange(len(x)), system.inputs_of(x))
    near = np.flatnonzero((violation > FEASIBILITY) & (violation <= _NEAR_MISS))
    if not 0 < len(near) * x.shape[1] <= _MOST_MENDED:
        return x
    is_first = np.arange(x.shape[1]) < system.first
    held = system.within(Interval(np.where(is_first, x, system.lo), np.where(is_first, x, system.hi)))
    x = x.copy()
    x[near] = repaired(held, near, x[near])
    return x


class Subset:
    """The scenarios that a mask marks, as written, whichever ranks own them. Nothing here is collective."""

    def __init__(self, scenarios: Scenarios, chosen: np.ndarray) -> None:
        self.count = int(chosen.sum())
        self._scenarios = scenarios
        self._first = len(scenarios.integer)
        self._systems: list[System] = []
        self._places: list[tuple[int, np.ndarray]] = []  # each one's group, and its members there
        for k, group in enumerate(scenarios.problem.groups):
            if len(members := np.flatnonzero(chosen[group.scenarios])):
                system = lift(scenarios.problem, group, members)
                system.lo[:, : self._first], system.hi[:, : self._first] = (
                    scenarios.root.lo,
                    scenarios.root.hi,
                )
                self._systems.append(system)
                self._places.append((k, members))

    def _points(self, inputs: list[np.ndarray]) -> list[np.ndarray]:
        return [
            completed(system, np.arange(system.members), inputs[k][members]).T
            for system, (k, members) in zip(self._systems, self._places, strict=True)
        ]

    def _placed(self, points: list[np.ndarray], others: list[np.ndarray]) -> list[np.ndarray]:
        inputs = [table.copy() for table in others]
        for system, (k, members), x in zip(self._systems, self._places, points, strict=True):
            inputs[k][members] = system.inputs_of(x.T)
        return inputs

    def _program(self, system: System, x: np.ndarray, held: int) -> Nlp:
        """Return a group's program with the integers and the first `held` columns fixed at `x`."""
        fixed = system.structure.integer | (np.arange(system.structure.columns) < held)
        nlp = program(system, np.arange(system.members)).fixing(fixed, x)
        box, empty = propagate(self._scenarios.kernels(system), nlp.rows, nlp.box, _ROUNDS)
        return nlp._replace(box=Interval(*np.where(empty, nlp.box, box)))

    def joint(self, inputs: list[np.ndarray]) -> tuple[Joint, np.ndarray]:
        """Return the program with the integers fixed at the inputs, and those as its start."""
        points = self._points(inputs)
        programs = [self._program(system, x, 0) for system, x in zip(self._systems, points, strict=True)]
        weights = [self._scenarios.probabilities[system.scenarios] for system in self._systems]
        joint = Joint(programs, weights, self._first)
        return joint, joint.joined(points)

    def plan(self, joint: Joint, local: Local, others: list[np.ndarray]) -> Plan:
        """Return the solution of one lane, with the inputs `others` for the scenarios not chosen."""
        points = [
            _mended(system, x.T).T for system, x in zip(self._systems, joint.points(local), strict=True)
        ]
        plan = Plan(local.x[: self._first, 0], self._placed(points, others))
        for table in plan.inputs:
            table[:, : self._first] = plan.point
        if not local.converged[0] or self.count < self._scenarios.count:
            return plan
        multipliers = np.zeros((self.count, self._first))
        for system, own in zip(self._systems, joint.multipliers(local), strict=True):
            multipliers[system.scenarios] = own.T
        return plan._replace(multipliers=multipliers)

    def recourse(self, inputs: list[np.ndarray], level: float) -> tuple[list[np.ndarray], np.ndarray]:
        """Return each scenario's minimum at its first stage, or its last iterate, and those that failed."""
        minima = []
        failed = []
        for system, x in zip(self._systems, self._points(inputs), strict=True):
            nlp = self._program(system, x, self._first)
            minima.append(solved(self._scenarios.runtime, nlp, x, level).x)
            failed.append(system.scenarios[~feasible(nlp, minima[-1])])
        return self._placed(minima, inputs), np.concatenate(failed)
