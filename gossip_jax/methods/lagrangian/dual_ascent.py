"""Bundle steps on one node's multipliers, which leave their best value and their cuts with the node."""

from collections.abc import Callable

import numpy as np

from gossip_jax.dual.model import CuttingPlanes
from gossip_jax.dual.steps import BoxSteps
from gossip_jax.methods.lagrangian.column_pool import Columns
from gossip_jax.methods.lagrangian.dual_function import Evaluation, Oracle, Request, lr_subproblem
from gossip_jax.methods.state.cuts import Cuts
from gossip_jax.methods.state.frontier import Node
from gossip_jax.methods.state.scenarios import Subproblems
from gossip_jax.runtime.counters import Work

_FIRST_RADIUS = 0.5  # in gaps
_NARROWEST_DUALISED = 1e-7  # relative width: a narrower range would get multipliers that swamp the costs


class Dual:
    def __init__(
        self,
        work: Subproblems,
        node: Node,
        oracle: Oracle,
        tolerance: Callable[[float], float],
        prove: Callable[[float], None],
        columns: Columns | None = None,
        patience: float = np.inf,
    ) -> None:
        """`columns` and `patience` are as in a `Request`."""
        self._columns, self._patience = columns, patience
        self.dear = False  # an evaluation has outlasted the patience
        self._work, self._node, self._oracle = work, node, oracle
        self._tolerance, self._prove = tolerance, prove
        p, (lo, hi, _) = work.probabilities, node.region
        self._priced = np.isfinite(hi - lo) & (~work.integer | (oracle is lr_subproblem))
        self._dualised = self._priced & (hi - lo > _NARROWEST_DUALISED * np.abs(hi))
        center = np.zeros((len(p), len(lo))) if node.multipliers is None else self._usable(node.multipliers)
        node.planes = CuttingPlanes(p, len(lo)) if node.planes is None else node.planes.restricted(lo, hi)
        self.steps = BoxSteps(node.planes, center, np.zeros(len(lo)))
        self.values: list[float] = []  # the best after each step
        self.choices = np.full(center.shape, np.nan)  # each scenario's first stage, at the best multipliers
        self.proposal = self.choices  # where the model would have each scenario go

    def aim(self, gap: float) -> None:
        """Size the box so that multipliers on its edge would price the scenarios' disagreement at `gap`."""
        (lo, hi, _), known = self._node.region, ~np.isnan(self.choices).any(axis=1)
        points, weights = self.choices[known], self._work.probabilities[known] + 1e-12
        spread = np.nan_to_num(weights @ np.abs(points - weights @ points / weights.sum()) / weights.sum())
        share = np.where(self._dualised, spread / (hi - lo), 0.0).max(initial=0.0)
        self.steps.radius = np.where(
            self._dualised, _FIRST_RADIUS * gap / (spread + (0.3 * share or 1.0) * (hi - lo)), 0.0
        )

    def _usable(self, multipliers: np.ndarray) -> np.ndarray:
        return np.where(self._priced & (self._work.probabilities > 0)[:, None], multipliers, 0.0)

    def step(self) -> None:
        """The first evaluates the multipliers that the node came with."""
        runtime = self._work.runtime
        with runtime.phase("multipliers"):
            proposal = self.steps.ask(runtime.limits.seconds_left)
        multipliers = runtime.comm.leader(proposal.multipliers)
        found = self.evaluate(multipliers)
        if self.steps.tell(found.value) or not self.values:
            self.choices, self._node.multipliers, self._node.dual = found.points, multipliers, found.value
        self.proposal = proposal.mean_slopes if self.values else self.proposal
        self.values.append(self.steps.value)

    def evaluate(self, multipliers: np.ndarray, nodes: float = np.inf) -> Evaluation:
        """Raises the node's bound and adds to its cuts and planes, but leaves the center where it is."""
        work, node, start = self._work, self._node, self._work.runtime.limits.nodes
        work.runtime.limits.check()
        work.runtime.counters.add(Work.DUAL_EVALUATION)
        request = Request(
            node.region,
            node.pool,
            multipliers,
            self._tolerance,
            work.bounds.cutoff,
            self._prove,
            nodes,
            self._patience,
            self._columns,
        )
        found = self._oracle(work, request)
        self.dear |= work.runtime.limits.nodes - start >= self._patience
        self._prove(found.value)
        if found.lower is not None and found.value < np.inf:
            node.pool.add(Cuts(found.lower, -multipliers).take(work.share.scenarios), work.share)
        elif self.values and np.any((found.points != self.choices)[:, work.integer]):
            # Cuts taken with other shared integers do not belong to one scenario's function.
            node.planes = self.steps.planes = CuttingPlanes(work.probabilities, len(work.integer))
        self.steps.planes.add(np.arange(len(found.costs)), found.costs, found.points)
        if self._columns:
            self.steps.planes.add(*self._columns.planes())
        return found
