"""Problems handed to SCIP: the extensive form as a baseline, and single scenarios as subproblems.

SCIP's bounds hold only up to its own tolerances, and its points still have to pass the checker.
"""

import math
import operator
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from gossip_jax import operations
from gossip_jax.errors import GossipError, require
from gossip_jax.model.problem import Group, Problem
from gossip_jax.model.tape import Affine, Sums, Terms
from gossip_jax.operations.record import EVERYWHERE, Interval, Operation
from gossip_jax.runtime.records import Status
from gossip_jax.tolerances import FEASIBILITY

pyscipopt = require("pyscipopt", "scip")

_INFINITY = 1e20  # SCIP's
_VANISHING = 1e-200  # a smaller number is no datum, but the shift of a base
_INLINED = 200  # a larger expression gets a variable, or shared operands could double a tree at every level
_STATUS = {
    "optimal": Status.optimal,
    "gaplimit": Status.optimal,
    "infeasible": Status.infeasible,
    "unbounded": Status.unbounded,
    "inforunbd": Status.unbounded,
    "timelimit": Status.time_limit,
    "userinterrupt": Status.interrupted,
}
_NATIVE: dict[str, Callable[..., Any]] = {
    "product": operator.mul,
    "quotient": operator.truediv,
    "abs": abs,
    **{name: getattr(pyscipopt, name) for name in ("exp", "log", "sin", "cos")},
}
_FUNCTIONS = SimpleNamespace(**_NATIVE)


class Verdict(NamedTuple):
    """In the model's own sense, as in a `Result`."""

    status: Status
    objective: float | None
    bound: float


def _of(table: np.ndarray, member: int) -> np.ndarray:
    return table[member if len(table) > 1 else 0]


def _side(value: float) -> float | None:
    return float(value) if abs(value) < _INFINITY else None


def _variables(scip: Any, lo: np.ndarray, hi: np.ndarray, integer: np.ndarray) -> list[Any]:
    return [
        scip.addVar(lb=_side(a), ub=_side(b), vtype="I" if whole else "C")
        for a, b, whole in zip(lo, hi, integer, strict=True)
    ]


class _Scenario:
    """Adds one member's constraints over the variables `inputs`. Its `cost` is linear."""

    def __init__(self, scip: Any, group: Group, member: int, inputs: Sequence[Any]) -> None:
        self._scip, self._member = scip, member
        self._columns = list(inputs)  # variables and expressions
        self._sizes = [1] * len(inputs)
        for step in group.tape.steps:
            for k in range(len(step.out)):
                self._define(*(self._sum(step.affine, k) if isinstance(step, Sums) else self._term(step, k)))
        for k, (lo, hi) in enumerate(zip(_of(group.row_lo, member), _of(group.row_hi, member), strict=True)):
            if _side(lo) is not None or _side(hi) is not None:
                scip.addCons(pyscipopt.ExprCons(self._sum(group.rows, k)[0], _side(lo), _side(hi)))
        self.cost, nonlinear, _ = self._parts(group.objective, 0)
        if nonlinear is not None:
            epigraph = scip.addVar(lb=None)
            scip.addCons(nonlinear - epigraph <= 0)
            self.cost += epigraph

    def _define(self, expression: Any, size: int) -> None:
        if size > _INLINED:
            variable = self._scip.addVar(lb=None)
            self._scip.addCons(expression - variable == 0)
            expression, size = variable, 1
        self._columns.append(expression)
        self._sizes.append(size)

    def _parts(self, affine: Affine, row: int) -> tuple[Any, Any, int]:
        """A row's linear part, its nonlinear part or None, and its size."""
        entries = slice(affine.indptr[row], affine.indptr[row + 1])
        linear, nonlinear, size = pyscipopt.Expr() + float(_of(affine.constant, self._member)[row]), [], 1
        weights = affine.values[self._member % len(affine.values), entries].tolist()
        for column, weight in zip(affine.indices[entries], weights, strict=True):
            if weight and isinstance(self._columns[column], pyscipopt.Expr):
                linear += weight * self._columns[column]
            elif weight:
                nonlinear.append(weight * self._columns[column])
            size += self._sizes[column]
        return linear, sum(nonlinear[1:], nonlinear[0]) if nonlinear else None, size

    def _sum(self, affine: Affine, row: int) -> tuple[Any, int]:
        linear, nonlinear, size = self._parts(affine, row)
        return linear if nonlinear is None else nonlinear + linear, size

    def _term(self, step: Terms, k: int) -> tuple[Any, int]:
        operands = [self._columns[column] for column in step.args[:, k]]
        trees = [pyscipopt.scip.buildGenExprObj(a) for a in operands]  # which PySCIPOpt does not multiply out
        op, param = step.op, step.param[:, k].tolist()
        if op.domain != EVERYWHERE:  # it holds even if the term is never used
            self._scip.addCons(pyscipopt.ExprCons(operands[-1], *map(_side, op.domain)))
        if op.relation:
            return self._solution(op, trees[0], param), 1
        if op.name in _NATIVE:
            expression = _NATIVE[op.name](*trees)
        elif op.formula:
            expression = op.formula(_FUNCTIONS, *trees)
        elif param and op is operations.power(param[0]):
            expression = trees[0] ** param[0]
        else:
            raise GossipError(f"SCIP has no form for the function {op.name}")
        return expression, 1 + sum(self._sizes[column] for column in step.args[:, k])

    def _solution(self, op: Operation, operand: Any, param: list[float]) -> Any:
        """A variable that the operation's relation ties to the operand."""
        assert op.relation is not None
        with np.errstate(all="ignore"):
            lo, hi = op.interval(np, [Interval(*np.array(op.domain))], param)
        result = self._scip.addVar(lb=_side(lo), ub=_side(hi), vtype="I" if op.integral else "C")
        least, body, most = op.relation(_FUNCTIONS, operand, pyscipopt.scip.buildGenExprObj(result), param)
        self._scip.addCons(pyscipopt.ExprCons(body, _side(least), _side(most)))
        return result


class _Watch(pyscipopt.Eventhdlr):  # type: ignore[name-defined]
    """Asks `stop` now and then, which also lets Python's signal handlers and other threads run."""

    def __init__(self, stop: Callable[[], bool]) -> None:
        self._stop = stop

    def eventinit(self) -> None:
        events = pyscipopt.SCIP_EVENTTYPE
        for event in (events.PRESOLVEROUND, events.NODESOLVED, events.LPSOLVED, events.ROWADDEDSEPA):
            self.model.catchEvent(event, self)

    def eventexec(self, event: Any) -> None:
        if self._stop():
            self.model.interruptSolve()


def _new(rel_gap: float, abs_gap: float, time_limit: float | None) -> Any:
    scip = pyscipopt.Model()
    scip.hideOutput()
    seconds = _INFINITY if time_limit is None else min(max(time_limit, 0.0), _INFINITY)
    scip.setParams({"limits/gap": rel_gap, "limits/absgap": min(abs_gap, _INFINITY), "limits/time": seconds})
    return scip


def _optimize(scip: Any) -> tuple[Status, float]:
    """The status and the lower bound."""
    try:
        scip.optimize()
    except Exception:  # PySCIPOpt's only class for numerical failure
        return Status.stalled, -math.inf
    status, bound = _STATUS.get(scip.getStatus(), Status.stalled), scip.getDualbound()
    if status is Status.infeasible:
        return status, math.inf
    return status, -math.inf if status is Status.unbounded or _side(bound) is None else bound


def solve_extensive(
    problem: Problem, rel_gap: float = 1e-3, abs_gap: float = 1e-9, time_limit: float | None = None
) -> Verdict:
    """Solve the deterministic equivalent with SCIP's default settings. The limit excludes building it."""
    scip = _new(rel_gap, abs_gap, time_limit)
    shared = _variables(scip, *problem.first_stage_bounds, problem.first_stage_integer)
    objective, own = pyscipopt.Expr(), slice(len(shared), None)
    for group in problem.groups:
        for member, probability in enumerate(problem.probabilities[group.scenarios].tolist()):
            lo, hi = _of(group.lo, member)[own], _of(group.hi, member)[own]
            inputs = shared + _variables(scip, lo, hi, group.integer[own])
            objective += probability * _Scenario(scip, group, member, inputs).cost
    scip.setObjective(objective)
    status, bound = _optimize(scip)
    if scip.getStatus() == "inforunbd":  # without an objective it can only be the former
        scip.freeTransform()
        scip.setObjective(pyscipopt.Expr())
        if (feasibility := _optimize(scip)[0]) is not Status.optimal:
            status, bound = feasibility, math.inf if feasibility is Status.infeasible else -math.inf
    sign = -1.0 if problem.maximize else 1.0
    found = status not in (Status.unbounded, Status.infeasible) and scip.getNSols()
    return Verdict(status, sign * scip.getSolObjVal(scip.getBestSol()) if found else None, sign * bound)


def solve_file(path: str, rel_gap: float, abs_gap: float, time_limit: float | None) -> Verdict:
    """Let SCIP read a model itself, so that its answer owes nothing to our readers and reformulation."""
    scip = _new(rel_gap, abs_gap, time_limit)
    scip.readProblem(path)
    status, sign = _optimize(scip)[0], -1.0 if scip.getObjectiveSense() == "maximize" else 1.0
    bound = scip.getDualbound() if status is not Status.stalled else -sign * math.inf
    found = status not in (Status.unbounded, Status.infeasible) and scip.getNSols()
    return Verdict(
        status,
        scip.getObjVal() if found else None,
        math.copysign(math.inf, bound) if _side(bound) is None else bound,
    )


def _hides_a_zero(group: Group, member: int) -> bool:
    """Whether a sum holds the tiny number that keeps a power's base of 0 in the domain of its logarithm.

    SCIP takes that number for zero and excludes such points, so its bound would not hold for them.
    """
    sums = [step.affine for step in group.tape.steps if isinstance(step, Sums)]
    sizes = [abs(_of(table, member)) for affine in sums for table in (affine.values, affine.constant)]
    return any(np.any((size > 0) & (size < _VANISHING)) for size in sizes)


def solve_scenario(
    group: Group,
    member: int,
    lo: np.ndarray,
    hi: np.ndarray,
    cost: np.ndarray | None = None,
    *,
    cutoff: float = math.inf,
    rel_gap: float = 0.0,
    abs_gap: float = 1e-9,
    time_limit: float | None = None,
    stop: Callable[[], bool] = lambda: False,
) -> tuple[float, np.ndarray | None]:
    """Minimise a member's objective plus `cost @ x`, where `lo`, `hi` and `cost` cover the leading inputs.

    Returns a lower bound and the best point over all the inputs, if any. The bound is `cutoff` if nothing
    lies below that, so +inf means infeasible, and it is -inf if SCIP proved nothing.
    """
    least, most = _of(group.lo, member).copy(), _of(group.hi, member).copy()
    least[: len(lo)], most[: len(hi)] = np.maximum(least[: len(lo)], lo), np.minimum(most[: len(hi)], hi)
    if (least > most).any() or cutoff <= -_INFINITY:
        return cutoff, None
    if _hides_a_zero(group, member):
        return -math.inf, None
    scip = _new(rel_gap, abs_gap, time_limit)
    scip.setParams({"misc/catchctrlc": False, "numerics/feastol": FEASIBILITY / 10})
    scip.includeEventhdlr(_Watch(stop), "watch", "stops on request")
    inputs = _variables(scip, least, most, group.integer)
    added = pyscipopt.quicksum(
        float(c) * x for c, x in zip(() if cost is None else cost, inputs, strict=False)
    )
    scip.setObjective(_Scenario(scip, group, member, inputs).cost + added)
    if cutoff < _INFINITY:
        scip.setObjlimit(cutoff)
    status, bound = _optimize(scip)
    point = None
    if status is not Status.unbounded and scip.getNSols():
        best = scip.getBestSol()
        values = np.clip([scip.getSolVal(best, x) for x in inputs], least, most)
        point = np.where(group.integer, np.rint(values), values)
    scip.free()  # the event handler's reference cycle would keep it until the next collection
    return min(bound, cutoff), point
