"""The iteration of `heuristics.linearising`, on one lane after another."""

from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.cpu.batches import Queries, load
from gossip_jax.bounding.cpu.lane import Lane
from gossip_jax.bounding.cpu.propagation import propagate
from gossip_jax.bounding.cpu.simplex import optimise, scale
from gossip_jax.bounding.cpu.terms import evaluate
from gossip_jax.bounding.lp.programs import Outcome
from gossip_jax.bounding.propagation import ROUNDS
from gossip_jax.bounding.rounding import or_else
from gossip_jax.jit.kernel import kernel
from gossip_jax.jit.layouts import Bytes, FloatRows, Floats
from gossip_jax.jit.namespace import xp
from gossip_jax.spatial.heuristics import linearising as rule


class Walk(NamedTuple):
    """Room to work in. All but the last are (columns,)."""

    lo: Floats
    hi: Floats
    here: Floats
    width: Floats
    radius: Floats
    last: Floats  # step
    basis: Bytes


@kernel
def _step(w: Lane, walk: Walk, cost: Floats) -> int:
    """Solve the linearisation, or else get as near to feasible as it can. Returns the number of LPs."""
    s = w.shape
    for j in range(s.n):
        w.lo[j] = max(walk.lo[j], walk.here[j] - walk.radius[j])
        w.hi[j] = min(walk.hi[j], walk.here[j] + walk.radius[j])
    w.cost[: s.n] = cost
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
def _descend(w: Lane, walk: Walk, cost: Floats, beat: float, best: Floats, found: Bytes) -> int:
    s, programs, stuck = w.shape, 0, False
    least, latest, nearest = np.inf, np.inf, np.inf
    for iteration in range(rule.MOST_STEPS):
        solves = _step(w, walk, cost)
        programs, moved, restored = programs + solves, w.outcome == Outcome.OPTIMAL, solves > 1
        value, still = 0.0, True
        for j in range(s.n):
            step = xp.where(moved, w.x[j] - walk.here[j], 0.0)
            still &= (s.operand[j] == 0) | rule.is_still(xp, step, walk.width[j])
            walk.radius[j] *= rule.shrinkage(xp, step * walk.last[j] < 0, iteration, moved, restored)
            walk.here[j], walk.last[j] = xp.where(moved, w.x[j], walk.here[j]), step
            value += cost[j] * walk.here[j]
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


@kernel
def descend_each(
    w: Lane, q: Queries, loose: int, beat: Floats, walk: Walk, x: FloatRows, found: Bytes, lanes: int
) -> int:
    """From the points `x`, in place. Returns the number of LPs."""
    s, programs = w.shape, 0
    for lane in range(lanes):
        load(w, q.rows, q.box, lane)
        start = x[lane]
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
        known = False
        for k in range(s.n + s.m):
            known |= q.basis[lane, k] != 0
        walk.basis[: (s.n + s.m) * (known | (programs == 0))] = q.basis[
            lane
        ]  # or else that of the lane before
        w.cutoff, found[lane] = q.cutoff[lane], False
        if possible:
            programs += _descend(w, walk, q.cost[lane], beat[lane], start, found[lane:])
    return programs
