"""A scenario translated for SCIP, and solved by it as a subproblem.

SCIP's bounds hold only up to its own tolerances, and its points still have to pass the checker.
"""

import math
import operator
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np

from gossip_jax import operations
from gossip_jax.errors import GossipError, require
from gossip_jax.model import Affine, Group, Sums, Terms, sweep
from gossip_jax.operations import Array, Interval, Operation
from gossip_jax.operations.record import EVERYWHERE
from gossip_jax.runtime import Status
from gossip_jax.tolerances import FEASIBILITY

pyscipopt = require("pyscipopt", "scip")

Model: TypeAlias = Any  # PySCIPOpt's, which is optional and so cannot be named
Expression: TypeAlias = Any  # likewise; a variable is one too

_INFINITY = 1e20  # SCIP's
_NEAREST_ZERO = 1e-9  # SCIP keeps a logarithm's operand above this: its `expr/log/minzerodistance`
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
_NATIVE: dict[str, Callable[..., Expression]] = {
    "product": operator.mul,
    "quotient": operator.truediv,
    "abs": abs,
    **{name: getattr(pyscipopt, name) for name in ("exp", "log", "sin", "cos")},
}
_FUNCTIONS = SimpleNamespace(**_NATIVE)


def _of(table: np.ndarray, member: int) -> np.ndarray:
    return table[member if len(table) > 1 else 0]


def _side(value: Array) -> float | None:
    return float(value) if abs(value) < _INFINITY else None


def add_variables(scip: Model, lo: np.ndarray, hi: np.ndarray, integer: np.ndarray) -> list[Expression]:
    return [
        scip.addVar(lb=_side(a), ub=_side(b), vtype="I" if whole else "C")
        for a, b, whole in zip(lo, hi, integer, strict=True)
    ]


class ScenarioTranslation:
    """One member's constraints, added to a model over the variables `inputs`, and its linear `cost`."""

    def __init__(self, scip: Model, group: Group, member: int, inputs: Sequence[Expression]) -> None:
        self._scip = scip
        self._member = member
        self._columns = list(inputs)  # variables and expressions
        self._sizes = [1] * len(inputs)  # the number of nodes in each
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

    def _define(self, expression: Expression, size: int) -> None:
        if size > _INLINED:
            variable = self._scip.addVar(lb=None)
            self._scip.addCons(expression - variable == 0)
            expression = variable
            size = 1
        self._columns.append(expression)
        self._sizes.append(size)

    def _parts(self, affine: Affine, row: int) -> tuple[Expression, Expression | None, int]:
        """Return a row's linear part, its nonlinear part or None, and its size."""
        entries = slice(affine.indptr[row], affine.indptr[row + 1])
        linear = pyscipopt.Expr() + float(_of(affine.constant, self._member)[row])
        nonlinear = []
        size = 1
        weights = affine.values[self._member % len(affine.values), entries].tolist()
        for column, weight in zip(affine.indices[entries], weights, strict=True):
            if weight and isinstance(self._columns[column], pyscipopt.Expr):
                linear += weight * self._columns[column]
            elif weight:
                nonlinear.append(weight * self._columns[column])
            size += self._sizes[column]
        return linear, sum(nonlinear[1:], nonlinear[0]) if nonlinear else None, size

    def _sum(self, affine: Affine, row: int) -> tuple[Expression, int]:
        linear, nonlinear, size = self._parts(affine, row)
        return linear if nonlinear is None else nonlinear + linear, size

    def _term(self, step: Terms, k: int) -> tuple[Expression, int]:
        operands = [self._columns[column] for column in step.args[:, k]]
        trees = [pyscipopt.scip.buildGenExprObj(a) for a in operands]  # which PySCIPOpt does not multiply out
        op = step.op
        param = step.param[:, k].tolist()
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

    def _solution(self, op: Operation, operand: Expression, param: list[float]) -> Expression:
        """Return a variable that the operation's relation ties to the operand."""
        assert op.relation is not None
        with np.errstate(all="ignore"):
            lo, hi = op.interval(np, [Interval(*np.array(op.domain))], param)
        result = self._scip.addVar(lb=_side(lo), ub=_side(hi), vtype="I" if op.integral else "C")
        least, body, most = op.relation(_FUNCTIONS, operand, pyscipopt.scip.buildGenExprObj(result), param)
        self._scip.addCons(pyscipopt.ExprCons(body, _side(least), _side(most)))
        return result


class _Watch(pyscipopt.Eventhdlr):  # type: ignore[name-defined]
    """A handler that asks `stop` now and then, which also lets signal handlers and other threads run."""

    def __init__(self, stop: Callable[[], bool]) -> None:
        self._stop = stop

    def eventinit(self) -> None:
        events = pyscipopt.SCIP_EVENTTYPE
        for event in (events.PRESOLVEROUND, events.NODESOLVED, events.LPSOLVED, events.ROWADDEDSEPA):
            self.model.catchEvent(event, self)

    def eventexec(self, event: Any) -> None:
        if self._stop():
            self.model.interruptSolve()


def new_model(rel_gap: float, abs_gap: float, time_limit: float | None) -> Model:
    scip = pyscipopt.Model()
    scip.hideOutput()
    seconds = _INFINITY if time_limit is None else min(max(time_limit, 0.0), _INFINITY)
    scip.setParams({"limits/gap": rel_gap, "limits/absgap": min(abs_gap, _INFINITY), "limits/time": seconds})
    return scip


def optimize(scip: Model, sign: float = 1.0) -> tuple[Status, float]:
    """Return the status, and a lower bound on `sign` times the objective."""
    try:
        scip.optimize()
    except Exception:  # PySCIPOpt's only class for numerical failure
        return Status.stalled, -math.inf
    status = _STATUS.get(scip.getStatus(), Status.stalled)
    bound = sign * scip.getDualbound()
    if status is Status.infeasible:
        return status, math.inf
    return status, -math.inf if status is Status.unbounded or _side(bound) is None else bound


def _excludes_points(group: Group, member: int, lo: np.ndarray, hi: np.ndarray) -> bool:
    """Return whether a logarithm's operand may be nearer to zero than SCIP allows, as for 0 ** x."""
    least = sweep(group.tape, Interval(lo[:, None], hi[:, None]), np.array([member])).lo
    logarithms = (step for step in group.tape.steps if isinstance(step, Terms) and step.op is operations.LOG)
    return any(np.any(least[step.args] < _NEAREST_ZERO) for step in logarithms)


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

    Return a lower bound and the best point over all the inputs, if any. The bound is `cutoff` if nothing
    lies below that, so +inf means infeasible, and it is -inf if SCIP proved nothing.
    """
    least, most = _of(group.lo, member).copy(), _of(group.hi, member).copy()
    least[: len(lo)], most[: len(hi)] = np.maximum(least[: len(lo)], lo), np.minimum(most[: len(hi)], hi)
    if (least > most).any() or cutoff <= -_INFINITY:
        return cutoff, None
    if _excludes_points(group, member, least, most):
        return -math.inf, None
    scip = new_model(rel_gap, abs_gap, time_limit)
    scip.setParams({"misc/catchctrlc": False, "numerics/feastol": FEASIBILITY / 10})
    scip.includeEventhdlr(_Watch(stop), "watch", "stops on request")
    inputs = add_variables(scip, least, most, group.integer)
    objective = ScenarioTranslation(scip, group, member, inputs).cost
    if cost is not None:
        objective += pyscipopt.quicksum(map(operator.mul, cost.tolist(), inputs))
    scip.setObjective(objective)
    if cutoff < _INFINITY:
        scip.setObjlimit(cutoff)
    status, bound = optimize(scip)
    point = None
    if status is not Status.unbounded and scip.getNSols():
        best = scip.getBestSol()
        values = np.clip([scip.getSolVal(best, x) for x in inputs], least, most)
        point = np.where(group.integer, np.rint(values), values)
    scip.free()  # the event handler's reference cycle would keep it until the next collection
    return min(bound, cutoff), point
