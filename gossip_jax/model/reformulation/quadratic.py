"""Rewriting products of affine forms: as sums of squares if convex or concave, else term by term."""

import math
from collections.abc import Collection

import numpy as np
from scipy.sparse import coo_array

from gossip_jax.model.reformulation import monomials
from gossip_jax.model.reformulation.columns import ONE, Columns, Form, direction, variable_part

MAX_DISTRIBUTED = 32  # the most products that one product is distributed into
MAX_CANCELLATION = 1e3  # how far the terms of a form may exceed its value for it to be multiplied out
MAX_QUADRATIC = 500  # the most variables in a quadratic form that is factorised
REMAINDER = 4 * np.finfo(float).eps  # times n sqrt(Q_ii Q_jj): the most that squares may differ from Q_ij


def _affine_factors(columns: Columns, column: int) -> tuple[Form, Form] | None:
    """The factors of a product of affine forms, or of a variable's square."""
    if column < columns.inputs:
        return None
    kind, args, data = columns.definitions[column]
    if kind == "product" or (kind == "power" and data == 2 and args[0] < columns.inputs):
        a, b = columns.expand(args[0]), columns.expand(args[-1])
        if all(ONE < max(form, default=ONE) < columns.inputs for form in (a, b)):
            return a, b
    return None


def _well_scaled(columns: Columns, form: Form) -> bool:
    """Whether the form is bounded, and not a small difference of large terms."""
    size = np.maximum(*np.abs(np.broadcast_arrays(*columns.range(form))))
    constant = abs(form.get(ONE, 0.0))
    terms = sum(
        abs(value) * np.maximum(abs(columns.lo[x]), abs(columns.hi[x]))
        for x, value in variable_part(form).items()
    )
    return bool(np.all(np.isfinite(size) & (terms + constant <= MAX_CANCELLATION * size)))


def _multiplied_out(columns: Columns, a: Form, b: Form) -> Form:
    total: Form = {}
    for x, p in a.items():
        for y, q in b.items():
            columns.add(total, {max(x, y): 1.0} if ONE in (x, y) else monomials.product(columns, x, y), p * q)
    return total


def _distributed(columns: Columns, column: int, constrained: Collection[int]) -> Form | None:
    factors = _affine_factors(columns, column)
    operands = columns.definitions[column].args
    if factors is None or max(operands) < columns.inputs:
        return None
    a, b = factors
    (key_a, lead_a), (key_b, lead_b) = (direction(variable_part(form)) for form in factors)
    if key_a == key_b:  # b = k a + c, so the product is a parabola in a
        k = lead_b / lead_a
        parabola = {monomials.power(columns, operands[0], 2.0): k}
        return columns.add(parabola, a, b.get(ONE, 0.0) - k * a.get(ONE, 0.0))
    count = len(variable_part(a)) * len(variable_part(b))
    if count == 1 and tuple(sorted([(max(a), 1.0), (max(b), 1.0)])) not in columns.by_monomial:
        return None  # shifting a factor leaves McCormick's envelope as it is: only sharing would gain
    if count > MAX_DISTRIBUTED or any(operand in constrained for operand in operands):
        return None
    return _multiplied_out(columns, a, b) if _well_scaled(columns, a) and _well_scaled(columns, b) else None


def distribute(columns: Columns, form: Form, constrained: Collection[int]) -> Form:
    """Multiply out small products of sums, whose terms' envelopes add up to a tighter one.

    A sum in `constrained` has a row of its own, which bounds it better than its terms do, and stays whole.
    """
    total: Form = {}
    for column, value in form.items():
        expanded = _distributed(columns, column, constrained) if column >= columns.inputs else None
        columns.add(total, {column: 1.0} if expanded is None else expanded, value)
    return total


def _squares(matrix: np.ndarray) -> list[tuple[float, np.ndarray]] | None:
    """Pairs (d, l) with matrix = sum of d l l', up to REMAINDER; None unless positive semidefinite."""
    diagonal = matrix.diagonal()
    if not (diagonal > 0).all():
        return None
    allowed = REMAINDER * len(matrix) * np.outer(np.sqrt(diagonal), np.sqrt(diagonal))
    rest, squares = matrix.copy(), []
    for _ in diagonal:  # Cholesky's method with pivoting, in the form L D L'
        pivot = np.argmax(rest.diagonal() / diagonal)
        weight = float(rest[pivot, pivot])
        if weight <= allowed[pivot, pivot]:
            break
        line = rest[pivot] / weight
        squares.append((weight, line))
        rest -= weight * np.outer(line, line)
        rest[pivot] = rest[:, pivot] = 0.0
    remainder = matrix - sum(weight * np.outer(line, line) for weight, line in squares)
    return squares if (abs(remainder) <= allowed).all() else None


def _blocks(terms: dict[int, tuple[Form, Form]], inputs: int) -> list[list[int]]:
    """The terms, gathered into sets that share no variable."""
    from scipy.sparse.csgraph import connected_components

    links = [(max(a), x) for a, b in terms.values() for x in (*a, *b) if x != ONE]
    graph = coo_array((np.ones(len(links)), tuple(np.transpose(links))), shape=(inputs, inputs))
    labels = connected_components(graph, directed=False)[1]
    blocks: dict[int, list[int]] = {}
    for column, (a, _) in terms.items():
        blocks.setdefault(labels[max(a)], []).append(column)
    return list(blocks.values())


def _centred(form: Form, centre: dict[int, float]) -> Form:
    """The form in the variables `x - centre[x]`. A constant that is only rounding is dropped."""
    parts = [form.get(ONE, 0.0), *(value * centre.get(x, 0.0) for x, value in form.items())]
    constant = math.fsum(parts)
    noise = abs(constant) <= REMAINDER * len(parts) * sum(map(abs, parts))
    return variable_part(form) | ({} if noise else {ONE: constant})


def _as_squares(
    columns: Columns, terms: list[tuple[float, Form, Form]], signs: Collection[int]
) -> Form | None:
    """The sum of the products `weight * a * b` as squares of one sign plus an affine form, if it is one."""
    factors = [factor for term in terms for factor in term[1:]]
    variables = sorted({x for factor in factors for x in factor} | {ONE})
    if not 2 < len(variables) <= MAX_QUADRATIC + 1:
        return None
    # Expanding (x - c)' Q (x - c) about c, not about 0, avoids cancellation.
    centre = {max(f): -f[ONE] / f[max(f)] for f in factors if len(f) == 2 and ONE in f}
    position = {x: k for k, x in enumerate(variables)}
    matrix = np.zeros((len(variables),) * 2)
    for weight, *written in terms:
        a, b = (_centred(factor, centre) for factor in written)
        if any(ONE in f and not _well_scaled(columns, w) for f, w in zip((a, b), written, strict=True)):
            return None
        block = np.ix_([position[x] for x in a], [position[x] for x in b])
        matrix[block] += weight * np.outer(list(a.values()), list(b.values()))
    matrix = (matrix + matrix.T) / 2
    sign = int(np.sign(matrix[1, 1]))
    squares = _squares(sign * matrix[1:, 1:]) if sign in signs else None
    if squares is None:
        return None

    def affine(line: np.ndarray, constant: float = 0.0) -> Form:
        form = dict(zip(variables[1:], line.tolist(), strict=True))
        return columns.add({}, form | {ONE: constant - sum(form[x] * c for x, c in centre.items())})

    total = affine(2 * matrix[0, 1:], float(matrix[0, 0]))
    for weight, line in squares:
        scale, base = columns.split(affine(line))
        columns.add(total, {monomials.power(columns, base, 2.0): 1.0}, sign * weight * scale**2)
    return total


def complete_squares(columns: Columns, form: Form, signs: Collection[int] = (1, -1)) -> Form:
    """Write each convex (sign 1) or concave (sign -1) quadratic part with cross terms as a sum of squares."""
    terms = {}
    for column, value in form.items():
        factors = _affine_factors(columns, column)
        if factors and not any(isinstance(v, np.ndarray) for f in factors for v in (value, *f.values())):
            terms[column] = factors
    has_square = any(variable_part(a).keys() & b.keys() for a, b in terms.values())
    if not has_square or all(a == b for a, b in terms.values()):
        return form
    total = dict(form)
    for block in _blocks(terms, columns.inputs):
        squares = _as_squares(columns, [(form[column], *terms[column]) for column in block], signs)
        if squares is not None:
            for column in block:
                del total[column]
            columns.add(total, squares)
    return total
