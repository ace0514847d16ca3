"""An operation's rules as routines on a few terms at once, written from the same source as NumPy runs.

Each routine's table starts with the parameters. Ranges follow column by column, the result's last.
"""

from functools import partial
from typing import NamedTuple

from gossip_jax.compiler import Elementwise, xp
from gossip_jax.operations import TANGENT_POINTS, Array, Interval, Operation

_ONE = (1, 1)  # the rules take arrays (terms, boxes), and here there is one of each


class OperationRoutines(NamedTuple):
    narrow: Elementwise  # ranges -> ranges
    estimate: Elementwise  # ranges, and each operand's points -> each estimator's coefficients and side
    evaluate: Elementwise  # operands -> value and gradient


def _narrow(op: Operation, param: Array, ranges: Array) -> list[Array]:
    *operands, known = (Interval(*ends) for ends in ranges)
    forward = op.interval(xp, operands, param)
    result = Interval(xp.maximum(forward.lo, known.lo), xp.minimum(forward.hi, known.hi))
    return [end for found in (*op.reverse(xp, operands, result, param), result) for end in found]


def _estimate(op: Operation, param: Array, ranges: Array, points: Array) -> list[Array]:
    *operands, result = (Interval(*ends) for ends in ranges)
    found = op.estimators(xp, operands, result, list(points) if op.curved else None, param)
    return [number for e in found for number in (*e.args, e.out, e.rhs)]


def _evaluate(op: Operation, param: Array, x: Array) -> list[Array]:
    return [op.value(xp, list(x), param), *op.gradient(xp, list(x), param)]


def rules(op: Operation, parameters: int) -> OperationRoutines:
    name = f"{op.name}.{op.arity}.{parameters}"
    param = (parameters, *_ONE)
    ranges = (op.arity + 1, 2, *_ONE)
    points = (op.arity, TANGENT_POINTS, *_ONE)
    return OperationRoutines(
        Elementwise(f"{name}.narrow", partial(_narrow, op), [param, ranges]),
        Elementwise(f"{name}.estimate", partial(_estimate, op), [param, ranges, points]),
        Elementwise(f"{name}.evaluate", partial(_evaluate, op), [param, (op.arity, *_ONE)]),
    )
