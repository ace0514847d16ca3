"""A linear extensive form goes to HiGHS whole, with presolve and with the bounds that the user gave.

Derived bounds slow its dual simplex method down several times. They serve only the proof.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from gossip_jax.forest import cost_unit, linear_relaxation
from gossip_jax.methods.extensive.whole_tree import Solved, WholeRoot
from gossip_jax.operations.rounding import sum_below
from gossip_jax.runtime import Step
from gossip_jax.solvers.highs import GrowingLp


@dataclass(frozen=True)
class WholeLp(Step[WholeRoot]):
    name = "lp_solver"

    def applies(self, site: WholeRoot) -> bool:
        structure = site.tree.system.structure
        return not (structure.terms or structure.integer.any())

    def run(self, site: WholeRoot) -> Iterator[Solved]:
        system = site.tree.system
        limits = site.tree.scenarios.runtime.limits
        rows, cost = linear_relaxation(system, site.tree.batch.tools.kernels, 0)
        unit = cost_unit(cost)
        lp = GrowingLp(*site.tree.declared_box, limits, presolve=True)
        limits.take_node()
        if lp.add(rows):
            answer = lp.minimise(cost / unit, system.lo[0], system.hi[0])
            yield Solved(sum_below(answer.bound * unit, system.offset[0]), next(iter(answer.points), None))
