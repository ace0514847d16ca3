"""Which systems are searched in the reduced space."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gossip_jax.forest import NewTrees
from gossip_jax.forest.reduced.ordering import Ordering, RowKinds, order
from gossip_jax.lifted import System
from gossip_jax.runtime import Step


@dataclass(frozen=True)
class ReducedSpace(Step[NewTrees]):
    """Branches only on the columns that determine the others, and bounds by affine forms instead of LPs."""

    name = "reduced_space"

    forced: bool = False  # wherever it is possible, and not only where it is likely to pay
    most_free: int = 64  # beyond these two sizes dense forms cost too much
    most_entries: int = 2**21
    few_free: int = 6  # it pays up to this many columns that can move,
    terms_each: int = 5  # with at least this many functions of one operand for each free one
    _orderings: dict[tuple, Ordering | None] = field(default_factory=dict, repr=False, compare=False)

    def applies(self, site: NewTrees) -> bool:
        return self.ordering(site.system) is not None

    def run(self, site: NewTrees) -> Iterator[Ordering | None]:
        yield self.ordering(site.system)

    def ordering(self, system: System) -> Ordering | None:
        """Return the order in which the free columns define the others, or None to keep the full space."""
        structure = system.structure
        terms = len(structure.results)
        curves = sum(len(t.out) for t in structure.terms if t.op.arity == 1)
        if not terms or structure.columns * terms > self.most_entries:
            return None
        if not self.forced and (curves < 2 * self.terms_each or structure.integer.any()):
            return None
        kinds = RowKinds.of(system)
        fixed = np.all(system.lo >= system.hi, axis=0)
        most = self.most_free if self.forced else min(self.few_free + fixed.sum(), curves // self.terms_each)
        if structure.columns - terms - np.count_nonzero(kinds.equalities) > most:
            return None
        key = structure.key, *(mask.tobytes() for mask in kinds)
        if key not in self._orderings:
            self._orderings[key] = order(structure, kinds, self.most_free)
        found = self._orderings[key]
        if found is None or not len(found.free):
            return None
        moving = np.count_nonzero(~fixed[found.free])
        pays = (
            len(found.free) <= most
            and 0 < moving <= self.few_free
            and not (len(found.differences) or kinds.equalities[found.rows].any())
        )
        return found if self.forced or pays else None
