"""The extensive form as one tree, whose points and bounds are those of the solve."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gossip_jax.forest import Forest, Totals
from gossip_jax.lifted.extensive_form import extensive_form
from gossip_jax.methods.primal import Design, UpperBounding
from gossip_jax.methods.state import Forests, Region, Solution
from gossip_jax.methods.state.frontier import Frontier
from gossip_jax.operations import Interval
from gossip_jax.runtime import Site
from gossip_jax.runtime.limits import Stopped


class Solved(NamedTuple):
    """A bound on the whole tree, and perhaps a point (columns,), from another solver."""

    bound: float
    x: np.ndarray | None = None


class NearPoint(NamedTuple):
    """A point (columns,) from which the local solvers should search."""

    x: np.ndarray


class WholeTree:
    def __init__(
        self,
        forests: Forests,
        region: Region,
        bound: float,
        prove: Callable[[float], None] = lambda bound: None,
    ) -> None:
        """`bound` is known to hold over the region, and `prove` takes each better one."""
        self.scenarios = scenarios = forests.scenarios
        self.bounds = forests.bounds
        self.bound = bound
        self._prove = prove
        self._systems = list(scenarios.systems(region))
        links = scenarios.problem.links
        self.system, self._places = extensive_form(self._systems, scenarios.probabilities, links)
        self.batch = forests.trees(self.system, np.array([bound]))
        known = np.zeros((1, self.system.structure.columns))
        for block, column in zip(scenarios.blocks, self._places, strict=True):
            known[0, column] = block.best
        if not np.isnan(known).any():
            self.batch.incumbents.offer(np.zeros(1, int), known)

    @property
    def forest(self) -> Forest:
        forest = Forest([self.batch], np.ones(1), self.scenarios.runtime)
        forest.watchers.append(self.record)
        return forest

    @property
    def declared_box(self) -> Interval:
        """Return the columns' bounds before any tightening."""
        lo, hi = self.system.lo[0].copy(), self.system.hi[0].copy()
        own = slice(self.system.first, None)
        for block, column in zip(self.scenarios.blocks, self._places, strict=True):
            lo[column[:, own]], hi[column[:, own]] = block.system.lo[:, own], block.system.hi[:, own]
        return Interval(lo, hi)

    def search(self) -> None:
        """Branch until the region is settled."""
        self.forest.grow(self.bounds.tolerance, self.bounds.cutoff)

    def record(self, totals: Totals) -> None:
        self.bounds.offer(totals.upper, self._solution)
        self.bound = max(self.bound, totals.lower)
        self._prove(totals.lower)

    def _solution(self) -> Solution:
        x = self.batch.incumbents.x[0]
        inputs = [s.inputs_of(x[column]) for s, column in zip(self._systems, self._places, strict=True)]
        costs = [s.check(np.arange(s.members), own)[0] for s, own in zip(self._systems, inputs, strict=True)]
        return Solution(x[: self.system.first].copy(), inputs, costs)


@dataclass
class WholeRoot(Site):
    """The extensive form before it is branched on."""

    tree: WholeTree
    primal: UpperBounding

    @property
    def is_open(self) -> bool:
        limits = self.tree.scenarios.runtime.limits
        return self.tree.bound < self.tree.bounds.cutoff and limits.nodes_left > 0 and not limits.expired()

    def accept(self, finding: Solved | NearPoint | Design) -> bool:
        """Say whether the finding settled the tree, or made the incumbent better if it is a design."""
        if isinstance(finding, Design):
            return self.primal.accept(finding)
        tree = self.tree
        only = np.zeros(1, int)
        if finding.x is not None:
            tree.batch.incumbents.offer(only, finding.x[None])
        if isinstance(finding, NearPoint):
            tree.batch.polish(only, finding.x[None])
            finding = Solved(-np.inf)
        tree.batch.raise_tree(0, finding.bound)
        tree.record(Totals(finding.bound, tree.batch.incumbents.value[0]))
        tree.bounds.publish()
        return tree.bounds.closed or tree.bound >= tree.bounds.cutoff

    def watch(self, bound: float, x: np.ndarray | None = None) -> None:
        """Take the news of a solver that is still running, and may yet take back an infinite bound."""
        self.accept(Solved(bound if np.isfinite(bound) else -np.inf, x))
        with suppress(Stopped):  # which must not unwind through that solver; the limits stop it too
            self.tree.scenarios.runtime.limits.check()


def extensive(
    forests: Forests,
    frontier: Frontier,
    primal: UpperBounding | None,
    call_rival: Callable[[], None] = lambda: None,
) -> None:
    """Run the steps on the whole problem, unless there is no `primal` for them, and branch on what is left.

    A step may hand a nonlinear problem to another solver. `call_rival` lets our own tree contend with it.
    """
    schedule = forests.scenarios.schedule
    (node,) = frontier.nodes
    tree = WholeTree(forests, node.region, node.bound, partial(frontier.raise_bound, node))
    if primal and schedule.is_wanted(site := WholeRoot(tree, primal)):
        if tree.system.structure.terms:
            call_rival()
        schedule.run(site)
    tree.search()
    frontier.replace(node, [])
