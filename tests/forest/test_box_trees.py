"""Short searches at many first stages in one batch."""

import numpy as np
from engines import backend_for
from sketches import native
from solving_cases import DISCRETE, retune

import gossip_jax as gj
from gossip_jax.forest.box_trees import raised_bounds
from gossip_jax.forest.tree_batch import Tools
from gossip_jax.kernels.batch.box_bounds import system_bounds
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted.lift import lift
from gossip_jax.model import as_problem
from gossip_jax.runtime.schedule import Schedule


def test_bounds_rise_towards_the_aims_and_never_pass_the_costs():
    model, points = native(DISCRETE), np.array([[1.0, 0], [1, 2], [2, 1], [3, 0]])
    problem = as_problem(model)
    plans = [gj.evaluate(model, {"a": a, "b": b}, rel_gap=1e-7) for a, b in points]
    costs = np.array([plan.scenario_objectives for plan in plans])
    system, aims = lift(problem, problem.groups[0], np.arange(3)), np.median(costs, axis=0)
    with backend_for() as backend:
        tools = Tools(Kernels(system.structure, backend), Schedule([], backend.runtime))
        roots = system_bounds(system, tools.kernels, points, points)
        raised = raised_bounds(system, tools, points, points, aims, nodes=300)
    assert np.all(raised <= costs + 1e-6) and np.any(raised > roots + 0.01)
    np.testing.assert_allclose(raised, np.minimum(costs, aims), atol=1e-2)


def test_an_enumeration_that_screens_by_trees_keeps_the_optimum(monkeypatch):
    retune(monkeypatch, "screening", after=4)
    model = gj.testlib.load("pump1", scenarios=2)
    result, plain = gj.solve(model, "ngbd"), gj.solve(model, "ngbd", off=("screening",))
    assert result.status == plain.status == "optimal"
    assert max(result.bound, plain.bound) <= min(result.objective, plain.objective)
    assert result.stats.counts["screening nodes"] > 0
    assert result.stats.counts["primal problems"] < plain.stats.counts["primal problems"]
