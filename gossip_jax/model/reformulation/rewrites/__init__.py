"""Rewrites that give one term to a function whose factors would hide its convexity or its limits.

Each returns an equal form. A rewritten function takes its limit where the written one is 0 / 0 or 0 log 0,
which only widens what is bounded: the checker still judges points by the model as written.
"""

from gossip_jax.model.reformulation.algebra import multiply, power
from gossip_jax.model.reformulation.columns import ONE, Columns, Form, is_constant
from gossip_jax.model.reformulation.rewrites import convex_forms, entropies, log_means, perspectives, roots


def product(columns: Columns, a: Form, b: Form) -> Form:
    for factor, other in () if is_constant(a) or is_constant(b) else ((a, b), (b, a)):
        if not columns.is_affine(other):
            for rule in perspectives.multiplied_in, entropies.multiplied_in:
                if (found := rule(columns, factor, other)) is not None:
                    return found
    return monomial(columns, multiply(columns, a, b))


def monomial(columns: Columns, form: Form) -> Form:
    """A product, quotient or power that has just been formed."""
    for rule in log_means.merged, convex_forms.merged_exponentials:
        if len(form) == 1 and (column := max(form)) != ONE and (found := rule(columns, column)) is not None:
            form = columns.scale(found, form[column])
    return form


def root(columns: Columns, form: Form, exponent: float) -> Form:
    """A power of a sum, with an exponent between 0 and 1."""
    form = roots.factored(columns, form)
    result = power(columns, form, exponent)
    roots.cap(columns, result, form, exponent)
    return result


def total(columns: Columns, form: Form) -> Form:
    """A sum that is complete: a row, the objective or the operand of a function."""
    if columns.is_affine(form):
        return form
    return convex_forms.uncovered(columns, entropies.paired(columns, form))
