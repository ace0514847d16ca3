"""Which columns a local solver is given, and which bounds it must respect.

A result that is no term's operand is replaced by its term. Left as a column, with an equation and a range of
its own, it makes interior-point methods jam: even a quadratic over a polytope may then defeat them.
"""

from typing import NamedTuple

import numpy as np

from gossip_jax.model import Terms
from gossip_jax.nlp.program import Nlp
from gossip_jax.operations import Interval

_NARROW = 1e-9  # relative width below which a range has no interior worth the name
_LEAST_SIZE = 1e-2  # to which a width near zero is relative
_PROBES = [-1e3, 0.0, 1e3]  # an operation that is finite at these needs no bounds
_HUGE = 1e18  # a side beyond this is no side


class Unlifted(NamedTuple):
    box: Interval  # (columns, lanes), without the bounds of results that their operands' bounds imply
    replaced: np.ndarray  # (columns,)
    varies: np.ndarray  # (terms, lanes)


def sides(lo: np.ndarray, hi: np.ndarray) -> Interval:
    """Return ranges that are either one number or comfortably wide."""
    lo, hi = np.where(lo > -_HUGE, lo, -np.inf), np.where(hi < _HUGE, hi, np.inf)
    narrow = hi - lo < _NARROW * np.maximum(np.minimum(np.abs(lo), np.abs(hi)), _LEAST_SIZE)
    middle = np.where((lo <= 0) & (hi >= 0), 0.0, np.nan_to_num(0.5 * (lo + hi), posinf=0, neginf=0))
    return Interval(np.where(narrow, middle, lo), np.where(narrow, middle, hi))


def _guarded(t: Terms) -> np.ndarray:
    """Return the operands whose bounds keep a term defined, or keep it from overflowing."""
    trials = [np.tile(_PROBES, (len(t.out), 1))] * len(t.args)
    total = np.isfinite(t.op.value(np, trials, t.param[:, :, None])).all(axis=1)
    return t.args.compress(~total, axis=1).ravel()


def unlifted(nlp: Nlp) -> Unlifted:
    structure = nlp.structure
    given = sides(*nlp.box)
    single = np.bincount(structure.results, minlength=structure.columns) == 1
    loose = single.copy()
    for t in structure.terms:
        loose[_guarded(t)] = False
    lo, hi = given.lo.copy(), given.hi.copy()
    varies = [np.zeros((0, nlp.lanes), bool)]
    for t in structure.terms:
        operands = [Interval(given.lo[a], given.hi[a]) for a in t.args]
        image = sides(*t.op.interval(np, operands, t.param[:, :, None]))
        varies.append((image.lo < image.hi) & np.any([a.lo < a.hi for a in operands], axis=0))
        own = Interval(given.lo[t.out], given.hi[t.out])
        droppable = loose[t.out, None] & ((own.lo < own.hi) | ~(structure.operands[t.out, None] | varies[-1]))
        lo[t.out] = np.where(droppable & (image.lo >= own.lo - _NARROW * np.abs(own.lo)), -np.inf, own.lo)
        hi[t.out] = np.where(droppable & (image.hi <= own.hi + _NARROW * np.abs(own.hi)), np.inf, own.hi)
    return Unlifted(Interval(lo, hi), single & ~structure.operands, np.concatenate(varies))
