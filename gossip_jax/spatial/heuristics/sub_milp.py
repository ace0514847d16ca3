"""HiGHS searches the integers of the linear relaxation, and a local solver completes what it finds.

Once the tree has a point, only a neighbourhood is searched: the integers of one part of the model.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gossip_jax.bounding.lp.relaxation import relax
from gossip_jax.bounding.operations.record import Interval
from gossip_jax.bounding.structure import Structure
from gossip_jax.solvers.highs_models import LinearRows, solve_mip
from gossip_jax.solvers.nlp import COLD
from gossip_jax.spatial.heuristics.programs import descend
from gossip_jax.spatial.heuristics.search import Explorer
from gossip_jax.spatial.incumbents import Incumbents

_QUICK = {  # a point is wanted, not a proof
    "mip_rel_gap": 0.005,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


@dataclass(frozen=True)
class SubMilp(Explorer):
    name = "sub_milp"

    share: float = 0.15
    grace: int = 0
    fewest_integers: int = 12  # fewer are soon enumerated by the tree
    nodes: int = 50
    free: tuple[float, float] = (0.25, 0.6)  # the range of the share of the integers that may change
    points: int = 4  # that are completed
    gain: float = 1e-3  # relative, that the relaxation must promise

    def suits(self, incumbents: Incumbents, tree: int) -> bool:
        return bool(incumbents.system.structure.integer.sum() >= self.fewest_integers)

    def explore(self, incumbents: Incumbents, tree: int, x: np.ndarray, random: np.random.Generator) -> None:
        if len(x := self._promising(incumbents, tree, random)):
            distinct = np.unique(
                x[:, incumbents.system.structure.integer].round(), axis=0, return_index=True
            )[1]
            x = x[np.sort(distinct)[: self.points]]
            incumbents.offer(np.full(len(x), tree), x)
            descend(incumbents, np.full(len(x), tree), x, 0.01 * COLD)

    def _promising(self, incumbents: Incumbents, tree: int, random: np.random.Generator) -> np.ndarray:
        """Integral points of the relaxation, best first."""
        system, kernels, value = incumbents.system, incumbents.kernels, incumbents.value[tree]
        structure, query, best = (
            system.structure,
            incumbents.query(np.array([tree])),
            incumbents.x[tree][:, None],
        )
        box, known = query.box, value < np.inf
        if known:
            kept = structure.integer & ~_one_part(structure, random.uniform(*self.free), random)
            box = Interval(*np.where(kept[:, None], best, box))
            query.rows.hi[-1] = value - system.offset[tree] - self.gain * abs(value)
        box, empty = kernels.budget.map(lambda _: kernels.propagate(query.rows, box), [0])[0]
        if empty[0]:
            return np.zeros(0)
        guide = kernels.query(query.rows, box, query.cost).guide
        if known:
            guide.points[1] = best[structure.curved]
        values, lo, hi = (table[:, 0] for table in relax(np, structure, query.rows, box, guide))
        rows, cost = LinearRows(structure.relaxed.matrix(values), lo, hi), query.cost[:, 0]
        cost = 64 * cost / (np.abs(cost).max() or 1.0)
        nodes = self.nodes * (1 if known else 4 ** min(1 + incumbents.schedule.stats(self.name).calls, 4))
        settings: dict[str, Any] = {**_QUICK, "mip_heuristic_run_rens": not known, "mip_max_nodes": nodes}
        ends = box.lo[:, 0], box.hi[:, 0]
        (answer,) = kernels.budget.map(
            lambda _: solve_mip(rows, *ends, cost, structure.integer, kernels.budget, **settings), [0]
        )
        kernels.budget.counts.update({"sub-MILPs": 1, "sub-MILP nodes": answer.nodes})
        return np.array(answer.points)


def _one_part(structure: Structure, share: float, random: np.random.Generator) -> np.ndarray:
    """A mask of the integers that heat, spreading through the short rows from two of them, warms most."""
    whole, rows = structure.integer, structure.pattern.matrix(np.ones(structure.pattern.entries))[:-1]
    length, heat = np.maximum(rows.sum(axis=1), 1), np.zeros(len(whole))
    heat[random.choice(np.flatnonzero(whole), 2)] = 1
    degree = np.maximum((1 / length) @ rows, 1e-9)
    for _ in range(4):
        heat += (rows @ heat / length**2) @ rows / degree
    heat = (heat + 1e-12) * random.random(len(heat)) * whole
    return heat >= np.sort(heat)[-int(np.ceil(share * whole.sum()))]
