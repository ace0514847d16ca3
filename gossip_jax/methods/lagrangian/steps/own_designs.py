"""Designs that some scenarios choose on their own, in a short search: unlike a relaxation's, they do work."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.lagrangian.dual_function import Request, lr_subproblem
from gossip_jax.methods.lagrangian.first_stage_tree import Tightener, Tree
from gossip_jax.methods.state.frontier import Node
from gossip_jax.runtime.records import relative_gap


@dataclass(frozen=True)
class OwnDesigns(Tightener):
    name = "own_designs"

    share: float = 0.15
    grace: int = 0
    wide: float = 0.05  # relative gap from which it is worth a try
    nodes: int = 30  # for each scenario
    fewest_scenarios: int = 20  # fewer get as many nodes as this many
    designs: int = 3  # tried after each search, the likeliest first

    def applies(self, tree: Tree, node: Node) -> bool:
        bounds = tree.work.bounds
        return (
            node.depth > 0
            and bool(tree.work.integer.any())
            and not relative_gap(bounds.upper, node.bound) < self.wide
        )

    def tighten(self, tree: Tree, node: Node) -> bool:
        work, p, before = tree.work, tree.work.probabilities, tree.work.bounds.cutoff
        nodes, zero = self.nodes * max(len(p), self.fewest_scenarios), np.zeros((len(p), len(work.integer)))
        choices = lr_subproblem(
            work, Request(node.region, node.pool, zero, tree.tolerance, np.inf, nodes=nodes)
        ).points
        known, points = np.flatnonzero(~np.isnan(choices[:, 0])), [block.best.copy() for block in work.blocks]
        design = np.unique(choices[known][:, work.integer], axis=0, return_inverse=True)[1].ravel()
        for k in np.argsort(-np.bincount(design, p[known]), kind="stable")[: self.designs]:
            fans = known[design == k]
            point = work.nearest(node.region, node.pool.feasibility, choices[fans].max(axis=0))
            if point is not None and tree.heuristics.fresh(point):
                for block, x in zip(work.blocks, points, strict=True):
                    block.start_from(x, np.isin(block.system.scenarios, fans))
                tree.heuristics.try_point(node, point, [block.best.copy() for block in work.blocks])
        return work.bounds.upper < before
