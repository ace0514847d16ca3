"""Small models with the rarer functions, jumps and conditionals, whose optima are known by hand."""

import math

import numpy as np
import pytest

import gossip_jax as gj

# name: (bounds of x and y, the cost and then any constraints, the least cost or its infimum)
CASES = {
    "arctan": ((-3, 3), lambda x, y: [np.arctan(x) - x / 2], 0.5 - math.pi / 4),
    "arcsin restricts": ((-3, 3), lambda x, y: [x + 0 * gj.arcsin(x)], -1),
    "arccos": ((-3, 3), lambda x, y: [x, gj.arccos(x) <= 1], math.cos(1)),
    "tan over a pole": ((1, 5), lambda x, y: [x, gj.tan(x) == 1], 1.25 * math.pi),
    "hyperbolic": ((-3, 3), lambda x, y: [gj.cosh(x) - gj.sinh(x) / 2], math.sqrt(0.75)),
    "inverses": (
        (-3, 3),
        lambda x, y: [y - x, gj.arctanh(x) <= gj.arcsinh(1), gj.arccosh(y) >= 0],
        1 - 0.5**0.5,
    ),
    "erf": ((-3, 3), lambda x, y: [x, gj.erf(x) >= math.erf(0.7)], 0.7),
    "ceil, at a jump": ((0.5, 3.5), lambda x, y: [gj.ceil(x) - 1.5 * x], -1.5),
    "floor, not attained": ((0.5, 3.5), lambda x, y: [gj.floor(x) - 1.5 * x], -2.5),
    "floor, jump at a bound": ((4, 9), lambda x, y: [gj.floor(x / 2)], 2),
    "floor, jump at a row": ((0, 3), lambda x, y: [gj.floor(x + y), x + y >= 2], 2),
    "floor, far from 0": ((0, 1e5), lambda x, y: [gj.floor(x / 3) - 9999, 2 * x >= 6e4], 1),
    "floor and ceil": ((0, 3), lambda x, y: [gj.floor(x) - gj.ceil(x)], -1),
    "jumps that coincide": ((0, 3), lambda x, y: [2 * gj.floor(x) - gj.floor(2 * x)], -1),
    "floor of a product": ((0, 3), lambda x, y: [x + y, gj.floor(x * y) >= 2], 2 * math.sqrt(2)),
    "closed side": ((-2, 3), lambda x, y: [gj.where(x <= 1, 2 - x, 3)], 1),
    "open side": ((-2, 3), lambda x, y: [gj.where(x <= 1, 5, x + y**2)], 1),
    "fixed charge": ((0, 3), lambda x, y: [gj.where(x > 0, 1 + x, 0) + 2 * y, x + y >= 0.8], 1.6),
    "open side out of reach": ((0, 1), lambda x, y: [gj.where(x > 1, -5, 1 + x)], 1),
    "both sides": ((-2, 3), lambda x, y: [gj.where(x <= y, 1, 0) + gj.where(x >= y, 1, 0)], 1),
    "equality": ((-2, 3), lambda x, y: [gj.where(x == 0.3, 1, 2 + x**2)], 1),
    "inequality": ((-2, 3), lambda x, y: [gj.where(x != 1, 1 + (x - 1) ** 2, 3)], 1),
    "and": ((-2, 3), lambda x, y: [gj.where((x >= 1) & (y > x), x + y, 4)], 2),
    "or, not": ((-2, 3), lambda x, y: [np.where(~((x < 1) | (x > 2)), 9, 1 + (x - 1.6) ** 2)], 1.16),
    "undefined if not taken": ((-2, 3), lambda x, y: [gj.where(x > 0, -gj.log(x), x)], -2),
    "root if not negative": ((-2, 3), lambda x, y: [gj.where(x < 0, 1 - x, 2 - gj.sqrt(x))], 2 - 3**0.5),
    "entropy": ((-2, 3), lambda x, y: [gj.where(x > 0, x * gj.log(x), 0)], -math.exp(-1)),
    "pole if not taken": ((-2, 3), lambda x, y: [gj.where(abs(x) >= 0.5, 1 / x, 0)], -2),
    "overflow if not taken": ((-9, 2000), lambda x, y: [gj.where(x < 2, gj.exp(x), -x)], -2000),
    "nested": ((-2, 3), lambda x, y: [gj.where(x > 1, gj.where(x > 2, 1 / (x - 1), x), 4)], 0.5),
    "in a constraint": ((0, 3), lambda x, y: [-x, gj.where(x <= 1, 0, 2 * x) <= 1.5], -1),
    "zero to a positive power": ((0.5, 3), lambda x, y: [0**x + x], 0.5),
    "zero to any power": ((-1, 3), lambda x, y: [x - 2 * 0**x], -2),
    "many open sides": (
        (0, 3),
        lambda x, y: [sum(gj.floor(z) - 1.5 * z for z in (x, y, x + y)) + x + y],
        -6 + 3,
    ),
    "factored entropy": ((0, 3), lambda x, y: [x * (gj.log(x) - 0.5)], -math.exp(-0.5)),
    "shares": (
        (0, 3),
        lambda x, y: [x * gj.log(x / (x + y)) + y * gj.log(y / (x + y)), x + y <= 2],
        -2 * math.log(2),
    ),
    "shares, concave": ((0, 3), lambda x, y: [1 + y - x * gj.log(x / (x + y)), x + y >= 1], 1),
    "amount forced to 0": (
        (0, 3),
        lambda x, y: [1 + y * (gj.log(y) - gj.log(x)) + x, x + y <= 1, x - y >= 1],
        2,
    ),
    "log mean": ((5, 80), lambda x, y: [4000 * gj.log(x / y) / (x - y) + 2 * x + 5 * y], 310.02095),
    "log mean at its 0/0": ((5, 80), lambda x, y: [800 / ((x - y) / gj.log(x / y)) + x + y], 80),
    "log mean forced to 0/0": ((5, 80), lambda x, y: [-(x - y) / (gj.log(x) - gj.log(y)), x == y], -80),
    "norm": (
        (-3, 3),
        lambda x, y: [gj.sqrt((x - 1) ** 2 + y**2) + gj.sqrt((x + 1) ** 2 + (y - 1) ** 2)],
        5**0.5,
    ),
    "outside a ball": ((0, 3), lambda x, y: [x + 2 * y, gj.sqrt(x**2 + 4 * y**2 + 1) >= 2], 3**0.5),
    "square over 0": ((0, 3), lambda x, y: [(x - 1) ** 2 / y + y + x / 2], 0.5),
    "log of exponentials": (
        (-9, 9),
        lambda x, y: [gj.log(gj.exp(x) + gj.exp(-x - y) + gj.exp(y))],
        math.log(3),
    ),
    "bounds crossed by rounding": ((0.1 + 0.2, 0.3), lambda x, y: [x * y], 0.09),
}
WHOLE_CASES = {
    "thirds": ((0, 60), lambda x, y: [x / 100, gj.ceil(x / 3) >= 2], 0.04),
    "exact quotient": ((49, 60), lambda x, y: [gj.floor(x / 49) + x], 50),
    "strict": ((0, 9), lambda x, y: [gj.where(x > y, x - y, 5)], 1),
}


def solved(bounds, write, kind="continuous"):
    m = gj.Model()
    cost, *rows = write(*m.recourse("x", 2, *bounds, kind=kind))
    m.add(rows)
    m.minimize(cost)
    return gj.solve(m, rel_gap=1e-4, time_limit=20, verbose=False)


@pytest.mark.parametrize("name", [*CASES, *WHOLE_CASES])
def test_the_gap_closes_on_the_known_value(name):
    bounds, write, least = (CASES | WHOLE_CASES)[name]
    result = solved(bounds, write, "integer" if name in WHOLE_CASES else "continuous")
    assert result.status == "optimal"
    assert result.bound <= least + 1e-9
    assert result.objective == pytest.approx(least, rel=2e-4)


def test_a_test_of_parameters_hides_undefined_data():
    m = gj.Model()
    x, p = m.first_stage("x", lb=1, ub=2), m.parameter("p", [-1.0, 0.0, math.e])
    m.minimize(gj.where(p > 0, x * gj.log(p) + x / p, 3 - x) + gj.maximum(p, 0) ** x)
    assert gj.solve(m, verbose=False).objective == pytest.approx((5 + 1 / math.e + math.e) / 3, rel=1e-3)


def test_a_jump_in_the_first_stage():
    m = gj.Model()
    x, y = m.first_stage("x", lb=0, ub=10), m.recourse("y", lb=0, ub=10)
    m.add(x + y >= m.parameter("demand", [2.5, 4.5, 7.0]))
    m.minimize(2.5 * gj.ceil(x / 2) + gj.where(y > 0, 1 + 2 * y, 0))
    assert gj.solve(m, verbose=False, time_limit=20).objective == pytest.approx(8, rel=1e-3)


def test_a_model_without_an_objective_gets_a_feasible_point():
    m = gj.Model()
    m.add(m.first_stage("x", lb=0, ub=3) ** 3 == 2)
    result = gj.solve(m, verbose=False)
    assert (result.status, result.objective) == ("optimal", 0)
    assert result.first_stage["x"] == pytest.approx(2 ** (1 / 3), rel=1e-5)


def test_a_given_point_next_to_a_jump_is_on_its_own_side():
    m = gj.Model()
    m.minimize(gj.floor(m.first_stage("x", lb=0, ub=3)) + 1)
    assert gj.evaluate(m, {"x": 2 - 1e-14}, verbose=False).objective == 2
