"""The work on a batch of nodes: propagate, solve the relaxation, tighten, and choose where to branch."""

from functools import partial

import numpy as np

from gossip_jax.bounding.lanes import lanes
from gossip_jax.bounding.lp.certificate import Proof, least
from gossip_jax.bounding.lp.linear_bound import Query
from gossip_jax.bounding.lp.programs import Outcome
from gossip_jax.bounding.operations.record import Array, Interval, Namespace
from gossip_jax.bounding.rounding import down
from gossip_jax.bounding.structure import Rows
from gossip_jax.spatial.accounts import Accounts
from gossip_jax.spatial.branching.pseudocosts import Brancher
from gossip_jax.spatial.branching.switches import misleading_integers
from gossip_jax.spatial.cpu import nodes as cpu
from gossip_jax.spatial.cpu.members import members_of
from gossip_jax.spatial.granularity import rounded_up
from gossip_jax.spatial.kernels import Kernels
from gossip_jax.spatial.nodes import NO_COLUMN, UNSPLIT, Bounded, Nodes, is_narrow
from gossip_jax.spatial.system import System
from gossip_jax.spatial.tightening.reduced_costs import by_reduced_cost, slack_under
from gossip_jax.tolerances import FEASIBILITY, NARROWEST_BOX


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
    accounts: Accounts,
) -> Bounded:
    """Changes `nodes`. The last three arguments are by tree."""
    abreast = partial(_abreast, system, kernels, brancher, ceilings, multipliers, accounts)
    kernels.expect(len(nodes.tree))
    if not kernels.on_cpu(len(nodes.tree)):
        return kernels.map(lambda index: abreast(nodes.take(index)), len(nodes.tree))
    found = Bounded(nodes, np.zeros(nodes.lo.shape), np.zeros(len(nodes.tree), bool))
    in_turn = cpu.bounder(kernels.run, members_of(system, multipliers), brancher, ceilings, accounts, found)

    def bound(index: np.ndarray) -> None:
        left, programs = in_turn(int(index[0]), len(index))
        kernels.count(programs)
        if len(left):
            found.put(left, abreast(nodes.take(left)))

    kernels.map(bound, len(nodes.tree))
    return found


def _abreast(
    system: System,
    kernels: Kernels,
    brancher: Brancher,
    ceilings: np.ndarray,
    multipliers: np.ndarray | None,
    accounts: Accounts,
    nodes: Nodes,
) -> Bounded:
    tree = nodes.tree
    rows = system.rows(tree, ceilings[tree], None if multipliers is None else multipliers[tree])
    box, empty = kernels.propagate(rows, Interval(nodes.lo.T, nodes.hi.T))
    nodes.bound[empty] = np.inf
    x, satisfied = np.clip(0.0, *box).T, np.zeros(len(tree), bool)
    narrow = np.flatnonzero(~empty & np.all(is_narrow(np, *box), axis=0))
    if len(narrow):
        bound = _point_bound(system, tree[narrow], *lanes((rows, box), narrow))
        done = narrow[bound > -np.inf]
        nodes.bound[narrow] = np.fmax(nodes.bound[narrow], bound)
        nodes.column[done], satisfied[done] = NO_COLUMN, True
    live = np.flatnonzero(~empty & ~satisfied)
    if not len(live):
        return Bounded(nodes, x, satisfied)

    (rows, box), part = (
        ((rows, box), nodes) if len(live) == len(tree) else (lanes((rows, box), live), nodes.take(live))
    )
    cutoff, rows.hi[-1] = rows.hi[-1].copy(), np.inf
    query = kernels.query(rows, box, system.cost(rows), part.points)._replace(
        cutoff=cutoff, basis=part.basis.T
    )
    widths = accounts.root_widths(part.tree).T
    proof = kernels.solve(query, follows=accounts.spent[part.tree] == 0)
    found = concluded(
        np, brancher, brancher.history.rates, part, query, proof, system.offset[part.tree], widths
    )
    if len(live) == len(tree):
        return found
    whole = Bounded(nodes, x, satisfied)
    whole.put(live, found)
    return whole


def concluded(
    xp: Namespace,
    brancher: Brancher,
    rates: Array,
    nodes: Nodes,
    query: Query,
    proof: Proof,
    offset: Array,
    root_width: Array,
) -> Bounded:
    """What follows from each node's LP: its bound, its narrower box, and where to branch."""
    structure, box = brancher.structure, query.box
    bound = down(xp, rounded_up(xp, structure.integer, query.cost, box, proof.bound) + offset)
    slack = slack_under(xp, query.cutoff, proof.bound, proof.ray)
    tight = Interval(*by_reduced_cost(xp, box, proof.x, proof.slope, structure.integer[:, None], slack))
    widths = xp.where(xp.isnan(root_width), box.hi - box.lo, root_width)
    misleading = misleading_integers(xp, structure, query.rows, tight, proof.x)
    choice = brancher.choose(xp, rates, nodes, tight, proof, widths, misleading)
    new = Nodes(
        tree=nodes.tree,
        bound=xp.where(proof.bound == np.inf, np.inf, xp.fmax(nodes.bound, bound)),
        lo=tight.lo.T,
        hi=tight.hi.T,
        basis=proof.basis.T,
        points=choice.points,
        column=choice.column,
        value=choice.value,
        promise=choice.promise,
        repeats=xp.where(choice.column == UNSPLIT, nodes.repeats + 1, 0),
    )
    return Bounded(new, proof.x.T, choice.satisfied & (proof.outcome == Outcome.OPTIMAL))
