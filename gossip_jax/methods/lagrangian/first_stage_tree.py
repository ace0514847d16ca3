"""The first-stage tree of LR and MLR: which node is next, how far its dual is raised, and how it is split."""

from dataclasses import replace

import numpy as np

from gossip_jax.methods.lagrangian.current_node import CurrentNode
from gossip_jax.methods.lagrangian.dispersion import Dispersion, splittable
from gossip_jax.methods.lagrangian.dual_ascent import Dual
from gossip_jax.methods.lagrangian.dual_function import Lagrangian
from gossip_jax.methods.lagrangian.estimated_ascent import EstimatedDual, Experience
from gossip_jax.methods.primal import UpperBounding
from gossip_jax.methods.state import Forests, Frontier, Pool
from gossip_jax.operations import Interval
from gossip_jax.runtime import Options, Work

_PATIENCE = 8  # nodes without any finite bound, after which the search is given up
_CUTS_INHERITED = 12  # for each scenario; more would slow each child's master down
_NODE_TABLES = 50  # cuts that a node keeps for each scenario, about
_MEMORY_SHARE = 0.2  # for the open nodes
_FAR = 1e9  # stands in for the middle of an unbounded range
_LOOSENESS = 0.15  # share of a node's gap by which the scenarios' searches may stop short
_WIDEST_GAP = 0.1  # of the bound's size, as far as that counts
_WINDOW = 6  # bundle steps over which the ascent's pace is judged
_PACE = 0.01  # share of the gap that each must close, on average


class FirstStageTree:
    def __init__(
        self,
        forests: Forests,
        frontier: Frontier,
        primal: UpperBounding,
        lagrangian: Lagrangian,
        options: Options,
    ) -> None:
        self.options = options
        self.schedule = forests.scenarios.schedule
        self._forests = forests
        self._scenarios = forests.scenarios
        self._bounds = forests.bounds
        self._frontier = frontier
        self._primal = primal
        self._lagrangian = lagrangian
        self._unbounded = 0
        self._experience = Experience()
        # The thesis computes every dual value exactly.
        self._inexact = options.preset != "thesis"
        self._rule = Dispersion(options.widest_every, options.branch_weight, as_published=not self._inexact)

    def select(self) -> CurrentNode | None:
        runtime = self._scenarios.runtime
        if not self._frontier.nodes or self._bounds.closed or self._unbounded >= _PATIENCE:
            return None
        runtime.limits.take_node()
        runtime.counters.add(Work.FIRST_STAGE_NODE)
        node = min(self._frontier.nodes, key=lambda node: node.bound)
        return CurrentNode(
            node, self._frontier, self._forests, self._primal, self._lagrangian, self._tolerance
        )

    def _tolerance(self, value: float) -> float:
        bounds = self._bounds
        finest = self.options.lower_gap_share * bounds.tolerance(value)
        if not self._inexact:
            return finest
        if bounds.upper == np.inf:
            return bounds.tolerance(value)
        return max(finest, _LOOSENESS * min(bounds.upper - value, _WIDEST_GAP * abs(value)))

    def dual_at(self, current: CurrentNode) -> Dual:
        given = self._forests, current.node, self._lagrangian, self._tolerance, current.prove
        estimates = self._inexact and self._lagrangian.copies_integers  # MLR's planes lapse with its integers
        dual = EstimatedDual(*given, self._experience) if estimates else Dual(*given)
        dual.step()
        return dual

    def raise_dual(self, current: CurrentNode, dual: Dual) -> None:
        """Take bundle steps for as long as the node's gap deserves them."""
        dual.aim(current.gap(current.node.bound))
        while current.is_open and len(dual.values) < self.options.dual_iterations:
            if dual.steps.stalled or not dual.steps.radius.any() or self._is_slow(current, dual.values):
                return
            dual.step()

    def _is_slow(self, current: CurrentNode, values: list[float]) -> bool:
        if not self._inexact or len(values) <= _WINDOW:
            return False
        gap = min(self._bounds.cutoff - values[-1], current.gap(current.node.bound))
        return not values[-1] - values[-1 - _WINDOW] > _WINDOW * _PACE * gap

    def split(self, current: CurrentNode, choices: np.ndarray) -> None:
        """Split a variable that the scenarios have copies of, or a shared integer if nothing else can be."""
        scenarios = self._scenarios
        region = current.node.region
        allowed = splittable(region.lo, region.hi)
        if not self._lagrangian.copies_integers and np.any(allowed & ~scenarios.integer):
            allowed &= ~scenarios.integer
        if current.is_open and allowed.any():
            box = Interval(region.lo, region.hi)
            where = self._rule.choose(
                scenarios.first_stage, box, scenarios.root.width, choices, allowed, current.node.depth
            )
            current.parts = region.split(*where)

    def replace(self, current: CurrentNode) -> None:
        """Let the children inherit the node's ranges, multipliers and best cuts."""
        node = current.node
        if node.bound == -np.inf:
            self._unbounded += 1
        children = []
        if current.parts:
            middles = [
                np.nan_to_num(np.clip(0.5 * (r.lo + r.hi), -_FAR, _FAR))
                for r in (node.region, *current.parts)
            ]
            prices = None if node.multipliers is None else node.multipliers[self._scenarios.share.scenarios]
            pool = node.pool.trimmed(middles, _CUTS_INHERITED, prices)
            children = [
                replace(node, region=part, depth=node.depth + 1, pool=pool.copy()) for part in current.parts
            ]
        self._frontier.replace(node, children)
        self._keep_within_memory()

    def _keep_within_memory(self) -> None:
        """Make the nodes that will wait longest forget all but their box and bound."""
        scenarios = self._scenarios
        columns = max(group.tape.columns for group in scenarios.problem.groups)
        size = 8 * scenarios.count * (2 * columns + _NODE_TABLES * (len(scenarios.integer) + 1))
        room = min(_MEMORY_SHARE * scenarios.runtime.limits.memory / size, len(self._frontier.nodes))
        kept = max(scenarios.comm.leader(int(room)), 2)
        for node in sorted(self._frontier.nodes, key=lambda node: node.bound)[kept:]:
            node.region = scenarios.root.narrowed(node.region.lo, node.region.hi)
            node.pool = Pool()
            node.multipliers = node.planes = None
