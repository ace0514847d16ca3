"""Whether a lifted problem is convex once its integers are fixed, by the rules of composition.

The objective and the rows press each column up or down, and each definition passes that pressure on to its
operands. A term must be convex if its result is pressed down, and concave if it is pressed up. The answer
only chooses the way to solve: every tangent is valid on its own, whatever this file says.
"""

import itertools
from typing import NamedTuple

import numpy as np

from gossip_jax.lifted.sparsity import Segments
from gossip_jax.lifted.system import System
from gossip_jax.operations import PRODUCT, Interval
from gossip_jax.operations.record import Curvature
from gossip_jax.runtime import paced


class Pressure(NamedTuple):
    """Masks of the columns where a relaxation would gain from a value below, or above, the defined one."""

    down: np.ndarray
    up: np.ndarray


def _defined_columns(system: System) -> np.ndarray:
    """Return for each row the continuous column that it defines as an equation, or -1."""
    structure = system.structure
    pattern = structure.pattern
    equation = np.all(system.row_lo == system.row_hi, axis=0) & ~system.implied
    open_column = ~structure.integer & ~np.isin(np.arange(structure.columns), structure.results)
    alone = (np.bincount(pattern.col, equation[pattern.row], structure.columns) == 1) & ~structure.operands
    last = np.arange(pattern.entries) + 1 == pattern.by_row.starts[pattern.row + 1]  # sums follow their parts
    entries = np.flatnonzero(equation[pattern.row] & open_column[pattern.col] & (last | alone[pattern.col]))
    columns, first = np.unique(pattern.col[entries], return_index=True)  # one definition for each
    defined = np.full(pattern.shape[0], -1)
    defined[pattern.row[entries[first]]] = columns
    return defined


def _curvatures(system: System) -> list[Curvature]:
    """Return what holds in all members, for each group. A product with a binary or a constant is affine."""
    lo, hi = system.lo.T, system.hi.T
    shapes = []
    decided = np.all(hi - lo <= system.structure.integer[:, None], axis=1)
    for t in system.structure.terms:
        shape = t.op.curvature(np, [Interval(lo[a], hi[a]) for a in t.args], t.param[:, :, None])
        masks = shape.convex, shape.concave, *shape.rising, *shape.falling
        convex, concave, *slopes = (np.broadcast_to(mask, lo[t.out].shape).all(axis=1) for mask in masks)
        rising, falling = tuple(slopes[: len(t.args)]), tuple(slopes[len(t.args) :])
        affine = decided[t.args].any(axis=0) & (t.op is PRODUCT)
        shapes.append(Curvature(convex | affine, concave | affine, rising, falling))
    return shapes


def pressure(system: System) -> Pressure:
    structure = system.structure
    row, col = structure.pattern.row, structure.pattern.col
    defined = _defined_columns(system)
    positive, negative = np.any(system.values > 0, axis=0), np.any(system.values < 0, axis=0)
    capped = np.any(system.row_hi < np.inf, axis=0) & ~system.implied & (defined < 0)
    floored = np.any(system.row_lo > -np.inf, axis=0) & ~system.implied & (defined < 0)
    capped[-1] = True  # the objective
    own = col == defined[row]

    # The vertices of a graph: a column is pressed down or up, and a row has a cap or a floor that matters.
    down, up = np.arange(2 * structure.columns).reshape(2, -1)
    cap, floor = 2 * structure.columns + np.arange(2 * len(defined)).reshape(2, -1)
    edges = []
    for sign, with_cap, with_floor in (positive, down, up), (negative, up, down):
        k = np.flatnonzero(sign & ~own)
        edges += [(cap[row[k]], with_cap[col[k]]), (floor[row[k]], with_floor[col[k]])]
        k = np.flatnonzero(sign & own)
        edges += [(with_floor[col[k]], cap[row[k]]), (with_cap[col[k]], floor[row[k]])]
    for t, shape in zip(structure.terms, _curvatures(system), strict=True):
        for operand, rising, falling in zip(t.args, shape.rising, shape.falling, strict=True):
            for k, below, above in (~falling, down, up), (~rising, up, down):
                edges += [(down[t.out[k]], below[operand[k]]), (up[t.out[k]], above[operand[k]])]
    sources, targets = map(np.concatenate, zip(*edges, strict=True))
    starts = np.concatenate([np.zeros(2 * structure.columns, bool), capped, floored])
    reached = _reachable(sources, targets, starts)
    return Pressure(reached[down], reached[up])


def _reachable(sources: np.ndarray, targets: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return the mask of the vertices that edges lead to from those in `starts`, by breadth-first search."""
    leaving = Segments(sources, len(starts))
    reached = starts.copy()
    frontier = np.flatnonzero(starts)
    for _ in paced(itertools.count(), stride=1):
        found = targets[leaving.items_of(frontier)]
        frontier = np.unique(found[~reached[found]])
        if not len(frontier):
            break
        reached[frontier] = True
    return reached


def nonconvex_terms(system: System) -> np.ndarray:
    """Return the mask of the terms that no number of tangents makes exact on the side that matters."""
    down, up = pressure(system)
    pairs = zip(system.structure.terms, _curvatures(system), strict=True)
    masks = (down[t.out] & ~shape.convex | up[t.out] & ~shape.concave for t, shape in pairs)
    return np.concatenate([np.zeros(0, bool), *masks])
