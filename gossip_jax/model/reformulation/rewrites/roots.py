"""Roots of products, as in Chen's mean (a b (a + b) / 2) ** (1 / 3), so that a signomial's hull sees them."""

import numpy as np

from gossip_jax.model.graph import always, compact
from gossip_jax.model.reformulation import monomials
from gossip_jax.model.reformulation.algebra import multiply, power
from gossip_jax.model.reformulation.columns import ONE, Columns, Form, variable_part
from gossip_jax.model.reformulation.ranges import form_range

_PAD = 1e-14  # relative: more than the rounding of two powers
_SMALL = 1e-2  # the most that an offset may change a root, relative to its greatest value


def factored(columns: Columns, form: Form) -> Form:
    """Write a sum of products as their common factor times an affine form, if that is positive throughout."""
    terms = {column: dict(monomials.factors(columns, column)) for column in variable_part(form)}
    if len(terms) < 2 or not all(always(form[column] > 0) for column in terms):
        return form
    shared = set.intersection(*map(set, terms.values()))
    common = {x: min(exponents[x] for exponents in terms.values()) for x in shared}
    rest: Form = {}
    for column, exponents in terms.items():
        left = [(x, e - common.get(x, 0.0)) for x, e in exponents.items() if e != common.get(x)]
        if not common or len(left) > 1 or any(e != 1 or x >= columns.inputs for x, e in left):
            return form
        rest[left[0][0] if left else ONE] = form[column]
    if any(columns.lowest(x) < 0 for x in variable_part(rest) | common):
        return form
    product = multiply(columns, {monomials.rebuild(columns, common): 1.0}, rest)
    return columns.add(product, {ONE: 1.0}, form.get(ONE, 0.0))


def cap(columns: Columns, root: Form, operand: Form, exponent: float) -> None:
    """Bound (offset + product) ** exponent by the product's own root, since the offset hides its factors."""
    product = variable_part(operand)
    offset = operand.get(ONE, 0.0)
    if len(product) != 1 or len(root) != 1 or not always(offset > 0):
        return
    factors = monomials.factors(columns, max(product))
    lo, hi = form_range(columns, product)
    if len(factors) < 2 or not lo >= 0 or any(columns.lowest(x) < 0 for x, _ in factors):
        return
    most = compact((lo + offset) ** exponent * (1 + _PAD) - lo**exponent)  # the difference only shrinks
    if np.max(most) <= _SMALL * hi**exponent:
        columns.caps[max(root)] = columns.add({**root, ONE: -most}, power(columns, product, exponent), -1.0)
