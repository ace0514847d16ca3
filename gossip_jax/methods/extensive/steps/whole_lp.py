"""A linear extensive form goes to HiGHS whole, with presolve and with the bounds that the user gave.

Derived bounds slow its dual simplex method down several times. They serve only the proof.
"""

from dataclasses import dataclass

from gossip_jax.forest.steps.delegation import cost_unit, linear_relaxation
from gossip_jax.methods.extensive.whole_tree import RootStep, WholeTree
from gossip_jax.operations.rounding import sum_below
from gossip_jax.solvers.highs import GrowingLp


@dataclass(frozen=True)
class WholeLp(RootStep):
    name = "lp_solver"

    def suits(self, tree: WholeTree) -> bool:
        return not (tree.system.structure.terms or tree.system.structure.integer.any())

    def prepare(self, tree: WholeTree) -> bool:
        system, runtime = tree.system, tree.work.runtime
        rows, cost = linear_relaxation(system, tree.batch.tools.kernels, 0)
        lp, unit = GrowingLp(*tree.declared_box, runtime.limits, presolve=True), cost_unit(cost)
        runtime.limits.nodes += 1
        if lp.add(rows):
            answer = lp.minimise(cost / unit, system.lo[0], system.hi[0])
            tree.learn(sum_below(answer.bound * unit, system.offset[0]), next(iter(answer.points), None))
        return not tree.is_open
