"""Propagation through one member that relaxes all the others, at one cost for any number of scenarios."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gossip_jax.kernels.backend import Backend
from gossip_jax.kernels.batch import propagated
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted import Coefficients, System, extreme
from gossip_jax.operations import Interval
from gossip_jax.presolve.editing import entry_count
from gossip_jax.presolve.sites import Presolving
from gossip_jax.runtime import Step


@dataclass(frozen=True)
class Ranges(Step[Presolving]):
    """Finds the bounds from which the other reductions start."""

    name = "ranges"
    only_if_open: bool = False  # if some operand has no bound

    def applies(self, site: Presolving) -> bool:
        if self.only_if_open:
            return site.system.has_open_operands
        return bool(site.system.structure.terms or site.system.structure.integer.any())

    def run(self, site: Presolving) -> Iterator[System]:
        yield with_ranges(site.system, site.backend)


def envelope(system: System) -> System:
    """Return that one member. Its objective bounds nothing, and it checks no point.

    A row whose coefficients vary becomes two, one for each side, with the coefficients that favour that side.
    That needs their columns to keep one sign; otherwise the row is dropped.
    """
    pattern = system.structure.pattern
    height = pattern.shape[0]
    lo, hi = system.hull
    least, most = system.coefficients.range
    row_lo, row_hi = extreme(np.minimum, system.row_lo), extreme(np.maximum, system.row_hi)
    positive = (lo >= 0)[pattern.col]
    varies = np.bincount(pattern.row, least < most, height) > 0
    lost = np.bincount(pattern.row, (least < most) & ~positive & (hi > 0)[pattern.col], height) > 0
    row_lo, row_hi = np.where(lost, -np.inf, row_lo), np.where(lost, np.inf, row_hi)
    twice = varies & np.isfinite(row_lo)
    one = replace(
        system,
        scenarios=system.scenarios[:1],
        coefficients=Coefficients.of(np.where(positive, least, most)[None]),
        row_lo=np.where(varies, -np.inf, row_lo)[None],
        row_hi=row_hi[None],
        offset=system.offset[:1],
        lo=lo[None],
        hi=hi[None],
        origin=None,
    )
    if not twice.any():
        return one
    again = twice[pattern.row]
    return one.with_rows(
        (np.cumsum(twice) - 1)[pattern.row[again]],
        pattern.col[again],
        np.where(positive, most, least)[None, again],
        row_lo[None, twice],
        np.full((1, twice.sum()), np.inf),
    )


class Prober:
    """Propagates boxes through a system's envelope."""

    def __init__(self, system: System, backend: Backend) -> None:
        self._system = envelope(system)
        self._kernels = Kernels(self._system.structure, backend, small=True)
        self.box = Interval(self._system.lo[0], self._system.hi[0])
        self.size = entry_count(self._system)  # the work on one box

    def _propagate(self, lo: np.ndarray, hi: np.ndarray) -> Interval:
        """Narrow boxes (lanes, columns). One without a feasible point of any member becomes (inf, -inf)."""
        lanes = np.zeros(len(lo), int)
        copies = replace(self._system, scenarios=lanes, offset=0.0 * lanes, lo=lo, hi=hi)
        found = propagated(copies, self._kernels)
        empty = np.any(found.lo > found.hi, axis=1, keepdims=True)
        return Interval(np.where(empty, np.inf, found.lo), np.where(empty, -np.inf, found.hi))

    def restricted(self, columns: np.ndarray, lo: np.ndarray, hi: np.ndarray) -> Interval:
        """Propagate one box for each of `columns`, in which that column is also held within `lo` and `hi`."""
        least, most = (np.tile(ends, (len(columns), 1)) for ends in self.box)
        at = np.arange(len(columns)), columns
        least[at], most[at] = np.maximum(least[at], lo), np.minimum(most[at], hi)
        return self._propagate(least, most)

    def narrow(self, lo: np.ndarray, hi: np.ndarray) -> None:
        """Take bounds (columns,) into `box`, and propagate. Infeasibility is left to the search."""
        found = self._propagate(np.maximum(self.box.lo, lo)[None], np.minimum(self.box.hi, hi)[None])
        if np.all(found.lo <= found.hi):
            self.box = Interval(found.lo[0], found.hi[0])


def narrowed(system: System, box: Interval) -> System:
    """Intersect each member's bounds with `box` (columns,). One left without room keeps its own."""
    hull = system.hull
    if np.all((box.lo <= hull.lo) & (hull.hi <= box.hi)):
        return system
    lo, hi = np.maximum(system.lo, box.lo), np.minimum(system.hi, box.hi)
    if (crossed := lo > hi).any():
        empty = crossed.any(axis=1)
        lo[empty], hi[empty] = system.lo[empty], system.hi[empty]
    return system.within(Interval(lo, hi))


def with_ranges(system: System, backend: Backend) -> System:
    """Give the system the bounds that propagation proves for all members at once."""
    prober = Prober(system, backend)
    prober.narrow(*prober.box)
    return narrowed(system, prober.box)
