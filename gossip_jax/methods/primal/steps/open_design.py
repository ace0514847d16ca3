"""Build whatever any scenario would use on its own: a first plan for designs that relaxations undersize."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.forest.steps.far_starts import far_starts
from gossip_jax.forest.steps.slp import cold, successive_lp
from gossip_jax.lifted import System
from gossip_jax.methods.benders.whole_problem import BetweenMasters
from gossip_jax.methods.primal import Design, Guessed, Interlude, Stalled, WarmStarts
from gossip_jax.methods.state import Block, Scenarios
from gossip_jax.runtime import Step, Work
from gossip_jax.tolerances import INTEGRALITY


@dataclass(frozen=True)
class OpenDesign(Step[Guessed | Stalled | BetweenMasters | Interlude]):
    name = "open_design"
    phase = "local search"

    share: float = 0.05
    grace: int = 0
    attempts: int = 4  # when a method stalls without a plan
    after: int = 8  # of NGBD's primal problems, all without a plan
    effort: float = 7e8  # nanoseconds without a plan, likewise; it triples with each run
    effort_each: float = 5e6  # likewise for each scenario, since a design has to be evaluated in all
    wide: float = 0.3  # relative gap from which a plan is no reason to do without the first such run
    sample: int = 128  # scenarios, at most; they show nearly all that is needed

    def applies(self, site: Guessed | Stalled | BetweenMasters | Interlude) -> bool:
        scenarios = site.primal.scenarios
        bounds = site.primal.bounds
        calls = scenarios.schedule.stats[self.name].calls
        is_poor = bounds.upper - bounds.lower > self.wide * abs(bounds.upper)
        is_wanted = bounds.upper == np.inf or (is_poor and not calls and isinstance(site, Interlude))
        if not (is_wanted and scenarios.integer.any()):
            return False
        if isinstance(site, Interlude):
            first = max(self.effort, self.effort_each * scenarios.count)
            is_long = scenarios.runtime.counters.effort >= first * 3**calls
            return scenarios.count > 1 and scenarios.comm.leader(is_long)
        return not isinstance(site, BetweenMasters) or len(site.search.solved) >= self.after

    def run(self, site: Guessed | Stalled | BetweenMasters | Interlude) -> Iterator[WarmStarts | Design]:
        scenarios = site.primal.scenarios
        bounds = site.primal.bounds
        counters = scenarios.runtime.counters
        best = bounds.cutoff
        for _ in range(self.attempts if isinstance(site, Stalled) else 1):
            yield from self._open_enough(scenarios, attempt=counters[Work.FAR_START])
            counters.add(Work.FAR_START)
            if bounds.upper < np.inf:
                break
        while bounds.upper < best:
            best = bounds.cutoff
            yield from self._open_enough(scenarios, attempt=None)

    def _open_enough(self, scenarios: Scenarios, attempt: int | None) -> Iterator[WarmStarts | Design]:
        """Let the scenarios start from afar, or with no `attempt` from their remembered points."""
        parts = zip(scenarios.blocks, scenarios.systems(scenarios.root), strict=True)
        x = [self._own_minima(scenarios, block, system, attempt) for block, system in parts]
        wanted = scenarios.by_scenario([own[:, : len(scenarios.integer)] for own in x])
        if np.isnan(wanted).all():
            return
        yield WarmStarts(x, [~np.isnan(own[:, 0]) for own in x])
        most = np.nanmax(wanted, axis=0)
        target = np.where(scenarios.integer, np.ceil(most - INTEGRALITY), most)
        if (point := scenarios.nearest(scenarios.root, [], target)) is not None:
            yield Design(point)

    def _own_minima(
        self, scenarios: Scenarios, block: Block, system: System, attempt: int | None
    ) -> np.ndarray:
        """Return a sample's local minima, each with its own relaxed first stage, and NaN for the others."""
        kernels = scenarios.kernels(system)
        sample = np.arange(0, system.members, math.ceil(scenarios.count / self.sample))
        if attempt is None:
            start = np.nan_to_num(block.best[sample])
        else:
            start = far_starts(kernels, system, sample, None, attempt)
        found = successive_lp(kernels, system, None, cold(system, sample, start), loose=system.first)
        x = np.full_like(system.lo, np.nan)
        x[found.trees] = found.x
        return x
