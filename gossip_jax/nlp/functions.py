"""The functions of `Equations`, and their derivatives, on one lane at a time."""

from functools import partial
from typing import Any

import numpy as np

from gossip_jax.compiler import FloatRows, Floats, IntRows, Ints, Record, floats, kernel, rows_of, whole, xp
from gossip_jax.compiler.layouts import Layout, Routine, annotations
from gossip_jax.compiler.routines import WIDTH, Elementwise
from gossip_jax.model.tape import Terms
from gossip_jax.nlp.equations import Equations
from gossip_jax.nlp.program import STEEPEST
from gossip_jax.operations.record import Array, Operation


def _to_second_order(op: Operation, param: Array, x: Array) -> list[Array]:
    second = op.hessian(xp, list(x), param)
    pairs = (second[i][j] for i in range(op.arity) for j in range(i + 1))
    return [op.value(xp, list(x), param), *op.gradient(xp, list(x), param), *pairs]


def derivatives(op: Operation, parameters: int) -> Any:
    """A routine from parameters and operands to the value, the gradient and the Hessian's lower triangle."""
    name = f"{op.name}.{op.arity}.{parameters}.derivatives"
    return Elementwise(name, partial(_to_second_order, op), [(parameters, 1, 1), (op.arity, 1, 1)])


class _Group(Record):
    count: int
    arity: int
    pairs: int
    parameters: int
    args: IntRows  # (terms, arity)
    param: FloatRows
    rule: Routine

    def __init__(self, t: Terms) -> None:
        self.count, self.arity, self.parameters = len(t.out), t.op.arity, len(t.param)
        self.pairs, self.args = self.arity * (self.arity + 1) // 2, whole(t.args.T)
        self.param, self.rule = rows_of(t.param[:, :, 0].T), derivatives(t.op, len(t.param))


class Functions(Record):
    """The names are those of `Equations`. Tables have a row for each lane."""

    n: int  # free columns
    m: int  # constraints
    lane: int
    width: int  # of the program
    item_count: int
    group_count: int
    groups: list[_Group]
    columns: Ints
    fixed: FloatRows
    coefficients: FloatRows
    constant: FloatRows
    weight: FloatRows
    entries: int
    row: Ints
    item: Ints
    jacobian_size: int
    jacobian_row: Ints
    jacobian_col: Ints
    jacobian_entry: Ints
    jacobian_slope: Ints
    hessian_size: int
    hessian_row: Ints
    hessian_col: Ints
    hessian_item: Ints
    hessian_curvature: Ints
    # At the latest point.
    point: Floats
    items: Floats
    slopes: Floats
    curvatures: Floats
    item_weights: Floats
    given: FloatRows
    found: FloatRows

    def __init__(self, e: Equations) -> None:
        self.n, self.m, self.lane, self.width = len(e.columns), len(e.side_lo), 0, len(e.fixed)
        self.groups = groups = [_Group(t) for t in e.terms]
        self.group_count, self.item_count = len(groups), self.n + sum(g.count for g in groups)
        self.entries, self.jacobian_size, self.hessian_size = map(
            len, (e.item, e.jacobian_row, e.hessian_row)
        )
        for name, kind in annotations(Functions).items():
            if isinstance(kind, Layout) and hasattr(e, name):
                setattr(
                    self,
                    name,
                    rows_of(getattr(e, name).T) if kind.dimensions == 2 else whole(getattr(e, name)),
                )
        self.point, self.items, self.item_weights = floats(self.width, self.item_count, self.item_count)
        self.slopes = np.ones(self.n + sum(g.count * g.arity for g in groups))
        self.curvatures = np.zeros(sum(g.count * g.pairs for g in groups))
        rows = max((g.parameters + 1 + g.arity + g.pairs for g in groups), default=0)
        self.given, self.found = np.zeros((2, rows, WIDTH))


def finite(derivative: float) -> float:
    return xp.where(derivative == derivative, xp.clip(derivative, -STEEPEST, STEEPEST), 0.0)


@kernel
def choose_lane(f: Functions, lane: int) -> None:
    f.lane, f.point[: f.width] = lane, f.fixed[lane]


@kernel
def evaluate(f: Functions, x: Floats, values: Floats) -> None:
    """The constraints, then the objective; NaN where a term is undefined. The terms' derivatives are kept."""
    for j in range(f.n):
        f.items[j] = f.point[f.columns[j]] = x[j]
    item, slope, curvature = f.n, f.n, 0
    for number in range(f.group_count):
        g = f.groups[number]
        for first in range(0, g.count, WIDTH):
            count = min(WIDTH, g.count - first)
            for b in range(count):
                for k in range(g.parameters):
                    f.given[k, b] = g.param[first + b, k]
                for k in range(g.arity):
                    f.given[g.parameters + k, b] = f.point[g.args[first + b, k]]
            g.rule(f.given[0], f.found[0])
            for b in range(count):
                f.items[item + first + b] = f.found[0, b]
                for k in range(g.arity):
                    f.slopes[slope + k * g.count + first + b] = finite(f.found[1 + k, b])
                for k in range(g.pairs):
                    f.curvatures[curvature + k * g.count + first + b] = f.found[1 + g.arity + k, b]
        item, slope, curvature = item + g.count, slope + g.count * g.arity, curvature + g.count * g.pairs
    values[: f.m + 1], coefficients = f.constant[f.lane], f.coefficients[f.lane]
    for e in range(f.entries):
        values[f.row[e]] += coefficients[e] * f.items[f.item[e]]


@kernel
def weigh_items(f: Functions, weights: Floats) -> None:
    """For the Hessian of `weights @ values`."""
    f.item_weights[: f.item_count], coefficients = 0, f.coefficients[f.lane]
    for e in range(f.entries):
        f.item_weights[f.item[e]] += coefficients[e] * weights[f.row[e]]
