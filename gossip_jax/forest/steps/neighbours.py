"""A tree without a point starts from that of the next scenario which has one."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.forest import Guesses, Starts, next_known
from gossip_jax.runtime import Step


@dataclass(frozen=True)
class Neighbours(Step[Starts]):
    name = "neighbours"
    phase = "local search"

    share: float = 0.03  # such a tree often has no point at all

    def applies(self, site: Starts) -> bool:
        return len(site.without_point()) > 0 and bool(np.isfinite(site.incumbents.value).any())

    def run(self, site: Starts) -> Iterator[Guesses]:
        trees = site.trees[site.without_point()]
        yield Guesses(trees, site.incumbents.x[next_known(np.isfinite(site.incumbents.value), trees)])
