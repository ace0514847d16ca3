"""The sites at which steps change a problem before it is searched."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gossip_jax.kernels.backend import Backend
from gossip_jax.lifted import System
from gossip_jax.model import Group, Problem
from gossip_jax.runtime import SetUp


@dataclass
class Presolving(SetUp[System]):
    """One rank's members of one group, as a system. It takes reductions, each in place of the last.

    A reduction keeps the columns that it is given, under their numbers, and may append more. Every feasible
    point stays feasible at the same cost, once the new columns take their values. So a point goes back by
    dropping those columns, and a bound or a cut needs no translation. What it concludes holds for each member
    alone.
    """

    system: System
    backend: Backend

    @property
    def is_open(self) -> bool:
        return not self.backend.runtime.limits.expired()

    def accept(self, finding: System) -> bool:
        changed = finding is not self.system
        self.system = finding
        return changed


@dataclass
class Unordered(SetUp[np.ndarray]):
    """One rank's members of one group. It takes the same members in another order."""

    group: Group
    members: np.ndarray


@dataclass
class OneScenario(SetUp[Any]):
    """A problem of one scenario. It takes a `ScenarioSplit` into several."""

    problem: Problem
    start: np.ndarray | None  # the user's first stage
    wanted: bool  # the user has chosen a decomposition method, or MPI
    may_link: bool = True  # a few rows may become constraints across the scenarios


@dataclass
class Scaled(SetUp["Scaled"]):
    """A problem that is about to be searched. It takes one with narrower bounds and the same optimum.

    What it drops has a twin of the same cost that stays, in all scenarios at once, with the same shares in
    the constraints across them. The start moves to that.
    """

    problem: Problem
    start: np.ndarray | None  # the user's first stage


@dataclass
class Reformulated(SetUp[Any]):
    """A problem that is about to be scaled. It takes `Digits`, with fewer first-stage variables."""

    problem: Problem
