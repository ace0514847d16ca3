"""A variable that acts only through sines, cosines and tangents is searched over one period.

This removes feasible points, so it looks at all scenarios at once. Each point that goes has a twin of the
same cost that stays. The period's place depends on the bounds alone, because a checkpoint's nodes cover only
that period, and initial values may change between its runs.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array, vstack

from gossip_jax.lifted import differs
from gossip_jax.model import Affine, Group, Sums, Terms, row_of_entry
from gossip_jax.operations import EPS, FUNCTIONS
from gossip_jax.presolve.sites import Scaled
from gossip_jax.runtime import Step, paced

_PERIODS = {FUNCTIONS["sin"]: 2 * math.pi, FUNCTIONS["cos"]: 2 * math.pi, FUNCTIONS["tan"]: math.pi}
_MOST_TURNS = 1000  # of any one function in a common period; beyond, rounding could fake a whole ratio
_ROUNDING = 8 * EPS  # of a ratio of frequencies, such as 0.3 / 0.1, that is meant to be a fraction
_LONGER = 1 + 1e-9  # than a period, which is irrational


@dataclass(frozen=True)
class Periods(Step[Scaled]):
    name = "periods"

    def applies(self, site: Scaled) -> bool:
        steps = (step for group in site.problem.groups for step in group.tape.steps)
        return any(isinstance(step, Terms) and step.op in _PERIODS for step in steps)

    def run(self, site: Scaled) -> Iterator[Scaled]:
        problem = site.problem
        first = len(problem.first_stage_integer)
        leading = first if problem.scenarios > 1 else 0
        motions = [_Motions(group, leading, problem.shares_of(group)) for group in paced(problem.groups)]
        shared = _periods(vstack([own.frequencies[:, :first] for own in motions]))
        periods = [np.append(shared, _periods(own.frequencies[:, first:])) for own in motions]
        groups = tuple(own.within(period) for own, period in zip(motions, periods, strict=True))
        if groups == problem.groups:
            return
        start = site.start
        if start is not None:
            start = motions[0].wrapped(start[None], shared, groups[0].lo[:1, :first])[0]
        bounds = groups[0].lo[0, :first].copy(), groups[0].hi[0, :first].copy()
        yield Scaled(replace(problem, first_stage_bounds=bounds, groups=groups), start)


def _matrix(affine: Affine, columns: int, rows: np.ndarray, height: int) -> csr_array:
    """Put the coefficients in the given rows of a matrix, with NaN for those that vary by scenario."""
    table = np.asarray(affine.values)
    values = np.where(differs(table), np.nan, table[0])
    return csr_array((values, (rows[row_of_entry(affine)], affine.indices)), (height, columns))


class _Motions:
    """What moves with each input of a group. The inputs before `shared` may not follow any other."""

    def __init__(self, group: Group, shared: int, linked: np.ndarray) -> None:
        """The `linked` inputs are in constraints across scenarios, and so must stay where they are."""
        self._group = group
        tape = group.tape
        rows = _matrix(group.rows, tape.columns, np.arange(group.rows.rows), group.rows.rows)
        cost = _matrix(group.objective, tape.columns, np.zeros(1, int), 1)
        follows, defining = _definitions(group, rows, shared)
        for step in tape.steps:
            if isinstance(step, Sums):
                follows += _matrix(step.affine, tape.columns, step.out, tape.columns)
        is_held = group.integer | (np.diff(follows.indptr)[: tape.inputs] > 0)
        self._slopes = change = csr_array(eye_array(tape.columns, tape.inputs))  # (columns, inputs)
        while (change := follows @ change).nnz:
            self._slopes = self._slopes + change

        turning = [csr_array((0, tape.inputs))]
        still = [rows[~defining] @ self._slopes, cost @ self._slopes, self._slopes[linked]]
        for t in (step for step in tape.steps if isinstance(step, Terms)):
            operands = self._slopes[t.args.ravel()]
            if t.op in _PERIODS:
                turning.append(operands / _PERIODS[t.op])
            else:
                still.append(operands)
        is_held |= abs(vstack(still)).sum(axis=0) != 0
        # (operands + 1, inputs): turns for a unit's move. The last row has NaN where there is no period.
        self.frequencies = csc_array(vstack([*turning, csr_array(np.where(is_held, np.nan, 0.0)[None])]))

    def within(self, periods: np.ndarray) -> Group:
        """Return the group with each range cut to the period (inputs,) that is nearest to zero."""
        group = self._group
        length = _LONGER * periods
        is_wide = group.hi - group.lo > length
        if not is_wide.any():
            return group
        lo = np.where(is_wide, np.clip(-length / 2, group.lo, group.hi - length), group.lo)
        hi = np.where(is_wide, np.minimum(lo + length, group.hi), group.hi)
        start = None if group.start is None else self.wrapped(group.start, periods, lo)
        return replace(group, lo=lo, hi=hi, start=start)

    def wrapped(self, points: np.ndarray, periods: np.ndarray, lo: np.ndarray) -> np.ndarray:
        """Move points (k, leading inputs) by whole periods, to just above `lo`."""
        count = len(periods)
        turns = np.floor((points - lo) / periods)
        shift = np.where(np.isfinite(turns) & np.isfinite(periods), turns * periods, 0.0)
        return points - shift @ self._slopes[:count, :count].T


def _definitions(group: Group, rows: csr_array, shared: int) -> tuple[csr_array, np.ndarray]:
    """Solve each equation among inputs for a free one that is in no other row, as in `d == a - b`.

    Return the slopes (columns, columns) of those inputs, and the mask of their rows.
    """
    inputs, columns = group.tape.inputs, group.tape.columns
    is_free = np.zeros(columns, bool)
    is_free[:inputs] = np.all((group.lo == -np.inf) & (group.hi == np.inf), axis=0) & ~group.integer
    is_free[:shared] = False
    is_free &= np.bincount(rows.indices, minlength=columns) == 1
    is_plain = np.all(group.row_lo == group.row_hi, axis=0) & (np.diff(rows[:, inputs:].indptr) == 0)
    row, col = rows.tocoo().coords
    usable = np.flatnonzero(is_plain[row] & is_free[col] & (abs(rows.data) > 0))[::-1]
    pivots = usable[np.unique(row[usable], return_index=True)[1]]
    defined = np.full(rows.shape[0], -1)
    defined[row[pivots]] = col[pivots]
    pivot = np.ones(rows.shape[0])
    pivot[row[pivots]] = rows.data[pivots]
    others = (defined[row] >= 0) & (defined[row] != col)
    slopes = (-rows.data / pivot[row])[others]
    return csr_array((slopes, (defined[row[others]], col[others])), (columns, columns)), defined >= 0


def _periods(frequencies: csc_array) -> np.ndarray:
    """Return for each column the least length in which all its frequencies make whole turns, or infinity."""
    frequencies = csc_array(abs(frequencies))
    frequencies.eliminate_zeros()
    periods = np.full(frequencies.shape[1], np.inf)
    for j in paced(np.flatnonzero(frequencies.sum(axis=0) > 0)):
        own = np.unique(frequencies.data[slice(*frequencies.indptr[j : j + 2])])
        ratios = own / own[0]
        fractions = [Fraction(ratio).limit_denominator(_MOST_TURNS) for ratio in ratios]
        turns = math.lcm(*(fraction.denominator for fraction in fractions))
        is_exact = np.allclose(np.array(fractions, float), ratios, rtol=_ROUNDING, atol=0)
        if is_exact and turns <= _MOST_TURNS / ratios[-1]:
            periods[j] = turns / own[0]
    return periods
