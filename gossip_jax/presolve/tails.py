"""Bounds for variables that have none, where propagation refutes everything beyond some value.

From `x + x**3 <= 2` alone propagation learns nothing while x is free, but it refutes `x >= 2` at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.lifted import System
from gossip_jax.presolve.ranges import Prober, narrowed
from gossip_jax.presolve.sites import Presolving
from gossip_jax.runtime import Step

_LADDER = np.array([0.0, *2.0 ** np.arange(-2, 8), *2.0 ** np.arange(8, 22, 2)])  # the bounds that are tried


@dataclass(frozen=True)
class Tails(Step[Presolving]):
    name = "tails"
    effort: float = 3e6  # boxes times the size of one
    far: float = 1e9  # a bound beyond this is as bad as none

    def applies(self, site: Presolving) -> bool:
        return bool(np.any(site.system.structure.operands & (np.abs(site.system.hull) > self.far)))

    def run(self, site: Presolving) -> Iterator[System]:
        operands = site.system.structure.operands
        prober = Prober(site.system, site.backend)
        given = prober.box
        spent = 0

        def refuted(upper: np.ndarray, column: np.ndarray, limit: np.ndarray) -> np.ndarray:
            nonlocal spent
            spent += len(column) * prober.size
            lo, hi = np.where(upper, limit, -np.inf), np.where(upper, np.inf, -limit)
            return prober.restricted(column, lo, hi).lo[:, 0] == np.inf

        while site.is_open:  # one bound often leads to the next, as along a trajectory
            upper, column = np.nonzero(operands & (np.stack([-prober.box.lo, prober.box.hi]) > self.far))
            if not len(column) or spent + len(column) * prober.size > self.effort:
                break
            ends = np.flatnonzero(refuted(upper, column, np.full(len(column), _LADDER[-1])))
            ends = ends[: max(0, int((self.effort - spent) / (len(_LADDER) * prober.size)))]
            if not len(ends):
                break
            upper, column = (np.repeat(index[ends], len(_LADDER)) for index in (upper, column))
            limit = np.tile(_LADDER, len(ends))
            reach = np.full((2, len(operands)), np.inf)  # downwards and upwards
            np.minimum.at(reach, (upper, column), np.where(refuted(upper, column, limit), limit, np.inf))
            before = prober.box
            prober.narrow(0.0 - reach[0], reach[1])
            if prober.box is before:
                break
        if prober.box is not given:
            yield narrowed(site.system, prober.box)
