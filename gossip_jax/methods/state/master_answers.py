"""What a master answers, and how it comes by a point when its LP is unbounded."""

from typing import NamedTuple

import numpy as np

from gossip_jax.operations import Interval

_GROWTH = 10  # of the stand-in box at each use, so that any optimum is soon inside it
_FARTHEST = 1e9  # beyond which HiGHS's answers mean little


class MasterAnswer(NamedTuple):
    bound: float  # +inf if nothing is left, -inf if the solve showed nothing
    points: list[np.ndarray]  # best first
    unfinished: bool = False  # it has paused, and may have more points when it is asked again


class StandInBox:
    """A finite box in place of an unbounded one. Its optimum is a place to cut at, and proves nothing."""

    def __init__(self) -> None:
        self._reach = 1.0

    def widened(self, lo: np.ndarray, hi: np.ndarray) -> Interval:
        self._reach = min(_GROWTH * self._reach, _FARTHEST)
        near = np.clip(0.0, lo, hi)
        return Interval(np.fmax(lo, near - self._reach), np.fmin(hi, near + self._reach))
