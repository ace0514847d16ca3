"""Successive linear programming: steps within a box that shrinks wherever they change direction."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import ByteRows, Bytes, FloatRows, Floats, Ints, Workspace, floats, kernel, xp
from gossip_jax.kernels.lane import Lane, Outcome
from gossip_jax.kernels.loading import Members, load_member
from gossip_jax.kernels.proofs import ask_highs
from gossip_jax.kernels.propagation import ROUNDS, propagate
from gossip_jax.kernels.scaling import scale
from gossip_jax.kernels.simplex import is_basis, optimise
from gossip_jax.kernels.tables import Boxes
from gossip_jax.kernels.terms import evaluate
from gossip_jax.operations.rounding import or_else

_MOST_STEPS = 14
_RESTORED = 0.9  # factor by which a restoring step must shrink the residual
_OUTLOOK = 3  # steps like its last, within which a lane must be able to beat the incumbent
_EXACT = 1e-8  # relative residual at which a point counts as meeting the terms
_STILL = 1e-5  # share of its width, below which a column's step is none
_BETTER = 1e-6  # relative gain that is worth another step


class Walk(Workspace):
    """The state of one descent. All but the last are (columns,)."""

    lo: Floats
    hi: Floats
    here: Floats
    width: Floats
    radius: Floats
    last: Floats  # step
    cost: Floats
    basis: Bytes

    def __init__(self, n: int, m: int) -> None:
        self.lo, self.hi, self.here, self.width, self.radius, self.last, self.cost = floats(*[n] * 7)
        self.basis = np.zeros(n + m, np.int8)


def _shrinkage(turned: bool, iteration: int, moved: bool, restored: bool) -> float:
    """Returns the factor by which a column's radius changes."""
    shrink = xp.where(turned, 0.35, xp.where(iteration < 3, 1.0, xp.where(iteration < 7, 0.6, 0.2)))
    return xp.where(moved, xp.where(restored, xp.maximum(shrink, 0.8), shrink), 4.0)


@kernel
def _step(w: Lane, walk: Walk) -> int:
    """Solve the linearisation, or else get as near to feasible as it can. Returns the number of LPs."""
    s = w.shape
    for j in range(s.n):
        w.lo[j] = max(walk.lo[j], walk.here[j] - walk.radius[j])
        w.hi[j] = min(walk.hi[j], walk.here[j] + walk.radius[j])
    w.cost[: s.n] = walk.cost
    for turn in range(2):
        w.basis[: s.n + s.m], w.iterations = walk.basis, 0
        evaluate(w, walk.here, True, turn > 0)
        for number in range(s.term_groups * turn):
            g = s.groups[number]
            for term in range(g.count):
                side = xp.sign(or_else(xp, w.miss[g.first_term + term], 0.0))
                for e in range(s.starts[g.first_row + term], s.starts[g.first_row + term + 1]):
                    w.cost[s.col[e]] += side * w.values[e]
        scale(w)
        if w.only_highs:
            ask_highs(w)
        else:
            optimise(w, True)
        if (w.outcome == Outcome.OPTIMAL) | (s.terms == 0):
            return turn + 1
        w.cost[: s.n] = 0
    return 2


@kernel
def _inexactness(w: Lane, x: Floats) -> float:
    evaluate(w, x, False, False)
    most = 0.0
    for t in range(w.shape.terms):
        most = max(most, min(np.inf, abs(w.miss[t])) / xp.maximum(1.0, 1e-2 * abs(x[w.shape.results[t]])))
    return most


@kernel
def _descend(w: Lane, walk: Walk, beat: float, best: Floats, found: Bytes) -> int:
    s, programs, stuck = w.shape, 0, False
    least, latest, nearest = np.inf, np.inf, np.inf
    for iteration in range(_MOST_STEPS):
        solves = _step(w, walk)
        programs, moved, restored = programs + solves, w.outcome == Outcome.OPTIMAL, solves > 1
        value, still = 0.0, True
        for j in range(s.n):
            step = xp.where(moved, w.x[j] - walk.here[j], 0.0)
            still &= (s.operand[j] == 0) | (abs(step) <= _STILL * walk.width[j])
            walk.radius[j] *= _shrinkage(step * walk.last[j] < 0, iteration, moved, restored)
            walk.here[j], walk.last[j] = xp.where(moved, w.x[j], walk.here[j]), step
            value += walk.cost[j] * walk.here[j]
        walk.basis[: (s.n + s.m) * moved] = w.basis
        error = _inexactness(w, walk.here)
        exact = moved & (error < _EXACT)
        settled = exact & (still | (value > least - _BETTER * abs(value)))
        outrun = value - beat > _OUTLOOK * abs(latest - value)
        settled |= outrun & moved & (not restored) & (iteration > 1)
        if exact & (value < least):
            best[: s.n], least = walk.here, value
        idle = (not moved) | (restored & (not error < _RESTORED * nearest))
        hopeless, stuck, nearest, latest = stuck & idle, idle, min(nearest, error), value
        if settled | hopeless | (s.terms == 0):
            break
    best[: s.n * (least == np.inf)] = walk.here
    found[0] = (least < np.inf) | (not stuck)
    return programs


class Descents(NamedTuple):
    """By lane."""

    member: Ints
    basis: ByteRows  # or zeros, for that of the lane before
    beat: Floats
    x: FloatRows  # the start, and then the end


@kernel
def descend_each(
    w: Lane,
    walk: Walk,
    t: Members,
    boxes: Boxes,
    loose: int,
    each: Descents,
    found: Bytes,
    first: int,
    last: int,
) -> int:
    """Returns the number of LPs."""
    s, programs = w.shape, 0
    for lane in range(first, last):
        member, start = each.member[lane], each.x[lane]
        load_member(w, t, member, boxes.lo[member], boxes.hi[member])
        walk.cost[: s.n] = w.cost
        for j in range(s.n):
            if (s.integer[j] != 0) & (j >= loose):
                w.lo[j] = w.hi[j] = min(max(xp.round(start[j]), w.lo[j]), w.hi[j])
        possible = propagate(w, ROUNDS)
        for j in range(s.n):
            walk.lo[j], walk.hi[j], walk.last[j] = w.lo[j], w.hi[j], 0.0
            walk.here[j] = start[j] = min(max(start[j], w.lo[j]), w.hi[j])
            walk.width[j] = xp.minimum(w.hi[j] - w.lo[j], 1e3 * xp.maximum(1.0, abs(start[j])))
            walk.radius[j] = xp.where(s.operand[j] != 0, 0.5 * walk.width[j], np.inf)
        if programs == 0 or is_basis(each.basis[lane], s.n + s.m):
            walk.basis[: s.n + s.m] = each.basis[lane]
        found[lane] = False
        if possible:
            programs += _descend(w, walk, each.beat[lane], start, found[lane:])
    return programs
