"""Outward-rounded ranges of every column of a tape, step by step.

Arrays are (columns, boxes). `members` is (boxes,): each box's row in the tables that vary by scenario.
"""

import numpy as np

from gossip_jax.model.tape import Affine, Sums, Tape, row_of_entry
from gossip_jax.operations import EPS, TINY, Array, Interval
from gossip_jax.operations.rounding import HUGE
from gossip_jax.operations.sets import only
from gossip_jax.runtime import paced


def affine_minimum(constant: Array, slope: np.ndarray, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    """Return a lower bound on `constant + slope @ x` over each box."""
    terms = np.where(slope == 0, 0.0, slope * np.where(slope > 0, lo, hi))
    size = np.abs(constant) + np.sum(np.abs(terms), axis=0)
    value = constant + np.sum(terms, axis=0) - (len(slope) + 4) * EPS * size
    return np.where(np.isnan(value), -np.inf, value)


def affine_range(affine: Affine, columns: Interval, members: np.ndarray | None) -> Interval:
    """Return the range of each row; it is empty if that of one of its columns is."""
    rows = row_of_entry(affine)
    tables = affine.values, affine.constant
    values, constant = (table.T if len(table) == 1 else np.asarray(table)[members].T for table in tables)
    lo, hi = columns.lo[affine.indices], columns.hi[affine.indices]
    pad = (np.diff(affine.indptr)[:, None] + 2) * EPS

    def by_row(parts: np.ndarray) -> np.ndarray:
        total = np.zeros((affine.rows, parts.shape[1]))
        np.add.at(total, rows, parts)
        return total

    def least(values: np.ndarray, constant: np.ndarray) -> np.ndarray:
        ends = np.where(values > 0, lo, hi)
        parts = values * ends
        parts = np.where((values == 0) | (ends == 0), 0.0, parts - (pad[rows] * np.abs(parts) + TINY))
        total = by_row(parts) + (constant - pad * np.abs(constant))
        return np.where(total <= HUGE, total, -np.inf)

    filled = by_row(np.where(lo > hi, 1.0, 0.0)) == 0
    return only(np, Interval(least(values, constant), -least(-values, -constant)), filled)


def sweep(tape: Tape, box: Interval, members: np.ndarray | None = None) -> Interval:
    """Bound every column over the part of `box` (inputs, boxes) on which that column is defined."""
    rest = np.zeros((tape.columns - tape.inputs, box.lo.shape[1]))
    lo, hi = (np.concatenate([ends, rest]) for ends in box)
    with np.errstate(all="ignore"):
        for step in paced(tape.steps):
            if isinstance(step, Sums):
                new = affine_range(step.affine, Interval(lo, hi), members)
            else:
                operands = [Interval(lo[a], hi[a]) for a in step.args]
                filled = (lo[step.args] <= hi[step.args]).all(axis=0)
                new = only(np, step.op.interval(np, operands, step.param[:, :, None]), filled)
            lo[step.out], hi[step.out] = new
    return Interval(lo, hi)
