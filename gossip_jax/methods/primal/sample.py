"""A few scenarios as one tree, whose points are designs to try on all of them."""

from collections.abc import Iterator

import numpy as np

from gossip_jax.forest import TreeBatch
from gossip_jax.lifted.extensive_form import extensive_form
from gossip_jax.methods.primal.candidates import Lead, Plan, WarmStarts
from gossip_jax.methods.primal.inputs import completed
from gossip_jax.methods.state import LEAST_WEIGHT, Block, Scenarios


class Sample:
    """The extensive form of the scenarios that a mask marks. All scenarios must be on this rank.

    Its first stage has the linear costs that are expected over all scenarios, and not only over its own.
    Given `others_slope` (1, first), its cost is instead that slope plus its own part of the expectation.
    """

    def __init__(
        self, scenarios: Scenarios, chosen: np.ndarray, others_slope: np.ndarray | None = None
    ) -> None:
        self._scenarios = scenarios
        self._members: dict[Block, np.ndarray] = {}
        systems = []
        for block, system in zip(scenarios.blocks, scenarios.systems(scenarios.root), strict=True):
            if len(members := np.flatnonzero(chosen[system.scenarios])):
                self._members[block] = members
                systems.append(system.taken(members))
        p = scenarios.probabilities
        if others_slope is None:
            weights = np.where(chosen, p + LEAST_WEIGHT, 0.0)
            whole, self._places = extensive_form(systems, weights / weights.sum())
            expected = sum(p[b.system.scenarios] @ b.system.first_stage_cost for b in scenarios.blocks)
            others_slope = expected - whole.first_stage_cost
        else:
            whole, self._places = extensive_form(systems, p)
        self.tree = TreeBatch(whole, scenarios.tools(whole).aside, multipliers=others_slope)

    @property
    def has_point(self) -> bool:
        return bool(self.tree.incumbents.value[0] < np.inf)

    @property
    def design(self) -> np.ndarray:
        """Return the first stage of the tree's best point."""
        return self.tree.incumbents.x[0, : len(self._scenarios.integer)].copy()

    def point(self, inputs: list[np.ndarray]) -> np.ndarray:
        """Return a point (1, columns) from a table (members, inputs) for each block."""
        x = np.zeros_like(self.tree.incumbents.x)
        tables = dict(zip(self._scenarios.blocks, inputs, strict=True))
        for (block, members), place in zip(self._members.items(), self._places, strict=True):
            x[0, place] = completed(block.system, members, tables[block][members])
        return x

    def findings(self) -> Iterator[Plan | WarmStarts | Lead]:
        """Yield the tree's best point: as a plan if it has every scenario, or else as a guess."""
        scenarios = self._scenarios
        best = self.tree.incumbents.x[0]
        point = self.design
        x = {block: np.zeros_like(block.best) for block in scenarios.blocks}
        usable = {block: np.zeros(block.system.members, bool) for block in scenarios.blocks}
        for (block, members), place in zip(self._members.items(), self._places, strict=True):
            x[block][members] = best[place]
            usable[block][members] = True
        if all(mask.all() for mask in usable.values()):
            yield Plan(point, scenarios.by_group([b.system.inputs_of(own) for b, own in x.items()]))
        else:
            yield WarmStarts(list(x.values()), list(usable.values()))
            yield Lead(point, [np.nan_to_num(block.best) for block in scenarios.blocks])


def lately_failed(scenarios: Scenarios, count: int) -> list[int]:
    """Return so many scenarios of each block, of those that were infeasible most recently."""
    return [s for block in scenarios.blocks for s in block.system.scenarios[block.failed[:count]].tolist()]
