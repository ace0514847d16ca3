"""One branch-and-bound search over the trees of all scenarios, which share the allowed gap."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gossip_jax.forest.rounds import AfterPruning, BeforeRound, BeforeSplitting
from gossip_jax.forest.selection import candidates, most_urgent, prune, standing_of
from gossip_jax.forest.tree_batch import TreeBatch
from gossip_jax.forest.width import parents_in_a_round
from gossip_jax.operations import EPS
from gossip_jax.runtime import Runtime

_PATIENT = 10  # nodes before a tree looks for a point, if the bound may reach the cutoff without one
_IMPATIENT = 3  # likewise, if the bound is rising slowly
_BRISK = 0.25  # share of the way from the roots' bound to the cutoff, from which a search is patient
_DISCARDED = 0.4  # share of the allowed gap that is spent on pruning just below the incumbents
_SURELY = 0.8  # and the most of it, should the total turn out nearer to zero
_OVERSHOOT = 1e-9  # relative; ceilings aim this far past the cutoff, so that rounding cannot stop short of it
_SUM_ERROR = 64 * EPS  # covers NumPy's pairwise summation of any number of scenarios


class Totals(NamedTuple):
    """Bounds on the weighted sum of the trees' minima, over all ranks."""

    lower: float
    upper: float


class Slack(NamedTuple):
    """How far below its best point a tree's bound may stay. A relative gap makes that depend on the total."""

    likely: float  # at the total as it looks now: a node this near waits
    certain: float  # at any total that is still possible: a node this near is dropped


def _slack(totals: Totals, tolerance: Callable[[float], float], cutoff: float) -> Slack:
    known = totals.upper if math.isfinite(totals.upper) else totals.lower
    if not math.isfinite(known):
        return Slack(0.0, 0.0)
    likely = _DISCARDED * tolerance(known)
    least = tolerance(min(max(0.0, totals.lower), totals.upper, cutoff))
    return Slack(likely, min(likely, _SURELY * least))


def expectation(weights: np.ndarray, values: np.ndarray) -> float:
    """Return the weighted sum, rounded down. An infeasible scenario makes it +inf whatever its weight."""
    size = weights @ np.abs(values)
    if size < np.inf:
        return float((weights * values).sum() - _SUM_ERROR * size)
    if np.any(values == np.inf):
        return np.inf
    terms = weights * np.where(weights > 0, values, 0.0)
    return float(terms.sum() - _SUM_ERROR * np.abs(terms).sum())


class Forest:
    def __init__(self, batches: list[TreeBatch], probabilities: np.ndarray, runtime: Runtime) -> None:
        self.batches = batches
        self.weights = [probabilities[batch.system.scenarios] for batch in batches]
        self.watchers: list[Callable[[Totals], object]] = []  # each is shown the totals between rounds
        self._limits = runtime.limits
        self._comm = runtime.comm
        self._root_bound = -np.inf  # the total when every root had been bounded

    def grow(
        self,
        tolerance: Callable[[float], float],
        cutoff: float = np.inf,
        nodes: float = np.inf,
        pause: Callable[[Totals], bool] = lambda totals: False,
    ) -> Totals:
        """Work until the gap is within `tolerance(upper)`, the bound reaches `cutoff`, or `nodes` are spent.

        It also returns when `pause` says so, or when no node can be refined any further. A later call goes on
        from there, but can reach neither a higher cutoff nor a much smaller tolerance.
        """
        limits = self._limits
        exhausted = False
        while True:
            lowers = [batch.lower for batch in self.batches]
            totals = self._totals(lowers)
            for watcher in self.watchers:
                watcher(totals)
            closed = math.isfinite(totals.upper) and totals.upper - totals.lower <= tolerance(totals.upper)
            if closed or exhausted or pause(totals) or totals.lower >= cutoff or nodes <= 0:
                return totals
            limits.check(nodes_wanted=2 * self._comm.size)
            made = int(self._comm.sum(self._round(lowers, totals, _slack(totals, tolerance, cutoff), cutoff)))
            limits.nodes += made
            nodes -= made
            exhausted = not made

    def _totals(self, lowers: list[np.ndarray]) -> Totals:
        lower = list(map(expectation, self.weights, lowers))
        upper = [float(w @ b.incumbents.value) for w, b in zip(self.weights, self.batches, strict=True)]
        ranks = self._comm.gather((lower, upper))
        below = [value for own, _ in ranks for value in own]
        above = sum(value for _, own in ranks for value in own)
        total = below[0] if len(below) == 1 else expectation(np.ones(len(below)), np.array(below))
        return Totals(total, above if above < np.inf else np.inf)

    def _round(self, lowers: list[np.ndarray], totals: Totals, slack: Slack, cutoff: float) -> int:
        """Prune, and expand the nodes whose weighted gap is largest. Return the number of new nodes."""
        most = self._limits.nodes_left // self._comm.size
        missing = cutoff - totals.lower + _OVERSHOOT * abs(cutoff)
        parts = list(zip(self.batches, self.weights, lowers, strict=True))
        for batch, weight, lower in parts:
            batch.tools.schedule.run(site := BeforeRound(batch, weight, lower, missing, slack.likely, most))
            if site.made:
                return site.made
        listed = []
        priorities = [np.zeros(0)]
        for batch, weight, lower in parts:
            standing = standing_of(batch, weight, lower, missing, slack.certain)
            prune(batch, standing)
            batch.tools.schedule.run(AfterPruning(batch, standing.ceiling))
            slots, priority = candidates(batch, standing, slack.likely)
            listed.append((batch, slots, standing.ceiling))
            priorities.append(priority)
        priority = np.concatenate(priorities)
        most = self._limits.nodes_left // self._comm.size  # a step may have searched trees of its own
        chosen = most_urgent(priority, min(parents_in_a_round(self.batches, len(priority)), most // 2))
        patience = self._patience(totals, cutoff)
        made = 0
        for batch, slots, ceiling in listed:
            parents = slots[chosen[: len(slots)]]
            chosen = chosen[len(slots) :]
            if len(parents):
                batch.tools.schedule.run(BeforeSplitting(batch, parents, ceiling))
                made += batch.expand(parents, ceiling, patience)
        return made

    def _patience(self, totals: Totals, cutoff: float) -> int:
        """Return the nodes that a tree spends before it looks for a point."""
        if cutoff == np.inf:
            return 1
        if self._root_bound == -np.inf and all(batch.spent[batch.open_trees].all() for batch in self.batches):
            self._root_bound = totals.lower
        slow = totals.lower - self._root_bound < _BRISK * (cutoff - self._root_bound)
        return _IMPATIENT if slow and any(batch.system.is_recourse for batch in self.batches) else _PATIENT
