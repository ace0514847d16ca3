"""A batch of lifted nonlinear programs of one structure, and what a local solver says about them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gossip_jax.lifted.structure import Rows, Structure
from gossip_jax.model.tape import Terms
from gossip_jax.operations.record import Interval
from gossip_jax.tolerances import FEASIBILITY

STEEPEST = 1e14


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
        """With the `columns` (a mask) held at the points `x`, which are rounded where they are integers."""
        x = np.clip(np.where(self.structure.integer[:, None], np.round(x), x), *self.box)
        return self._replace(box=Interval(*(np.where(columns[:, None], x, end) for end in self.box)))


class Local(NamedTuple):
    """Where a local solver ended. It proves nothing, and only the checker can call it feasible.

    With the rows' matrix `A` and the terms' `h = out - op(args)`, `cost = A' rows + h'(x)' terms + bounds`.
    A multiplier is positive at a lower side and negative at an upper one.
    """

    x: np.ndarray  # (columns, lanes): finite, and inside the box
    rows: np.ndarray  # (rows, lanes)
    terms: np.ndarray  # (terms, lanes), in the order of `Structure.results`
    bounds: np.ndarray  # (columns, lanes): for a fixed column, the slope of the optimal cost
    converged: np.ndarray  # (lanes,): to a feasible point that meets the first-order conditions
    iterations: np.ndarray  # (lanes,)


def term_slopes(terms: Sequence[Terms], x: np.ndarray) -> np.ndarray:
    """Each term's slope in each operand, in the order of `args`; `param` is (parameters, terms, 1)."""
    parts = [x[:0]]
    for t in terms:
        shape = len(t.out), x.shape[1]
        parts += [np.broadcast_to(slope, shape) for slope in t.op.gradient(np, x[t.args], t.param)]
    return finite(np.concatenate(parts))


def finite(derivatives: np.ndarray) -> np.ndarray:
    """Sparse factorisations may crash on anything else."""
    return np.where(derivatives == derivatives, derivatives.clip(-STEEPEST, STEEPEST), 0.0)


def reduced_costs(nlp: Nlp, x: np.ndarray, rows: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """What the multipliers of the rows and terms leave of the cost."""
    structure, pattern, pulls, start = nlp.structure, nlp.structure.pattern, [x[:0]], 0
    for t in structure.terms:
        own, start = terms[start : start + len(t.out)], start + len(t.out)
        slopes = term_slopes([t._replace(param=t.param[:, :, None])], x)
        pulls += [slopes * np.tile(own, (len(t.args), 1)), -own]
    linear = pattern.by_col.sum(nlp.rows.values * rows[pattern.row])
    return nlp.cost - linear + structure.term_columns.sum(np.concatenate(pulls))


def feasible(nlp: Nlp, x: np.ndarray) -> np.ndarray:
    """(lanes,): whether the points meet the box, the rows and the terms, each relative to its size."""
    pattern = nlp.structure.pattern
    products = nlp.rows.values * x[pattern.col]
    value, size = (pattern.by_row.sum(table) for table in (products, np.abs(products)))
    misses = [(np.maximum(nlp.rows.lo - value, value - nlp.rows.hi), size)]
    misses.append((np.maximum(nlp.box.lo - x, x - nlp.box.hi), x))
    for t in nlp.structure.terms:
        misses.append((np.abs(x[t.out] - t.op.value(np, x[t.args], t.param[:, :, None])), x[t.out]))
    return np.all([(miss <= FEASIBILITY * np.maximum(1, np.abs(size))).all(0) for miss, size in misses], 0)
