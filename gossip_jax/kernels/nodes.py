"""The work on a node: propagate, solve the relaxation, tighten, and choose where to branch."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import Bytes, FloatRows, Floats, Ints, kernel, xp
from gossip_jax.kernels.branching import Weights, choose
from gossip_jax.kernels.granularity import rounded_up
from gossip_jax.kernels.lane import Lane, Outcome
from gossip_jax.kernels.loading import Members, load_member
from gossip_jax.kernels.proofs import prove
from gossip_jax.kernels.propagation import ROUNDS, propagate
from gossip_jax.kernels.reduced_costs import tighten_by_reduced_costs
from gossip_jax.kernels.scaling import scale
from gossip_jax.kernels.tables import Nodes, is_narrow
from gossip_jax.kernels.tangents import move_points
from gossip_jax.kernels.terms import estimate
from gossip_jax.operations.record import TANGENT_POINTS
from gossip_jax.operations.rounding import down, up


class Trees(NamedTuple):
    """What a node's work needs to know of its tree."""

    ceiling: Floats  # by tree: nothing above it is kept
    spent: Ints  # by tree: the nodes that it has had, which are none for a root
    root_width: FloatRows  # a root writes its row, and the other nodes read theirs
    row: Ints  # by node: in `root_width`


class Findings(NamedTuple):
    """What the work finds, by node."""

    x: FloatRows  # the LP's point
    satisfied: Bytes  # it is integral and nearly meets the terms
    left: Bytes  # the node has only been propagated: its box is a point, or its LP needs HiGHS


@kernel
def _is_a_point(w: Lane) -> bool:
    for j in range(w.shape.n):  # noqa: SIM110
        if not is_narrow(xp, w.lo[j], w.hi[j]):
            return False
    return True


@kernel
def _conclude(w: Lane, weights: Weights, is_root: bool, root_width: Floats, nodes: Nodes, lane: int) -> bool:
    """Tightens the box and chooses its branch. Returns whether the LP's point is worth checking."""
    s = w.shape
    for j in range(s.n):
        w.root_width[j] = w.hi[j] - w.lo[j]
        if not is_root and root_width[j] == root_width[j]:
            w.root_width[j] = root_width[j]
    tighten_by_reduced_costs(w)
    satisfied = choose(w, weights, nodes, lane)
    move_points(w)
    for i in range(TANGENT_POINTS):
        nodes.points[lane][i * s.curved_count : (i + 1) * s.curved_count] = w.points[i]
    return satisfied & (w.outcome == Outcome.OPTIMAL)


@kernel
def bound_each(
    w: Lane,
    t: Members,
    trees: Trees,
    weights: Weights,
    nodes: Nodes,
    found: Findings,
    points_too: bool,
    first: int,
    last: int,
) -> int:
    """Works in place, and counts the LPs. A box that is a point gets an LP only with `points_too`."""
    s = w.shape
    programs = 0
    for lane in range(first, last):
        tree = nodes.tree[lane]
        is_root = trees.spent[tree] == 0
        root_width = trees.root_width[trees.row[lane]]
        load_member(w, t, tree, nodes.lo[lane], nodes.hi[lane])
        w.row_hi[s.linear - 1] = w.cutoff = up(xp, trees.ceiling[tree] - t.offset[tree])
        if not propagate(w, ROUNDS):
            nodes.bound[lane] = np.inf
            continue
        left = not points_too and _is_a_point(w)
        if not left:
            if programs == 0 or not is_root:  # a root follows the lane before
                w.basis[: s.n + s.m] = nodes.basis[lane]
            w.row_hi[s.linear - 1] = np.inf
            for i in range(TANGENT_POINTS):
                w.points[i][: s.curved_count] = nodes.points[lane][i * s.curved_count :]
            estimate(w, w.lo, w.hi, False)
            scale(w)
            left = not prove(w, w.lo, w.hi, True)
            programs += 1
        if not left:
            bound = max(nodes.bound[lane], down(xp, rounded_up(w, w.bound) + t.offset[tree]))
            nodes.bound[lane] = xp.where(w.bound == np.inf, np.inf, bound)
            if (nodes.bound[lane] < trees.ceiling[tree]) | (w.outcome == Outcome.OPTIMAL):
                found.satisfied[lane] = _conclude(w, weights, is_root, root_width, nodes, lane)
            found.x[lane][: s.n] = w.x
            nodes.basis[lane][: s.n + s.m] = w.basis
        found.left[lane] = left
        nodes.lo[lane][: s.n], nodes.hi[lane][: s.n] = w.lo, w.hi
        if is_root:
            for j in range(s.n):
                root_width[j] = w.hi[j] - w.lo[j]
    return programs
