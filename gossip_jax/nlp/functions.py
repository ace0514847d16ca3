"""Evaluates a `SmoothForm` and its derivatives in compiled code, one lane at a time."""

from functools import partial
from typing import Any

import numpy as np

from gossip_jax.compiler import FloatRows, Floats, IntRows, Ints, Record, kernel, rows_of, whole, xp
from gossip_jax.compiler.layouts import ArrayLayout, Routine, annotations
from gossip_jax.compiler.routines import WIDTH, Elementwise
from gossip_jax.model.tape import Terms
from gossip_jax.nlp.program import STEEPEST
from gossip_jax.nlp.smooth_form import SmoothForm
from gossip_jax.operations.record import Array, Operation


def _to_second_order(op: Operation, param: Array, x: Array) -> list[Array]:
    operands = list(x)
    w = op.value(xp, operands, param)
    second = op.hessian(xp, operands, param)
    pairs = (second[i][j] for i in range(op.arity) for j in range(i + 1))
    return [w, *op.derivative(xp, operands, w, param), *pairs]


def derivatives(op: Operation, parameters: int) -> Any:
    """Return the routine for the value, the gradient and the lower triangle of the Hessian."""
    name = f"{op.name}.{op.arity}.{parameters}.derivatives"
    return Elementwise(name, partial(_to_second_order, op), [(parameters, 1, 1), (op.arity, 1, 1)])


class _Group(Record):
    """The terms of one operation."""

    count: int
    arity: int
    pairs: int  # entries in the lower triangle of a term's Hessian
    parameters: int
    args: IntRows  # (terms, arity)
    param: FloatRows  # (terms, parameters)
    rule: Routine

    def __init__(self, t: Terms) -> None:
        self.count = len(t.out)
        self.arity = t.op.arity
        self.pairs = self.arity * (self.arity + 1) // 2
        self.parameters = len(t.param)
        self.args = whole(t.args.T)
        self.param = rows_of(t.param[:, :, 0].T)
        self.rule = derivatives(t.op, len(t.param))


class CompiledEquations(Record):
    """A `SmoothForm` as kernels see it. The arrays have its names, and tables have a row for each lane."""

    n: int  # free columns
    m: int  # constraints
    lane: int
    width: int  # the program's columns, fixed ones included
    item_count: int  # the free columns, and then the terms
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
    point: Floats  # (width,)
    items: Floats  # (item_count,)
    slopes: Floats  # 1 for each free column; then by group, operand and term
    curvatures: Floats  # by group, pair of operands and term
    item_weights: Floats  # (item_count,)
    given: FloatRows  # (rows, WIDTH): the arguments of a group's routine
    found: FloatRows  # and its results

    def __init__(self, form: SmoothForm) -> None:
        groups = [_Group(t) for t in form.terms]
        self.n = len(form.columns)
        self.m = len(form.side_lo)
        self.lane = 0
        self.width = len(form.fixed)
        self.item_count = self.n + sum(g.count for g in groups)
        self.group_count = len(groups)
        self.groups = groups
        self.entries = len(form.item)
        self.jacobian_size = len(form.jacobian_row)
        self.hessian_size = len(form.hessian_row)
        for name, kind in annotations(CompiledEquations).items():
            if isinstance(kind, ArrayLayout) and hasattr(form, name):
                array = getattr(form, name)
                setattr(self, name, rows_of(array.T) if kind.dimensions == 2 else whole(array))
        self.point = np.zeros(self.width)
        self.items = np.zeros(self.item_count)
        self.item_weights = np.zeros(self.item_count)
        self.slopes = np.ones(self.n + sum(g.count * g.arity for g in groups))
        self.curvatures = np.zeros(sum(g.count * g.pairs for g in groups))
        rows = max((g.parameters + 1 + g.arity + g.pairs for g in groups), default=0)
        self.given, self.found = np.zeros((2, rows, WIDTH))


def finite(derivative: float) -> float:
    return xp.where(derivative == derivative, xp.clip(derivative, -STEEPEST, STEEPEST), 0.0)


@kernel
def choose_lane(f: CompiledEquations, lane: int) -> None:
    f.lane = lane
    f.point[: f.width] = f.fixed[lane]


@kernel
def evaluate(f: CompiledEquations, x: Floats, values: Floats) -> None:
    """Write the constraints and then the objective, NaN where undefined, and keep the terms' derivatives."""
    for j in range(f.n):
        f.items[j] = f.point[f.columns[j]] = x[j]
    item = f.n  # where the next group starts in each array
    slope = f.n
    curvature = 0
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
        item += g.count
        slope += g.count * g.arity
        curvature += g.count * g.pairs
    values[: f.m + 1] = f.constant[f.lane]
    coefficients = f.coefficients[f.lane]
    for e in range(f.entries):
        values[f.row[e]] += coefficients[e] * f.items[f.item[e]]


@kernel
def weigh_items(f: CompiledEquations, weights: Floats) -> None:
    """Find each item's coefficient in `weights @ values`, from which the Hessian of that follows."""
    f.item_weights[: f.item_count] = 0
    coefficients = f.coefficients[f.lane]
    for e in range(f.entries):
        f.item_weights[f.item[e]] += coefficients[e] * weights[f.row[e]]
