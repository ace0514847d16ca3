"""A scheme as the analysis applies it: to one program, with a choice of branching and propagation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gossip_jax.analysis.shaving import tighten
from gossip_jax.bounding.schemes.cutting import Estimate
from gossip_jax.bounding.schemes.lagrangian import lanes_of
from gossip_jax.bounding.schemes.program import Program
from gossip_jax.bounding.schemes.rules import TILE, Measure
from gossip_jax.bounding.schemes.table import SCHEMES, check_name
from gossip_jax.errors import OptionError
from gossip_jax.model import Model, Problem
from gossip_jax.operations import Interval

_SMALL_PROGRAM = 8  # scalars; beyond this, tiles shrink as each box's dense tables grow


@dataclass(frozen=True, eq=False)
class Scheme:
    program: Program
    name: str
    branched: np.ndarray  # (scalars,): the others keep their whole range, unless propagation cuts it
    propagate: bool

    @staticmethod
    def of(model: Model | Problem, name: str, branch: Sequence[str] | None, propagate: bool) -> "Scheme":
        program = Program.of(model)
        branched = program.mask(branch)
        check_name(name, list(SCHEMES))
        if not isinstance(propagate, bool | np.bool_):
            raise OptionError(f"propagate is {propagate!r}; it must be True or False")
        return Scheme(program, name, branched, propagate)

    @property
    def reduced(self) -> bool:
        return bool((~self.branched & (self.program.root.lo < self.program.root.hi)).any())

    @property
    def label(self) -> str:
        names = [name for name, at in self.program.places.items() if self.branched[at[at >= 0]].any()]
        space = f", branching on {' and '.join(names)}" if self.reduced else ""
        return self.name + space + (", with propagation" if self.propagate else "")

    def tighten(self, box: Interval) -> tuple[Interval, np.ndarray]:
        """Return the boxes that the scheme works on, and those that it finds empty."""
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
        size = max(1, most // max(1, self.program.scalars // _SMALL_PROGRAM) ** 2)
        for tile in (lanes[start : start + size] for start in lanes[::size]):
            tight, empty = self.tighten(lanes_of(box, tile))
            if not empty.all():
                found = measure(self.program, lanes_of(tight, ~empty))
                result.value[tile[~empty]], result.error[tile[~empty]] = found
        return result
