"""An operation's rules as routines on a few terms at once, written from the same source as NumPy runs.

Each routine's table starts with the parameters. Ranges follow column by column, the result's last.
"""

from collections.abc import Hashable
from functools import partial
from typing import Any, NamedTuple

from gossip_jax.bounding.operations.record import TANGENT_POINTS, Array, Interval, Operation
from gossip_jax.bounding.propagation import through_term
from gossip_jax.jit import machine, routines
from gossip_jax.jit.namespace import xp

_ONE = (1, 1)  # a term in a box


class Rules(NamedTuple):
    """The addresses of the routines."""

    narrow: Any  # ranges -> ranges
    estimate: Any  # ranges, and each operand's points -> each estimator's coefficients and right-hand side
    evaluate: Any  # operands -> value and gradient


def _narrow(op: Operation, param: Array, ranges: Array) -> list[Array]:
    *operands, known = (Interval(*ends) for ends in ranges)
    return [end for found in through_term(xp, op, operands, known, param) for end in found]


def _estimate(op: Operation, param: Array, ranges: Array, points: Array) -> list[Array]:
    *operands, result = (Interval(*ends) for ends in ranges)
    found = op.estimators(xp, operands, result, list(points) if op.curved else None, param)
    return [number for e in found for number in (*e.args, e.out, e.rhs)]


def _evaluate(op: Operation, param: Array, x: Array) -> list[Array]:
    return [op.value(xp, list(x), param), *op.gradient(xp, list(x), param)]


def key_of(op: Operation, parameters: int) -> Hashable:
    return "rules", op.name, op.arity, parameters


def rules(op: Operation, parameters: int) -> Rules:
    key = key_of(op, parameters)
    names = [f"{op.name}.{op.arity}.{parameters}.{rule}" for rule in Rules._fields]

    def unit(key: Hashable) -> machine.Unit:
        module: dict[str, str] = {}
        param, ranges = (parameters, *_ONE), (op.arity + 1, 2, *_ONE)
        routines.define(module, names[0], partial(_narrow, op), [param, ranges])
        routines.define(
            module, names[1], partial(_estimate, op), [param, ranges, (op.arity, TANGENT_POINTS, *_ONE)]
        )
        routines.define(module, names[2], partial(_evaluate, op), [param, (op.arity, *_ONE)])
        return machine.Unit(module, [])

    machine.load(key, unit)
    return Rules(*map(machine.address, names))
