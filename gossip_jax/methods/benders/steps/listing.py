"""A list of NGBD's first stages makes its master a matrix product instead of a MILP."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.benders.whole_problem import NewMaster
from gossip_jax.runtime import Step
from gossip_jax.solvers.listing import feasible_points


@dataclass(frozen=True)
class Listing(Step[NewMaster]):
    name = "enumerated_master"

    def run(self, site: NewMaster) -> Iterator[np.ndarray]:
        points = feasible_points(site.rows, site.region.lo, site.region.hi)
        if points is not None:
            yield points
