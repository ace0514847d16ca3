"""A cut for each independent part of the recourse: a few of each stand for all their sums."""

from collections.abc import Iterator
from dataclasses import dataclass

from gossip_jax.lifted.parts import Part, independent_parts
from gossip_jax.methods.benders.master_tree import NewMasterTree
from gossip_jax.runtime.steps import Step


@dataclass(frozen=True)
class IndependentParts(Step[NewMasterTree]):
    name = "independent_parts"

    most: int = 10  # each takes a launch for every cut, and rows in every LP of the master

    def applies(self, site: NewMasterTree) -> bool:
        return len(site.scenarios.blocks) == 1

    def run(self, site: NewMasterTree) -> Iterator[list[Part]]:
        if parts := independent_parts(site.scenarios.blocks[0].system, self.most):
            yield parts
