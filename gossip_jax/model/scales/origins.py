"""Finding the variables that lie at a large offset, such as times in Unix seconds."""

import numpy as np

from gossip_jax.bounding.operations.record import Interval
from gossip_jax.model.scales.sample import Sample

_FAR = 2.0**16  # a nearer offset costs too few digits to matter
_CLOSE = 2.0**-10  # share of an offset, within which a range is narrow or two numbers cancel
_GRID = 100.0  # an origin is a round number, so that it cancels exactly with one that the user has written


def _rounded(origin: np.ndarray) -> np.ndarray:
    return _GRID * np.round(origin / _GRID)


def _by_ranges(sample: Sample, box: Interval, movable: np.ndarray) -> np.ndarray:
    """A range that is far from zero, and either is narrow or cancels a constant in some row."""
    nearest = np.clip(0.0, *box)
    origin = np.where(movable & (abs(nearest) >= _FAR) & np.isfinite(nearest), _rounded(nearest), 0.0)
    terms = sample.values * origin[sample.col]
    cancels = abs(sample.side - sample.by_row(terms)) < _CLOSE * abs(sample.side)
    telling = cancels.all(axis=0) & (np.bincount(sample.row, minlength=sample.rows) > 1)
    telling[-1] = cancels[:, -1].all()
    confirmed = np.bincount(sample.col, telling[sample.row], len(origin)) > 0
    return np.where(confirmed | (box.hi - box.lo <= _CLOSE * abs(origin)), origin, 0.0)


def _by_constants(
    sample: Sample, box: Interval, origin: np.ndarray, inputs: int, movable: np.ndarray
) -> np.ndarray:
    """A variable with a vast range, if the rows in which it is the only such one all put it at one place."""
    vast = (origin == 0) & (box.hi - box.lo >= _FAR) & (np.arange(len(origin)) < inputs)
    vast = vast[sample.col] & (sample.values[0] != 0)
    alone = np.flatnonzero(vast & (np.bincount(sample.row, vast, sample.rows) == 1)[sample.row])
    rest = (sample.side - sample.by_row(sample.values * origin[sample.col]))[0]
    place, col = rest[sample.row[alone]] / sample.values[0, alone], sample.col[alone]
    least, most = np.full((2, len(origin)), np.nan)
    np.fmin.at(least, col, place)
    np.fmax.at(most, col, place)
    # A lone constraint may be a loose limit, so it takes a second one, or a sum that the user has written.
    in_sum = (sample.row[alone] >= sample.constraints) & ~sample.in_objective[alone]
    voices = np.bincount(col, 1 + in_sum, len(origin))
    agreed = (voices > 1) & (abs(least) >= _FAR) & (most - least <= _CLOSE * abs(least))
    return np.where(agreed & movable & (box.lo <= most) & (least <= box.hi), _rounded(least), origin)


def origins(sample: Sample, box: Interval, inputs: int, operand: np.ndarray) -> np.ndarray:
    """(columns,): zero but for such inputs. A term's `operand` stays, or the term would change."""
    movable = ~operand & (np.arange(len(operand)) < inputs)
    return _by_constants(sample, box, _by_ranges(sample, box, movable), inputs, movable)
