"""Finite bounds that a formulation's linear rows imply, for variables declared without them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gossip_jax.model.formulation import Formulation
from gossip_jax.model.graph import Number, always
from gossip_jax.model.guards import guarded
from gossip_jax.model.reformulation.columns import ONE, Columns, Form, variable_part
from gossip_jax.model.reformulation.lifting import affine_rows
from gossip_jax.model.validation import check_formulation

_PAD = 1e-9  # of a row's magnitudes: far more than the rounding of its sum
_ROUNDS = 10  # each is a pass over all rows; a bound that is still infinite then gives a weaker relaxation


def implied_bounds(formulation: Formulation, wanted: Sequence[int]) -> tuple[list[Number], list[Number]]:
    """Return every input's bounds, with infinite ones replaced until those of the `wanted` are finite.

    A derived bound is the loosest over the scenarios, so it holds for their mean data too.
    """
    lo, hi = [x.lo for x in formulation.inputs], [x.hi for x in formulation.inputs]
    if all(always(hi[j] - lo[j] < np.inf) for j in wanted):
        return lo, hi
    check_formulation(formulation, [str(scenario) for scenario in formulation.scenarios])
    columns = Columns([x._replace(integer=False) for x in formulation.inputs])
    leaves = {x.node: {k: 1.0} for k, x in enumerate(formulation.inputs)}
    sides = guarded(replace(formulation, links=()).roots[1:])
    forms = list(affine_rows(columns, leaves, formulation.rows, sides))
    for _ in range(_ROUNDS):
        found: dict[tuple[int, bool], list[float]] = defaultdict(list)
        with np.errstate(all="ignore"):
            for form in forms:
                for j, upper, bound in _limits(form, lo, hi):
                    found[j, upper].append(bound)
        for (j, upper), bounds in found.items():
            if upper:
                hi[j] = np.minimum(hi[j], min(bounds))
            else:
                lo[j] = np.maximum(lo[j], max(bounds))
        if not found or all(always(hi[j] - lo[j] < np.inf) for j in wanted):
            break
    return lo, hi


def _limits(form: Form, lo: list[Number], hi: list[Number]) -> Iterator[tuple[int, bool, float]]:
    """Yield (input, is an upper bound, bound) for each infinite bound that `form <= 0` makes finite."""
    terms = variable_part(form)
    least = {j: a * np.where(a > 0, lo[j], np.where(a < 0, hi[j], 0.0)) for j, a in terms.items()}
    unlimited = [j for j, value in least.items() if not np.isfinite(value).all()]
    if len(unlimited) > 1:
        return
    parts = [form.get(ONE, 0.0), *(value for value in least.values() if np.isfinite(value).all())]
    slack = _PAD * sum(map(abs, parts)) - sum(parts)
    for j in unlimited or terms:
        upper = always(terms[j] > 0)
        if (upper or always(terms[j] < 0)) and not np.isfinite(hi[j] if upper else lo[j]).all():
            bounds = (slack + (0.0 if unlimited else least[j])) / terms[j]
            if np.isfinite(bounds).all():
                yield j, upper, float(np.max(bounds) if upper else np.min(bounds))
