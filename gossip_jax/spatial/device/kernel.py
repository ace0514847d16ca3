"""Whole steps of branch-and-bound as one kernel: select, split, propagate, relax, solve, certify, prune.

A node leaves the table only when it is split, or is proven to hold nothing below its tree's ceiling. What
needs the host waits in the table: a point for the checker, a doubtful LP, a box that cannot be split.
"""

from collections.abc import Hashable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from gossip_jax.bounding.lp import simplex
from gossip_jax.bounding.lp.linear_bound import Query, doubtful, linear_bound
from gossip_jax.bounding.lp.relaxation import Guide
from gossip_jax.bounding.operations.record import Array, Interval
from gossip_jax.bounding.propagation import ROUNDS, propagate
from gossip_jax.bounding.structure import Rows
from gossip_jax.spatial.branching.history import Lessons, gain
from gossip_jax.spatial.branching.pseudocosts import Brancher, halves
from gossip_jax.spatial.device.tables import STEPS, Table, Terms, Trees, blank
from gossip_jax.spatial.node_bound import concluded
from gossip_jax.spatial.nodes import NO_COLUMN, UNSPLIT, Bounded, Nodes, urgency


def _lanes_wanted(trees: Trees, terms: Terms, table: Table) -> Array:
    """(slots,): two for a node to split, one for a node to bound again, and none for one that waits."""
    nodes, standing = table.slots.nodes, trees.standing
    points = jnp.zeros_like(table.made).at[nodes.tree].add(table.open & table.slots.satisfied)
    busy = ((table.made < trees.allowance) & (points == 0))[nodes.tree]
    near = nodes.bound >= standing.upper[nodes.tree] - terms.slack
    wanted = table.open & busy & ~near & ~table.doubtful & (nodes.column != NO_COLUMN)
    return jnp.where(wanted, jnp.where(nodes.column == UNSPLIT, 1, 2), 0)


def _goes_on(trees: Trees, terms: Terms, table: Table) -> Array:
    nodes, standing = table.slots.nodes, trees.standing
    lower = jnp.asarray(standing.ceiling).at[nodes.tree].min(jnp.where(table.open, nodes.bound, jnp.inf))
    total = jnp.sum(jnp.where(standing.weight > 0, standing.weight * lower, 0.0))
    wanted = _lanes_wanted(trees, terms, table).sum()
    room = (table.steps < STEPS) & ~table.open.all() & (table.made.sum() + 2 <= terms.nodes)
    return (
        room & (wanted > 0) & ((table.steps == 0) | ((wanted >= terms.fewest_lanes) & (total < terms.target)))
    )


def _selected(trees: Trees, terms: Terms, table: Table) -> tuple[Array, Array, Array]:
    """For each lane: its parent's slot, its side, and whether it is in use. The others copy the first."""
    nodes, lanes, wanted = table.slots.nodes, len(table.made), _lanes_wanted(trees, terms, table)
    standing = trees.standing._replace(spent=trees.standing.spent + table.made)
    rank = jnp.where(wanted > 0, -jnp.nan_to_num(urgency(jnp, standing, nodes.tree, nodes.bound)), jnp.inf)
    order = jnp.argsort(rank, stable=True)[:lanes]
    wanted = wanted[order]
    ends = jnp.cumsum(wanted)
    fits = (ends <= jnp.minimum(lanes, terms.nodes - table.made.sum())) & (
        jnp.cumsum(wanted == 2) <= jnp.sum(~table.open)
    )
    used = jnp.arange(lanes) < jnp.sum(wanted * fits)
    lane = jnp.where(used, jnp.arange(lanes), 0)
    k = jnp.searchsorted(ends, lane, side="right")
    return order[k], lane - (ends - wanted)[k], used


def _bounded(brancher: Brancher, rates: Array, trees: Trees, nodes: Nodes) -> tuple[Bounded, Array]:
    """Also returns the doubtful lanes."""
    structure, tree = brancher.structure, nodes.tree
    rows, never = Rows(*(table[tree].T for table in trees.rows)), jnp.zeros(len(tree), bool)
    box, empty = propagate(jnp, structure, ROUNDS, rows, Interval(nodes.lo.T, nodes.hi.T))
    guide = Guide(jnp.moveaxis(nodes.points, 0, -1), never, jnp.zeros_like(box.lo), never)
    free = rows._replace(hi=rows.hi.at[-1].set(jnp.inf))
    query = Query(
        free, box, box, guide, trees.cost[tree].T, jnp.where(empty, -jnp.inf, rows.hi[-1]), nodes.basis.T
    )
    proof = linear_bound(jnp, structure, simplex.solve_abreast, query)
    found = concluded(jnp, brancher, rates, nodes, query, proof, trees.offset[tree], trees.root_width[tree].T)
    again = doubtful(jnp, query, proof) | (found.nodes.bound == -jnp.inf)
    new = found.nodes._replace(
        bound=jnp.where(empty, jnp.inf, found.nodes.bound),
        column=jnp.where(again, UNSPLIT, found.nodes.column),
    )
    return found._replace(nodes=new), again


def _step(brancher: Brancher, rates: Array, trees: Trees, terms: Terms, table: Table) -> Table:
    parent, side, used = _selected(trees, terms, table)
    nodes = halves(jnp, brancher.structure, table.slots.nodes.take(parent), side)
    found, again = _bounded(brancher, rates, trees, nodes)
    ceiling, bound = trees.standing.ceiling[nodes.tree], found.nodes.bound
    promise, gained = (
        nodes.promise[jnp.arange(len(side)), side],
        gain(jnp, nodes.bound, jnp.minimum(bound, ceiling)),
    )
    lessons = Lessons._make([jnp.where(used, nodes.tree, -1), nodes.column, side, promise, gained])

    # A lower half takes its parent's slot, and an upper half a free one.
    free = jnp.argsort(table.open, stable=True)[jnp.cumsum(side) - 1]
    slot = jnp.where(used, jnp.where(side == 0, parent, free), len(table.open))
    changed = jax.tree.map(
        lambda old, new: old.at[slot].set(new.astype(old.dtype), mode="drop"),
        table[:4],
        (found, ~(bound >= ceiling), used, again),
    )
    log = jax.tree.map(lambda old, new: old.at[table.steps].set(new), table.log, lessons)
    return Table._make([*changed, log, table.made.at[nodes.tree].add(used), table.steps + 1])


def advance(
    brancher: Brancher, rates: Array, trees: Trees, terms: Terms, table: Table, steps: Array
) -> tuple[Table, Array]:
    """Take at most so many `steps`. Also returns whether there are more to take."""
    goes_on, end = partial(_goes_on, trees, terms), table.steps + steps
    table = lax.while_loop(
        lambda table: goes_on(table) & (table.steps < end),
        partial(_step, brancher, rates, trees, terms),
        table,
    )
    return table, goes_on(table)


class Searching:
    """`advance`, for one structure and one number of lanes. Its arguments and results stay on the device."""

    name = "search"

    def __init__(self, brancher: Brancher, width: int) -> None:
        self.structure, self._brancher, self._width = brancher.structure, brancher, width
        self.key: Hashable = self.name, self.structure.key, width

    def traced(self) -> Any:
        trees, table = blank(self.structure, self._width)
        terms = Terms(*np.zeros(2), *np.zeros(2, int))
        return jax.jit(partial(advance, self._brancher)).trace(
            self._brancher.history.rates, trees, terms, table, np.int64(0)
        )

    def compile(self) -> Any:
        return self.traced().lower().compile()
