"""Lifting: each node of the graph becomes a linear form over shared columns."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.model import graph
from gossip_jax.model.formulation import Row
from gossip_jax.model.graph import Instruction, Node
from gossip_jax.model.reformulation import domains, exponents, jumps, rewrites
from gossip_jax.model.reformulation.algebra import divide, fold, function, multiply
from gossip_jax.model.reformulation.columns import ONE, Columns, Form, is_constant
from gossip_jax.model.reformulation.ranges import form_range
from gossip_jax.model.undefined import Claim
from gossip_jax.runtime import paced

Rule: TypeAlias = Callable[[Columns, Instruction, dict[Node, Form]], Form]  # given the earlier nodes' forms

# A longer form that has a column is referred to by it from then on, so that deep nests lift in linear time.
LONG_FORM = 8
LONG_AFFINE_FORM = 256  # rows over the variables themselves are worth more
MAX_COPIES = 8  # a long form that has been built up over this many steps gets a column, for the same reason
_SATURATED = 300.0  # the exponential of more has a square that may overflow


def lift(columns: Columns, leaves: dict[Node, Form], roots: Sequence[Node], rule: Rule) -> list[Form]:
    """Return the forms of the roots, from those of the variables. The rule lifts one node at a time."""
    forms = dict(leaves)
    copies: dict[Node, int] = {}
    with np.errstate(all="ignore"):
        for instruction in paced(graph.schedule(roots, columns.exact)):
            node, kind, args, _ = instruction
            if kind == "variable":
                continue
            form = forms[node] = rule(columns, instruction, forms)
            if _is_long(columns, form):
                steps = 1 + max(copies.get(arg, 0) for arg in args)
                if steps < MAX_COPIES:
                    copies[node] = steps
                else:
                    forms[node] = {columns.column(columns.with_squares(form)): 1.0}
            if kind == "sum":
                continue
            for arg in args:
                if _is_long(columns, forms[arg]) and (column := columns.known(forms[arg])) is not None:
                    forms[arg] = {column: 1.0}
    return [forms[root] for root in roots]


def affine_rows(
    columns: Columns, leaves: dict[Node, Form], rows: Sequence[Row], sides: Sequence[Node]
) -> Iterator[Form]:
    """Yield the affine forms that the rows keep from being positive. `sides` has two nodes for each row."""
    forms = lift(columns, leaves, sides, plain_form)
    for row, left, right in zip(paced(rows), forms[::2], forms[1::2], strict=True):
        excess = columns.add(dict(left), right, -1.0)
        if columns.is_affine(excess):
            yield excess
            if row.equality:
                yield columns.scale(excess, -1.0)


def _is_long(columns: Columns, form: Form) -> bool:
    return len(form) > LONG_FORM and (len(form) > LONG_AFFINE_FORM or not columns.is_affine(form))


def plain_form(columns: Columns, instruction: Instruction, forms: dict[Node, Form]) -> Form:
    """Lift a node as it is written."""
    operands = [forms[arg] for arg in instruction.args]
    form = _linear_form(columns, instruction, operands)
    return _term(columns, instruction, operands) if form is None else form


def rewritten_form(columns: Columns, instruction: Instruction, forms: dict[Node, Form]) -> Form:
    """Lift a node with the rewrites that tighten its relaxation, and record what its domain demands."""
    operands = [forms[arg] for arg in instruction.args]
    form = _linear_form(columns, instruction, operands)
    if form is None:
        form = _rewritten_term(columns, instruction, operands)
    return form if instruction.kind == "sum" else domains.restrict(columns, instruction.node, form, forms)


def _linear_form(columns: Columns, instruction: Instruction, operands: list[Form]) -> Form | None:
    """Lift a node that needs no new column, or else return None."""
    kind = instruction.kind
    if kind == "constant":
        return columns.scale({ONE: 1.0}, instruction.node.data)
    if kind == "sum":
        total: Form = {}
        for form, weight in zip(paced(operands), instruction.weights, strict=True):
            columns.add(total, form, weight)
        return total
    if kind == "within":
        _check_claim(columns, operands[0], instruction.node.data)
        return {ONE: 1.0}
    return fold(columns, kind, operands)


def _rewritten_term(columns: Columns, instruction: Instruction, operands: list[Form]) -> Form:
    kind = instruction.kind
    if kind == "mul":
        return rewrites.product(columns, *operands)
    if kind not in ("div", "pow"):
        return _term(columns, instruction, [rewrites.total(columns, form) for form in operands])
    if kind == "pow" and len(operands[0]) > 1:  # a lone term stays, so that its exponents can merge
        operands[0] = rewrites.total(columns, operands[0])
        exponent = operands[1].get(ONE, 0.0)
        if not np.ndim(exponent) and 0 < exponent < 1:
            return rewrites.root(columns, operands[0], exponent)
    return rewrites.monomial(columns, _term(columns, instruction, operands))


def _term(columns: Columns, instruction: Instruction, operands: list[Form]) -> Form:
    kind = instruction.kind
    a, b = operands[0], operands[-1]
    match kind:
        case "mul":
            return multiply(columns, a, b)
        case "div":
            return divide(columns, a, b)
        case "pow":
            return exponents.constant_power(columns, a, b.get(ONE, 0.0))
        case "variable_pow":
            return exponents.variable_power(columns, a, b)
        case "logistic":
            return _logistic(columns, a)
        case "at_least":
            return _at_least(columns, a, b)
        case "equal":
            return columns.add(columns.add(_at_least(columns, a, b), _at_least(columns, b, a)), {ONE: -1.0})
        case "not":
            return jumps.complement(columns, a)
        case "and":
            return jumps.both(columns, a, b)
        case "guard" if jumps.is_harmless(columns, operands[1], *instruction.node.data):
            return operands[1]
        case "where" | "guard":
            return _choice(columns, *operands)
        case "minimum" | "maximum":
            return _extremum(columns, a, b, 1.0 if kind == "maximum" else -1.0)
    return function(columns, kind, a)


def _logistic(columns: Columns, x: Form) -> Form:
    """Lift 1 / (1 + exp(-x)), through tanh where the exponential would be too large to work with."""
    if not columns.exact and form_range(columns, x).lo < -_SATURATED:
        return columns.add({ONE: 0.5}, function(columns, "tanh", columns.scale(x, 0.5)), 0.5)
    denominator = columns.add({ONE: 1.0}, function(columns, "exp", columns.scale(x, -1.0)))
    return divide(columns, {ONE: 1.0}, denominator)


def _at_least(columns: Columns, a: Form, b: Form) -> Form:
    return jumps.step(columns, columns.with_squares(columns.add(dict(a), b, -1.0)))


def _choice(columns: Columns, test: Form, then: Form, otherwise: Form) -> Form:
    total: Form = {}
    for taken, branch in (test, then), (jumps.complement(columns, test), otherwise):
        if not is_constant(branch):
            taken = jumps.switch(columns, taken)
        columns.add(total, multiply(columns, taken, branch))
    return total


def _check_claim(columns: Columns, operand: Form, claim: Claim) -> None:
    op, param = claim.use
    if not op.continuous([form_range(columns, operand)], np.array(param)):
        raise ModelError(
            f"a test for NaN or infinity{claim.place} is not supported, since the variables' bounds do not "
            f"show that {claim.term} has a value: test its operand instead, as in "
            "jnp.where(x > 0, jnp.log(x), 0), or tighten the bounds"
        )


def _extremum(columns: Columns, a: Form, b: Form, sign: float) -> Form:
    """Lift the maximum for sign 1, the minimum for sign -1."""
    if columns.ramps:
        a, b = (b, a) if is_constant(a) else (a, b)
        excess = columns.column(columns.add(columns.scale(a, sign), b, -sign))
        return columns.add(dict(b), {columns.define("ramp", (excess,)): sign})
    spread = function(columns, "abs", columns.add(dict(a), b, -1.0))
    return columns.scale(columns.add(columns.add(dict(a), b), spread, sign), 0.5)
