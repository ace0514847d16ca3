"""What the heuristics for the first stage find."""

from typing import NamedTuple

import numpy as np

QUICK = 6  # nodes for each scenario, in an evaluation that only has to find a plan


class Design(NamedTuple):
    """A first stage that is worth evaluating."""

    point: np.ndarray
    nodes: float = QUICK
    cutoff: float = -np.inf  # its cost is wanted up to this, even above the incumbent's


class Lead(NamedTuple):
    """A first stage that is worth evaluating, and searching from."""

    point: np.ndarray
    x: list[np.ndarray] | None  # for each block (members, columns): where to search from if it is infeasible
    bound: float = -np.inf  # of its node; once the incumbent is near that, no search is needed


class WarmStarts(NamedTuple):
    """Points from which the scenarios should start in the next evaluation."""

    x: list[np.ndarray]  # for each block: (members, columns)
    usable: list[np.ndarray]  # likewise: (members,)


class Plan(NamedTuple):
    """A point in every scenario, feasible or not, as inputs: they mean the same on every rank."""

    point: np.ndarray  # the first stage
    inputs: list[np.ndarray]  # for each of the problem's groups: (members, inputs)
    multipliers: np.ndarray | None = None  # (scenarios, first), if it is a local minimum
    repair: bool = False  # if it is infeasible and no plan is known, its first stage is worth evaluating


class Recourse(NamedTuple):
    """Other recourse for the incumbent's first stage."""

    inputs: list[np.ndarray]  # for each of this rank's blocks: (members, inputs)


PrimalFinding = Design | Lead | WarmStarts | Plan | Recourse
