"""The first stage with the linear rows that hold for it alone."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from gossip_jax.methods.state.cut_pool import Cuts
from gossip_jax.methods.state.share import Share
from gossip_jax.operations import Interval
from gossip_jax.runtime import Limits
from gossip_jax.solvers.highs import GrowingLp, LinearRows, solve_mip, stacked

_SLACK = 1e-9  # by which a rounded point may violate a row
_WIDTHS = 1e-6, 1e6  # between which a range counts, so that neither a fixed nor a free variable takes over
_NEAR_ENOUGH: dict[str, Any] = {"mip_max_nodes": 200, "mip_rel_gap": 0.01}  # the target is only a guess


class FirstStage(NamedTuple):
    """All that a master knows of the problem."""

    rows: LinearRows
    integer: np.ndarray  # (first-stage scalars,)
    probabilities: np.ndarray  # (scenarios,)
    share: Share
    places: np.ndarray  # held: each one's place among all scenarios, with near ones side by side


def distinct(rows: LinearRows) -> LinearRows:
    """Return each row once, in the lexicographic order of the dense rows, whatever the scenarios' order."""
    matrix = scipy.sparse.csr_array(rows.matrix, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    signs = np.sign(matrix.data)
    # Where two rows first differ, the one with a positive entry is the greater, and with a negative the less.
    entries = list(zip(signs.tolist(), (-signs * matrix.indices).tolist(), matrix.data.tolist(), strict=True))
    spans = zip(pairwise(matrix.indptr.tolist()), rows.lo.tolist(), rows.hi.tolist(), strict=True)
    places = {(*entries[start:end], (0.0,), lo, hi): k for k, ((start, end), lo, hi) in enumerate(spans)}
    kept = np.array([places[key] for key in sorted(places)], dtype=int)
    return LinearRows(matrix[kept], rows.lo[kept], rows.hi[kept])


def nearest(
    first: FirstStage,
    box: Interval,
    feasibility: list[Cuts],
    target: np.ndarray,
    width: np.ndarray,
    limits: Limits,
) -> np.ndarray | None:
    """Return an integral point of the box that meets the linear rows, near `target` in units of `width`."""
    n = len(target)
    integer = first.integer
    cuts = [
        LinearRows(scipy.sparse.csr_array(f.slope), np.full(len(f.slope), -np.inf), -f.constant)
        for f in feasibility
    ]
    own = stacked([first.rows, *cuts])
    rounded = np.clip(np.where(integer, target.round(), target), *box)
    if np.all((own.matrix @ rounded >= own.lo - _SLACK) & (own.matrix @ rounded <= own.hi + _SLACK)):
        return rounded
    eye = scipy.sparse.eye_array(n)
    matrix = scipy.sparse.block_array([[own.matrix, None, None], [eye, -eye, eye]], format="csr")
    rows = LinearRows(matrix, np.concatenate([own.lo, target]), np.concatenate([own.hi, target]))
    lo, hi = np.pad(box.lo, (0, 2 * n)), np.pad(box.hi, (0, 2 * n), constant_values=np.inf)
    weight = 1 / np.clip(width, *_WIDTHS)
    cost = np.concatenate([np.zeros(n), weight, weight]) / weight.min()
    if integer.any():
        points = solve_mip(rows, lo, hi, cost, np.pad(integer, (0, 2 * n)), limits, **_NEAR_ENOUGH).points
    else:
        lp = GrowingLp(lo, hi, limits)
        points = lp.minimise(cost, lo, hi).points if lp.add(rows) else []
    found = [np.clip(np.where(integer, x[:n].round(), x[:n]), *box) for x in points]
    return limits.comm.leader(next(iter(found), None))
