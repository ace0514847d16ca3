"""How much the device may do in one turn."""

from dataclasses import dataclass
from typing import NamedTuple

from gossip_jax.runtime.schedule import Step


class Errand(NamedTuple):
    slack: float  # a node that is this near to its tree's best point waits
    short: float  # by which the forest's bound has yet to rise
    nodes: int  # at most
    patience: int  # as for `TreeBatch.expand`


@dataclass(frozen=True)
class Pace(Step):
    growth: int = 2  # times its nodes that a tree may make before the heuristics have their turn
    fills: int = 4  # or its share of so many full steps
    fewest_lanes: float = 0.25  # share of the lanes below which nodes go back to be dealt out afresh
