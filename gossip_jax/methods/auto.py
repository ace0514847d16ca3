"""The choice of method: from the model's structure at first, and again if NGBD's enumeration stalls."""

import numpy as np

from gossip_jax.errors import ModelError, OptionError
from gossip_jax.lifted.linearity import is_mixed_integer_linear
from gossip_jax.methods.benders.enumeration import Enumeration
from gossip_jax.methods.memory import fits_whole
from gossip_jax.methods.primal.upper_bounding import movable
from gossip_jax.methods.state.scenarios import Subproblems
from gossip_jax.model.problem import Problem
from gossip_jax.runtime.options import Options

_FEW_OPERANDS = 12  # over all scenarios: one tree in them is quicker than any decomposition
_SMALL_MILP = 6000  # columns up to which HiGHS is quicker on the whole than we are on the parts
_FINEST_GRID = 2**16  # points, of the integers with many values, that are still worth enumerating
_FIRST_LOOK = 2  # primal problems
_MOST_MILPS = 50  # points worth enumerating when each costs a MILP
_DECISIVE, _EVALUATIONS = (
    0.75,
    15,
)  # a Lagrangian cut that closes this much of the gap promises a tree this dear
_HELPFUL, _HOPELESS = 0.25, 300  # likewise


def _continuous(problem: Problem) -> np.ndarray:
    lo, hi = problem.first_stage_bounds
    return np.flatnonzero(~problem.first_stage_integer & (lo < hi))


def check_method(problem: Problem, options: Options, ranks: int) -> None:
    if options.method == "ngbd" and len(continuous := _continuous(problem)):
        name = problem.groups[0].column_names[continuous[0]]
        raise ModelError(
            f"NGBD needs an integer first stage, but {name} is continuous; use method='auto', 'lr' or 'mlr'"
        )
    if options.method in ("extensive", "noa") and ranks > 1:
        raise OptionError(
            "the extensive form, which NOA's master holds too, cannot be spread over MPI ranks; "
            "use another method, or one rank"
        )
    if ranks > problem.scenarios:
        raise OptionError(f"there are {ranks} MPI ranks for {problem.scenarios} scenarios; use fewer ranks")


def choose_method(work: Subproblems) -> str:
    problem, systems, (lo, hi, _) = work.problem, work.systems(work.root), work.root
    if work.runtime.comm.size == 1:
        linear = all(is_mixed_integer_linear(s) or not s.structure.terms for s in systems)
        small = sum(s.members * (s.structure.columns - s.first) for s in systems) <= _SMALL_MILP
        few = sum(s.members * s.structure.operands.sum() for s in systems) <= _FEW_OPERANDS
        plain = not any(s.structure.terms for s in systems) and fits_whole(problem, work.options)
        if problem.scenarios == 1 or ((plain or ((linear or few) and small)) and np.any(lo < hi)):
            return "extensive"
    grid = np.prod((hi - lo + 1)[movable(work) & work.integer])
    return "lr" if len(_continuous(problem)) or not grid <= _FINEST_GRID else "ngbd"


def better_left_to_lr(search: Enumeration) -> bool:
    if len(search.solved) < _FIRST_LOOK or search.unvisited >= search.goal.cutoff():
        return False
    points, cut = search.master.points_left, search.lagrangian_cut
    if points == np.inf:
        return search.visits_left > _MOST_MILPS
    if cut is None:
        return False
    visit = (search.work.schedule.work() - cut.work) / len(search.visited)
    decisive = cut.closed >= _DECISIVE and visit * points > _EVALUATIONS * cut.work
    return decisive or (cut.closed >= _HELPFUL and visit * search.visits_left > _HOPELESS * cut.work)
