"""A batch of lifted nonlinear programs of one structure, and what a local solver says about them."""

from typing import NamedTuple

import numpy as np

from gossip_jax.lifted import Rows, Structure
from gossip_jax.operations import Interval
from gossip_jax.tolerances import FEASIBILITY

STEEPEST = 1e14  # in place of an infinite derivative, on which a sparse factorisation may crash


class Nlp(NamedTuple):
    """Minimise `cost @ x` over the box, subject to the rows and the terms. Integrality is ignored."""

    structure: Structure
    rows: Rows
    box: Interval  # (columns, lanes)
    cost: np.ndarray  # (columns, lanes)

    @property
    def lanes(self) -> int:
        return self.cost.shape[1]

    def take(self, lanes: np.ndarray) -> "Nlp":
        rows = Rows(*(table[:, lanes] for table in self.rows))
        return Nlp(self.structure, rows, Interval(*(end[:, lanes] for end in self.box)), self.cost[:, lanes])

    def fixing(self, columns: np.ndarray, x: np.ndarray) -> "Nlp":
        """Hold the `columns` (a mask) at the points `x`, which are rounded where they are integers."""
        x = np.clip(np.where(self.structure.integer[:, None], np.round(x), x), *self.box)
        return self._replace(box=Interval(*(np.where(columns[:, None], x, end) for end in self.box)))


class Local(NamedTuple):
    """Where a local solver ended. It proves nothing, and only the checker can call it feasible.

    With the rows' matrix `A` and the terms' `h = out - op(args)`, `cost = A' rows + h'(x)' terms` in the
    columns that are off their bounds. A multiplier is positive at a lower side and negative at an upper one.
    """

    x: np.ndarray  # (columns, lanes): finite, and inside the box
    rows: np.ndarray  # (rows, lanes)
    terms: np.ndarray  # (terms, lanes), in the order of `Structure.results`
    converged: np.ndarray  # (lanes,): to a feasible point that meets the first-order conditions
    iterations: np.ndarray  # (lanes,)


def term_values(structure: Structure, x: np.ndarray) -> np.ndarray:
    """Evaluate the terms at points (columns, lanes): (terms, lanes), with NaN where one is undefined."""
    return np.vstack([x[:0], *(t.op.value(np, x[t.args], t.param[:, :, None]) for t in structure.terms)])


def finite(derivatives: np.ndarray) -> np.ndarray:
    return np.nan_to_num(derivatives).clip(-STEEPEST, STEEPEST)


def reduced_costs(nlp: Nlp, x: np.ndarray, rows: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Return what the multipliers leave of the cost: for a fixed column, the slope of the optimal cost."""
    structure = nlp.structure
    pulls = [x[:0]]
    for t, own in zip(structure.terms, structure.by_group(terms), strict=True):
        pulls += [finite(slope) * own for slope in t.op.gradient(np, x[t.args], t.param[:, :, None])]
        pulls.append(-own)
    linear = structure.pattern.by_col.sum(nlp.rows.values * rows[structure.pattern.row])
    return nlp.cost - linear + structure.term_columns.sum(np.concatenate(pulls))


def feasible(nlp: Nlp, x: np.ndarray) -> np.ndarray:
    """Return for each point whether it meets the rows, the box and the terms, each relative to its size."""

    def within(violation: np.ndarray, size: np.ndarray) -> np.ndarray:
        return np.all(violation <= FEASIBILITY * np.maximum(1, np.abs(size)), axis=0)

    pattern = nlp.structure.pattern
    products = nlp.rows.values * x[pattern.col]
    value = pattern.by_row.sum(products)
    results = x[nlp.structure.results]
    return (
        within(np.maximum(nlp.rows.lo - value, value - nlp.rows.hi), pattern.by_row.sum(np.abs(products)))
        & within(np.maximum(nlp.box.lo - x, x - nlp.box.hi), x)
        & within(np.abs(results - term_values(nlp.structure, x)), results)
    )
