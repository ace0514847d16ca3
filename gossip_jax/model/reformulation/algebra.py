"""Products, powers and functions of linear forms, as linear forms over further columns."""

import numpy as np

from gossip_jax import operations
from gossip_jax.model import graph
from gossip_jax.model.reformulation import jumps, monomials
from gossip_jax.model.reformulation.columns import ONE, Columns, Form, is_constant
from gossip_jax.model.ties import exact_inverse


def fold(columns: Columns, kind: str, operands: list[Form]) -> Form | None:
    """Evaluate a function of fixed variables. If undefined it stays a term, and the model is infeasible."""
    if columns.exact or not all(map(is_constant, operands)):
        return None
    value = graph.FUNCTIONS[kind](*(form.get(ONE, 0.0) for form in operands))
    return columns.scale({ONE: 1.0}, graph.compact(value)) if np.isfinite(value).all() else None


def function(columns: Columns, kind: str, form: Form) -> Form:
    if (folded := fold(columns, kind, [form])) is not None:
        return folded
    if operations.FUNCTIONS[kind].integral:
        return jumps.rounded(columns, kind, form)
    if kind == "abs":
        coefficient, column = columns.split(form)
        return {columns.define(kind, (column,)): abs(coefficient)}
    return {columns.define(kind, (columns.column(columns.with_squares(form)),)): 1.0}


def multiply(columns: Columns, a: Form, b: Form) -> Form:
    if is_constant(a):
        return columns.scale(b, a.get(ONE, 0.0))
    if is_constant(b):
        return columns.scale(a, b.get(ONE, 0.0))
    p, x = columns.split(a)
    q, y = columns.split(b)
    return columns.scale(columns.scale(monomials.product(columns, x, y), p), q)


def divide(columns: Columns, a: Form, b: Form) -> Form:
    if is_constant(b):
        divisor = b.get(ONE, 0.0)
        if np.all(divisor) and (not columns.exact or exact_inverse(divisor)):
            return columns.scale(a, 1 / divisor)
        return {columns.define("quotient", (columns.column(a), columns.column(b))): 1.0}
    return multiply(columns, a, power(columns, b, -1.0))


def power(columns: Columns, form: Form, exponent: float) -> Form:
    if exponent in (0, 1):
        return form if exponent else {ONE: 1.0}
    form = columns.with_squares(form)
    coefficient, column = columns.split(form)
    scale = graph.compact(np.power(coefficient, exponent))
    # A coefficient moves out only if that keeps the domain: (c x)**0.5 is defined for any x where c = 0.
    keeps_domain = (exponent.is_integer() and exponent > 0) or np.all(scale)
    if not (keeps_domain and np.isfinite(scale).all()) or (columns.exact and abs(coefficient) != 1):
        return {monomials.power(columns, columns.column(form), exponent): 1.0}
    return columns.scale({monomials.power(columns, column, exponent): 1.0}, scale)
