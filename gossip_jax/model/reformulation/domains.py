"""The edges of domains, where an operand takes only isolated values, as a function of integers does.

A box is closed and its ranges are rounded outward, so no branching can cut off a pole that such an operand
meets. A row does: it keeps the operand as far from the pole as the nearest of its other values.

Rounding can also put a value that is on an edge to one side of it, as in sqrt(0.3 * k - 0.9) at k = 3. The
relaxation takes such a value to be on the edge, and the checker is made to agree.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from gossip_jax.model import graph
from gossip_jax.model.graph import Node, Number, compact
from gossip_jax.model.reformulation import monomials
from gossip_jax.model.reformulation.algebra import function, multiply
from gossip_jax.model.reformulation.columns import ONE, Columns, Form, equals, is_constant
from gossip_jax.model.reformulation.discrete import Discreteness, grid, has_whole_numbers, listed, values_of
from gossip_jax.model.reformulation.ranges import form_range
from gossip_jax.model.undefined import critical_operand

_POWERS = ("pow", "variable_pow")  # whose domain depends on the exponent
_ON_EDGE = 1e-13  # of an operand's terms: what the rounding of a few operations can leave of a zero
_SHORT = 1 - 1e-6  # of a distance that was computed in floating point, to keep the point that it belongs to


def _distance(columns: Columns, form: Form) -> Number | None:
    """Return how near to 0 the other values of a form come, or None if that is not known."""
    if points := grid(columns, form):
        return 1.0 if points == 1 else _SHORT / points
    if (found := listed(columns, form)) is None:
        return None
    nearest = np.where(abs(found.value) > _ON_EDGE * found.size, abs(found.value), np.inf).min(axis=0)
    return compact(np.where(nearest < np.inf, _SHORT * nearest, 1.0))


def _factors(columns: Columns, form: Form) -> Iterator[Form]:
    """Yield simpler forms, none of which may be 0 if this one may not."""
    if len(form) != 1 or is_constant(form):
        return
    (column,) = form
    kind, args, data = columns.definitions[column]
    if column in columns.monomials:
        yield from ({base: 1.0} for base, _ in monomials.factors(columns, column))
    elif kind in ("product", "quotient", "power", "abs"):
        yield from ({arg: 1.0} for arg in args)
    elif kind == "sum":
        yield data
    elif kind == "log":
        yield columns.add({ONE: -1.0}, columns.expand(args[0]))


def _may_vanish(columns: Columns, form: Form) -> bool:
    lo, hi = form_range(columns, form)
    noise = _ON_EDGE * np.max(abs(form.get(ONE, 0.0)))
    return bool(lo <= noise and hi >= -noise)


def _keep_from_zero(columns: Columns, form: Form, side: int, active: Form) -> dict[int, Number]:
    """Keep the form from 0 by rows, where the test `active` holds. `side` is its sign if it must have one.

    Return the least magnitude of each column that is kept from 0 and may lie on either side of it.
    """
    holes = {}
    pending = [(form, side)]
    while pending:
        form, side = pending.pop()
        is_isolated = values_of(columns, form) >= Discreteness.ISOLATED
        if is_constant(form) or (is_isolated and not _may_vanish(columns, form)):
            continue
        distance = _distance(columns, form) if is_isolated else None
        if distance is None:
            pending += [(factor, 0) for factor in _factors(columns, form)]
            continue
        lo, hi = form_range(columns, form)
        if not side and min(-lo, hi) < np.min(distance) / 2:
            side = 1 if hi > -lo else -1
        size = columns.scale(form, side) if side else function(columns, "abs", form)
        columns.conditions.append(columns.add(size, active, -distance))
        if not side:
            coefficient, column = columns.split(form)
            holes[column] = np.min(distance / abs(coefficient))
    return holes


def _with_bounded_powers(columns: Columns, form: Form, holes: Mapping[int, Number]) -> Form:
    """Make each negative power of a column in `holes` a factor of its own, which has finite bounds.

    Inside a quotient the power would be unbounded, until the search had decided the column's sign.
    """
    if len(form) != 1 or is_constant(form):
        return form
    ((column, coefficient),) = form.items()
    exponents = dict(monomials.factors(columns, column))
    powers = [(x, exponents.pop(x)) for x in holes if exponents.get(x, 0.0) < 0]
    if not powers:
        return form
    result = {monomials.rebuild(columns, exponents): coefficient}
    for base, exponent in powers:
        term = monomials.power(columns, base, exponent)
        most = (_SHORT * holes[base]) ** exponent
        columns.conditions += [{term: sign, ONE: most} for sign in (1.0, -1.0)]
        result = multiply(columns, result, {columns.define("sum", (term,), {term: 1.0}): 1.0})
    return result


def _scenarios_with_poles(node: Node, forms: Mapping[Node, Form]) -> Number:
    """Return 1 in the scenarios in which the node has the poles of its operation, and 0 in the others."""
    if node.kind not in _POWERS:
        return 1.0
    exponent = forms[node.args[1]]
    return compact((exponent.get(ONE, 0.0) < 0) * 1.0) if is_constant(exponent) else 0.0


def restrict(columns: Columns, node: Node, form: Form, forms: Mapping[Node, Form]) -> Form:
    """Record what the node's domain asks of isolated values, and return its form, which that may improve."""
    place, use = critical_operand(node)
    if use is None or not use.is_partial:
        return form
    op = use.op
    operand = node.args[place]
    if columns.is_affine(forms[operand]) and values_of(columns, forms[operand]) == Discreteness.ANY:
        return form
    bare = operand.args[1] if operand.kind == "guard" else operand
    scenarios = _scenarios_with_poles(node, forms)
    for edge in sorted({*op.poles, *filter(math.isfinite, op.domain)}):
        beyond = columns.add(dict(forms[bare]), {ONE: -edge})
        if _is_in_doubt(columns, beyond):
            columns.edges.setdefault(bare, set()).add(float(edge))
        if edge not in op.poles or equals(scenarios, 0.0):
            continue
        side = 0 if node.kind in _POWERS else {op.domain.lo: 1, op.domain.hi: -1}.get(edge, 0)
        away = columns.add(dict(forms[operand]), {ONE: -edge})
        holes = _keep_from_zero(columns, away, side, {ONE: scenarios})
        if equals(scenarios, 1.0):
            form = _with_bounded_powers(columns, form, holes)
        if bare is not operand:
            _keep_from_zero(columns, beyond, 0, columns.scale(forms[operand.args[0]], scenarios))
    return form


def _is_in_doubt(columns: Columns, form: Form) -> bool:
    """Tell whether rounding may decide on which side of 0 an isolated value of the form falls."""
    values = values_of(columns, form)
    if (
        values == Discreteness.ANY
        or len(form) < 2
        or (values == Discreteness.WHOLE and has_whole_numbers(form))
    ):
        return False
    return _may_vanish(columns, form)


def snapped(roots: Sequence[Node], edges: Mapping[Node, set[float]]) -> Sequence[Node]:
    """Rebuild the roots for the checker, with these operands on an edge if only rounding keeps them off."""
    sizes: dict[Node, Node] = {}  # of each sum: the total of its terms' magnitudes

    def rule(node: Node, args: Sequence[Node]) -> Node:
        new = graph.with_args(node, args)
        if node.kind == "sum":
            sizes[node] = graph.weighted_sum([sizes[arg] for arg in node.args], [abs(w) for w in node.data])
        else:
            sizes[node] = Node("abs", (new,))
        for edge in map(graph.constant, sorted(edges.get(node, ()))):
            noise = graph.weighted_sum((sizes[node],), (_ON_EDGE,))
            is_near = graph.call("at_least", noise, graph.call("abs", graph.subtract(new, edge)))
            new = graph.call("where", is_near, edge, new)
        return new

    return graph.rebuilt(roots, rule) if edges else roots
