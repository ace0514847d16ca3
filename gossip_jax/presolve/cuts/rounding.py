"""Mixed-integer rounding (Nemhauser and Wolsey, 1990) of sums of rows, which gives Gomory's cuts.

Let each t be the distance of a column, or of a row's value, from one of its bounds. If `a @ t <= b`, and f is
the fractional part of b, then `g @ t <= floor(b)`. There g is `floor(a) + max(0, frac(a) - f) / (1 - f)` for
an integer t, and `min(a, 0) / (1 - f)` for any other. Any multipliers of the rows give such an `a`.
"""

import numpy as np

from gossip_jax.lifted import Structure
from gossip_jax.operations import EPS, PRODUCT, Interval
from gossip_jax.presolve.cuts.rounds import Separator
from gossip_jax.presolve.editing import SparseRow
from gossip_jax.solvers.highs import GrowingLp, LinearRows

ROUNDS = 8  # of separation; later cuts are dense and shallow
_MOST_TRIED = 100  # rows of the tableau in a round, each of which is dense
_MOST_ADDED = 30  # cuts in a round; more are much alike
_LONGEST = 200  # entries of a cut, since dense ones slow every LP down
_LEAST_DEPTH = 1e-4  # by which a cut must miss the LP's point
_NOISE = 1e-10  # share of the largest multiplier, below which another is dropped
_LEAST_FRACTION = 0.01  # of b, from either side: dividing by less magnifies errors
_FAINT = 1e-6  # share of a cut's largest coefficient, below which a column's bound takes its place


def gomory_separator(structure: Structure) -> Separator:
    """Return the separator that rounds the rows of the simplex tableau whose integers are fractional."""
    whole = structure.integer.copy()
    for x, y, product in structure.terms_of(PRODUCT):
        whole[product] |= whole[x] & whole[y]

    def deepest(lp: GrowingLp, x: np.ndarray) -> list[SparseRow]:
        fraction = np.abs(x - x.round()) * whole
        tried = np.argsort(-fraction, kind="stable")[:_MOST_TRIED]
        multipliers = lp.tableau_multipliers(tried[fraction[tried] > _LEAST_FRACTION])
        cuts = rounding_cuts(lp.rows, Interval(lp.lo, lp.hi), whole, x, multipliers)
        cuts = [cut for cut in cuts if len(cut.entries) <= _LONGEST]
        depth = np.array([cut.lo - sum(a * x[j] for j, a in cut.entries.items()) for cut in cuts])
        return [cuts[k] for k in np.argsort(-depth, kind="stable")[:_MOST_ADDED] if depth[k] > _LEAST_DEPTH]

    return deepest


def rounding_cuts(
    rows: LinearRows, box: Interval, whole: np.ndarray, x: np.ndarray, multipliers: np.ndarray
) -> list[SparseRow]:
    """Round the sums that multipliers (sums, rows) give, from the bounds nearest `x`, to cuts of norm near 1.

    A sum is left out if it involves a column without bounds, on which no rounding error is small.
    """
    matrix = rows.matrix
    n = len(x)
    share = 8 * EPS * (sum(matrix.shape) + 4)  # of its terms' sizes: the error of any sum and its data
    reach = np.maximum(-box.lo, box.hi)
    # From here on the columns and the rows' values z are alike, and `a @ z` is zero but for rounding.
    z = np.append(x, matrix @ x)
    lo, hi = np.append(box.lo, rows.lo), np.append(box.hi, rows.hi)
    direction = np.where(hi - z < z - lo, -1.0, 1.0)
    bound = np.where(direction > 0, lo, hi)
    extent = np.append(reach, abs(matrix) @ reach) + np.abs(bound)
    usable = np.isfinite(extent)
    bound, extent = np.where(usable, [bound, extent], 0.0)
    fractional = abs(matrix) @ ~whole + abs(matrix - matrix.rint()).sum(axis=1)
    integer = np.append(whole, fractional == 0) & (bound == np.round(bound))

    y = np.where(
        np.abs(multipliers) > _NOISE * np.abs(multipliers).max(axis=1, keepdims=True), multipliers, 0
    )
    a = np.hstack([y @ matrix, -y])
    error = share * (np.abs(a) @ extent)
    b = error - a @ bound
    f = (b - np.floor(b))[:, None]
    slope = np.where(lo < hi, a * direction, 0.0)
    steps = np.floor(slope) + np.maximum(0.0, slope - np.floor(slope) - f) / (1 - f)
    g = direction * np.where(integer, steps, np.minimum(slope, 0.0) / (1 - f))
    error = share * ((np.abs(a) + (slope != 0)) @ extent + np.abs(b) + 1) / (1 - f[:, 0])

    # The cut is `cut @ x >= side`.
    cut = -(g[:, :n] + g[:, n:] @ matrix)
    side = -(np.floor(b) + g @ bound) - error
    faint = (cut != 0) & (np.abs(cut) < _FAINT * np.abs(cut).max(axis=1, keepdims=True))
    side -= np.where(faint, np.maximum(cut * box.lo, cut * box.hi), 0.0).sum(axis=1)
    cut[faint] = 0.0
    unit = 2.0 ** np.round(np.log2(np.linalg.norm(cut, axis=1)))
    sound = ~(a[:, ~usable] != 0).any(axis=1) & (np.abs(f[:, 0] - 0.5) < 0.5 - _LEAST_FRACTION)
    return [
        SparseRow(
            {j: cut[k, j] / unit[k] for j in np.flatnonzero(cut[k]).tolist()}, side[k] / unit[k], np.inf
        )
        for k in np.flatnonzero(sound & np.isfinite(side / unit))
    ]
