"""The work of `node_bound` on one node after another. What is out of the ordinary is left to that."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.cpu.batches import Run, load_points
from gossip_jax.bounding.cpu.certificate import least, prove
from gossip_jax.bounding.cpu.lane import Lane
from gossip_jax.bounding.cpu.propagation import propagate
from gossip_jax.bounding.cpu.simplex import scale
from gossip_jax.bounding.cpu.terms import estimate
from gossip_jax.bounding.lp.programs import Outcome
from gossip_jax.bounding.operations.record import TANGENT_POINTS
from gossip_jax.bounding.propagation import ROUNDS
from gossip_jax.bounding.rounding import down, up
from gossip_jax.jit.kernel import kernel
from gossip_jax.jit.layouts import Bytes, FloatRows, Floats
from gossip_jax.jit.namespace import xp
from gossip_jax.spatial import granularity
from gossip_jax.spatial.accounts import Accounts
from gossip_jax.spatial.branching.pseudocosts import Brancher
from gossip_jax.spatial.cpu.branching import Scores, choose
from gossip_jax.spatial.cpu.members import Members, load_member
from gossip_jax.spatial.cpu.tangents import move_points
from gossip_jax.spatial.nodes import Bounded, NodeTables, is_narrow
from gossip_jax.spatial.tightening.reduced_costs import by_reduced_cost, slack_under


class Findings(NamedTuple):
    """By node."""

    x: FloatRows
    satisfied: Bytes
    left: Bytes  # to `node_bound`, with only its box changed


@kernel
def _rounded_up(w: Lane, rest: Floats) -> float:
    """The lane's bound, raised as in `granularity`."""
    s, unit, size = w.shape, np.inf, 0.0
    for j in range(s.n):
        if w.cost[j] != 0:
            if w.lo[j] < w.hi[j] and s.integer[j] != 0:
                unit = min(unit, abs(w.cost[j]))
            size += abs(w.cost[j]) * max(abs(w.lo[j]), abs(w.hi[j]))
    if unit == np.inf:
        return w.bound
    for j in range(s.n):
        whole = xp.where((w.lo[j] < w.hi[j]) & (s.integer[j] != 0), xp.round(w.cost[j] / unit), 0.0)
        rest[j] = w.cost[j] - unit * whole
    below = least(0.0, rest, w.lo, w.hi, s.n)
    for j in range(s.n):
        rest[j] = -rest[j]
    return granularity.next_value(xp, w.bound, unit, size, below, least(0.0, rest, w.lo, w.hi, s.n))


@kernel
def _is_a_point(w: Lane) -> bool:
    for j in range(w.shape.n):  # noqa: SIM110
        if not is_narrow(xp, w.lo[j], w.hi[j]):
            return False
    return True


@kernel
def _conclude(w: Lane, scores: Scores, accounts: Accounts, nodes: NodeTables, lane: int) -> bool:
    s, slack = w.shape, slack_under(xp, w.cutoff, w.bound, w.outcome == Outcome.INFEASIBLE)
    rooted, root_width = accounts.spent[nodes.tree[lane]] > 0, accounts.root_width[nodes.tree[lane]]
    for j in range(s.n):
        scores.root_width[j] = w.hi[j] - w.lo[j]
        if rooted and root_width[j] == root_width[j]:
            scores.root_width[j] = root_width[j]
        if abs(w.slope[j]) * (w.hi[j] - w.lo[j]) > slack:
            w.lo[j], w.hi[j] = by_reduced_cost(
                xp, (w.lo[j], w.hi[j]), w.x[j], w.slope[j], s.integer[j] != 0, slack
            )
    satisfied = choose(w, scores, nodes, lane)
    move_points(w)
    for i in range(TANGENT_POINTS):
        nodes.points[lane][i * s.curved_count : (i + 1) * s.curved_count] = w.points[i]
    return satisfied & (w.outcome == Outcome.OPTIMAL)


@kernel
def bound_each(
    w: Lane,
    t: Members,
    ceilings: Floats,
    accounts: Accounts,
    scores: Scores,
    nodes: NodeTables,
    found: Findings,
    first: int,
    lanes: int,
) -> int:
    """Returns the number of LPs."""
    s, programs = w.shape, 0
    x, satisfied, left = found
    for lane in range(first, first + lanes):
        tree = nodes.tree[lane]
        load_member(w, t, tree, nodes.lo[lane], nodes.hi[lane])
        w.row_hi[s.linear - 1] = w.cutoff = up(xp, ceilings[tree] - t.offset[tree])
        if not propagate(w, ROUNDS):
            nodes.bound[lane] = np.inf
            continue
        if _is_a_point(w):
            left[lane] = True
        else:
            if programs == 0 or accounts.spent[tree] > 0:  # a root follows the lane before
                w.basis[: s.n + s.m] = nodes.basis[lane]
            w.row_hi[s.linear - 1], programs = np.inf, programs + 1
            load_points(w, nodes.points[lane])
            estimate(w, w.lo, w.hi, False)
            scale(w)
            left[lane] = not prove(w, w.lo, w.hi)
        if not left[lane]:
            bound = w.bound
            if s.has_integers:
                bound = _rounded_up(w, scores.promise)
            bound = xp.where(
                w.bound == np.inf, np.inf, max(nodes.bound[lane], down(xp, bound + t.offset[tree]))
            )
            nodes.bound[lane] = bound
            if (bound < ceilings[tree]) | (w.outcome == Outcome.OPTIMAL):
                satisfied[lane] = _conclude(w, scores, accounts, nodes, lane)
            x[lane][: s.n], nodes.basis[lane][: s.n + s.m] = w.x, w.basis
        nodes.lo[lane][: s.n], nodes.hi[lane][: s.n] = w.lo, w.hi
    return programs


def scores_of(brancher: Brancher) -> Scores:
    """For one thread."""
    weights = brancher.weights(np, brancher.history.rates)
    return Scores._make([*weights, *np.zeros((3, brancher.structure.columns))])


def bounder(
    run: Run, t: Members, brancher: Brancher, ceilings: np.ndarray, accounts: Accounts, result: Bounded
) -> Callable[[int, int], tuple[np.ndarray, int]]:
    """Works in place, on so many nodes from a first one. It returns those left, and the number of LPs."""
    nodes, found = result.nodes.tables, Findings(result.x, result.satisfied, np.zeros(len(result.x), bool))

    def bound(first: int, lanes: int) -> tuple[np.ndarray, int]:
        programs = run(bound_each, lanes, t, ceilings, accounts, scores_of(brancher), nodes, found, first)
        return first + found.left[first : first + lanes].nonzero()[0], programs

    return bound
