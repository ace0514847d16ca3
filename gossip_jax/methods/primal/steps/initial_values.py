"""The user's initial values: as they are, and as the start of a local solve."""

from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.primal.steps.two_stage_nlp import whole_minimum
from gossip_jax.methods.primal.upper_bounding import Guess, Opening
from gossip_jax.methods.primal.whole_nlp import Plan, columns_of, guess_from, input_bounds, offer_plan
from gossip_jax.methods.state.scenarios import Subproblems
from gossip_jax.nlp import COLD, WARM


@dataclass(frozen=True)
class InitialValues(Opening):
    name = "initial_values"

    largest: int = 30_000  # columns, up to which the local solve is tried

    def suits(self, work: Subproblems, method: str) -> bool:
        return any(group.start is not None for group in work.problem.groups)

    def guess(self, work: Subproblems) -> Guess | None:
        comm, groups, first = work.runtime.comm, work.problem.groups, len(work.integer)
        given = [np.full_like(g.lo[:1], np.nan) if g.start is None else g.start for g in groups]
        point = np.fmax.reduce([table[0, :first] for table in given])
        inputs = []
        for group, table in zip(groups, given, strict=True):
            table = np.hstack([np.broadcast_to(point, (len(table), first)), table[:, first:]])
            table = np.where(np.isfinite(table), table, 0.0)
            inputs.append(np.clip(np.where(group.integer, table.round(), table), *input_bounds(work, group)))
        feasible = offer_plan(work, Plan(inputs[0][0, :first], inputs), repair=False) < np.inf
        nonlinear = comm.any(any(block.system.structure.terms for block in work.blocks))
        if not nonlinear or columns_of(work) > self.largest:
            return None
        plan = comm.leader(
            whole_minimum(work, inputs, WARM if feasible else 0.1 * COLD) if comm.rank == 0 else None
        )
        return plan and guess_from(
            work, plan, repair=work.problem.scenarios > 1 and bool(np.isfinite(point).all())
        )
