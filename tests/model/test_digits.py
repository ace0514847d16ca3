import itertools

import numpy as np
import pytest

import gossip_jax as gj
from gossip_jax.model import as_problem
from gossip_jax.presolve.digits import Digits

DEMAND = np.array([3.3, 9.1, 12.6])


def plant(weights=(1, 2, 4, 8), gated=slice(None), extra=lambda m, bit: 0):
    m = gj.Model()
    bit = m.first_stage("bit", shape=len(weights), kind="binary")
    opened = m.first_stage("open", kind="binary")
    made = m.recourse("made", lb=0, ub=20)
    demand = m.parameter("demand", DEMAND)
    size = bit @ np.array(weights, float)
    m.add(bit[gated] <= opened)
    m.add(made <= size)
    m.add(made <= demand)
    m.minimize(2 * opened + 0.3 * size + gj.sqrt(size + 1) - 1.1 * made - 0.01 * made**2 + extra(m, bit))
    return m


def cost(size, opened):
    made = np.minimum(size, DEMAND)
    return 2 * opened + 0.3 * size + np.sqrt(size + 1) - np.mean(1.1 * made + 0.01 * made**2)


def scalars_left(m):
    return len(Digits(as_problem(m)).problem.first_stage_integer)


@pytest.mark.parametrize("method", ["auto", "ngbd", "lr", "mlr", "extensive"])
def test_the_answer_is_in_the_users_digits(method):
    m = plant(weights=(4, 1, 8, 2))
    assert scalars_left(m) == 2
    best = min(range(16), key=lambda size: cost(size, size > 0))
    r = gj.solve(m, method, rel_gap=1e-6, start={"bit": [0, 1, 0, 1], "open": 1})
    assert r.status == "optimal"
    assert r.objective == pytest.approx(cost(best, 1), rel=1e-5)
    assert r.first_stage["bit"] @ [4, 1, 8, 2] == best
    assert r.recourse["made"] == pytest.approx(np.minimum(best, DEMAND), abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "left"),
    [
        ({"weights": (1, 2, 4, 9)}, 3),
        ({"weights": (1, 2, 8, 16)}, 5),
        ({"weights": (1, 2, 2, 4)}, 3),
        ({"weights": (1, -2, 4, 8)}, 5),
        ({"gated": slice(1, None)}, 3),
        ({"extra": lambda m, bit: 0.1 * bit[1]}, 5),
        ({"extra": lambda m, bit: bit[2] * bit[3]}, 5),
    ],
)
def test_digits_that_act_on_their_own_stay(changes, left):
    assert scalars_left(plant(**changes)) == left


def test_every_point_keeps_its_cost_and_feasibility():
    given = as_problem(plant())
    digits = Digits(given)
    points = np.array([[*z, 0.0] for z in itertools.product([0, 1], repeat=5)])
    narrow, members = digits.narrowed(points), np.zeros(len(points), int)
    assert np.array_equal(digits.widened(narrow), points)
    group, violation = digits.problem.groups[0], given.groups[0].check(members, points)[1]
    assert np.array_equal(group.check(members, narrow)[1], violation)
    assert np.all(group.check(members[:3], np.array([[2.5, 1, 0], [16, 1, 0], [-1, 1, 0]]))[1] > 0.1)
    bounds = gj.lower_bounds(digits.problem, narrow[:, :2], narrow[:, :2])[:, 0]
    assert np.array_equal(bounds == np.inf, violation > 0)
