"""The open part of the first stage: what a checkpoint saves, and one method hands to another."""

from dataclasses import dataclass, field

import numpy as np

from gossip_jax.dual.model import CuttingPlanes
from gossip_jax.methods.state.cut_pool import Pool
from gossip_jax.methods.state.global_bounds import GlobalBounds
from gossip_jax.methods.state.region import Region


@dataclass(eq=False)
class OpenNode:
    region: Region
    bound: float = -np.inf
    depth: int = 0
    pool: Pool = field(default_factory=Pool)
    multipliers: np.ndarray | None = None  # (scenarios, first-stage scalars)
    planes: CuttingPlanes | None = None  # the dual function's model
    dual: float = -np.inf  # the dual function's value at the multipliers, here or in an ancestor


@dataclass(eq=False)
class Frontier:
    bounds: GlobalBounds
    nodes: list[OpenNode]
    closed: float = np.inf  # the least bound of the nodes that are gone
    visited: dict[tuple[float, ...], float] = field(default_factory=dict)  # NGBD's points, with their bounds

    @property
    def bound(self) -> float:
        return min([self.closed, *(node.bound for node in self.nodes)])

    def raise_bound(self, node: OpenNode, bound: float) -> None:
        if bound > node.bound:
            node.bound = bound
            self.bounds.prove(self.bound)

    def replace(self, node: OpenNode, children: list[OpenNode]) -> None:
        """Put children in a node's place. With none, its bound is final."""
        if not children:
            self.closed = min(self.closed, node.bound)
        self.nodes = [other for other in self.nodes if other is not node] + children
        self.bounds.prove(self.bound)
