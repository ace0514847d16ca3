"""Devices that only large or integer models reach, each against enumeration."""

import itertools

import numpy as np
import pytest
from engines import backend_for
from sketches import native
from solving_cases import DISCRETE, MIXED, assert_solved, retune

import gossip_jax as gj
from gossip_jax.kernels.batch.single_steps import rounded_up
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted.sparsity import Pattern
from gossip_jax.lifted.structure import Structure
from gossip_jax.operations.record import Interval


def assert_optimal(result, optimum):
    assert result.status == "optimal", result
    assert result.bound <= optimum + 1e-9 * abs(optimum)
    assert result.objective == pytest.approx(optimum, rel=1.1e-3)


@pytest.mark.parametrize("noise", [0.0, 1e-3, 0.4])
def test_a_rounded_bound_never_passes_a_value_that_the_objective_takes(noise):
    rng, lanes = np.random.default_rng(0), 500
    cost = 0.1 * rng.integers(-3, 4, (3, lanes)) * (1 + noise * rng.normal(size=(3, lanes)))
    lo = rng.integers(-2, 2, (3, lanes)).astype(float)
    box = Interval(lo, lo + rng.integers(0, 3, lo.shape))
    steps = np.array(list(itertools.product(range(3), repeat=3)))[:, :, None]
    values = (cost * np.minimum(lo + steps, box.hi)).sum(axis=1)
    bound = np.where(rng.random(lanes) < 0.5, values[13], values[13] - 0.07)
    structure = Structure(Pattern(np.zeros(3, int), np.arange(3), (1, 3)), (), (), np.ones(3, bool))
    with backend_for("cpu") as backend:
        raised = rounded_up(Kernels(structure, backend), cost, box, bound)
    assert np.all(raised >= bound)
    assert np.all(raised <= np.where(values >= bound, values, np.inf).min(axis=0))
    assert np.mean(raised > bound + 0.01) > (0.3 if noise < 0.1 else 0.02)


@pytest.mark.parametrize("method", ["lr", "mlr", "ngbd", "extensive"])
def test_tightening_whole_trees_keeps_the_optimum(method, monkeypatch):
    retune(monkeypatch, "tree_obbt", fewest_nodes=1, nodes_per_column=0)
    sketch = DISCRETE if method == "ngbd" else MIXED
    result = gj.solve(native(sketch), method, benders=False, rel_gap=1e-5)
    assert_solved(sketch, result)
    assert result.stats.steps["tree_obbt"].calls > 0


@pytest.mark.parametrize("seed", range(3))
def test_screening_keeps_the_optimum(seed, monkeypatch):
    """The relaxation of x * y is weak until the integers x are fixed."""
    retune(monkeypatch, "screening", after=1)
    rng, m = np.random.default_rng(seed), gj.Model()
    coupling, price, slope = rng.normal(size=(6, 6)), rng.normal(size=6), rng.normal(size=(3, 6))
    x, y = m.first_stage("x", 6, 0, 3, "integer"), m.recourse("y", 6, -3, 3)
    m.add(x[:3].sum() <= 6)
    m.add(x[3:].sum() >= 2)
    m.add(y == 0.5 * x[::-1] - 1)
    m.minimize(30 + price @ x + (m.parameter("slope", slope) + coupling @ x) @ y)
    grid = np.array(list(itertools.product(range(4), repeat=6)))
    grid = grid[(grid[:, :3].sum(axis=1) <= 6) & (grid[:, 3:].sum(axis=1) >= 2)]
    costs = grid @ price + ((slope.mean(axis=0) + grid @ coupling.T) * (0.5 * grid[:, ::-1] - 1)).sum(axis=1)
    result = gj.solve(m, method="ngbd", tightening=False)
    assert_optimal(result, 30 + costs.min())
    assert result.stats.counts["screened points"] > 10


def test_one_scenario_in_hundreds_rules_points_out():
    demand, m = np.random.default_rng(0).uniform(1, 7, 800), gj.Model()
    demand[401] = 9.5
    size, price = np.array([2.0, 3.0, 4.0, 6.0]), np.array([2.0, 2.9, 4.3, 5.2])
    build, output = m.first_stage("build", 4, kind="binary"), m.recourse("output", lb=0, ub=20)
    m.add(output <= size @ build)
    m.add(output >= m.parameter("demand", demand))
    m.minimize(price @ build + gj.sqrt(output))
    grid = np.array(list(itertools.product(range(2), repeat=4)))
    optimum = (grid @ price)[grid @ size >= demand.max()].min() + np.sqrt(demand).mean()
    assert_optimal(gj.solve(m, method="ngbd"), optimum)


def concave_recourse(seed):
    """With its optimum: the cost is concave in all variables together, and every vertex is on a grid."""
    rng, m = np.random.default_rng(seed), gj.Model()
    mix, slope, cap = rng.normal(size=(3, 5)), rng.normal(size=(4, 5)), rng.integers(1, 3, 4)
    x, y = m.first_stage("x", 2, 0, 1), m.recourse("y", 3, 0, 1)
    m.add(y.sum() <= m.parameter("cap", cap))
    prices = m.parameter("slope", slope)
    m.minimize(40 + prices[:2] @ x + prices[2:] @ y - ((mix[:, :2] @ x + mix[:, 2:] @ y) ** 2).sum())
    grid = np.array(list(itertools.product(range(2), repeat=5)))
    costs = 40 + slope @ grid.T - ((mix @ grid.T) ** 2).sum(axis=0)
    costs[grid[:, 2:].sum(axis=1) > cap[:, None]] = np.inf
    return m, costs.reshape(4, 4, 8).min(axis=2).mean(axis=0).min()


def test_the_nodes_own_points_keep_the_optimum():
    successes = 0
    for model, optimum in map(concave_recourse, range(8)):
        assert_optimal(result := gj.solve(model, "lr", rel_gap=1e-4, benders=False), optimum)
        successes += result.stats.steps["node_points"].successes
    assert successes
