"""One solve from the root to its end: presolve, the choice of method, and the method itself."""

import numpy as np

from gossip_jax.decomposition import candidates
from gossip_jax.decomposition.extensive import extensive
from gossip_jax.decomposition.frontier import Frontier, Node
from gossip_jax.decomposition.ngbd import ngbd
from gossip_jax.decomposition.subproblems import Subproblems
from gossip_jax.decomposition.switching import Switch
from gossip_jax.decomposition.tightening import by_feasibility, by_propagation
from gossip_jax.decomposition.tree import lagrangian_tree
from gossip_jax.errors import ModelError, OptionError
from gossip_jax.model.decisions import first_stage_vector
from gossip_jax.model.problem import Problem
from gossip_jax.runtime.options import Options
from gossip_jax.spatial.delegation import is_mixed_integer_linear
from gossip_jax.tolerances import FEASIBILITY, INTEGRALITY

_START_NODES = 200  # for each scenario
_FEW_OPERANDS = 12  # over all scenarios: one tree in them is quicker than any decomposition
_SMALL_MILP = 6000  # columns up to which HiGHS is quicker on the whole than we are on the parts
_FINEST_GRID = 2**16  # points, of the integers with many values, that are still worth enumerating


def _continuous(problem: Problem) -> np.ndarray:
    lo, hi = problem.first_stage_bounds
    return np.flatnonzero(~problem.first_stage_integer & (lo < hi))


def check_method(problem: Problem, options: Options, ranks: int) -> None:
    if options.method == "ngbd" and len(continuous := _continuous(problem)):
        name = problem.groups[0].column_names[continuous[0]]
        raise ModelError(
            f"NGBD needs an integer first stage, but {name} is continuous; use method='auto', 'lr' or 'mlr'"
        )
    if options.method == "extensive" and ranks > 1:
        raise OptionError(
            "the extensive form cannot be spread over MPI ranks; use another method, or one rank"
        )
    if ranks > problem.scenarios:
        raise OptionError(f"there are {ranks} MPI ranks for {problem.scenarios} scenarios; use fewer ranks")


def starting_point(problem: Problem, options: Options) -> np.ndarray | None:
    if options.start is None:
        return None
    point, (lo, hi) = first_stage_vector(problem, options.start), problem.first_stage_bounds
    allowed = np.clip(np.where(problem.first_stage_integer, point.round(), point), lo, hi)
    for j in np.flatnonzero(
        np.abs(point - allowed) > max(FEASIBILITY, INTEGRALITY) * np.maximum(1, np.abs(allowed))
    ):
        kind = "an integer" if problem.first_stage_integer[j] else "a number"
        name = problem.groups[0].column_names[int(j)]
        raise OptionError(
            f"start gives {name} = {point[j]:g}, but it must be {kind} from {lo[j]:g} to {hi[j]:g}"
        )
    return allowed


def _automatic(work: Subproblems) -> str:
    """From the model's structure alone. NGBD may hand over to LR later, if its enumeration stalls."""
    problem, systems, (lo, hi, _) = work.problem, work.systems(work.root), work.root
    if work.budget.comm.size == 1:
        linear = all(is_mixed_integer_linear(s) or not s.structure.terms for s in systems)
        small = sum(s.members * (s.structure.columns - s.first) for s in systems) <= _SMALL_MILP
        few = sum(s.members * s.structure.operands.sum() for s in systems) <= _FEW_OPERANDS
        if problem.scenarios == 1 or ((linear or few) and small and np.any(lo < hi)):
            return "extensive"
    grid = np.prod((hi - lo + 1)[candidates.movable(work) & work.integer])
    return "lr" if len(_continuous(problem)) or not grid <= _FINEST_GRID else "ngbd"


def _independent(work: Subproblems, frontier: Frontier) -> None:
    """With no choice in the first stage, every method is one search over the scenarios."""
    node = frontier.nodes[0]
    with work.budget.phase("primal problems"):
        forest = work.fixed(work.root, node.region.lo)
        forest.on_step.append(lambda totals: frontier.raise_bound(node, totals.lower))
        forest.grow(work.bounds.tolerance)
    frontier.replace(node, [])


class Driver:
    def __init__(self, work: Subproblems) -> None:
        self.work = work
        self.frontier = Frontier(work.bounds, [Node(work.root)])
        self.method: str = work.options.method

    def run(self, start: np.ndarray | None) -> None:
        work, frontier = self.work, self.frontier
        root = by_propagation(work, work.root)
        for _ in range(work.options.fbbt_rounds):
            root = root and by_feasibility(work, root)
        work.root = root or work.root
        if self.method == "auto":
            self.method = _automatic(work)
        for node in list(frontier.nodes):
            node.region = work.root.narrowed(node.region.lo, node.region.hi)
            if root is None or np.any(node.region.lo > node.region.hi):
                node.bound = np.inf
                frontier.replace(node, [])
        if self.method in ("ngbd", "extensive") and len(frontier.nodes) > 1:  # resumed from another method
            frontier.nodes = [Node(work.root, work.bounds.lower)]
        if start is not None and root is not None:
            candidates.evaluate(work, start, nodes=_START_NODES)
        if frontier.nodes and not work.bounds.closed:
            self._search()

    def _search(self) -> None:
        work, frontier, (lo, hi) = self.work, self.frontier, self.work.problem.first_stage_bounds
        if self.method == "extensive":
            extensive(work, frontier)
        elif np.all(lo >= hi):
            _independent(work, frontier)
        elif self.method == "ngbd":
            switch = Switch(work, may_leave=work.options.method == "auto")
            if not ngbd(work, frontier, None if work.options.preset == "thesis" else switch):
                self.method = "lr"
        if frontier.nodes and self.method in ("lr", "mlr"):
            lagrangian_tree(work, frontier, modified=self.method == "mlr")
