"""Optimisation-based bounds tightening of one member after another."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import ByteRows, Bytes, Floats, Ints, Workspace, kernel, xp
from gossip_jax.kernels.lane import Lane, Outcome
from gossip_jax.kernels.loading import Members, load_member
from gossip_jax.kernels.proofs import prove
from gossip_jax.kernels.propagation import propagate
from gossip_jax.kernels.scaling import scale
from gossip_jax.kernels.shrinking import write_box
from gossip_jax.kernels.simplex import is_basis
from gossip_jax.kernels.tables import Boxes
from gossip_jax.kernels.terms import estimate, spread_points
from gossip_jax.tolerances import INTEGRALITY

_ROUNDS = 3  # of propagation, after a bound has moved
_WORTHWHILE = 0.02  # share of its width by which a bound must move


class Targets(NamedTuple):
    """Each is to minimise `sign * x[column]`."""

    number: int
    column: Ints
    sign: Floats
    bases: ByteRows  # from which each run starts; zeros if unknown
    last_bases: ByteRows  # with which the last run ends
    moved: Bytes  # set by any lane in which the bound moves notably


class Sweep(Workspace):
    """What a run of lanes knows of each target."""

    bases: ByteRows
    notable: Floats  # the gain that counts in the lane at hand, or inf once there can be none

    def __init__(self, targets: Targets) -> None:
        self.bases = np.zeros_like(targets.bases)
        self.notable = np.zeros(targets.number)


@kernel
def _drop_attained(w: Lane, sweep: Sweep, targets: Targets, first: int) -> None:
    """A bound that the LP's point nearly attains cannot move much, so its target is left out."""
    for k in range(first, targets.number):
        j = targets.column[k]
        room = xp.where(targets.sign[k] > 0, w.x[j] - w.lo[j], w.hi[j] - w.x[j])
        sweep.notable[k] = xp.where(room < sweep.notable[k], np.inf, sweep.notable[k])


@kernel
def _tighten(w: Lane, sweep: Sweep, targets: Targets) -> int:
    """Returns the number of LPs. An infeasible lane gets a bound of +inf."""
    s = w.shape
    for k in range(targets.number):
        width = w.hi[targets.column[k]] - w.lo[targets.column[k]]
        sweep.notable[k] = xp.where(width > 1e-9, _WORTHWHILE * min(width, 1e9), np.inf)
    w.cost[: s.n] = 0
    w.bound = 0.0
    programs = 0
    stale = True
    for k in range(targets.number):
        j, sign, notable = targets.column[k], targets.sign[k], sweep.notable[k]
        if (notable == np.inf) | (w.halt[0] != 0):
            continue
        if stale:
            spread_points(w, w.lo, w.hi)
            estimate(w, w.lo, w.hi, False)
            scale(w)
        if programs == 0 or is_basis(sweep.bases[k], s.n + s.m):
            w.basis[: s.n + s.m] = sweep.bases[k]
        w.cost[j] = sign
        w.iterations = 0
        prove(w, w.lo, w.hi, False)
        programs += 1
        w.cost[j] = 0.0
        bound = xp.where(s.integer[j] != 0, xp.ceil(w.bound - INTEGRALITY), w.bound)
        if w.outcome == Outcome.OPTIMAL:
            sweep.bases[k][: s.n + s.m] = w.basis
            _drop_attained(w, sweep, targets, k + 1)
        stale = bound - xp.where(sign > 0, w.lo[j], -w.hi[j]) >= notable
        if stale:
            targets.moved[k] = True
        w.lo[j] = max(w.lo[j], xp.where(sign > 0, bound, -np.inf))
        w.hi[j] = min(w.hi[j], xp.where(sign < 0, -bound, np.inf))
        if (bound == np.inf) | (w.lo[j] > w.hi[j]) or (stale and not propagate(w, _ROUNDS)):
            w.bound = np.inf
            break
    return programs


@kernel
def tighten_each(
    w: Lane,
    sweep: Sweep,
    t: Members,
    members: Ints,
    count: int,
    boxes: Boxes,
    targets: Targets,
    first: int,
    last: int,
) -> int:
    """Works in place on the `count` members, and counts the LPs. An infeasible member's bounds cross."""
    length = w.shape.n + w.shape.m
    for k in range(targets.number):
        sweep.bases[k][:length] = targets.bases[k]
    programs = 0
    for lane in range(first, last):
        member = members[lane]
        load_member(w, t, member, boxes.lo[member], boxes.hi[member])
        programs += _tighten(w, sweep, targets)
        write_box(w, w.bound != np.inf, boxes.lo[member], boxes.hi[member])
    if last == count:
        for k in range(targets.number):
            targets.last_bases[k][:length] = sweep.bases[k]
    return programs
