"""The deterministic equivalent: all scenarios as one system, searched as one tree."""

from dataclasses import replace

import numpy as np

from gossip_jax.bounding.sparsity import Pattern
from gossip_jax.bounding.structure import Structure
from gossip_jax.bounding.tape import Terms
from gossip_jax.decomposition import candidates
from gossip_jax.decomposition.frontier import Frontier
from gossip_jax.decomposition.global_bounds import Solution
from gossip_jax.decomposition.subproblems import Subproblems
from gossip_jax.spatial.delegation import by_highs, is_mixed_integer_linear
from gossip_jax.spatial.forest import Forest, Totals
from gossip_jax.spatial.lifting import regroup
from gossip_jax.spatial.system import System
from gossip_jax.spatial.tree_batch import TreeBatch

_MANY_INTEGERS = 500  # in the recourse of all scenarios: HiGHS's own heuristics then neglect the first stage
_RELAXED_NODES, _FIXED_NODES = 1000, 100  # the latter for each scenario


def _copies(terms: Terms, column: np.ndarray) -> Terms:
    """The terms of every member, whose columns are `column` (members, columns)."""
    args = np.moveaxis(column[:, terms.args], 0, 1).reshape(len(terms.args), -1)
    return Terms(terms.op, column[:, terms.out].ravel(), args, np.tile(terms.param, len(column)))


def extensive_form(work: Subproblems, systems: list[System]) -> tuple[System, list[np.ndarray]]:
    """The system, and where each block's columns lie in it: (members, columns)."""
    first, p = len(work.integer), work.probabilities
    places, count, height, offset = [], first, 0, 0.0
    entries, sides, terms, hulls = [], [], [], []
    for system in systems:
        members, structure, pattern = system.members, system.structure, system.structure.pattern
        column = np.tile(np.arange(structure.columns), (members, 1))
        column[:, first:] += count - first + np.arange(members)[:, None] * (structure.columns - first)
        count += members * (structure.columns - first)
        values, row_lo, row_hi = (
            np.broadcast_to(table, (members, table.shape[1]))
            for table in (system.values, system.row_lo, system.row_hi)
        )
        # A first-stage row that repeats the first member's is left out, and so is each objective.
        differs = np.array([np.bincount(pattern.row, v != values[0], pattern.shape[0]) > 0 for v in values])
        kept = ~system.first_stage_rows | differs | (row_lo != row_lo[0]) | (row_hi != row_hi[0])
        kept[0], kept[:, -1] = True, False
        row = (height + np.cumsum(kept) - 1).reshape(kept.shape)
        live = kept[:, pattern.row]
        entries.append((row[:, pattern.row][live], column[:, pattern.col][live], values[live]))
        sides.append((row_lo[kept], row_hi[kept], np.broadcast_to(system.implied, kept.shape)[kept]))
        terms += [_copies(t, column) for t in structure.terms]
        hulls += [_copies(t, column) for t in structure.hulls]
        places.append(column)
        height, offset = height + int(kept.sum()), offset + p[system.scenarios] @ system.offset

    cost, (lo, hi), integer = (
        np.zeros(count),
        np.full((2, count), [[-np.inf], [np.inf]]),
        np.zeros(count, bool),
    )
    for system, column in zip(systems, places, strict=True):
        np.add.at(
            cost, column, p[system.scenarios, None] * system.cost(system.rows(np.arange(system.members))).T
        )
        np.maximum.at(lo, column, system.lo)
        np.minimum.at(hi, column, system.hi)
        integer[column] = system.structure.integer
    used = np.flatnonzero((cost != 0) | (np.arange(count) < max(first, 1)))
    rows, cols, values = map(
        np.concatenate, zip(*entries, (np.full(len(used), height), used, cost[used]), strict=True)
    )
    row_lo, row_hi, implied = map(np.concatenate, zip(*sides, ([-np.inf], [np.inf], [False]), strict=True))

    def check(_: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        total, worst = np.zeros((2, len(points)))
        for system, column in zip(systems, places, strict=True):
            x = points[:, column].reshape(-1, column.shape[1])
            found = system.check(np.tile(np.arange(system.members), len(points)), system.inputs_of(x))
            costs, violations = np.reshape(found, (2, len(points), system.members))
            total, worst = total + costs @ p[system.scenarios], np.maximum(worst, violations.max(axis=1))
        return total, worst

    structure = Structure(Pattern(rows, cols, (height + 1, count)), regroup(terms), regroup(hulls), integer)
    tables = values[None], row_lo[None], row_hi[None], np.array([offset]), lo[None], hi[None]
    return System(structure, np.zeros(1, int), first, *tables, implied, None, lambda x: x, check), places


def extensive(work: Subproblems, frontier: Frontier) -> None:
    node, bounds, budget = frontier.nodes[0], work.bounds, work.budget
    systems = work.systems(node.region)
    system, places = extensive_form(work, systems)
    batch = TreeBatch(system, work.tools(system.structure), np.array([node.bound]))

    def solution() -> Solution:
        x = batch.incumbents.x[0]
        inputs = [s.inputs_of(x[column]) for s, column in zip(systems, places, strict=True)]
        costs = [s.check(np.arange(s.members), own)[0] for s, own in zip(systems, inputs, strict=True)]
        return Solution(x[: system.first].copy(), inputs, costs)

    def record(totals: Totals) -> None:
        bounds.offer(totals.upper, solution)
        frontier.raise_bound(node, totals.lower)

    def watch(bound: float, x: np.ndarray | None) -> None:
        if x is not None:
            batch.incumbents.offer(np.zeros(1, int), x[None])
        record(Totals(bound if np.isfinite(bound) else -np.inf, batch.incumbents.value[0]))
        bounds.publish()

    def relax_and_fix() -> None:
        """Choose the first stage with the recourse's integers relaxed, then solve each scenario."""
        integer = system.structure.integer & (np.arange(system.structure.columns) < system.first)
        loose = replace(system, structure=replace(system.structure, integer=integer))
        bound, x = by_highs(
            TreeBatch(loose, work.tools(loose.structure)),
            0,
            0.0,
            bounds.upper,
            lambda bound, x: watch(bound, None),
            mip_rel_gap=work.options.rel_gap,
            mip_max_nodes=min(budget.nodes_left, _RELAXED_NODES),
        )
        watch(bound, None)
        if x is not None:
            candidates.evaluate(work, x[: system.first], nodes=_FIXED_NODES)

    with budget.phase("search"):
        if is_mixed_integer_linear(system):
            integers = system.structure.integer[system.first :].sum()
            if work.problem.scenarios > 1 and integers >= _MANY_INTEGERS:
                relax_and_fix()
            budget.check(nodes_wanted=1)
            settings = {
                "mip_rel_gap": 0.99 * work.options.rel_gap,
                "mip_max_nodes": min(budget.nodes_left, 2**31 - 1),
            }
            bound, x = by_highs(batch, 0, 0.5 * bounds.tolerance(0.0), bounds.upper, watch, **settings)
            watch(bound, x)
            batch.raise_tree(0, bound)
        forest = Forest([batch], np.ones(1), budget)
        forest.on_step.append(record)
        forest.grow(bounds.tolerance, bounds.cutoff)
    frontier.replace(node, [])
