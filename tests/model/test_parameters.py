"""After `set_parameter` a model is the one that would have been written with the new values."""

import copy

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

import gossip_jax as gj
from gossip_jax.checkpoints.digest import fingerprint
from gossip_jax.model import as_problem

ROOT = gj.implicit(lambda y, p: y**3 + y - p, -9, 9)
USES = {
    "product": lambda m, x, p, d: p * x[0] + x[1] * d[0] / (p + 1),
    "function of data": lambda m, x, p, d: gj.exp(p * d[1]) * x[0] + gj.maximum(p, d).sum(),
    "matrix": lambda m, x, p, d: d @ x + (scipy.sparse.csr_array([[1.0, 2.0]]) @ (p * d))[0] * x[1],
    "exponent": lambda m, x, p, d: x[0] ** p + (p + 1) ** x[1],
    "branch": lambda m, x, p, d: gj.where(p > 0.5, x[0], gj.log(x[1])) + gj.where(d[0] > 0, x[1], 2),
    "bound": lambda m, x, p, d: (
        m.recourse("y", 2, lb=-p, ub=d + 1).sum() + m.recourse("b", ub=p, kind="binary")
    ),
    "jax": lambda m, x, p, d: gj.apply(lambda x, p, d: jnp.sum(p * x * jnp.tanh(d)) + p, x, p, d),
    "implicit": lambda m, x, p, d: ROOT(p * x[0]) + ROOT(d[0] * x[0]),
    "mean": lambda m, x, p, d: (d[0].mean() + gj.expectation(d[1])) * x[0],
}
VALUES = [(1.0, [[1, 1], [1, 1]]), (0.0, [[0, 2], [0, 3]]), (2.5, [[4, 0], [0, 7]])]


def model(use, price, demand):
    m = gj.Model()
    x = m.first_stage("x", 2, lb=1, ub=2)
    m.minimize(USES[use](m, x, m.parameter("price", price), m.parameter("demand", demand)))
    return m


def digest(m):
    return fingerprint(as_problem(m), as_problem(m))


@pytest.mark.parametrize("use", USES)
def test_new_values_give_the_model_that_was_written_with_them(use):
    wanted = [digest(model(use, *values)) for values in VALUES]
    for first in 0, 1:
        m = model(use, *VALUES[first])
        for k in first - 2, first - 1, first:
            m.set_parameter("price", VALUES[k][0])
            m.set_parameter("demand", VALUES[k][1])
            assert digest(m) == wanted[k]


def test_the_range_of_a_risk_follows_the_data():
    m = gj.Model()
    cost = m.recourse("y", lb=m.parameter("least", [1, 2, 3, 6]), ub=m.parameter("most", 7))
    m.minimize(gj.cvar(m, cost, 0.5))
    m.set_parameter("least", [10, 20, 30, 60])
    m.set_parameter("most", 70)
    assert gj.solve(m).objective == pytest.approx(45)


def test_one_value_may_stand_for_all_scenarios_and_a_scalar_may_come_to_vary():
    m = model("product", *VALUES[2])
    m.set_parameter("demand", [1, 1])
    m.set_parameter("price", [3, 4])
    assert digest(m) == digest(model("product", [3, 4], VALUES[0][1]))
    assert m.parameters["demand"].shape == (2, 2)


def test_the_same_values_keep_the_reformulation_and_a_copy_keeps_its_own():
    m = model("product", *VALUES[2])
    problem = as_problem(m)
    copy.copy(m).set_parameter("price", 9)
    m.set_parameter("price", 2.5)
    assert as_problem(m) is problem


@pytest.mark.parametrize(
    ("name", "values", "cause"),
    [
        ("prise", 1, "named 'prise'; the model has price, demand"),
        ("demand", np.ones((3, 2)), r"takes shape \(2, 2\).*have shape \(3, 2\)"),
        ("price", [1, 2, 3], "or one number"),
        ("price", np.nan, "price: NaN"),
        ("price", "dear", "real numbers"),
    ],
)
def test_bad_values_are_named(name, values, cause):
    with pytest.raises(gj.ModelError, match=cause):
        model("product", *VALUES[0]).set_parameter(name, values)
