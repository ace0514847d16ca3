"""The choice of method: which to begin with, from the model's structure, and which others to try."""

import numpy as np

from gossip_jax.errors import ModelError, OptionError
from gossip_jax.lifted import is_mixed_integer_linear
from gossip_jax.lifted.extensive_form import whole_columns
from gossip_jax.methods.benders.whole_problem import BetweenMasters
from gossip_jax.methods.contenders import Contender
from gossip_jax.methods.memory import fits_whole
from gossip_jax.methods.primal import movable
from gossip_jax.methods.state import Scenarios
from gossip_jax.methods.state.integer_cuts import is_expandable
from gossip_jax.model import Problem
from gossip_jax.runtime import Options

_FEW_OPERANDS = 12  # over all scenarios: one tree in them is quicker than any decomposition
_SMALL_MILP = 6000  # columns up to which HiGHS is quicker on the whole than we are on the parts
_FINEST_GRID = 2**16  # points, of the integers with many values, that are still worth enumerating
_LARGEST_WHOLE = 4000  # columns up to which one tree bounds nodes fast enough to be worth a try
_FIRST_LPS = 60  # nanoseconds for each column squared, that such a tree's root and first descents take
_MANY_INTEGERS = 12  # in the first stage; NGBD lists the points of fewer, and soon visits the best
_FIRST_LOOK = 2  # primal problems, which give a forecast
_DECISIVE = 0.75  # a Lagrangian cut that closes this share of the gap promises LR a small tree,
_SMALL_TREE = 15  # which costs as much as so many such cuts
_HELPFUL = 0.25  # likewise, a large tree
_LARGE_TREE = 300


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


def choose_method(scenarios: Scenarios, options: Options) -> str:
    if scenarios.comm.size == 1 and _suits_one_tree(scenarios, options):
        return "extensive"
    grid = np.prod((scenarios.root.width + 1)[movable(scenarios) & scenarios.integer])
    return "lr" if len(_continuous(scenarios.problem)) or not grid <= _FINEST_GRID else "ngbd"


def rivals_of(first: Contender, scenarios: Scenarios, options: Options) -> list[Contender]:
    """Return the methods that may do better than the first."""
    problem = scenarios.problem
    if scenarios.count == 1 or not np.any(scenarios.root.width > 0):
        return []
    rivals = [Contender("lr", first.search)]
    if not len(_continuous(problem)) and is_expandable(problem, scenarios.root):
        rivals.insert(0, Contender("ngbd", first.search))
    columns = whole_columns([block.system for block in scenarios.blocks])
    if scenarios.comm.size == 1 and columns <= _LARGEST_WHOLE and fits_whole(problem, options):
        first_turn = _FIRST_LPS * columns**2
        rivals.append(Contender("extensive", first.search, first_turn=first_turn, rises_in_jumps=False))
    return [rival for rival in rivals if rival.method != first.method]


def twins_effort(scenarios: Scenarios) -> int:
    """Estimate the nanoseconds that one LP of every scenario takes from a poor basis."""
    systems = [block.system for block in scenarios.blocks]
    return sum(s.members * s.structure.columns * s.structure.relaxed.entries for s in systems)


def suits_coordination(scenarios: Scenarios) -> bool:
    """Say whether the first stage is integer, with enough variables to be worth a tree of families."""
    choices = int(np.count_nonzero(scenarios.root.width > 0))
    return not len(_continuous(scenarios.problem)) and choices >= _MANY_INTEGERS


def _suits_one_tree(scenarios: Scenarios, options: Options) -> bool:
    if scenarios.count == 1:
        return True
    systems = list(scenarios.systems(scenarios.root))
    plain = not scenarios.is_nonlinear and fits_whole(scenarios.problem, options)
    linear = all(is_mixed_integer_linear(s) or not s.structure.terms for s in systems)
    few = sum(s.members * s.structure.operands.sum() for s in systems) <= _FEW_OPERANDS
    small = sum(s.members * (s.structure.columns - s.first) for s in systems) <= _SMALL_MILP
    return (plain or ((linear or few) and small)) and bool(np.any(scenarios.root.width > 0))


def better_left_to_lr(state: BetweenMasters) -> bool:
    search = state.search
    if len(search.solved) < _FIRST_LOOK or not state.is_open:
        return False
    cut = state.cut_report
    if cut is None:
        return False
    visit = (state.scenarios.runtime.work() - cut.work) / len(search.visited)
    decisive = cut.closed >= _DECISIVE and visit * search.master.points_left > _SMALL_TREE * cut.work
    return decisive or (cut.closed >= _HELPFUL and visit * search.visits_left > _LARGE_TREE * cut.work)
