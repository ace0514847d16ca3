"""Shrinking a region scenario by scenario. Each function returns None when nothing is left of it."""

from collections.abc import Iterable

import numpy as np

from gossip_jax.kernels.batch import obbt, propagated
from gossip_jax.lifted import System, extreme
from gossip_jax.methods.state.region import RecourseRanges, Region
from gossip_jax.methods.state.scenarios import Scenarios
from gossip_jax.operations import Interval


def by_propagation(scenarios: Scenarios, region: Region) -> Region | None:
    """Propagate each scenario's rows."""
    with scenarios.runtime.phase("tightening"):
        systems = [propagated(system, scenarios.kernels(system)) for system in scenarios.systems(region)]
    return _region(scenarios, region, systems)


def by_lps(scenarios: Scenarios, region: Region, systems: Iterable[System]) -> Region | None:
    """Minimise and maximise every column on whose range a relaxation depends."""
    done = []
    for system in systems:
        structure = system.structure
        wanted = structure.operands.copy()
        for terms in [*structure.hulls, *(t for t in structure.terms if t.op.arity == 1)]:
            wanted[terms.out] = True
        wanted[: system.first] |= ~scenarios.integer
        done.append(obbt(system, scenarios.kernels(system), np.flatnonzero(wanted)))
    scenarios.runtime.limits.check()
    found = _region(scenarios, region, done)
    return found and by_propagation(scenarios, found)


def _region(scenarios: Scenarios, region: Region, systems: list[System]) -> Region | None:
    """Make the systems' boxes a region's. What holds for the first stage in one scenario holds in all."""
    comm = scenarios.comm
    first = len(region.lo)
    lo = comm.max(np.max([region.lo, *(extreme(np.maximum, s.lo)[:first] for s in systems)], axis=0))
    hi = comm.min(np.min([region.hi, *(extreme(np.minimum, s.hi)[:first] for s in systems)], axis=0))
    if comm.any(any(np.any(s.lo > s.hi) for s in systems)) or np.any(lo > hi):
        return None
    widths = [block.system.structure.columns for block in scenarios.blocks]
    boxes = [Interval(s.lo[:, :n], s.hi[:, :n]) for s, n in zip(systems, widths, strict=True)]
    for box in boxes:
        box.lo[:, :first], box.hi[:, :first] = lo, hi
    return Region(lo, hi, RecourseRanges(boxes, first))
