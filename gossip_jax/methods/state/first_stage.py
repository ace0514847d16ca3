"""Linear rows on the first stage alone: the model's own, and those that exclude visited integer points."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse

from gossip_jax.errors import ModelError
from gossip_jax.methods.state.cuts import Cuts
from gossip_jax.methods.state.share import Share
from gossip_jax.model.problem import Problem
from gossip_jax.operations.record import Interval
from gossip_jax.runtime.context import Runtime
from gossip_jax.solvers.highs import GrowingLp, LinearRows, solve_mip, stacked

_WIDEST_INTEGER = 2**20  # HiGHS's tolerances blur the digits of a wider one


class FirstStage(NamedTuple):
    """All that a master knows of the problem."""

    rows: LinearRows
    integer: np.ndarray  # (first-stage scalars,)
    probabilities: np.ndarray  # (scenarios,)
    share: Share
    places: (
        np.ndarray
    )  # held: each one's place among all scenarios, in an order that has near ones side by side


def distinct(rows: LinearRows) -> LinearRows:
    """Each row once, in the lexicographic order of the dense rows, whatever the order of the scenarios."""
    matrix = scipy.sparse.csr_array(rows.matrix, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    signs = np.sign(matrix.data)
    # Where two rows first differ, the one with a positive entry is the greater, and with a negative the less.
    entries = list(zip(signs.tolist(), (-signs * matrix.indices).tolist(), matrix.data.tolist(), strict=True))
    spans = pairwise(matrix.indptr.tolist())
    places = {
        (*entries[start:end], (0.0,), lo, hi): k
        for k, ((start, end), lo, hi) in enumerate(
            zip(spans, rows.lo.tolist(), rows.hi.tolist(), strict=True)
        )
    }
    kept = np.array([places[key] for key in sorted(places)], dtype=int)
    return LinearRows(matrix[kept], rows.lo[kept], rows.hi[kept])


def check_expandable(method: str, problem: Problem, lo: np.ndarray, hi: np.ndarray) -> None:
    for j in np.flatnonzero(problem.first_stage_integer & ~(hi - lo <= _WIDEST_INTEGER)).tolist():
        raise ModelError(
            f"{method} must expand the first-stage integer {problem.groups[0].column_names[j]} in binary "
            f"digits, but its range is [{lo[j]:g}, {hi[j]:g}]; give it bounds at most "
            f"{_WIDEST_INTEGER} apart, or use method='lr'"
        )


def no_good_rows(
    points: list[np.ndarray], lo: np.ndarray, hi: np.ndarray, integer: np.ndarray, columns: int
) -> LinearRows:
    """Integer cuts (Balas and Jeroslow, 1972). General integers get binary digits after `columns`."""
    inside = [point for point in points if np.all(((lo <= point) & (point <= hi))[integer])]
    varying = np.flatnonzero(integer & (lo < hi)) if inside else np.zeros(0, int)
    digits = np.array([int(width).bit_length() for width in (hi - lo)[varying]], int)
    owner = np.repeat(varying, digits)
    place = np.concatenate([np.zeros(0, int), *map(np.arange, digits)])
    added = np.repeat(digits > 1, digits)
    column = np.where(added, columns + np.cumsum(added) - 1, owner)
    expanded = varying[digits > 1]

    links = np.zeros((len(expanded), columns + added.sum()))
    links[np.arange(len(expanded)), expanded] = 1
    links[np.searchsorted(expanded, owner[added]), column[added]] = -(2.0 ** place[added])
    ones = (np.reshape(inside, (len(inside), len(lo))) - lo)[:, owner].astype(np.int64) >> place & 1
    cuts = np.zeros((len(inside), links.shape[1]))
    cuts[:, column] = 1 - 2 * ones
    sides = 1 - ones.sum(axis=1) + (1 - 2 * ones) @ np.where(added, 0, lo[owner])
    return LinearRows(
        scipy.sparse.csr_array(np.vstack([links, cuts])),
        np.concatenate([lo[expanded], sides]),
        np.concatenate([lo[expanded], np.full(len(inside), np.inf)]),
    )


def nearest(
    first: FirstStage,
    box: Interval,
    feasibility: list[Cuts],
    target: np.ndarray,
    width: np.ndarray,
    runtime: Runtime,
) -> np.ndarray | None:
    """An integral point of the box that meets the linear rows, close to `target` in units of `width`."""
    n, integer, eye = len(target), first.integer, scipy.sparse.eye_array(len(target))
    own = stacked(
        [first.rows]
        + [
            LinearRows(scipy.sparse.csr_array(f.slope), np.full(len(f.slope), -np.inf), -f.constant)
            for f in feasibility
        ]
    )
    rounded = np.clip(np.where(integer, target.round(), target), box.lo, box.hi)
    if np.all((own.matrix @ rounded >= own.lo - 1e-9) & (own.matrix @ rounded <= own.hi + 1e-9)):
        return rounded
    matrix = scipy.sparse.block_array([[own.matrix, None, None], [eye, -eye, eye]], format="csr")
    rows = LinearRows(matrix, np.concatenate([own.lo, target]), np.concatenate([own.hi, target]))
    lo, hi = np.concatenate([box.lo, np.zeros(2 * n)]), np.concatenate([box.hi, np.full(2 * n, np.inf)])
    weight = 1 / np.clip(width, 1e-6, 1e6)
    cost = np.concatenate([np.zeros(n), weight, weight]) / weight.min()
    if integer.any():
        whole = np.concatenate([integer, np.zeros(2 * n, bool)])
        points = solve_mip(
            rows, lo, hi, cost, whole, runtime.limits, mip_max_nodes=200, mip_rel_gap=0.01
        ).points
    else:
        lp = GrowingLp(lo, hi, runtime.limits)
        points = lp.minimise(cost, lo, hi).points if lp.add(rows) else []
    found = [np.clip(np.where(integer, x[:n].round(), x[:n]), box.lo, box.hi) for x in points]
    return runtime.comm.leader(found[0] if found else None)
