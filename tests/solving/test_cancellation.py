"""Rows of integers in which big-Ms cancel and decimals tie, against exact enumeration."""

import itertools

import numpy as np
import pytest

import gossip_jax as gj

WAYS = [
    {"method": "ngbd"},
    {"method": "ngbd", "off": "enumerated_master"},
    {"method": "lr"},
    {"method": "mlr"},
    {"method": "extensive"},
    {"method": "noa"},
    {"method": "extensive", "off": "milp_solver"},
]


@pytest.mark.parametrize("big_m", [1e7, 1e8, 1e9])
@pytest.mark.parametrize("order", range(3))
def test_a_listed_point_survives_terms_that_cancel(big_m, order):
    m = gj.Model()
    z, y = m.first_stage("z", 4, kind="binary"), m.recourse("y", lb=m.parameter("d", [1, 4, 9]), ub=9)
    a, b, c, d = np.roll(list(z), order)
    m.add(big_m * a + 0.1 * b - big_m * c - 0.1 * d == 0)
    m.minimize(gj.sqrt(y) - z.sum())
    assert gj.solve(m, "ngbd").objective == pytest.approx(-2)


def tied(seed):
    """Return a model whose rows, in whole tenths, hold exactly at one point; its optimum; a way to solve."""
    random, m = np.random.default_rng(seed), gj.Model()
    big_m = int(10 ** random.choice([5, 6, 7, 8, 9]))
    x, y = m.first_stage("x", 4, kind="binary"), m.recourse("y", 3, kind="binary")
    both, grid = gj.concatenate([x, y]), np.array(list(itertools.product((0, 1), repeat=7)))
    feasible, point = np.ones(len(grid), bool), random.integers(0, 2, 7)
    point[[0, 1, 4, 5]] = 1
    for _ in range(random.integers(1, 4)):
        used, row = np.arange(4 if random.random() < 0.5 else 7), np.zeros(7, int)
        row[used] = random.integers(-7, 8, len(used)) * (random.random(len(used)) < 0.7)
        row[random.permutation(used[point[used] == 1])[:2]] = 10 * big_m, -10 * big_m
        side, is_equation = row @ point, random.random() < 0.3
        m.add((row / 10) @ both == side / 10 if is_equation else (row / 10) @ both <= side / 10)
        feasible &= grid @ row == side if is_equation else grid @ row <= side
    cost = random.uniform(0.2, 2, (3, 7)) * np.where(random.random(7) < 0.8, 1 - 2 * point, 2 * point - 1)
    z, is_curved = m.recourse("z", lb=1, ub=4), random.random() < 0.7
    m.add(z >= 1 + y[0] + x[3])
    m.minimize(m.parameter("cost", cost) @ both + (gj.sqrt(z) if is_curved else z))
    extra = (1.0 + grid[:, 4] + grid[:, 3]) ** (0.5 if is_curved else 1)
    costs = np.where(feasible[:, None], grid @ cost.T + extra[:, None], np.inf).reshape(16, 8, 3)
    return m, costs.min(axis=1).mean(axis=1).min(), WAYS[random.integers(7)]


# In the first three a big-M hides the tenths from HiGHS; in the others, from the rule for branching.
@pytest.mark.parametrize("seed", [194, 271, 595, 120, 574, 710, 847])
def test_tenths_beside_big_ms_count(seed):
    model, optimum, way = tied(seed)
    result = gj.solve(model, node_limit=2000, **way)
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, rel=1e-3)
    assert result.bound <= optimum + 1e-6
