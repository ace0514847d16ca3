"""Which free column to split: the one whose range causes most of the linearisation errors that matter."""

from typing import NamedTuple

import numpy as np

from gossip_jax.forest.reduced.forms import Forms
from gossip_jax.kernels.branching import split_value
from gossip_jax.kernels.tables import NO_COLUMN
from gossip_jax.model.tape import Terms
from gossip_jax.operations.record import Interval
from gossip_jax.tolerances import INTEGRALITY, NARROWEST_BOX

_UNPRICED = 0.2  # weight of the errors that the relaxation puts no price on
_BLAMELESS = 1e-3  # the score of a column that causes no error, so that every range shrinks in the end
_INTEGER = 1e3  # preference for a fractional integer


class Split(NamedTuple):
    place: np.ndarray  # (lanes,): among the free columns, or NO_COLUMN
    value: np.ndarray  # (lanes,)


def _shares(table: np.ndarray) -> np.ndarray:
    table = np.abs(table)
    total = (table @ np.ones(table.shape[-1]))[..., None]
    return np.fmax(table / total, 0.0)


def blame(forms: Forms, shortened: np.ndarray, prices: np.ndarray, violated: np.ndarray) -> np.ndarray:
    """(lanes, free columns). `violated` (lanes, slots) marks what the relaxation's minimiser breaks."""
    n = len(forms.ordering.free)
    lane, slot = np.nonzero(violated)
    unpriced = _shares(forms.table[:, -1, 1 + n :])
    np.add.at(unpriced, lane, _shares(forms.table[lane, slot, 1 + n :]))
    prices = _shares(prices) + _UNPRICED * _shares(unpriced)
    total, first = np.zeros((len(prices), n)), 0
    for step in forms.ordering.steps:
        if isinstance(step, Terms):
            own, first = prices[:, None, first : first + len(step.out)], first + len(step.out)
            for operands in step.args:
                total += (own @ _shares(shortened[:, operands, 1 : 1 + n]))[:, 0]
    return total


def splittable(box: Interval) -> np.ndarray:
    return box.hi - box.lo > NARROWEST_BOX * np.maximum(np.maximum(np.abs(box.lo), np.abs(box.hi)), 1e-3)


def choose(blamed: np.ndarray, box: Interval, x: np.ndarray, whole: np.ndarray, unit: np.ndarray) -> Split:
    """Halve a range, or part a fractional integer at `x`. `unit` holds the widths at the root."""
    allowed, share = splittable(box), np.fmin((box.hi - box.lo) / unit, 1.0)
    fraction = np.where(whole & (np.abs(x - x.round()) > INTEGRALITY), np.abs(x - x.round()), 0.0)
    score = np.where(allowed, (blamed + _BLAMELESS * share) * np.sqrt(share) + _INTEGER * fraction, -1.0)
    at = np.arange(len(score)), score.argmax(axis=1)
    value = split_value(np, x[at], box.lo[at], box.hi[at], fraction[at] == 0, whole[at[1]])
    return Split(np.where(allowed[at], at[1], NO_COLUMN), value)
