"""A part of the first stage's range, with what is known of each scenario inside it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gossip_jax.lifted import extreme
from gossip_jax.operations import Interval


def _read_only(box: Interval) -> Interval:
    lo, hi = box.lo.view(), box.hi.view()
    lo.flags.writeable = hi.flags.writeable = False
    return Interval(lo, hi)


class RecourseRanges(list[Interval]):
    """A box (members, columns) for each of this rank's blocks. Regions share them, so they never change."""

    def __init__(self, boxes: list[Interval], first: int) -> None:
        super().__init__(map(_read_only, boxes))
        self.first_stage = [
            Interval(extreme(np.minimum, lo)[:first], extreme(np.maximum, hi)[:first]) for lo, hi in boxes
        ]


class Region(NamedTuple):
    """A first-stage box, and the ranges within which each scenario's columns lie while it holds."""

    lo: np.ndarray  # (first-stage scalars,)
    hi: np.ndarray
    boxes: RecourseRanges

    @property
    def width(self) -> np.ndarray:
        return self.hi - self.lo

    def holds(self, point: np.ndarray) -> bool:
        return bool(np.all((self.lo <= point) & (point <= self.hi)))

    def narrowed(self, lo: np.ndarray, hi: np.ndarray) -> "Region":
        return Region(np.maximum(self.lo, lo), np.minimum(self.hi, hi), self.boxes)

    def fixing(self, mask: np.ndarray, point: np.ndarray) -> "Region":
        return self.narrowed(np.where(mask, point, -np.inf), np.where(mask, point, np.inf))

    def split(self, j: int, below: float, above: float) -> list["Region"]:
        lo, hi = self.lo.copy(), self.hi.copy()
        lo[j], hi[j] = above, below
        return [self.narrowed(self.lo, hi), self.narrowed(lo, self.hi)]

    def clipped(self) -> Iterator[Interval]:
        """Yield each block's boxes within the first-stage box, to be read only. Few need a copy."""
        first = len(self.lo)
        for box, hull in zip(self.boxes, self.boxes.first_stage, strict=True):
            if np.any(hull.lo < self.lo) or np.any(hull.hi > self.hi):
                lo, hi = box.lo.copy(), box.hi.copy()
                lo[:, :first] = np.maximum(lo[:, :first], self.lo)
                hi[:, :first] = np.minimum(hi[:, :first], self.hi)
                box = _read_only(Interval(lo, hi))
            yield box
