"""The work on a batch of nodes: propagate, solve the relaxation, tighten, and choose where to branch."""

from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.lp.certificate import Proof, least
from gossip_jax.bounding.lp.programs import Outcome
from gossip_jax.bounding.operations.record import Interval
from gossip_jax.bounding.rounding import EPS
from gossip_jax.bounding.structure import Rows
from gossip_jax.spatial.branching.pseudocosts import NO_COLUMN, Brancher
from gossip_jax.spatial.branching.switches import misleading_integers
from gossip_jax.spatial.granularity import rounded_up
from gossip_jax.spatial.kernels import Kernels, lanes
from gossip_jax.spatial.nodes import UNSPLIT, Nodes
from gossip_jax.spatial.system import System
from gossip_jax.tolerances import FEASIBILITY, NARROWEST_BOX


class Bounded(NamedTuple):
    nodes: Nodes
    x: np.ndarray  # (nodes, columns): the LP points
    satisfied: np.ndarray  # (nodes,)


def _by_reduced_costs(box: Interval, proof: Proof, cutoff: np.ndarray) -> Interval:
    """Drop the part of each range in which the LP's own minorant exceeds the cutoff."""
    slack = cutoff - proof.bound + 4 * EPS * (np.abs(cutoff) + np.abs(proof.bound))
    reach = np.where(proof.ray | ~(slack >= 0), np.inf, slack) / np.abs(proof.slope) * (1 + 4 * EPS)
    lo = np.where(proof.slope < 0, np.nextafter(box.hi - reach, -np.inf), -np.inf)
    hi = np.where(proof.slope > 0, np.nextafter(box.lo + reach, np.inf), np.inf)
    return Interval(np.fmax(box.lo, lo), np.fmin(box.hi, hi))


def _point_bound(system: System, tree: np.ndarray, rows: Rows, box: Interval) -> np.ndarray:
    """Bounds on boxes that hold one feasible point, give or take rounding; -inf where an LP is needed."""
    cost = system.cost(rows)
    bound = least(np, system.offset[tree], cost, *box)
    exact = np.sum(np.abs(cost) * (box.hi - box.lo), axis=0) <= NARROWEST_BOX * np.abs(bound)
    violation = system.check(tree, system.inputs_of(np.clip(0.0, *box).T))[1]
    return np.where(exact & (violation <= FEASIBILITY), bound, -np.inf)


def bound_nodes(
    system: System,
    kernels: Kernels,
    brancher: Brancher,
    nodes: Nodes,
    ceilings: np.ndarray,
    multipliers: np.ndarray | None,
    root_width: np.ndarray,
) -> Bounded:
    """Changes `nodes`. The last three arguments are by tree; `root_width` is NaN until a root is bounded."""
    tree = nodes.tree
    rows = system.rows(tree, ceilings[tree], None if multipliers is None else multipliers[tree])
    box, empty = kernels.propagate(rows, Interval(nodes.lo.T, nodes.hi.T))
    nodes.bound[empty] = np.inf
    x, satisfied = np.clip(0.0, *box).T, np.zeros(len(tree), bool)
    size = np.maximum(np.abs(box.lo), np.abs(box.hi))
    narrow = np.flatnonzero(~empty & np.all(box.hi - box.lo < NARROWEST_BOX * (size + 1e-3), axis=0))
    if len(narrow):
        bound = _point_bound(system, tree[narrow], *lanes((rows, box), narrow))
        done = narrow[bound > -np.inf]
        nodes.bound[narrow] = np.fmax(nodes.bound[narrow], bound)
        nodes.column[done], satisfied[done] = NO_COLUMN, True
    live = np.flatnonzero(~empty & ~satisfied)
    if not len(live):
        return Bounded(nodes, x, satisfied)

    (rows, box), part = lanes((rows, box), live), nodes.take(live)
    cutoff, rows.hi[-1] = rows.hi[-1].copy(), np.inf
    query = kernels.query(rows, box, system.cost(rows), part.points)._replace(
        cutoff=cutoff, basis=part.basis.T
    )
    widths = root_width[part.tree].T
    proof = kernels.solve(query, follows=np.isnan(widths[0]))
    bound = rounded_up(system.structure.integer, query.cost, box, proof.bound)
    bound = np.nextafter(bound + system.offset[part.tree], -np.inf)
    nodes.bound[live] = np.where(proof.bound == np.inf, np.inf, np.fmax(part.bound, bound))

    tight = _by_reduced_costs(box, proof, cutoff)
    whole = system.structure.integer[:, None]
    tight = Interval(
        np.where(whole, np.ceil(tight.lo), tight.lo), np.where(whole, np.floor(tight.hi), tight.hi)
    )
    tight = Interval(np.minimum(tight.lo, proof.x), np.maximum(tight.hi, proof.x))
    tight = Interval(
        np.where(whole, np.floor(tight.lo), tight.lo), np.where(whole, np.ceil(tight.hi), tight.hi)
    )
    choice = brancher.choose(
        part,
        tight,
        proof,
        np.where(np.isnan(widths), box.hi - box.lo, widths),
        misleading_integers(system.structure, rows, tight, proof.x),
    )
    nodes.lo[live], nodes.hi[live], nodes.basis[live] = tight.lo.T, tight.hi.T, proof.basis.T
    nodes.column[live], nodes.value[live] = choice.column, choice.value
    nodes.promise[live], nodes.points[live] = choice.promise, choice.points
    nodes.repeats[live] = np.where(choice.column == UNSPLIT, part.repeats + 1, 0)
    x[live], satisfied[live] = proof.x.T, choice.satisfied & (proof.outcome == Outcome.OPTIMAL)
    return Bounded(nodes, x, satisfied)
