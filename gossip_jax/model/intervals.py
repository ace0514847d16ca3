"""Outward-rounded ranges of every column of a tape, step by step, in NumPy or JAX.

Arrays are (columns, boxes). `members` is (boxes,): each box's row in the tables that vary by scenario.
"""

from typing import Any

import numpy as np

from gossip_jax.model.tape import Affine, Sums, Tape, row_of_entry
from gossip_jax.operations import EPS, HUGE, TINY, Array, Interval, Namespace
from gossip_jax.operations.sets import only
from gossip_jax.runtime import paced


def _by_box(xp: Namespace, table: np.ndarray, members: Array) -> Array:
    return table.T if len(table) == 1 else xp.asarray(table)[members].T


def _row_sums(xp: Namespace, rows: np.ndarray, count: int, parts: Array) -> Array:
    total = xp.zeros((count, parts.shape[1]))
    if xp is not np:
        return total.at[rows].add(parts, indices_are_sorted=True)
    np.add.at(total, rows, parts)
    return total


def affine_minimum(constant: Array, slope: np.ndarray, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    """Return a lower bound on `constant + slope @ x` over each box."""
    terms = np.where(slope == 0, 0.0, slope * np.where(slope > 0, lo, hi))
    size = np.abs(constant) + np.sum(np.abs(terms), axis=0)
    value = constant + np.sum(terms, axis=0) - (len(slope) + 4) * EPS * size
    return np.where(np.isnan(value), -np.inf, value)


def affine_range(xp: Namespace, affine: Affine, columns: Interval, members: Array = None) -> Interval:
    """Return the range of each row; it is empty if that of one of its columns is."""
    rows = row_of_entry(affine)
    values = _by_box(xp, affine.values, members)
    constant = _by_box(xp, affine.constant, members)
    lo, hi = columns.lo[affine.indices], columns.hi[affine.indices]
    pad = (np.diff(affine.indptr)[:, None] + 2) * EPS

    def least(values: Array, constant: Array) -> Array:
        ends = xp.where(values > 0, lo, hi)
        parts = values * ends
        parts = xp.where((values == 0) | (ends == 0), 0.0, parts - (pad[rows] * xp.abs(parts) + TINY))
        total = _row_sums(xp, rows, affine.rows, parts) + (constant - pad * xp.abs(constant))
        return xp.where(total <= HUGE, total, -np.inf)

    filled = _row_sums(xp, rows, affine.rows, xp.where(lo > hi, 1.0, 0.0)) == 0
    return only(xp, Interval(least(values, constant), -least(-values, -constant)), filled)


def sweep(xp: Namespace, tape: Tape, box: Interval, members: Array = None) -> Interval:
    """Bound every column over the part of `box` (inputs, boxes) on which that column is defined.

    Under `jit` this traces every step; `gossip_jax.bounding.mccormick.engine` suits deep tapes better.
    """

    def store(columns: Any, at: np.ndarray, values: Array) -> Array:
        if xp is not np:
            return columns.at[at].set(values)
        columns[at] = values
        return columns

    rest = xp.zeros((tape.columns - tape.inputs, box.lo.shape[1]))
    lo, hi = (xp.concatenate([ends, rest]) for ends in box)
    with np.errstate(all="ignore"):
        for step in paced(tape.steps):
            if isinstance(step, Sums):
                new = affine_range(xp, step.affine, Interval(lo, hi), members)
            else:
                operands = [Interval(lo[a], hi[a]) for a in step.args]
                filled = (lo[step.args] <= hi[step.args]).all(axis=0)
                new = only(xp, step.op.interval(xp, operands, step.param[:, :, None]), filled)
            lo, hi = store(lo, step.out, new.lo), store(hi, step.out, new.hi)
    return Interval(lo, hi)
