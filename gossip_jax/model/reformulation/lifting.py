"""Lifting: each node of the graph becomes a linear form over shared columns."""

from collections.abc import Sequence

import numpy as np

from gossip_jax.model import graph
from gossip_jax.model.graph import Instruction, Node, Number
from gossip_jax.model.reformulation import jumps, rewrites
from gossip_jax.model.reformulation.algebra import argument, divide, fold, function, multiply, power
from gossip_jax.model.reformulation.columns import ONE, Columns, Form, is_constant
from gossip_jax.model.reformulation.ranges import form_range
from gossip_jax.runtime.pacing import paced

# A longer form that has a column is referred to by it from then on, so that deep nests lift in linear time.
LONG_FORM = 8
LONG_AFFINE_FORM = 256  # rows over the variables themselves are worth more
MAX_COPIES = 8  # a long form that has been built up over this many steps gets a column, for the same reason
FEW_EXPONENTS = 4  # up to this many values of a scenario-dependent exponent get a power each
_SMALL_EXPONENT = 0.1  # from here up, _SHIFT ** exponent is under 1e-30
_SHIFT = 1e-300  # keeps x = 0 in the domain of exp(p log x)


def lift(columns: Columns, inputs: dict[Node, Form], roots: Sequence[Node]) -> list[Form]:
    forms = dict(inputs)
    copies: dict[Node, int] = {}
    with np.errstate(all="ignore"):
        for instruction in paced(graph.schedule(roots, columns.exact)):
            if instruction.kind == "variable":
                continue
            operands = [forms[arg] for arg in instruction.args]
            form = forms[instruction.node] = _form(columns, instruction, operands)
            if _is_long(columns, form):
                steps = 1 + max(copies.get(arg, 0) for arg in instruction.args)
                if steps < MAX_COPIES:
                    copies[instruction.node] = steps
                else:
                    forms[instruction.node] = {columns.column(argument(columns, form)): 1.0}
            for arg in instruction.args if instruction.kind != "sum" else ():
                if _is_long(columns, forms[arg]) and (column := columns.known(forms[arg])) is not None:
                    forms[arg] = {column: 1.0}
    return [forms[root] for root in roots]


def _is_long(columns: Columns, form: Form) -> bool:
    return len(form) > LONG_FORM and (len(form) > LONG_AFFINE_FORM or not columns.is_affine(form))


def _form(columns: Columns, instruction: Instruction, operands: list[Form]) -> Form:
    kind = instruction.kind
    if kind == "constant":
        return columns.scale({ONE: 1.0}, instruction.node.data)
    if kind == "sum":
        total: Form = {}
        for form, weight in zip(paced(operands), instruction.weights, strict=True):
            columns.add(total, form, weight)
        return total
    if (folded := fold(columns, kind, operands)) is not None:
        return folded
    if not columns.rewrites:
        return _term(columns, instruction, operands)
    if kind == "mul":
        return rewrites.product(columns, *operands)
    if kind not in ("div", "pow"):
        return _term(columns, instruction, [rewrites.total(columns, form) for form in operands])
    if kind == "pow" and len(operands[0]) > 1:  # a lone term stays, so that its exponents can merge
        operands[0] = rewrites.total(columns, operands[0])
        if not np.ndim(exponent := operands[1].get(ONE, 0.0)) and 0 < exponent < 1:
            return rewrites.root(columns, operands[0], exponent)
    return rewrites.monomial(columns, _term(columns, instruction, operands))


def _term(columns: Columns, instruction: Instruction, operands: list[Form]) -> Form:
    kind, a, b = instruction.kind, operands[0], operands[-1]
    match kind:
        case "mul":
            return multiply(columns, a, b)
        case "div":
            return divide(columns, a, b)
        case "pow":
            exponent = b.get(ONE, 0.0)
            return (_scenario_power if np.ndim(exponent) else power)(columns, a, exponent)
        case "variable_pow":
            return _variable_power(columns, a, b)
        case "at_least":
            return _at_least(columns, a, b)
        case "equal":
            return columns.add(columns.add(_at_least(columns, a, b), _at_least(columns, b, a)), {ONE: -1.0})
        case "not":
            return _complement(columns, a)
        case "and":
            return _at_least(columns, columns.add(dict(a), b), {ONE: 2.0})
        case "guard" if jumps.is_harmless(columns, operands[1], *instruction.node.data):
            return operands[1]
        case "where" | "guard":
            return _choice(columns, *operands)
        case "minimum" | "maximum":
            return _extremum(columns, a, b, 1.0 if kind == "maximum" else -1.0)
    return function(columns, kind, a)


def _at_least(columns: Columns, a: Form, b: Form) -> Form:
    return jumps.step(columns, argument(columns, columns.add(dict(a), b, -1.0)))


def _complement(columns: Columns, test: Form) -> Form:
    return columns.add({ONE: 1.0}, test, -1.0)


def _choice(columns: Columns, test: Form, then: Form, otherwise: Form) -> Form:
    total: Form = {}
    for taken, branch in (test, then), (_complement(columns, test), otherwise):
        if not is_constant(branch):
            taken = jumps.switch(columns, taken)
        columns.add(total, multiply(columns, taken, branch))
    return total


def _variable_power(columns: Columns, base: Form, exponent: Form) -> Form:
    """A base that is the number 0 gives 0 for a positive exponent and 1 for 0; a negative one is excluded."""
    zero = graph.compact((base.get(ONE, 0.0) == 0) * 1.0) if is_constant(base) else 0.0
    logarithm = function(columns, "log", columns.add(dict(base), {ONE: 1.0}, zero))
    total = function(columns, "exp", multiply(columns, exponent, logarithm))
    if np.any(zero):
        total = columns.scale(total, 1 - zero)
        if form_range(columns, exponent).lo <= 0:
            power(columns, columns.scale(exponent, zero), 0.5)  # for its domain alone
            columns.add(total, jumps.step(columns, columns.scale(exponent, -1.0)), zero)
    return total


def _extremum(columns: Columns, a: Form, b: Form, sign: float) -> Form:
    """The maximum for sign 1, the minimum for sign -1."""
    if columns.ramps:
        a, b = (b, a) if is_constant(a) else (a, b)
        excess = columns.column(columns.add(columns.scale(a, sign), b, -sign))
        return columns.add(dict(b), {columns.define("ramp", (excess,)): sign})
    spread = function(columns, "abs", columns.add(dict(a), b, -1.0))
    return columns.scale(columns.add(columns.add(dict(a), b), spread, sign), 0.5)


def _scenario_power(columns: Columns, form: Form, exponents: Number) -> Form:
    """A sum of powers, each switched on in its own scenarios and given the harmless base 1 in the others."""

    def base(active: np.ndarray, shift: float = 0.0) -> Form:
        return columns.add(columns.scale(form, active * 1.0), {ONE: 1.0}, np.where(active, shift, 1.0))

    values = np.unique(exponents)
    if len(values) > FEW_EXPONENTS:
        values = values[(values % 1 == 0) | ((values > 0) & (values < _SMALL_EXPONENT))]
    total: Form = {}
    for value in values.tolist():
        columns.add(total, power(columns, base(exponents == value), value), (exponents == value) * 1.0)
    if (rest := ~np.isin(exponents, values)).any():
        logarithm = function(columns, "log", base(rest, _SHIFT))
        columns.add(total, function(columns, "exp", columns.scale(logarithm, exponents)), rest * 1.0)
    return total
