"""Shrinking a region scenario by scenario. Each function returns None when nothing is left of it."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.forest.forest import expectation
from gossip_jax.kernels.batch.tightening import obbt, propagated
from gossip_jax.lifted.coefficients import extreme
from gossip_jax.lifted.system import System
from gossip_jax.methods.state.cuts import Pool
from gossip_jax.methods.state.region import Boxes, Region
from gossip_jax.methods.state.scenarios import Subproblems
from gossip_jax.operations.record import Interval
from gossip_jax.operations.rounding import EPS
from gossip_jax.runtime.schedule import Step


@dataclass(frozen=True)
class CostCeilings(Step):
    """No scenario may cost more than the others' bounds leave room for under the incumbent."""

    name = "cost_ceilings"

    def ceilings(self, probabilities: np.ndarray, lower: np.ndarray, level: float) -> np.ndarray:
        room = level - expectation(probabilities, lower) + 8 * EPS * abs(level)
        ceiling = lower + room / probabilities + 8 * EPS * np.abs(lower)
        return np.where(np.isfinite(ceiling), ceiling, np.inf)


def _region(work: Subproblems, region: Region, systems: list[System]) -> Region | None:
    """What holds for the first stage in one scenario holds in all. The systems' boxes become the region's."""
    first, comm = len(region.lo), work.runtime.comm
    lo = comm.max(np.max([region.lo, *(extreme(np.maximum, s.lo)[:first] for s in systems)], axis=0))
    hi = comm.min(np.min([region.hi, *(extreme(np.minimum, s.hi)[:first] for s in systems)], axis=0))
    if comm.any(any(np.any(s.lo > s.hi) for s in systems)) or np.any(lo > hi):
        return None
    widths = [block.system.structure.columns for block in work.blocks]
    boxes = [Interval(s.lo[:, :n], s.hi[:, :n]) for s, n in zip(systems, widths, strict=True)]
    for box in boxes:
        box.lo[:, :first], box.hi[:, :first] = lo, hi
    return Region(lo, hi, Boxes(boxes, first))


def by_propagation(work: Subproblems, region: Region, pool: Pool | None = None) -> Region | None:
    """With a pool, each scenario's cost gets a ceiling: from the cuts, or else from the ranges alone."""
    ceiling, step = None, work.schedule.find(CostCeilings)
    if step and pool is not None and work.bounds.upper < np.inf:
        lower = (
            work.share.gathered(pool.lower(region.lo, region.hi))
            if pool.rounds
            else work.by_scenario([s.least_cost for s in work.systems(region)])
        )
        ceiling = step.ceilings(work.probabilities, lower, work.bounds.level())
        work.schedule.count(step, bool(np.isfinite(ceiling).any()))
    with work.runtime.phase("tightening"):
        systems = [
            propagated(s, work.tools(s.structure).kernels, None if ceiling is None else ceiling[s.scenarios])
            for s in work.systems(region)
        ]
    return _region(work, region, systems)


def by_lps(work: Subproblems, region: Region, systems: list[System]) -> Region | None:
    done = []
    for system in systems:
        wanted = system.structure.operands.copy()
        for t in [*system.structure.hulls, *(t for t in system.structure.terms if t.op.arity == 1)]:
            wanted[t.out] = True
        wanted[: system.first] |= ~work.integer
        done.append(obbt(system, work.tools(system.structure).kernels, np.flatnonzero(wanted)))
    work.runtime.limits.check()
    found = _region(work, region, done)
    return found and by_propagation(work, found)
