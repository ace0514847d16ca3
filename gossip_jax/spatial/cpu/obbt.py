"""Optimisation-based bounds tightening of one member after another."""

from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.cpu.certificate import prove
from gossip_jax.bounding.cpu.lane import Lane
from gossip_jax.bounding.cpu.propagation import propagate
from gossip_jax.bounding.cpu.simplex import scale
from gossip_jax.bounding.cpu.terms import estimate, spread_points
from gossip_jax.bounding.lp.programs import Outcome
from gossip_jax.jit.kernel import kernel
from gossip_jax.jit.layouts import ByteRows, Bytes, FloatRows, Floats, Ints
from gossip_jax.jit.namespace import xp
from gossip_jax.spatial.cpu.members import Members, load_member
from gossip_jax.tolerances import INTEGRALITY

_ROUNDS = 3  # of propagation, after a bound has moved


class Targets(NamedTuple):
    """Each is to minimise `sign * x[column]`."""

    number: int
    column: Ints
    sign: Floats
    bases: ByteRows  # to start from; updated
    moved: Bytes  # set once its bound has moved by the `share` of its width
    share: float
    notable: Floats  # room to work in: the gain that counts, or inf once there can be none


@kernel
def _tighten(w: Lane, targets: Targets) -> int:
    """Returns the number of LPs. An infeasible lane gets a bound of +inf."""
    s, programs, stale = w.shape, 0, True
    for k in range(targets.number):
        width = w.hi[targets.column[k]] - w.lo[targets.column[k]]
        targets.notable[k] = xp.where(width > 1e-9, targets.share * min(width, 1e9), np.inf)
    w.cost[: s.n], w.bound = 0, 0.0
    for k in range(targets.number):
        j, sign, notable = targets.column[k], targets.sign[k], targets.notable[k]
        if (notable == np.inf) | (w.halt[0] != 0):
            continue
        if stale:
            spread_points(w, w.lo, w.hi)
            estimate(w, w.lo, w.hi, False)
            scale(w)
        known = False
        for i in range(s.n):
            if targets.bases[k, i]:
                known = True
                break
        w.basis[: (s.n + s.m) * (known | (programs == 0))] = targets.bases[k]
        w.cost[j], w.iterations, programs = sign, 0, programs + 1
        prove(w, w.lo, w.hi)
        w.cost[j], bound = 0.0, xp.where(s.integer[j] != 0, xp.ceil(w.bound - INTEGRALITY), w.bound)
        if w.outcome == Outcome.OPTIMAL:
            targets.bases[k][: s.n + s.m] = w.basis
            for other in range(
                k + 1, targets.number
            ):  # a bound that the point nearly attains cannot move much
                i = targets.column[other]
                room = xp.where(targets.sign[other] > 0, w.x[i] - w.lo[i], w.hi[i] - w.x[i])
                targets.notable[other] = xp.where(
                    room < targets.notable[other], np.inf, targets.notable[other]
                )
        stale = bound - xp.where(sign > 0, w.lo[j], -w.hi[j]) >= notable
        targets.moved[k] |= stale
        w.lo[j] = max(w.lo[j], xp.where(sign > 0, bound, -np.inf))
        w.hi[j] = min(w.hi[j], xp.where(sign < 0, -bound, np.inf))
        if (bound == np.inf) | (w.lo[j] > w.hi[j]) or (stale and not propagate(w, _ROUNDS)):
            w.bound = np.inf
            break
    return programs


@kernel
def tighten_each(
    w: Lane, t: Members, members: Ints, lo: FloatRows, hi: FloatRows, targets: Targets, lanes: int
) -> int:
    """In place; an infeasible member's bounds cross. Returns the number of LPs."""
    programs = 0
    for lane in range(lanes):
        k = members[lane]
        load_member(w, t, k, lo[k], hi[k])
        programs += _tighten(w, targets)
        for j in range(w.shape.n):
            lo[k, j], hi[k, j] = (
                xp.where(w.bound == np.inf, 1.0, w.lo[j]),
                xp.where(w.bound == np.inf, 0.0, w.hi[j]),
            )
    return programs
