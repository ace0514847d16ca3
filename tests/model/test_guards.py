"""A branch that is not taken may be undefined, and nests of conditionals stay small."""

import math

import jax.numpy as jnp
import numpy as np
import pytest

import gossip_jax as gj
from gossip_jax.model import as_problem, guards


def shared_with_the_test(f, h, u):
    return u + f.where(h > 2, h - f.sqrt(h - 2), h - f.sqrt(h))


def in_both_branches(f, h, u):
    return f.where(u > 1, f.sqrt(h) + 1, f.log(h + 1) + u)


def in_one_branch(f, h, u):
    return u + f.where(u > 1, f.sqrt(h - 1), 0.0)


def in_two_of_three(f, h, u):
    return f.where(u > 1.5, f.sqrt(h - 1) + u, f.where(u < 0.5, f.log(h) + 2, u))


def in_two_choices(f, h, u):
    return u + f.where(u > 1.5, f.sqrt(h - 1), 0.0) + f.where(u < 0.5, 1 / h, 0.0)


def decides_its_own_test(f, h, u):
    return f.where(f.where(u > 1, f.sqrt(h - 1), u) > 0.5, f.log(h) + 2, u)


STEPS = [shared_with_the_test, in_both_branches, in_one_branch, in_two_of_three, in_two_choices]


def last_state(f, step, inputs):
    h = inputs[0]
    for u in inputs[1:]:
        h = step(f, h, u)
    return h


def recurrence(f, step, length):
    m = gj.Model()
    u = m.first_stage("u", length, lb=0.1, ub=2)
    m.minimize(last_state(gj, step, u) if f is gj else gj.apply(lambda u: last_state(jnp, step, u), u))
    return as_problem(m).groups[0]


@pytest.mark.parametrize("f", [gj, jnp], ids=["gj", "jnp"])
@pytest.mark.parametrize("step", STEPS)
def test_a_recurrence_grows_linearly(f, step):
    short, long = (recurrence(f, step, length).tape.columns for length in (20, 40))
    assert long <= 2.3 * short


@pytest.mark.parametrize("step", [*STEPS, decides_its_own_test])
def test_a_recurrence_is_defined_where_the_branches_taken_are(step):
    points = np.random.default_rng(0).uniform(0.1, 2, (300, 5))
    with np.errstate(all="ignore"):
        expected = last_state(Strict, step, points.T)
    cost, _ = recurrence(gj, step, 5).check(np.zeros(len(points), int), points)
    assert np.isfinite(cost).any()
    assert cost == pytest.approx(np.where(np.isnan(expected), np.inf, expected))


class Strict:
    """NumPy, but a test of something undefined is undefined too."""

    class Values(np.ndarray):
        def __gt__(self, other):
            return np.where(np.isnan(self), np.nan, np.asarray(self) > other)

    sqrt, log = np.sqrt, np.log

    def where(test, a, b):
        return np.where(test == 1, a, np.where(test == 0, b, np.nan)).view(Strict.Values)


def test_a_nest_that_cannot_be_shared_is_refused_once_it_is_large(monkeypatch):
    monkeypatch.setattr(guards, "_MOST_COPIES", 10_000)
    with pytest.raises(gj.ModelError, match="nested too deeply"):
        recurrence(gj, decides_its_own_test, 30)


def test_data_may_be_undefined_in_the_scenarios_that_take_the_other_branch():
    m = gj.Model()
    x, d = m.recourse("x", lb=1, ub=2), m.parameter("d", [0.0, math.e])
    m.minimize(gj.where(d > 0, gj.where(x > 1.5, x / d, gj.log(d) * x), 3 * x))
    assert gj.solve(m).objective == pytest.approx((3 + 1.5 / math.e) / 2, rel=1e-3)
