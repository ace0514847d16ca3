"""All reductions in a row: on random models whose every number varies by scenario, and in whole solves."""

import numpy as np
import pytest
from presolve_checks import assert_keeps, feasible_points, reduced

import gossip_jax as gj
from gossip_jax.methods.presets import PRESOLVE


def random_model(seed):
    """Its rows are loose enough for random points to meet them."""
    rng, m = np.random.default_rng(seed), gj.Model()
    names = (f"d{k}" for k in range(999))

    def number(lo, hi):
        return m.parameter(next(names), rng.uniform(lo, hi, 3)) if rng.random() < 0.5 else rng.uniform(lo, hi)

    on, n = m.first_stage("on", 2, kind="binary"), m.first_stage("n", lb=-2, ub=3, kind="integer")
    p = m.recourse("p", 3, rng.choice([0.1, 0.5], 3), rng.choice([6, np.inf], 3))
    x, f = m.recourse("x", 2, 0, 6), m.recourse("f", lb=rng.choice([-3, -np.inf]), ub=rng.choice([4, np.inf]))
    terms = [
        lambda: np.prod([p[k] ** rng.choice([-1.5, -1, 0.4, 1, 2]) for k in rng.permutation(3)[:2]]),
        lambda: p[rng.integers(3)] * (p[0] + number(1, 2) * p[1] + rng.choice([0, 1])),
        lambda: (number(-2, 2) + p[2]) / (number(1, 2) * p[2] + 1),
        lambda: x[0] ** 2 - number(2, 9) * x[0] + number(2, 9) * on[0],
        lambda: -x[rng.integers(2)] * p[0] + p[0] ** 2,
        lambda: f**4 - number(0, 4) * f**2 + number(-3, 3) * f * x[1],
        lambda: n**2 + number(-3, 3) * n,
        lambda: 4 * gj.sqrt(x[1]) - number(1, 4) * x[1],
    ]
    rows = [
        lambda: x[0] <= number(4, 100) * on[0],
        lambda: number(1, 2) * x[0] + x[1] <= number(5, 8),
        lambda: x[1] ** 2 - p[1] <= number(1, 9) + 1e4 * on[1],
        lambda: p[0] * p[1] >= number(0.2, 1),
        lambda: p[0] <= number(2, 4) * p[2],
        lambda: f + f**3 <= number(2, 30) + 20 * on[1],
        lambda: x[1] + 9 * n >= number(-12, -3),
    ]
    m.add([rows[k]() for k in rng.permutation(len(rows))[:4]])
    m.minimize(sum(number(0.5, 2) * terms[k]() for k in rng.permutation(len(terms))[:4]))
    return m


@pytest.mark.parametrize("seed", range(12))
def test_every_feasible_point_is_kept(seed):
    model = random_model(seed)
    assert_keeps(reduced(model, *PRESOLVE)[1], *feasible_points(model))


def double_well(m):
    x, t = m.first_stage("x"), m.first_stage("t")
    m.add(t == x**4 - 8 * x**2)
    m.minimize(t)
    return -16.0


def open_crate(m):
    x = m.first_stage("x", 3, lb=0)
    m.add(x.prod() == 32)
    m.minimize(x[0] * x[1] + 2 * x[2] * (x[0] + x[1]))
    return 48.0  # 4 by 4 by 2


def capsule(m):
    r, h = m.first_stage("r", lb=0), m.first_stage("h", lb=0)
    m.add(r**2 * h + 4 / 3 * r**3 >= 16 / 3)
    m.minimize(2 * r * h + 8 * r**2)
    return 16.0  # r = 1, h = 4


@pytest.mark.parametrize(
    ("build", "step"), [(double_well, "growth"), (open_crate, "logarithms"), (capsule, "factorings")]
)
def test_a_model_without_bounds_is_solved(build, step):
    model = gj.Model()
    optimum = build(model)
    result = gj.solve(model, node_limit=2000)
    assert result.status == "optimal" and result.stats.steps[step].successes == 1
    assert result.bound <= optimum and result.objective == pytest.approx(optimum, rel=1e-3)
