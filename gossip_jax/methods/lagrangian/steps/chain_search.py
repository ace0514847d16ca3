"""Branch-and-bound on a first stage that determines the recourse, for all scenarios at once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.forest.reduced.chains import Chains
from gossip_jax.forest.reduced.ordering import Ordering, RowKinds, order
from gossip_jax.lifted.lanes import joined
from gossip_jax.lifted.system import System
from gossip_jax.methods.lagrangian.loop import BeforeBranching
from gossip_jax.methods.primal.candidates import Plan
from gossip_jax.methods.primal.whole_nlp import whole_minimum
from gossip_jax.methods.state.findings import Bound
from gossip_jax.nlp import COLD
from gossip_jax.runtime.steps import Step


@dataclass(frozen=True)
class ChainSearch(Step[BeforeBranching]):
    name = "chain_search"
    phase = "search"

    widest: int = 4  # first-stage scalars; the boxes grow exponentially with them
    shortest: int = 4  # blocks of equations in the chain; the scenarios' own trees handle fewer
    most_numbers: int = 2**21  # columns times terms, since the affine forms are dense
    most_boxes: int = 40_000  # after which the other methods get their turn
    spacing: int = 4  # by which the boxes multiply between local solves, unless one promises a better point
    narrowest: float = 1e-4  # share of the root's width at which a box that stays open ends the search

    def applies(self, site: BeforeBranching) -> bool:
        scenarios = site.primal.scenarios
        if (
            scenarios.comm.size > 1
            or len(scenarios.blocks) > 1
            or not np.isfinite(scenarios.root.width).all()
        ):
            return False
        return self._ordering(scenarios.blocks[0].system) is not None

    def _ordering(self, system: System) -> Ordering | None:
        structure = system.structure
        terms = len(structure.results)
        if (
            system.first > self.widest
            or structure.integer.any()
            or not 0 < structure.columns * terms <= self.most_numbers
        ):
            return None
        kinds = RowKinds.of(system)
        if structure.columns - terms - np.count_nonzero(kinds.equalities) > system.first:
            return None
        found = order(structure, kinds, structure.columns, given=system.first)
        suits = found and len(found.independent) == system.first and len(found.blocks) >= self.shortest
        return found if suits else None

    def run(self, site: BeforeBranching) -> Iterator[Bound | Plan]:
        scenarios = site.primal.scenarios
        bounds = site.primal.bounds
        limits = scenarios.runtime.limits
        (system,) = scenarios.systems(scenarios.root)
        ordering = self._ordering(system)
        assert ordering
        weights = scenarios.probabilities[system.scenarios]
        chains = Chains(system, ordering, scenarios.kernels(system), weights)
        boxes = chains.bounded(chains.boxes(scenarios.root.lo[None], scenarios.root.hi[None]), bounds.cutoff)
        made = next_try = 0
        least_tried = np.inf
        while np.any(boxes.bound < bounds.cutoff):
            boxes = boxes.take(np.argsort(boxes.bound, kind="stable")[: np.sum(boxes.bound < bounds.cutoff)])
            yield Bound(boxes.bound[0])
            # A narrow box without a cost has several solutions, on which the scenarios' trees must branch.
            narrow = np.all(boxes.hi - boxes.lo <= self.narrowest * scenarios.root.width, axis=1)
            too_many = made >= self.most_boxes or sum(table.nbytes for table in boxes) > limits.memory
            if too_many or np.any(narrow & (boxes.cost == np.inf)):
                return
            limits.check(nodes_wanted=2)
            parents = max(1, min(chains.batch(len(boxes.lo)), limits.nodes_left) // 2)
            lowest, rest = map(boxes.take, np.split(np.arange(len(boxes.lo)), [parents]))
            children = chains.bounded(lowest.halved(), bounds.cutoff)
            boxes = joined([rest, children])
            made += len(children.lo)
            limits.nodes += len(children.lo)

            cost = children.cost.min()
            if cost < min(bounds.cutoff, least_tried) or (cost < np.inf and made >= next_try):
                least_tried = min(least_tried, cost - bounds.tolerance(cost))
                next_try = self.spacing * made
                x = chains.trajectories(children, int(children.cost.argmin()))
                with scenarios.runtime.phase("local search"):
                    plan = whole_minimum(scenarios, scenarios.by_group([system.inputs_of(x)]), COLD)
                yield plan._replace(repair=True)
        yield Bound(bounds.cutoff)
