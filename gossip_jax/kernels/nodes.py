"""The work on a node: propagate, solve the relaxation, tighten, and choose where to branch."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import Bytes, FloatRows, Floats, Ints, kernel, xp
from gossip_jax.kernels.branching import PseudocostWeights, choose_branch
from gossip_jax.kernels.granularity import rounded_up
from gossip_jax.kernels.lane import Lane, LpOutcome
from gossip_jax.kernels.loading import Members, load_member
from gossip_jax.kernels.lp_scaling import scale
from gossip_jax.kernels.proofs import prove
from gossip_jax.kernels.propagation import ROUNDS, propagate
from gossip_jax.kernels.tables import Nodes, is_narrow
from gossip_jax.kernels.tangents import move_points
from gossip_jax.kernels.terms import estimate
from gossip_jax.operations import EPS, TANGENT_POINTS
from gossip_jax.operations.rounding import down, up


class Trees(NamedTuple):
    """What a node's work needs to know of its tree."""

    ceiling: Floats  # by tree: nothing above it is kept
    spent: Ints  # by tree: the nodes that it has had, which are none for a root
    root_width: FloatRows  # a root writes its row, and the other nodes read theirs
    row: Ints  # by node: in `root_width`


class NodeFindings(NamedTuple):
    """What the work finds, by node."""

    x: FloatRows  # the LP's point
    satisfied: Bytes  # it is integral and nearly meets the terms
    left: Bytes  # the node has only been propagated: its box is a point, or its LP needs HiGHS


@kernel
def _is_a_point(lane: Lane) -> bool:
    for j in range(lane.shape.n):  # noqa: SIM110
        if not is_narrow(xp, lane.lo[j], lane.hi[j]):
            return False
    return True


@kernel
def _tighten_by_reduced_costs(lane: Lane) -> None:
    """Drop the part of each range in which the LP's minorant exceeds the cutoff, but keep the LP's point."""
    slack = lane.cutoff - lane.bound + 4 * EPS * (abs(lane.cutoff) + abs(lane.bound))
    if (lane.outcome == LpOutcome.INFEASIBLE) | (not slack >= 0):
        return
    for j in range(lane.shape.n):
        slope = lane.slope[j]
        if abs(slope) * (lane.hi[j] - lane.lo[j]) > slack:
            reach = slack / abs(slope) * (1 + 4 * EPS)
            lo = xp.fmax(lane.lo[j], xp.where(slope < 0, down(xp, lane.hi[j] - reach), -np.inf))
            hi = xp.fmin(lane.hi[j], xp.where(slope > 0, up(xp, lane.lo[j] + reach), np.inf))
            if lane.shape.integer[j]:
                lane.lo[j] = xp.floor(xp.minimum(xp.ceil(lo), lane.x[j]))
                lane.hi[j] = xp.ceil(xp.maximum(xp.floor(hi), lane.x[j]))
            else:
                lane.lo[j], lane.hi[j] = xp.minimum(lo, lane.x[j]), xp.maximum(hi, lane.x[j])


@kernel
def _branch(
    lane: Lane, weights: PseudocostWeights, is_root: bool, widths: Floats, nodes: Nodes, node: int
) -> bool:
    """Tighten the box and choose its branch. Return whether the LP's point is worth checking."""
    shape = lane.shape
    for j in range(shape.n):
        lane.root_width[j] = lane.hi[j] - lane.lo[j]
        if not is_root and not xp.isnan(widths[j]):
            lane.root_width[j] = widths[j]
    _tighten_by_reduced_costs(lane)
    satisfied = choose_branch(lane, weights, nodes, node)
    move_points(lane)
    for i in range(TANGENT_POINTS):
        nodes.points[node][i * shape.curved_count : (i + 1) * shape.curved_count] = lane.points[i]
    return satisfied & (lane.outcome == LpOutcome.OPTIMAL)


@kernel
def bound_each(
    lane: Lane,
    members: Members,
    trees: Trees,
    weights: PseudocostWeights,
    nodes: Nodes,
    found: NodeFindings,
    solves_points: bool,
    first: int,
    last: int,
) -> int:
    """Bound each node in place. A box that is a point gets an LP only if it `solves_points`."""
    shape = lane.shape
    lps = 0
    for node in range(first, last):
        tree = nodes.tree[node]
        is_root = trees.spent[tree] == 0
        root_width = trees.root_width[trees.row[node]]
        load_member(lane, members, tree, nodes.lo[node], nodes.hi[node])
        lane.row_hi[shape.linear - 1] = lane.cutoff = up(xp, trees.ceiling[tree] - members.offset[tree])
        if not propagate(lane, ROUNDS):
            nodes.bound[node] = np.inf
            continue
        left = not solves_points and _is_a_point(lane)
        if not left:
            if lps == 0 or not is_root:  # a root starts from the basis of the lane before
                lane.basis[: shape.n + shape.m] = nodes.basis[node]
            lane.row_hi[shape.linear - 1] = np.inf
            for i in range(TANGENT_POINTS):
                lane.points[i][: shape.curved_count] = nodes.points[node][i * shape.curved_count :]
            estimate(lane, lane.lo, lane.hi, False)
            scale(lane)
            left = not prove(lane, lane.lo, lane.hi, True)
            lps += 1
        if not left:
            bound = max(nodes.bound[node], down(xp, rounded_up(lane, lane.bound) + members.offset[tree]))
            nodes.bound[node] = xp.where(lane.bound == np.inf, np.inf, bound)
            if (nodes.bound[node] < trees.ceiling[tree]) | (lane.outcome == LpOutcome.OPTIMAL):
                found.satisfied[node] = _branch(lane, weights, is_root, root_width, nodes, node)
            found.x[node][: shape.n] = lane.x
            nodes.basis[node][: shape.n + shape.m] = lane.basis
        found.left[node] = left
        nodes.lo[node][: shape.n], nodes.hi[node][: shape.n] = lane.lo, lane.hi
        if is_root:
            for j in range(shape.n):
                root_width[j] = lane.hi[j] - lane.lo[j]
    return lps
