"""The extensive form as one tree, whose points and bounds are those of the solve."""

from collections.abc import Callable

import numpy as np

from gossip_jax.forest.forest import Forest, Totals
from gossip_jax.lifted.extensive_form import extensive_form
from gossip_jax.methods.state.frontier import Node
from gossip_jax.methods.state.global_bounds import Solution
from gossip_jax.methods.state.scenarios import Subproblems
from gossip_jax.operations.record import Interval
from gossip_jax.runtime.schedule import Step


class WholeTree:
    def __init__(self, work: Subproblems, node: Node, prove: Callable[[float], None]) -> None:
        """`prove` takes each new bound on the node, and raises the node's own."""
        self.work, self.node, self._prove = work, node, prove
        self._systems = work.systems(self.node.region)
        self.system, self._places = extensive_form(self._systems, work.probabilities)
        self.batch = work.trees(self.system, np.array([self.node.bound]))
        known = np.zeros((1, self.system.structure.columns))
        for block, column in zip(work.blocks, self._places, strict=True):
            known[0, column] = block.best
        if not np.isnan(known).any():
            self.batch.incumbents.offer(np.zeros(1, int), known)

    @property
    def is_open(self) -> bool:
        return self.node.bound < self.work.bounds.cutoff

    @property
    def declared_box(self) -> Interval:
        """(columns,): the bounds before any tightening."""
        lo, hi = self.system.lo[0].copy(), self.system.hi[0].copy()
        for block, column in zip(self.work.blocks, self._places, strict=True):
            own = slice(self.system.first, None)
            lo[column[:, own]], hi[column[:, own]] = block.system.lo[:, own], block.system.hi[:, own]
        return Interval(lo, hi)

    def search(self) -> None:
        """Branch until the node is settled."""
        forest = Forest([self.batch], np.ones(1), self.work.runtime)
        forest.on_step.append(self.record)
        forest.grow(self.work.bounds.tolerance, self.work.bounds.cutoff)

    def _solution(self) -> Solution:
        x, systems = self.batch.incumbents.x[0], self._systems
        inputs = [s.inputs_of(x[column]) for s, column in zip(systems, self._places, strict=True)]
        costs = [s.check(np.arange(s.members), own)[0] for s, own in zip(systems, inputs, strict=True)]
        return Solution(x[: self.system.first].copy(), inputs, costs)

    def record(self, totals: Totals) -> None:
        self.work.bounds.offer(totals.upper, self._solution)
        self._prove(totals.lower)

    def learn(self, bound: float, x: np.ndarray | None = None) -> None:
        """Take a bound and perhaps a point from elsewhere."""
        if x is not None:
            self.batch.incumbents.offer(np.zeros(1, int), x[None])
        self.batch.raise_tree(0, bound)
        self.record(Totals(bound, self.batch.incumbents.value[0]))
        self.work.bounds.publish()

    def watch(self, bound: float, x: np.ndarray | None) -> None:
        """Likewise from a solver that is still running, and may yet take back an infinite bound."""
        self.learn(bound if np.isfinite(bound) else -np.inf, x)


class RootStep(Step):
    """Works on the extensive form before it is branched on."""

    def suits(self, tree: WholeTree) -> bool:
        raise NotImplementedError

    def prepare(self, tree: WholeTree) -> bool:
        """Returns whether it paid."""
        raise NotImplementedError
