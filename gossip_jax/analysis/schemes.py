"""A scheme as the analysis applies it: to one program, with a choice of branching and propagation."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.analysis.shaving import tighten
from gossip_jax.bounding.schemes.cutting import Estimate
from gossip_jax.bounding.schemes.lagrangian import lanes_of
from gossip_jax.bounding.schemes.program import Program
from gossip_jax.bounding.schemes.rules import TILE, Measure
from gossip_jax.bounding.schemes.table import SCHEMES, check_name
from gossip_jax.errors import OptionError
from gossip_jax.operations.record import Interval


@dataclass(frozen=True, eq=False)
class Scheme:
    program: Program
    name: str
    branched: np.ndarray  # (scalars,): the others keep their whole range, unless propagation cuts it
    propagate: bool

    def __post_init__(self) -> None:
        check_name(self.name, list(SCHEMES))
        if not isinstance(self.propagate, bool | np.bool_):
            raise OptionError(f"propagate is {self.propagate!r}; it must be True or False")

    @property
    def reduced(self) -> bool:
        return bool((~self.branched & (self.program.root.lo < self.program.root.hi)).any())

    @property
    def label(self) -> str:
        names = [
            name for name, place in self.program.places.items() if self.branched[place[place >= 0]].any()
        ]
        space = f", branching on {' and '.join(names)}" if self.reduced else ""
        return self.name + space + ", with propagation" * self.propagate

    def tighten(self, box: Interval) -> tuple[Interval, np.ndarray]:
        """The boxes that the scheme works on, and those that it finds empty."""
        if not self.propagate:
            return box, np.zeros(box.lo.shape[1], bool)
        return tighten(self.program.lifted, box, ~self.branched)

    def bound(self, box: Interval) -> Estimate:
        return self._measure(SCHEMES[self.name].rules.bound, box)

    def distance(self, box: Interval) -> Estimate:
        return self._measure(SCHEMES[self.name].rules.distance, box)

    def _measure(self, measure: Measure, box: Interval) -> Estimate:
        lanes = np.arange(box.lo.shape[1])
        result = Estimate(np.full(len(lanes), np.inf), np.zeros(len(lanes)))
        most = TILE if self.propagate else SCHEMES[self.name].rules.tile
        size = max(1, most // max(1, self.program.scalars // 8) ** 2)
        for tile in (lanes[start : start + size] for start in lanes[::size]):
            tight, empty = self.tighten(lanes_of(box, tile))
            if not empty.all():
                result.value[tile[~empty]], result.error[tile[~empty]] = measure(
                    self.program, lanes_of(tight, ~empty)
                )
        return result
