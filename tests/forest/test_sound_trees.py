"""What each step that prunes a scenario's tree finds, against enumeration."""

from contextlib import contextmanager

import numpy as np
import pytest
from engines import backend_for
from enumerated import ROUNDING, Enumerated, inside

from gossip_jax.forest import Forest, Tools, TreeBatch
from gossip_jax.forest.rounds import AfterPruning, BeforeRound, TreeBoxes
from gossip_jax.forest.steps.delegation import MilpSolver, ScipSolver
from gossip_jax.forest.steps.reduced_space import ReducedSpace
from gossip_jax.forest.steps.suspects import Suspects
from gossip_jax.forest.steps.tree_obbt import TreeObbt
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted.lift import lift
from gossip_jax.model import as_problem
from gossip_jax.runtime import Schedule


@contextmanager
def trees_of(truth, *steps):
    """One tree for each scenario, with a first stage of its own."""
    problem = as_problem(truth.model)
    with backend_for("cpu", threads=1) as backend, np.errstate(all="ignore"):
        system = lift(problem, problem.groups[0], np.arange(problem.scenarios))
        yield TreeBatch(system, Tools(Kernels(system.structure, backend), Schedule(steps, backend.runtime)))


def before_round(batch):
    return BeforeRound(batch, np.ones(batch.system.members), batch.lower, np.inf, 1e-6, 100)


@pytest.mark.parametrize("seed", range(3))
def test_tree_obbt_keeps_every_point_under_the_ceiling(seed):
    truth, step = Enumerated(seed), TreeObbt(fewest_nodes=0, nodes_per_column=0)
    ceiling = truth.values.min(axis=1) + 1.5
    with trees_of(truth) as batch:
        batch.incumbents.value[:] = ceiling
        ((trees, (lo, hi)),) = (f for f in step.run(AfterPruning(batch, ceiling)) if isinstance(f, TreeBoxes))
    assert trees.tolist() == [0, 1, 2] and (hi - lo)[:, :7].sum() < 0.8 * 3 * 24
    for s in trees:
        x, y = np.nonzero(truth.costs[s] < ceiling[s])
        assert inside(np.hstack([truth.x[x], truth.y[y]]), lo[s, :7], hi[s, :7]).all()


@pytest.mark.parametrize(
    ("step", "shape"), [(MilpSolver(after=0), "linear"), (ScipSolver(after=0), "bilinear")]
)
def test_another_solvers_bound_is_each_trees_optimum(step, shape):
    if isinstance(step, ScipSolver):
        pytest.importorskip("pyscipopt")
    truth = Enumerated(0, shape=shape)
    with trees_of(truth) as batch:
        assert step.applies(before_round(batch))
        bounds = {found.tree: found.bound for found in step.run(before_round(batch))}
    for s, optimum in enumerate(truth.values.min(axis=1)):
        assert optimum - 1e-3 < bounds[s] <= optimum + ROUNDING


def test_suspects_are_refuted_only_if_they_are_infeasible():
    truth = Enumerated(0, demand=(1, 8, 7, 3))
    optima = truth.values.min(axis=1)
    with trees_of(truth) as batch:
        batch.failed_before = np.array([1, 2])
        schedule = Schedule([Suspects(fewest_members=1)], batch.tools.kernels.runtime)
        assert schedule.run(before_round(batch))
        assert batch.lower[1] == np.inf and np.all(batch.lower <= optima)
        assert (batch.spent > 0).tolist() == [False, True, True, False]


@pytest.mark.parametrize("seed", range(2))
def test_bounds_in_the_reduced_space_stay_under_known_points(seed):
    truth = Enumerated(seed, x="continuous", y="continuous")
    known = truth.values.min(axis=1)
    with trees_of(truth, ReducedSpace(forced=True)) as batch:
        Forest([batch], np.ones(3), batch.tools.kernels.runtime).grow(lambda value: 1e-2, np.inf, 3000)
        assert batch.reduced and np.all((known - 1 < batch.lower) & (batch.lower <= known))
