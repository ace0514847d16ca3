"""The LP relaxation of a first-stage node, solved by Benders decomposition before any costlier bound."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.benders.decomposition import Benders
from gossip_jax.methods.lagrangian.current_node import CurrentNode
from gossip_jax.methods.primal import Lead
from gossip_jax.methods.state import Box, CutRounds, CutsAt
from gossip_jax.runtime import Backoff, Site, relative_gap
from gossip_jax.tolerances import INTEGRALITY

_SHARE = 0.02  # of the work, that relaxations may take once they have been useless
_HOPELESS = 10  # one is useless if its gap is this many times the Lagrangian one
_CLUSTERS = 128  # the master is an LP, so it can afford many
_ROUNDS = 40  # of cuts, at most
_INTEGRAL_ROUNDS = 4  # likewise with the integers, each of which takes a MILP
_WORTH_ANOTHER = 0.5  # share of the gap that integrality must have added, to be tried again
_WORTH_SPLITTING = 0.3  # likewise, for the node to be split at once
_TOO_WEAK = 0.4  # relative gap from which the MILPs cost much, and tell nothing of the plan
_MISLEADING = 0.1  # relative gap from which the LP's duals make poor multipliers


class LpBounds:
    """Solves the nodes' relaxations for as long as they keep up with the Lagrangian bounds."""

    def __init__(self, wanted: bool) -> None:
        self._wanted = wanted
        self._backoff = Backoff()

    def bound(self, current: CurrentNode) -> None:
        runtime = current.scenarios.runtime
        if not (self._wanted and current.is_open and self._backoff.is_due(_SHARE, 0, runtime.work)):
            return
        before = runtime.work()
        relaxation = NodeRelaxation(current)
        relaxation.use_optimum()
        paid = True
        while paid and relaxation.is_open:
            optimum = relaxation.optimum
            paid = current.scenarios.schedule.run(relaxation)  # steps, such as OBBT_x
            if relaxation.optimum is not optimum:
                relaxation.use_optimum()
        relaxation.seed_multipliers()
        upper = current.bounds.upper
        useless = current.is_open and upper - relaxation.optimum.bound > _HOPELESS * (
            upper - current.node.dual
        )
        self._backoff.record(not useless, before, runtime.work())


class NodeRelaxation(Site):
    """A node whose relaxation has been solved."""

    collective = True

    def __init__(self, current: CurrentNode) -> None:
        self.current = current
        self.benders = Benders(
            current.scenarios, current.bounds, current.node.region, current.node.pool, _CLUSTERS
        )
        self.optimum = self.benders.converge(current.prove, _ROUNDS)
        self._rise = np.inf  # what integrality last added to the bound

    @property
    def is_open(self) -> bool:
        return self.current.is_open and bool(self.optimum.points)

    def relative_gap(self, bound: float) -> float:
        """Return the gap from a bound to the incumbent, or 0 while there is none to judge by."""
        upper = self.current.bounds.upper
        return relative_gap(upper, min(bound, upper)) if np.isfinite(upper - bound) else 0.0

    def accept(self, finding: Box | CutsAt | CutRounds | Lead) -> bool:
        match finding:
            case CutsAt(point):
                self.benders.cut(point)
                return False
            case CutRounds(rounds):
                self.optimum = self.benders.converge(self.current.prove, rounds)
                return not self.current.is_open
            case Box(region) if region is not None:
                self.benders.narrow(region)
        return self.current.accept(finding)

    def use_optimum(self) -> None:
        """Look for a plan at the optimum, and split the node at once if its gap is the integers'."""
        if not self.is_open:
            return
        current = self.current
        schedule = current.scenarios.schedule
        bound, (point, *_), _ = integral = self.optimum
        distance = np.where(current.scenarios.integer, np.abs(point - point.round()), 0.0)
        fractional = distance.max(initial=0) > INTEGRALITY
        if fractional and self.relative_gap(bound) > _TOO_WEAK:
            return
        wanted = schedule.is_wanted(RelaxedOptimum(self, point))
        if fractional and (wanted or self._rise > _WORTH_ANOTHER * (current.bounds.cutoff - bound)):
            integral = self.benders.converge(current.prove, _INTEGRAL_ROUNDS, integral=True)
            self._rise = integral.bound - bound
        if wanted and integral.points and current.is_open and current.primal.fresh(integral.points[0]):
            schedule.run(RelaxedOptimum(self, integral.points[0]))
        if fractional and current.is_open and integral.bound - bound > _WORTH_SPLITTING * current.gap(bound):
            j = int(distance.argmax())
            current.parts = current.node.region.split(j, np.floor(point[j]), np.ceil(point[j]))

    def seed_multipliers(self) -> None:
        if not self.current.is_open:
            return
        node = self.current.node
        seed = self.benders.master.relaxed()
        if seed.points and seed.bound > node.dual and self.relative_gap(seed.bound) <= _MISLEADING:
            node.multipliers = self.benders.master.multipliers(seed.points[0])


@dataclass
class RelaxedOptimum(Site):
    """An optimum of a node's relaxation with the first stage's integers, that nobody has tried yet."""

    collective = True

    relaxation: NodeRelaxation
    point: np.ndarray

    @property
    def is_urgent(self) -> bool:
        return self.relaxation.current.bounds.upper == np.inf

    def accept(self, finding: CutsAt | Lead) -> bool:
        return self.relaxation.accept(finding)
