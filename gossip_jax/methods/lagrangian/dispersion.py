"""Where to split a first-stage box: the dispersion and widest-side rules of Kannan (2018), Algorithm 3.1."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.kernels.branching import split_value
from gossip_jax.methods.state import LEAST_WEIGHT, FirstStage
from gossip_jax.operations import Interval
from gossip_jax.tolerances import NARROWEST_BOX

_LEAST_SIZE = 1e-3  # against which a range near zero is judged narrow
_LARGEST = 1e15  # beyond which floating point cannot tell neighbouring integers apart for long
_OPEN_RANGE = 1e3  # times a variable's size: the width that an unbounded range counts as
_AGREED = 1e-12  # dispersion that is only rounding
_PARTING = 0.3  # share of the way from the mean choice to the outermost, within which a split stays


def splittable(lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    size = np.abs(np.clip(0.0, lo, hi))
    return (hi - lo > NARROWEST_BOX * np.maximum(size, _LEAST_SIZE)) & (size < _LARGEST)


@dataclass(frozen=True)
class Dispersion:
    """Splits where the scenarios' choices disagree most.

    The published rule measures that against the choices' own range, and begins with the widest side. Ours
    measures it against the root's box, begins with it, and always parts the choices.
    """

    widest_every: int  # levels; at those the widest side is split instead
    weight: float  # of the scenarios' mean choice, against the middle
    as_published: bool

    def choose(
        self,
        first: FirstStage,
        box: Interval,
        root_width: np.ndarray,
        choices: np.ndarray,
        allowed: np.ndarray,
        depth: int,
    ) -> tuple[int, float, float]:
        """Return the variable, the top of its lower part and the bottom of its upper part."""
        lo, hi = box
        known = ~np.isnan(choices).any(axis=1)
        points = choices[known]
        weights = first.probabilities[known] + LEAST_WEIGHT
        mean = weights @ points / weights.sum()
        least, most = points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)
        scale = np.minimum(root_width, _OPEN_RANGE * (1 + np.abs(np.clip(0.0, lo, hi))))
        unit = most - least if self.as_published else scale
        dispersion = np.where(allowed, np.nan_to_num(weights @ np.abs(points - mean) / unit), 0.0)
        is_turn = (depth if self.as_published else depth + 1) % self.widest_every == 0
        widest = (is_turn and not first.integer[dispersion.argmax()]) or not dispersion.max() > _AGREED
        j = int(np.argmax(np.where(allowed, (hi - lo) / scale, -1) if widest else dispersion))
        value = float(split_value(np, mean[j], lo[j], hi[j], widest, first.integer[j], 1 - self.weight))
        if first.integer[j]:
            return j, value, value + 1
        if not (widest or self.as_published):
            value = float(
                np.clip(value, *((1 - _PARTING) * mean[j] + _PARTING * end[j] for end in (least, most)))
            )
        return j, value, value
