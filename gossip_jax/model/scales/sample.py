"""A few scenarios of a group as one list of rows, with rough ranges. Nothing here is a proof."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gossip_jax.model.intervals import sweep
from gossip_jax.model.scales.units import sampled
from gossip_jax.model.tape import Affine, Sums, Tape, row_of_entry
from gossip_jax.operations import Interval
from gossip_jax.runtime import paced, pause

_ROUNDS = 3  # of propagation, which needs to find only orders of magnitude
NOISE = 1e-9  # share of a row's terms, below which what is left of them says nothing about a size


class Sample(NamedTuple):
    """`lo <= values @ columns <= hi`: the constraints, each sum's definition, and last the objective.

    The objective's sides hold its negated constant, and bind nothing. Tables have a row for each lane.
    """

    row: np.ndarray  # (entries,)
    col: np.ndarray
    values: np.ndarray  # (lanes, entries)
    lo: np.ndarray  # (lanes, rows)
    hi: np.ndarray
    constraints: int

    @property
    def rows(self) -> int:
        return self.lo.shape[1]

    @property
    def in_objective(self) -> np.ndarray:
        return self.row == self.rows - 1

    @property
    def side(self) -> np.ndarray:
        """Return the finite side that is nearer to zero, or else zero: (lanes, rows)."""
        side = np.where(abs(self.lo) < abs(self.hi), self.lo, self.hi)
        return np.where(np.isfinite(side), side, 0.0)

    def gates(self, integer: np.ndarray) -> np.ndarray:
        """Mark the inequalities that hold one of the `integer` columns."""
        one_sided = np.isinf(self.hi - self.lo).all(axis=0)
        return one_sided & (np.bincount(self.row, integer[self.col], self.rows) > 0)

    def simple_bounds(self, inputs: int) -> np.ndarray:
        """Mark the constraints on one input each."""
        single = np.bincount(self.row, np.where(self.col < inputs, 1, 2), self.rows) == 1
        return single & (np.arange(self.rows) < self.constraints)

    def without(self, rows: np.ndarray) -> "Sample":
        """Drop the entries of these rows, which are a mask."""
        kept = ~rows[self.row]
        return self._replace(row=self.row[kept], col=self.col[kept], values=self.values[:, kept])

    def rest(self, origin: np.ndarray) -> np.ndarray:
        """Return what is left of each `side` (lanes, rows) with the columns measured from their origins."""
        return self.side - self.by_row(self.values * origin[self.col])

    def by_row(self, terms: np.ndarray) -> np.ndarray:
        """Sum terms (lanes, entries) to (lanes, rows)."""
        return np.array([np.bincount(self.row, lane, self.rows) for lane in terms])


def _joined(tables: Sequence[np.ndarray], lanes: int) -> np.ndarray:
    return np.hstack([np.broadcast_to(table, (lanes, table.shape[1])) for table in paced(tables)])


def sample_of(tape: Tape, objective: Affine, rows: Affine, sides: Interval) -> Sample:
    row, col = [row_of_entry(rows)], [rows.indices]
    values = [sampled(rows.values)]
    constants = []
    count = rows.rows
    sums = [step for step in tape.steps if isinstance(step, Sums)]
    for out, affine in paced([*sums, (np.zeros(0, int), objective)]):
        row += [count + row_of_entry(affine), count + np.arange(len(out))]
        col += [affine.indices, out]
        values += [sampled(affine.values), -np.ones((1, len(out)))]
        constants.append(-sampled(affine.constant))
        count += affine.rows
    lo, hi = ([sampled(side), *constants] for side in sides)
    lanes = max(map(len, [*values, *lo, *hi]))
    table, row_lo, row_hi = (_joined(parts, lanes) for parts in (values, lo, hi))
    return Sample(np.concatenate(row), np.concatenate(col).astype(int), table, row_lo, row_hi, rows.rows)


def _limits(sample: Sample, values: np.ndarray, side: np.ndarray, box: Interval) -> np.ndarray:
    """Return the most that each term of `values @ columns <= side` can be, or NaN: (lanes, entries)."""
    least = np.where(values == 0, 0.0, values * np.where(values > 0, box.lo[sample.col], box.hi[sample.col]))
    unlimited = ~np.isfinite(least)
    least = np.where(unlimited, 0.0, least)
    room = (side - sample.by_row(least))[:, sample.row] + least
    others = (abs(side) + sample.by_row(abs(least)))[:, sample.row] - abs(least)
    known = (sample.by_row(unlimited)[:, sample.row] == unlimited) & ~sample.in_objective & (values != 0)
    return np.where(known, np.where(abs(room) < NOISE * others, 0.0, room), np.nan)


def _through_rows(sample: Sample, box: Interval) -> Interval:
    lo, hi = box.lo.copy(), box.hi.copy()
    for values, side in (sample.values, sample.hi), (-sample.values, -sample.lo):
        pause()
        ends = _limits(sample, values, side, box) / values
        np.fmin.at(hi, sample.col, np.where(values > 0, ends, np.nan).max(axis=0))
        np.fmax.at(lo, sample.col, np.where(values < 0, ends, np.nan).min(axis=0))
    return Interval(np.where(lo <= hi, lo, box.lo), np.where(lo <= hi, hi, box.hi))


def with_simple_bounds(sample: Sample, declared: Interval) -> Interval:
    """Tighten the inputs' declared bounds by the constraints on one input each."""
    return _through_rows(sample.without(~sample.simple_bounds(len(declared.lo))), declared)


def ranges(sample: Sample, tape: Tape, declared: Interval) -> Interval:
    """Propagate the inputs' declared bounds to all the columns, over all the lanes."""
    box = Interval(np.full(tape.columns, -np.inf), np.full(tape.columns, np.inf))
    inputs = declared
    for _ in range(_ROUNDS):
        lo, hi = sweep(tape, Interval(inputs.lo[:, None], inputs.hi[:, None]), np.zeros(1, int))
        box = _through_rows(sample, Interval(np.fmax(box.lo, lo[:, 0]), np.fmin(box.hi, hi[:, 0])))
        inputs = Interval(box.lo[: tape.inputs], box.hi[: tape.inputs])
    return box
