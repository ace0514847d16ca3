"""Optimisation-based bounds tightening of one member after another."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import ByteRows, Bytes, Floats, Ints, Workspace, kernel, xp, zeros
from gossip_jax.kernels.lane import Lane, LpOutcome
from gossip_jax.kernels.loading import Members, load_member
from gossip_jax.kernels.lp_scaling import scale
from gossip_jax.kernels.proofs import prove
from gossip_jax.kernels.propagation import propagate
from gossip_jax.kernels.shrinking import write_box
from gossip_jax.kernels.simplex import is_basis
from gossip_jax.kernels.tables import BoxTables
from gossip_jax.kernels.terms import relax
from gossip_jax.tolerances import INTEGRALITY

_ROUNDS = 3  # of propagation, after a bound has moved: few, since the next LP follows at once
_WORTHWHILE = 0.02  # share of its width by which a bound must move, to pay for a new relaxation
_NARROWEST = 1e-9  # a narrower range is left alone
_WIDEST = 1e9  # a wider one counts as this wide, so that an infinite bound can move notably


class Targets(NamedTuple):
    """The bounds to tighten, each by minimising `sign * x[column]`."""

    number: int
    column: Ints
    sign: Floats
    bases: ByteRows  # (targets, constraints): from which each run starts; zeros if unknown
    last_bases: ByteRows  # with which the last run ends
    moved: Bytes  # set by any lane in which the bound moves notably


class Sweep(Workspace):
    """What a run of lanes knows of each target."""

    bases: ByteRows = zeros("targets", "constraints")
    notable: Floats = zeros("targets")  # the gain that counts in this lane, or inf if there can be none


@kernel
def _drop_attained(lane: Lane, sweep: Sweep, targets: Targets, first: int) -> None:
    """Leave out the targets whose bounds the LP's point nearly attains, since those cannot move much."""
    for k in range(first, targets.number):
        j = targets.column[k]
        room = xp.where(targets.sign[k] > 0, lane.x[j] - lane.lo[j], lane.hi[j] - lane.x[j])
        sweep.notable[k] = xp.where(room < sweep.notable[k], np.inf, sweep.notable[k])


@kernel
def _tighten(lane: Lane, sweep: Sweep, targets: Targets) -> int:
    """Tighten the lane's box, and return the number of LPs. An infeasible lane gets a bound of +inf."""
    shape = lane.shape
    for k in range(targets.number):
        width = lane.hi[targets.column[k]] - lane.lo[targets.column[k]]
        sweep.notable[k] = xp.where(width > _NARROWEST, _WORTHWHILE * min(width, _WIDEST), np.inf)
    lane.cost[: shape.n] = 0
    lane.bound = 0.0
    lps = 0
    stale = True
    for k in range(targets.number):
        j = targets.column[k]
        sign = targets.sign[k]
        notable = sweep.notable[k]
        if (notable == np.inf) | (lane.halt[0] != 0):
            continue
        if stale:
            relax(lane, lane.lo, lane.hi)
            scale(lane)
        if lps == 0 or is_basis(sweep.bases[k], shape.n + shape.m):
            lane.basis[: shape.n + shape.m] = sweep.bases[k]
        lane.cost[j] = sign
        lane.iterations = 0
        prove(lane, lane.lo, lane.hi, False)
        lps += 1
        lane.cost[j] = 0.0
        bound = xp.where(shape.integer[j] != 0, xp.ceil(lane.bound - INTEGRALITY), lane.bound)
        if lane.outcome == LpOutcome.OPTIMAL:
            sweep.bases[k][: shape.n + shape.m] = lane.basis
            _drop_attained(lane, sweep, targets, k + 1)
        stale = bound - xp.where(sign > 0, lane.lo[j], -lane.hi[j]) >= notable
        if stale:
            targets.moved[k] = True
        lane.lo[j] = max(lane.lo[j], xp.where(sign > 0, bound, -np.inf))
        lane.hi[j] = min(lane.hi[j], xp.where(sign < 0, -bound, np.inf))
        if (bound == np.inf) | (lane.lo[j] > lane.hi[j]) or (stale and not propagate(lane, _ROUNDS)):
            lane.bound = np.inf
            break
    return lps


@kernel
def tighten_each(
    lane: Lane,
    sweep: Sweep,
    members: Members,
    chosen: Ints,
    count: int,
    boxes: BoxTables,
    targets: Targets,
    first: int,
    last: int,
) -> int:
    """Tighten the boxes of the `count` chosen members in place. An infeasible member's bounds cross."""
    length = lane.shape.n + lane.shape.m
    for k in range(targets.number):
        sweep.bases[k][:length] = targets.bases[k]
    lps = 0
    for place in range(first, last):
        member = chosen[place]
        load_member(lane, members, member, boxes.lo[member], boxes.hi[member])
        lps += _tighten(lane, sweep, targets)
        write_box(lane, lane.bound != np.inf, boxes.lo[member], boxes.hi[member])
    if last == count:
        for k in range(targets.number):
            targets.last_bases[k][:length] = sweep.bases[k]
    return lps
