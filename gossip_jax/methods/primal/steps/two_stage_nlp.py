"""Newton's method on the whole problem from a guess, with its integers fixed.

It reaches optima on the edge of feasibility, and its multipliers of nonanticipativity seed the dual.
"""

from dataclasses import dataclass

import numpy as np

from gossip_jax.methods.primal.upper_bounding import Guess, Heuristic
from gossip_jax.methods.primal.whole_nlp import Plan, Scenarios, columns_of, guess_from
from gossip_jax.methods.state.scenarios import Subproblems
from gossip_jax.nlp import COLD, WARM
from gossip_jax.nlp.scenario_programs import solved


def has_smooth_first_stage(work: Subproblems) -> bool:
    """Whether the model is nonlinear, with something continuous to choose in the first stage."""
    nonlinear = work.runtime.comm.any(any(block.system.structure.terms for block in work.blocks))
    return nonlinear and bool(np.any(~work.integer & (work.root.lo < work.root.hi)))


def whole_minimum(work: Subproblems, inputs: list[np.ndarray], level: float) -> Plan:
    every = Scenarios(work, np.ones(work.problem.scenarios, bool))
    joint, x = every.joint(inputs)
    return every.plan(joint, solved(work.runtime, joint.nlp, x, level, every.count), inputs)


@dataclass(frozen=True)
class TwoStageNlp(Heuristic):
    name = "two_stage_nlp"

    share: float = 0.1
    grace: int = 0
    small: int = 10_000  # columns up to which it costs next to nothing
    largest: int = 500_000
    price: float = 80  # of a scenario, in LPs
    slack: float = (
        0.01  # share of the allowed gap by which its point may be worse, and still replace the guess
    )

    def applies(self, work: Subproblems, guess: Guess | None) -> bool:
        if guess is None or guess.x is None or not has_smooth_first_stage(work):
            return False
        columns, price = columns_of(work), self.price * work.problem.scenarios
        affordable = columns <= self.small or price <= self.share * work.schedule.work()
        return columns <= self.largest and (affordable or work.bounds.upper == np.inf)

    def search(self, work: Subproblems, guess: Guess | None) -> None:
        assert guess is not None and guess.x is not None
        comm, level = work.runtime.comm, WARM if guess.value < np.inf else COLD
        with work.runtime.phase("local search"):
            inputs = work.by_group([b.system.inputs_of(x) for b, x in zip(work.blocks, guess.x, strict=True)])
            for table in inputs:
                table[:, : len(guess.point)] = guess.point
            plan = comm.leader(whole_minimum(work, inputs, level) if comm.rank == 0 else None)
            assert plan is not None
            found = guess_from(work, plan)
        if found and found.value <= guess.value + self.slack * work.bounds.tolerance(found.value):
            vars(guess).update(vars(found))
