"""Rows that exclude visited integer points from a master."""

import numpy as np
import scipy.sparse

from gossip_jax.errors import ModelError
from gossip_jax.methods.state.region import Region
from gossip_jax.model import Problem
from gossip_jax.solvers.highs import LinearRows, stacked

_WIDEST_INTEGER = 2**20  # HiGHS's tolerances blur the digits of a wider one


def is_expandable(problem: Problem, region: Region) -> bool:
    return bool(np.all(region.width[problem.first_stage_integer] <= _WIDEST_INTEGER))


def check_expandable(method: str, problem: Problem, region: Region) -> None:
    for j in np.flatnonzero(problem.first_stage_integer & ~(region.width <= _WIDEST_INTEGER)).tolist():
        raise ModelError(
            f"{method} must expand the first-stage integer {problem.groups[0].column_names[j]} in binary "
            f"digits, but its range is [{region.lo[j]:g}, {region.hi[j]:g}]; give it bounds at most "
            f"{_WIDEST_INTEGER} apart, or use method='lr'"
        )


def no_good_rows(
    points: list[np.ndarray], lo: np.ndarray, hi: np.ndarray, integer: np.ndarray, columns: int
) -> LinearRows:
    """Return integer cuts (Balas and Jeroslow, 1972). General integers get binary digits after `columns`."""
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


def with_digits(
    rows: LinearRows, lo: np.ndarray, hi: np.ndarray, cost: np.ndarray, integer: np.ndarray, cuts: LinearRows
) -> tuple[LinearRows, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Add integer cuts to a MILP, with a binary column for each of their digits."""
    rows = stacked([rows])
    rows.matrix.resize(len(rows.lo), cuts.matrix.shape[1])
    zeros = np.zeros(cuts.matrix.shape[1] - len(cost))
    integer = np.append(integer, np.ones(len(zeros), bool))
    return (
        stacked([rows, cuts]),
        np.append(lo, zeros),
        np.append(hi, zeros + 1),
        np.append(cost, zeros),
        integer,
    )
