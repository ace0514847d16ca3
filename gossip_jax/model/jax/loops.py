"""A long `scan` whose body is traced once. Its results are new variables, which know their loop."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from gossip_jax.errors import ModelError
from gossip_jax.model.expression import Expression
from gossip_jax.model.graph import Node
from gossip_jax.model.operands import as_nodes

KEEP_LOOPS = ContextVar("keep loops", default=False)
_FEWEST_TURNS = 16  # a shorter loop is unrolled, which takes little time and lets sums merge across its turns
_MOST_SERIES = 64  # numbers that change from turn to turn; more are a network's weights, better as constants


@dataclass(frozen=True, eq=False)
class Scan:
    """Its arrays hold nodes, by turn in the order of execution where they have two axes."""

    invariants: np.ndarray  # the operands
    initial: np.ndarray
    series: np.ndarray  # (turns, scalars)
    inputs: np.ndarray  # the body's variables, which stand for those three
    outputs: np.ndarray  # of the body: what it carries over, and then what is stacked
    final: np.ndarray  # the results
    stacked: np.ndarray  # (turns, scalars)

    @property
    def operands(self) -> list[Node]:
        return [*self.invariants, *self.initial, *self.series.flat]


class ScanResult(Node):
    __slots__ = ("scan",)
    scan: Scan

    def __init__(self) -> None:
        super().__init__("variable", (), "a loop's result")


def _fresh(shape: tuple[int, ...], make: Callable[[], Node] = ScanResult) -> Expression:
    return Expression(np.array([make() for _ in range(np.prod(shape, dtype=int))], object).reshape(shape))


def _joined(arrays: Sequence[Any], *leading: int) -> np.ndarray:
    tables = [as_nodes(array).reshape(*leading, -1) for array in arrays]
    return np.concatenate([np.empty((*leading, 0), object), *tables], axis=-1)


def _dependent(body: Any, given: Sequence[Any], carried: Sequence[Any]) -> set[int]:
    """Return the ids of the body's variables that depend on the `given` ones, in some turn."""
    found = set(map(id, given))
    size = -1
    while size < len(found):
        size = len(found)
        for equation in body.eqns:
            if not found.isdisjoint(map(id, equation.invars)):
                found.update(map(id, equation.outvars))
        found.update(id(var) for var, out in zip(carried, body.outvars, strict=False) if id(out) in found)
    return found


def _history(
    closed: Any, parts: Sequence[Sequence[Any]], wanted: Sequence[Any], params: Any
) -> tuple[Any, Any]:
    """Run the loop on numbers, with zeros for variables. Return its carry, and some values of every turn."""
    body = getattr(closed, "jaxpr", closed)
    constants, carry, series = (
        [np.zeros(x.shape) if isinstance(x, Expression) else x for x in part] for part in parts
    )
    carry = [np.asarray(x, var.aval.dtype) for x, var in zip(carry, body.outvars, strict=False)]
    watched = body.replace(outvars=[*body.outvars[: len(carry)], *wanted])

    def turn(carry: Any, items: Any) -> tuple[Any, Any]:
        found = jax.core.eval_jaxpr(watched, getattr(closed, "consts", ()), *constants, *carry, *items)
        return found[: len(carry)], found[len(carry) :]

    with jax.core.eval_context():
        found = jax.lax.scan(turn, carry, series, length=params["length"], reverse=params["reverse"])
    return jax.tree.map(np.asarray, found)


def kept(run: Callable[[Any, list[Any]], list[Any]], params: Any, *parts: Sequence[Any]) -> list[Any] | None:
    """Return a scan's results, or None if it must be unrolled. `parts` are its constants, carry and series.

    Whatever depends on no variable, such as the time, is computed beforehand and becomes one more series.
    """
    closed = params["jaxpr"]
    body = getattr(closed, "jaxpr", closed)
    operands = dict(zip(map(id, body.invars), (x for part in parts for x in part), strict=True))
    turns, carried = params["length"], len(parts[1])
    constant_vars, carry_vars = body.invars[: len(parts[0])], body.invars[len(parts[0]) :][:carried]
    dependent = _dependent(
        body, [v for v in body.invars if isinstance(operands[id(v)], Expression)], carry_vars
    )
    moving = [k for k, var in enumerate(carry_vars) if id(var) in dependent]
    if not KEEP_LOOPS.get() or turns < _FEWEST_TURNS or not moving:
        return None

    equations = [e for e in body.eqns if not dependent.isdisjoint(map(id, e.invars))]
    outvars = [*(body.outvars[k] for k in moving), *body.outvars[carried:]]
    read = {
        id(v): v for v in [*(v for e in equations for v in e.invars), *outvars] if not isinstance(v, Literal)
    }
    fixed = dict(zip(map(id, body.constvars), map(np.asarray, getattr(closed, "consts", ())), strict=True))
    fixed |= {id(var): operands[id(var)] for var in constant_vars}
    hoisted = [var for key, var in read.items() if key not in dependent and key not in fixed]
    results = list(parts[1])
    series = [(v, operands[id(v)]) for v in body.invars[len(parts[0]) + carried :] if id(v) in dependent]
    if hoisted or len(moving) < carried:
        results, history = _history(closed, parts, hoisted, params)
        fixed |= {id(var): x[0] for var, x in zip(hoisted, history, strict=True) if np.all(x == x[0])}
        series += [(var, x) for var, x in zip(hoisted, history, strict=True) if id(var) not in fixed]
    if sum(x.size for _, x in series) > _MOST_SERIES * turns or any(v.aval.dtype == bool for v, _ in series):
        return None

    invariant_vars = [var for var in constant_vars if id(var) in dependent]
    symbolic = [*invariant_vars, *(carry_vars[k] for k in moving), *(var for var, _ in series)]
    inputs = [_fresh(var.aval.shape, lambda: Node("variable", (), "a loop's state")) for var in symbolic]
    numeric = [var for key, var in read.items() if key in fixed and key not in dependent]
    rest = SimpleNamespace(constvars=[], invars=[*symbolic, *numeric], eqns=equations, outvars=outvars)
    token = KEEP_LOOPS.set(False)
    try:
        outputs = run(rest, [*inputs, *(fixed[id(var)] for var in numeric)])
    except ModelError:  # as where the turn's number is an index
        return None
    finally:
        KEEP_LOOPS.reset(token)

    order = slice(None, None, -1 if params["reverse"] else 1)
    final = [_fresh(carry_vars[k].aval.shape) for k in moving]
    stacked = [_fresh((turns, *var.aval.shape)) for var in body.outvars[carried:]]
    scan = Scan(
        invariants=_joined([operands[id(var)] for var in invariant_vars]),
        initial=_joined([parts[1][k] for k in moving]),
        series=_joined([x for _, x in series], turns)[order],
        inputs=_joined(inputs),
        outputs=_joined(outputs),
        final=_joined(final),
        stacked=_joined(stacked, turns)[order],
    )
    for node in (*scan.final, *scan.stacked.flat):
        node.scan = scan
    for k, result in zip(moving, final, strict=True):
        results[k] = result
    return [*results, *stacked]
