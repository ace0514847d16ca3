"""One search over the trees of all scenarios, which share a gap budget."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gossip_jax.forest.nodes import Standing
from gossip_jax.forest.selection import candidates, most_urgent, prune, standing_of
from gossip_jax.forest.steps.suspects import Suspects
from gossip_jax.forest.steps.tree_obbt import TreeObbt
from gossip_jax.forest.tree_batch import TreeBatch
from gossip_jax.forest.wide_steps import DeviceSearch
from gossip_jax.kernels.launch import LARGEST
from gossip_jax.operations.rounding import EPS
from gossip_jax.runtime.context import Runtime

_FEWEST_PARENTS, _MOST_PARENTS = 128, 2048  # per step
_MOST_NUMBERS = 150_000  # parents times columns
_MOST_STEPS = 24  # to reach every tree once, whatever those allow, since each step also looks at all nodes
_PATIENT, _IMPATIENT = 10, 3  # nodes
_BRISK = 0.25  # share of the way from the roots' bound to the cutoff, from which a search is patient
_DISCARDED = 0.4  # the part of the gap budget spent on pruning just below the incumbents
_SURELY = 0.8  # and the most of it, should the total turn out nearer to zero


class Totals(NamedTuple):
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
    least = tolerance(min(max(0.0, totals.lower), totals.upper, cutoff))
    return Slack(_DISCARDED * tolerance(known), min(_DISCARDED * tolerance(known), _SURELY * least))


def expectation(weights: np.ndarray, values: np.ndarray) -> float:
    """The weighted sum, rounded down. An infeasible scenario makes it +inf whatever its weight."""
    if (size := weights @ np.abs(values)) < np.inf:
        return float((weights * values).sum() - 64 * EPS * size)
    if np.any(values == np.inf):
        return np.inf
    terms = weights * np.where(weights > 0, values, 0.0)
    return float(terms.sum() - 64 * EPS * np.abs(terms).sum())


class Forest:
    def __init__(self, batches: list[TreeBatch], probabilities: np.ndarray, runtime: Runtime) -> None:
        self.batches, self.runtime = batches, runtime
        self.weights = [probabilities[batch.system.scenarios] for batch in batches]
        self._start = -np.inf  # the bound when every root had been bounded
        self.on_step: list[Callable[[Totals], None]] = []

    def totals(self) -> Totals:
        """Bounds on the weighted sum of the trees' minima, over all ranks."""
        self._lowers = [batch.lower for batch in self.batches]
        lower = [expectation(w, lower) for w, lower in zip(self.weights, self._lowers, strict=True)]
        upper = [float(w @ b.incumbents.value) for w, b in zip(self.weights, self.batches, strict=True)]
        ranks = self.runtime.comm.gather((lower, upper))
        below, above = [x for own, _ in ranks for x in own], sum(x for _, own in ranks for x in own)
        total = below[0] if len(below) == 1 else expectation(np.ones(len(below)), np.array(below))
        return Totals(total, above if above < np.inf else np.inf)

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
        runtime, start, exhausted = self.runtime, self.runtime.limits.nodes, False
        while True:
            totals = self.totals()
            for watcher in self.on_step:
                watcher(totals)
            closed = math.isfinite(totals.upper) and totals.upper - totals.lower <= tolerance(totals.upper)
            if (
                closed
                or exhausted
                or pause(totals)
                or totals.lower >= cutoff
                or runtime.limits.nodes - start >= nodes
            ):
                return totals
            runtime.limits.check(nodes_wanted=2 * runtime.comm.size)
            done = runtime.comm.sum(self._step(totals, _slack(totals, tolerance, cutoff), cutoff))
            runtime.limits.nodes += int(done)
            exhausted = not done

    def _patience(self, totals: Totals, cutoff: float) -> int:
        """Nodes before a tree looks for a point. It needs none if the bound is about to reach the cutoff."""
        if cutoff == np.inf:
            return 1
        if self._start == -np.inf and all(batch.spent[batch.open_trees].all() for batch in self.batches):
            self._start = totals.lower
        slow = totals.lower - self._start < _BRISK * (cutoff - self._start)
        return _IMPATIENT if slow and any(batch.system.is_recourse for batch in self.batches) else _PATIENT

    def _step(self, totals: Totals, slack: Slack, cutoff: float) -> int:
        """Expand the nodes whose weighted gap is largest. Returns the number of new nodes."""
        most = self.runtime.limits.nodes_left // (2 * self.runtime.comm.size)
        for batch in self.batches:
            if (suspects := batch.tools.schedule.find(Suspects)) and (made := suspects.settle(batch, most)):
                return made
        missing = cutoff - totals.lower + 1e-9 * abs(cutoff)
        standings, listed, priorities = [], [], [np.zeros(0)]
        for batch, weight, lower in zip(self.batches, self.weights, self._lowers, strict=True):
            standings.append(standing := standing_of(batch, weight, lower, missing, slack.certain))
            prune(batch, standing)
            _tighten(batch, standing)
            slots, priority = candidates(batch, standing, slack.likely)
            listed.append(slots)
            priorities.append(priority)

        priority = np.concatenate(priorities)
        chosen = most_urgent(priority, min(self._parents(len(priority)), most))
        made, first, patience = 0, 0, self._patience(totals, cutoff)
        for batch, standing, part in zip(self.batches, standings, listed, strict=True):
            slots, first = part[chosen[first : first + len(part)]], first + len(part)
            if len(slots):
                made += batch.expand(slots, standing.ceiling, patience)
        return made

    def _parents(self, candidates: int) -> int:
        """How many of them to expand in one step."""
        widest = max((batch.system.structure.columns for batch in self.batches), default=0)
        roots = sum(len(b.spent) - int(np.count_nonzero(b.spent)) for b in self.batches)  # likely needed
        batch_size = min(_MOST_PARENTS, _MOST_NUMBERS // (widest + 1) if widest <= LARGEST else 1)
        share = sum(map(len, self.weights)) // _MOST_STEPS if widest <= LARGEST else 0
        wanted = max((candidates + 2 * roots) // 6, _FEWEST_PARENTS)
        usual = min(wanted, max(batch_size, share), candidates)
        step = self.batches[0].tools.schedule.find(DeviceSearch) if self.batches else None
        return step.parents(self.batches, candidates, usual) if step else usual


def _tighten(batch: TreeBatch, standing: Standing) -> None:
    schedule = batch.tools.schedule
    if (step := schedule.find(TreeObbt)) and schedule.due(step) and len(trees := step.wanted(batch)):
        schedule.run(step, step.tighten, batch, trees, standing.ceiling)
