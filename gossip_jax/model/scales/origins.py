"""Finding the variables that lie at a large offset, such as times in Unix seconds."""

import numpy as np

from gossip_jax.model.scales.sample import NOISE, Sample
from gossip_jax.model.scales.units import extremes
from gossip_jax.operations import Interval
from gossip_jax.runtime import paced

_FAR = 2.0**16  # a nearer offset costs too few digits to matter
_CLOSE = 2.0**-10  # share of an offset, within which a range is narrow or two numbers cancel
_ROUND = 1e6  # users' offsets tend to be multiples of this
_NEARLY = 1e3  # an origin this near to such a multiple is taken to be it
_ROUNDS = 2  # in which the origins found so far may give others away


def _rounded(origin: np.ndarray) -> np.ndarray:
    """Snap to a round number, which cancels exactly with the offset that the user has written."""
    nearest = _ROUND * np.round(origin / _ROUND)
    return np.where(abs(origin - nearest) <= _NEARLY, nearest, origin)


def _by_ranges(sample: Sample, box: Interval, known: np.ndarray, movable: np.ndarray) -> np.ndarray:
    """Add as origins the ranges' nearer ends that are far from zero, if narrow or cancelled in a row."""
    lo, hi = map(np.asarray, box)
    end = np.where(abs(lo) < abs(hi), lo, hi)
    far = movable & (known == 0) & (abs(end) >= _FAR) & np.isfinite(end)
    origin = np.where(far, _rounded(end), known)
    cancels = abs(sample.rest(origin)) < _CLOSE * sample.by_row(abs(sample.values * origin[sample.col]))
    telling = cancels.all(axis=0) & (np.bincount(sample.row, minlength=sample.rows) > 1)
    telling[-1] = cancels[:, -1].all()
    confirmed = np.bincount(sample.col, telling[sample.row], len(origin)) > 0
    narrow = (hi - lo <= _CLOSE * abs(origin)) & (hi - lo > NOISE * abs(origin))
    return np.where(confirmed | narrow, origin, known)


def _by_constants(
    sample: Sample, box: Interval, known: np.ndarray, movable: np.ndarray, rows: np.ndarray, fewest: int
) -> np.ndarray:
    """Add the origins on which at least `fewest` of the `rows` agree, where no other variable is vast."""
    vast = (movable & (known == 0) & (box.hi - box.lo >= _FAR))[sample.col] & (sample.values[0] != 0)
    alone = vast & (rows & (np.bincount(sample.row, vast, sample.rows) == 1))[sample.row]
    place = sample.rest(known)[0, sample.row[alone]] / sample.values[0, alone]
    least, most = extremes(sample.col[alone], place, len(known))
    slack = _CLOSE * abs(least)
    agreed = (abs(least) >= _FAR) & (most - least <= slack)
    agreed &= np.bincount(sample.col[alone], minlength=len(known)) >= fewest
    return np.where(agreed & (box.lo - slack <= most) & (least <= box.hi + slack), _rounded(least), known)


def matters(origin: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Tell whether an origin dwarfs the size of what is measured from it, if that is known."""
    return ~(size > _CLOSE * abs(origin))


def origins(sample: Sample, box: Interval, movable: np.ndarray) -> np.ndarray:
    """Return each column's origin, which is zero unless it is `movable` and lies at a large offset."""
    sums = np.arange(sample.rows) >= sample.constraints
    sums[-1] = False
    origin = np.zeros(len(movable))
    for _ in paced(range(_ROUNDS), stride=1):
        origin = _by_constants(sample, box, origin, movable, sums, fewest=1)
        origin = _by_ranges(sample, box, origin, movable)
        # A lone constraint may be a loose limit, whereas the user has written a sum for a reason.
        origin = _by_constants(sample, box, origin, movable, np.ones_like(sums), fewest=2)
    return origin
