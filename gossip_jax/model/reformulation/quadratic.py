"""Rewriting convex and concave quadratic forms as sums of squares."""

import math
from collections.abc import Callable, Collection
from typing import TypeAlias

import numpy as np

from gossip_jax.model.graph import Number
from gossip_jax.model.reformulation import monomials
from gossip_jax.model.reformulation.columns import ONE, Columns, Form, variable_part
from gossip_jax.model.reformulation.products import affine_factors, well_scaled
from gossip_jax.runtime import paced

Squares: TypeAlias = list[tuple[float, np.ndarray]]  # the pairs (d, l) of a matrix that is the sum of d l l'
Factorise: TypeAlias = Callable[[np.ndarray], Squares | None]

MAX_QUADRATIC = 500  # the most variables in a form that is factorised, which takes cubic time
_LEAST_SHIFT = 1e-10  # a shift must exceed the eigenvalue by more than its error: by this,
_SHIFT_FACTOR = 1.01  # and by this factor
NEARLY_CONVEX = 1e-2  # the most negative eigenvalue, at a unit diagonal, that a shift makes up for
REMAINDER = 4 * np.finfo(float).eps  # times n sqrt(Q_ii Q_jj): the most that squares may differ from Q_ij


def exact_squares(matrix: np.ndarray) -> Squares | None:
    """Factorise a matrix up to REMAINDER, or return None if it is not positive semidefinite."""
    diagonal = matrix.diagonal()
    if not (diagonal > 0).all():
        return None
    allowed = REMAINDER * len(matrix) * np.outer(np.sqrt(diagonal), np.sqrt(diagonal))
    rest = matrix.copy()
    squares = []
    for _ in paced(diagonal):  # Cholesky's method with pivoting, in the form L D L'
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


def _shifted_squares(matrix: np.ndarray) -> Squares | None:
    """Factorise a matrix that may have been semidefinite before rounding, with small negative squares too."""
    diagonal = matrix.diagonal()
    squares = exact_squares(matrix)
    if squares is not None or not (diagonal > 0).all():
        return squares
    lowest = np.linalg.eigvalsh(matrix / np.sqrt(np.outer(diagonal, diagonal)))[0]
    shift = _LEAST_SHIFT - _SHIFT_FACTOR * lowest
    squares = exact_squares(matrix + shift * np.diag(diagonal)) if 0 < shift <= NEARLY_CONVEX else None
    return squares and [*squares, *zip((-shift * diagonal).tolist(), np.eye(len(matrix)), strict=True)]


def _blocks(terms: dict[int, tuple[Form, Form]], inputs: int) -> list[list[int]]:
    """Gather the terms into sets that share no variable."""
    links = [(max(a), x) for a, b in terms.values() for x in (*a, *b) if x != ONE]
    labels = list(range(inputs))  # SciPy's graph module takes longer to import than most models to build

    def label(x: int) -> int:
        while labels[x] != x:
            labels[x] = labels[labels[x]]
            x = labels[x]
        return x

    for x, y in links:
        labels[label(x)] = label(y)
    blocks: dict[int, list[int]] = {}
    for column, (a, _) in terms.items():
        blocks.setdefault(label(max(a)), []).append(column)
    return list(blocks.values())


def _centred(form: Form, centre: dict[int, float]) -> Form:
    """Write the form in the variables `x - centre[x]`. A constant that is only rounding is dropped."""
    parts = [form.get(ONE, 0.0), *(value * centre.get(x, 0.0) for x, value in form.items())]
    constant = math.fsum(parts)
    noise = abs(constant) <= REMAINDER * len(parts) * sum(map(abs, parts))
    return variable_part(form) | ({} if noise else {ONE: constant})


def _as_squares(
    columns: Columns, terms: list[tuple[float, Form, Form]], signs: Collection[int], factorise: Factorise
) -> Form | None:
    """Write the sum of the `weight * a * b` as squares of one sign plus an affine form, if it is such."""
    factors = [factor for term in terms for factor in term[1:]]
    variables = sorted({x for factor in factors for x in factor} | {ONE})
    if not 2 < len(variables) <= MAX_QUADRATIC + 1:
        return None
    # Expanding (x - c)' Q (x - c) about c, not about 0, avoids cancellation.
    centre = {max(f): -f[ONE] / f[max(f)] for f in factors if len(f) == 2 and ONE in f}
    position = {x: k for k, x in enumerate(variables)}
    matrix = np.zeros((len(variables),) * 2)
    for weight, *written in paced(terms):
        a, b = (_centred(factor, centre) for factor in written)
        if any(ONE in f and not well_scaled(columns, w) for f, w in zip((a, b), written, strict=True)):
            return None
        block = np.ix_([position[x] for x in a], [position[x] for x in b])
        matrix[block] += weight * np.outer(list(a.values()), list(b.values()))
    matrix = (matrix + matrix.T) / 2
    sign = int(np.sign(matrix[1, 1]))
    squares = factorise(sign * matrix[1:, 1:]) if sign in signs else None
    if squares is None:
        return None

    def affine(line: np.ndarray, constant: float = 0.0) -> Form:
        form = dict(zip(variables[1:], line.tolist(), strict=True))
        return columns.add({}, form | {ONE: constant - sum(form[x] * c for x, c in centre.items())})

    total = affine(2 * matrix[0, 1:], float(matrix[0, 0]))
    for weight, line in paced(squares):
        scale, base = columns.split(affine(line))
        columns.add(total, {monomials.power(columns, base, 2.0): 1.0}, sign * weight * scale**2)
    return total


def _common_scale(weights: list[Number]) -> tuple[Number, list[float]] | None:
    """Write the weights as plain numbers times one factor that is not negative, if they vary together."""
    if not np.ndim(weights[0]):
        return 1.0, weights
    largest = np.argmax(abs(weights[0]))
    scale = weights[0] / weights[0][largest]
    together = all(np.all(abs(w - scale * w[largest]) <= REMAINDER * abs(w)) for w in weights)
    return (scale, [float(w[largest]) for w in weights]) if together and scale.min() >= 0 else None


def complete_part(
    columns: Columns, form: Form, signs: Collection[int], varying: bool, factorise: Factorise
) -> Form:
    """Complete the squares among the terms whose weights vary by scenario, or else among the others."""
    terms = {}
    for column, value in paced(form.items()):
        factors = affine_factors(columns, column) if isinstance(value, np.ndarray) == varying else None
        if factors and not any(isinstance(v, np.ndarray) for f in factors for v in f.values()):
            terms[column] = factors
    has_square = any(variable_part(a).keys() & b.keys() for a, b in terms.values())
    if not has_square or all(a == b for a, b in terms.values()):
        return form
    total = dict(form)
    for block in paced(_blocks(terms, columns.inputs)):
        if (common := _common_scale([form[column] for column in block])) is None:
            continue
        scale, weights = common
        products = [(weight, *terms[column]) for weight, column in zip(weights, block, strict=True)]
        squares = _as_squares(columns, products, signs, factorise)
        if squares is not None:
            for column in block:
                del total[column]
            columns.add(total, squares, scale)
    return total


def complete_squares(columns: Columns, form: Form, signs: Collection[int]) -> Form:
    """Write each convex (sign 1) or concave (sign -1) quadratic part with cross terms as a sum of squares."""
    for varying in False, True:
        form = complete_part(columns, form, signs, varying, _shifted_squares)
    return form
