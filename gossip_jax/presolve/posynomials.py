"""What a geometric program is made of: products of powers, sums under one column, and positive columns."""

from typing import NamedTuple

import numpy as np

from gossip_jax.lifted import Structure, System
from gossip_jax.model import Terms
from gossip_jax.operations import EXP, LOG, PRODUCT, QUOTIENT, power
from gossip_jax.presolve.editing import row_of


class Monomial(NamedTuple):
    out: int
    exponents: dict[int, float]  # by operand


class Posynomial(NamedTuple):
    """`constant + sum(weight * column) <= scale * limit`. Numbers are (members or 1,), none negative."""

    weights: dict[int, np.ndarray]
    constant: np.ndarray
    scale: np.ndarray
    limit: int


def is_power(t: Terms) -> bool:
    exponent = float(t.param[0, 0]) if len(t.param) == 1 and t.param.size else 0.0
    return np.isfinite(exponent) and exponent not in (0, 1) and t.op is power(exponent)


def monomials(structure: Structure) -> list[Monomial]:
    found = []
    for t in structure.terms:
        if t.op in (PRODUCT, QUOTIENT) or is_power(t):
            signs = [1, 1] if t.op is PRODUCT else [1, -1]
            exponents = t.param if is_power(t) else np.outer(signs, np.ones(len(t.out), int))
            for (out, *args), own in zip(np.vstack([t.out, t.args]).T.tolist(), exponents.T, strict=True):
                if len({out, *args}) == 1 + len(args):
                    found.append(Monomial(out, dict(zip(args, own.tolist(), strict=True))))
    return found


def posynomials(system: System, lo: np.ndarray, longest: int) -> list[Posynomial]:
    """Find the model's rows of that form whose limit is in a term. `lo` is (columns,)."""
    pattern = system.structure.pattern
    found = []

    def count(entries: np.ndarray) -> np.ndarray:
        return np.bincount(pattern.row, entries, pattern.shape[0])

    lengths = pattern.by_row.counts
    in_terms = system.structure.term_columns.counts > 0
    short = (lengths > 1) & (lengths <= longest + 1) & ~system.implied
    extremes = np.array(system.coefficients.range)
    for sign, side in (1.0, system.row_hi), (-1.0, -system.row_lo):
        left = np.all(sign * extremes > 0, axis=0) & (lo >= 0)[pattern.col]
        right = np.all(sign * extremes < 0, axis=0) & in_terms[pattern.col]
        shaped = short & (count(left) == lengths - 1) & (count(right) == 1)
        for i in np.flatnonzero(shaped & (side <= 0).all(axis=0)):
            weights = {j: sign * a for j, a in row_of(system, i).entries.items()}
            limit = min(weights, key=lambda j: weights[j][0])
            found.append(Posynomial(weights, -side[:, i], -weights.pop(limit), limit))
    return found


def positive_columns(
    structure: Structure, lo: np.ndarray, terms: list[Monomial], sums: list[Posynomial]
) -> np.ndarray:
    """Mark the columns that are above zero at every feasible point, even if their bound `lo` is zero."""
    positive = lo > 0
    for t in structure.terms:
        if t.op in (EXP, LOG):
            positive[t.out if t.op is EXP else t.args[0]] = True
    while True:
        count = positive.sum()
        for out, exponents in [*terms, *terms[::-1]]:
            for j, exponent in exponents.items():
                positive[j] |= lo[j] >= 0 and (positive[out] or exponent < 0)
            positive[out] |= all(positive[j] for j in exponents)
        for row in sums:
            positive[row.limit] |= any(positive[j] for j in row.weights)
        if positive.sum() == count:
            return positive
