"""A part of the first stage's range, with what is known of each scenario inside it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gossip_jax.lifted.coefficients import extreme
from gossip_jax.operations.record import Interval


def _read_only(box: Interval) -> Interval:
    lo, hi = box.lo.view(), box.hi.view()
    lo.flags.writeable = hi.flags.writeable = False
    return Interval(lo, hi)


class Boxes(list[Interval]):
    """For each of this rank's blocks: (members, columns). They are shared, so they must never change."""

    def __init__(self, boxes: list[Interval], first: int) -> None:
        super().__init__(map(_read_only, boxes))
        self.first_stage = [
            Interval(extreme(np.minimum, lo)[:first], extreme(np.maximum, hi)[:first]) for lo, hi in boxes
        ]


class Region(NamedTuple):
    """A first-stage box, and the ranges within which each scenario's columns lie while it holds."""

    lo: np.ndarray  # (first-stage scalars,)
    hi: np.ndarray
    boxes: Boxes

    def narrowed(self, lo: np.ndarray, hi: np.ndarray) -> "Region":
        return Region(np.maximum(self.lo, lo), np.minimum(self.hi, hi), self.boxes)

    def split(self, j: int, below: float, above: float) -> list["Region"]:
        lo, hi = self.lo.copy(), self.hi.copy()
        hi[j], lo[j] = below, above
        return [self.narrowed(self.lo, hi), self.narrowed(lo, self.hi)]

    def clipped(self) -> Iterator[Interval]:
        """Each block's boxes within the first-stage box, to be read only. They are copied only if need be."""
        for (lo, hi), hull in zip(self.boxes, self.boxes.first_stage, strict=True):
            if np.any(hull.lo < self.lo) or np.any(hull.hi > self.hi):
                lo, hi = lo.copy(), hi.copy()
                lo[:, : len(self.lo)] = np.maximum(lo[:, : len(self.lo)], self.lo)
                hi[:, : len(self.hi)] = np.minimum(hi[:, : len(self.hi)], self.hi)
                lo, hi = _read_only(Interval(lo, hi))
            yield Interval(lo, hi)
