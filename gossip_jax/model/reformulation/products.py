"""Products of affine forms, and multiplying them out where that tightens their envelopes."""

from collections.abc import Collection

import numpy as np

from gossip_jax.model.reformulation import monomials
from gossip_jax.model.reformulation.columns import ONE, Columns, Form, direction, variable_part
from gossip_jax.runtime import paced

MAX_DISTRIBUTED = 32  # the most products that one is multiplied out into: each is a column of the LPs
MAX_CANCELLATION = 1e3  # how far the terms of a form may exceed its value for it to be multiplied out


def affine_factors(columns: Columns, column: int) -> tuple[Form, Form] | None:
    """Return the factors of a product of affine forms, or of a variable's square."""
    if column < columns.inputs:
        return None
    kind, args, data = columns.definitions[column]
    if kind == "product" or (kind == "power" and data == 2 and args[0] < columns.inputs):
        a, b = columns.expand(args[0]), columns.expand(args[-1])
        if all(ONE < max(form, default=ONE) < columns.inputs for form in (a, b)):
            return a, b
    return None


def well_scaled(columns: Columns, form: Form) -> bool:
    """Tell whether the form is bounded, and not a small difference of large terms."""
    size = np.maximum(*np.abs(np.broadcast_arrays(*columns.range(form))))
    terms = sum(abs(value) * columns.magnitude(x) for x, value in variable_part(form).items())
    return bool(np.all(np.isfinite(size) & (terms + abs(form.get(ONE, 0.0)) <= MAX_CANCELLATION * size)))


def _multiplied_out(columns: Columns, a: Form, b: Form) -> Form:
    total: Form = {}
    for x, p in a.items():
        for y, q in b.items():
            columns.add(total, {max(x, y): 1.0} if ONE in (x, y) else monomials.product(columns, x, y), p * q)
    return total


def _distributed(columns: Columns, column: int, constrained: Collection[int]) -> Form | None:
    factors = affine_factors(columns, column)
    operands = columns.definitions[column].args
    if factors is None or max(operands) < columns.inputs:
        return None
    a, b = factors
    key_a, lead_a = direction(variable_part(a))
    key_b, lead_b = direction(variable_part(b))
    if key_a == key_b:  # b = k a + c, so the product is a parabola in a
        k = lead_b / lead_a
        parabola = {monomials.power(columns, operands[0], 2.0): k}
        return columns.add(parabola, a, b.get(ONE, 0.0) - k * a.get(ONE, 0.0))
    count = len(variable_part(a)) * len(variable_part(b))
    if count == 1 and tuple(sorted([(max(a), 1.0), (max(b), 1.0)])) not in columns.by_monomial:
        return None  # shifting a factor leaves McCormick's envelope as it is: only sharing would gain
    if count > MAX_DISTRIBUTED or any(operand in constrained for operand in operands):
        return None
    return _multiplied_out(columns, a, b) if well_scaled(columns, a) and well_scaled(columns, b) else None


def distribute(columns: Columns, form: Form, constrained: Collection[int]) -> Form:
    """Multiply out small products of sums, whose terms' envelopes add up to a tighter one.

    A sum in `constrained` has a row of its own, which bounds it better than its terms do, and stays whole.
    """
    total: Form = {}
    for column, value in paced(form.items()):
        expanded = _distributed(columns, column, constrained) if column >= columns.inputs else None
        columns.add(total, {column: 1.0} if expanded is None else expanded, value)
    return total
