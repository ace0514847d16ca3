"""The iteration of `heuristics.linearising`, on one lane after another."""

from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.cpu.batches import Boxes
from gossip_jax.bounding.cpu.lane import Lane
from gossip_jax.bounding.cpu.propagation import propagate
from gossip_jax.bounding.cpu.simplex import optimise, scale
from gossip_jax.bounding.cpu.terms import evaluate
from gossip_jax.bounding.lp.programs import Outcome
from gossip_jax.bounding.propagation import ROUNDS
from gossip_jax.bounding.rounding import or_else
from gossip_jax.jit.kernel import kernel
from gossip_jax.jit.layouts import ByteRows, Bytes, FloatRows, Floats, Ints
from gossip_jax.jit.namespace import xp
from gossip_jax.spatial.cpu.members import Members, load_member
from gossip_jax.spatial.heuristics import linearising as rule


class Walk(NamedTuple):
    """Room to work in. All but the last are (columns,)."""

    lo: Floats
    hi: Floats
    here: Floats
    width: Floats
    radius: Floats
    last: Floats  # step
    cost: Floats
    basis: Bytes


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
        most = max(most, rule.inexactness(xp, min(np.inf, abs(w.miss[t])), x[w.shape.results[t]]))
    return most


@kernel
def _descend(w: Lane, walk: Walk, beat: float, best: Floats, found: Bytes) -> int:
    s, programs, stuck = w.shape, 0, False
    least, latest, nearest = np.inf, np.inf, np.inf
    for iteration in range(rule.MOST_STEPS):
        solves = _step(w, walk)
        programs, moved, restored = programs + solves, w.outcome == Outcome.OPTIMAL, solves > 1
        value, still = 0.0, True
        for j in range(s.n):
            step = xp.where(moved, w.x[j] - walk.here[j], 0.0)
            still &= (s.operand[j] == 0) | rule.is_still(xp, step, walk.width[j])
            walk.radius[j] *= rule.shrinkage(xp, step * walk.last[j] < 0, iteration, moved, restored)
            walk.here[j], walk.last[j] = xp.where(moved, w.x[j], walk.here[j]), step
            value += walk.cost[j] * walk.here[j]
        walk.basis[: (s.n + s.m) * moved] = w.basis
        error = _inexactness(w, walk.here)
        exact = moved & (error < rule.EXACT)
        settled = exact & (still | rule.is_no_better(xp, value, least))
        settled |= rule.is_outrun(xp, value, latest, beat) & moved & (not restored) & (iteration > 1)
        if exact & (value < least):
            best[: s.n], least = walk.here, value
        idle = (not moved) | (restored & (not error < rule.RESTORED * nearest))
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
    w: Lane, t: Members, boxes: Boxes, loose: int, walk: Walk, each: Descents, found: Bytes, lanes: int
) -> int:
    """Returns the number of LPs."""
    s, programs = w.shape, 0
    for lane in range(lanes):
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
            walk.width[j], walk.radius[j] = rule.first_region(
                xp, w.lo[j], w.hi[j], start[j], s.operand[j] != 0
            )
        known = programs == 0
        for k in range(s.n + s.m):
            known |= each.basis[lane, k] != 0
        walk.basis[: (s.n + s.m) * known] = each.basis[lane]
        found[lane] = False
        if possible:
            programs += _descend(w, walk, each.beat[lane], start, found[lane:])
    return programs
