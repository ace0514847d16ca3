"""The edges of domains, where an operand takes only isolated values, as a function of integers does.

A box is closed and its ranges are rounded outward, so no branching can cut off a pole that such an operand
meets. A row does: it keeps the operand as far from the pole as the nearest of its other values.

Rounding can also put a value that is on an edge to one side of it, as in sqrt(0.3 * k - 0.9) at k = 3. The
relaxation takes such a value to be on the edge, and the checker is made to agree.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from gossip_jax.model import graph
from gossip_jax.model.graph import Node, Number, compact
from gossip_jax.model.reformulation import monomials
from gossip_jax.model.reformulation.algebra import function
from gossip_jax.model.reformulation.columns import ONE, Columns, Form, is_constant
from gossip_jax.model.reformulation.discrete import Values, grid, has_whole_numbers, listed, values_of
from gossip_jax.model.reformulation.ranges import form_range
from gossip_jax.model.uses import risk

_ON_EDGE = 1e-13  # of an operand's terms: what the rounding of a few operations can leave of a zero
_SHORT = 1 - 1e-6  # of a distance that was computed in floating point, to keep the point that it belongs to


def _distance(columns: Columns, form: Form) -> Number | None:
    """How near to 0 the other values of a form come, or None if that is not known."""
    if points := grid(columns, form):
        return 1.0 if points == 1 else _SHORT / points
    if (found := listed(columns, form)) is None:
        return None
    nearest = np.where(abs(found.value) > _ON_EDGE * found.size, abs(found.value), np.inf).min(axis=0)
    return compact(np.where(nearest < np.inf, _SHORT * nearest, 1.0))


def _factors(columns: Columns, form: Form) -> Iterator[Form]:
    """Simpler forms, none of which may be 0 if this one may not."""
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


def _keep_from_zero(columns: Columns, form: Form, side: int, active: Form) -> None:
    """Where the test `active` holds. `side` is the sign that the form must have anyway, or 0."""
    pending = [(form, side)]
    while pending:
        form, side = pending.pop()
        is_isolated = values_of(columns, form) >= Values.ISOLATED
        if is_constant(form) or (is_isolated and not _may_vanish(columns, form)):
            continue
        if not is_isolated or (distance := _distance(columns, form)) is None:
            pending += [(factor, 0) for factor in _factors(columns, form)]
            continue
        lo, hi = form_range(columns, form)
        if not side and min(-lo, hi) < np.min(distance) / 2:
            side = 1 if hi > -lo else -1
        size = columns.scale(form, side) if side else function(columns, "abs", form)
        columns.conditions.append(columns.add(size, active, -distance))


def restrict(columns: Columns, node: Node, forms: Mapping[Node, Form]) -> None:
    """Record what the node's domain asks of isolated values. `forms` are those of the nodes under it."""
    if (found := risk(node)) is None or not found[1].is_partial:
        return
    place, (op, _) = found
    operand = node.args[place]
    scenarios: Number = 1.0  # those in which the poles are such
    if node.kind in ("pow", "variable_pow"):
        exponent = forms[node.args[1]]
        scenarios = compact((exponent.get(ONE, 0.0) < 0) * 1.0) if is_constant(exponent) else 0.0
    for edge in sorted({*op.poles, *filter(np.isfinite, op.domain)}):
        bare = operand.args[1] if operand.kind == "guard" else operand
        beyond = columns.add(dict(forms[bare]), {ONE: -edge})
        if _is_in_doubt(columns, beyond):
            columns.edges.setdefault(bare, set()).add(edge)
        if edge not in op.poles or not np.any(scenarios):
            continue
        side = 1 if edge == op.domain.lo else -1 if edge == op.domain.hi else 0
        if node.kind in ("pow", "variable_pow") and not graph.is_float(node.args[1]):
            side = 0
        everywhere = columns.scale({ONE: 1.0}, scenarios)
        _keep_from_zero(columns, columns.add(dict(forms[operand]), {ONE: -edge}), side, everywhere)
        if bare is not operand:
            _keep_from_zero(columns, beyond, 0, columns.scale(forms[operand.args[0]], scenarios))


def _is_in_doubt(columns: Columns, form: Form) -> bool:
    """Whether rounding may decide on which side of 0 an isolated value of the form falls."""
    values = values_of(columns, form)
    if values == Values.ANY or len(form) < 2 or (values == Values.WHOLE and has_whole_numbers(form)):
        return False
    return _may_vanish(columns, form)


def snapped(roots: Sequence[Node], edges: Mapping[Node, set[float]]) -> Sequence[Node]:
    """The roots for the checker, in which these operands are on an edge when only rounding keeps them off."""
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
