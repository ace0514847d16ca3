"""Rewrites that give one term to a function whose factors would hide its convexity or its limits.

Each returns an equal form. A rewritten function takes its limit where the written one is 0 / 0 or 0 log 0,
which only widens what is bounded: the checker still judges points by the model as written.
"""

from gossip_jax.model.reformulation.algebra import multiply, power
from gossip_jax.model.reformulation.columns import ONE, Columns, Form, is_constant
from gossip_jax.model.reformulation.rewrites import convex_forms, entropies, log_means, perspectives, roots


def product(columns: Columns, a: Form, b: Form) -> Form:
    for factor, other in (a, b), (b, a):
        if not (is_constant(factor) or columns.is_affine(other)):
            for rule in perspectives.multiplied_in, entropies.multiplied_in:
                found = rule(columns, factor, other)
                if found is not None:
                    return found
    return monomial(columns, multiply(columns, a, b))


def monomial(columns: Columns, form: Form) -> Form:
    """Rewrite a product, quotient or power that has just been formed."""
    for rule in log_means.merged, convex_forms.merged_exponentials:
        found = rule(columns, max(form)) if len(form) == 1 and ONE not in form else None
        if found is not None:
            form = columns.scale(found, form[max(form)])
    return form


def root(columns: Columns, form: Form, exponent: float) -> Form:
    """Lift a power of a sum, with an exponent between 0 and 1."""
    form = roots.factored(columns, form)
    result = power(columns, form, exponent)
    roots.cap(columns, result, form, exponent)
    return result


def total(columns: Columns, form: Form) -> Form:
    """Rewrite a sum that is complete: a row, the objective or the operand of a function."""
    if columns.is_affine(form):
        return form
    return convex_forms.with_convex_terms(columns, entropies.paired(columns, form))
