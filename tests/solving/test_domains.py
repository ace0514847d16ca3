"""The solver has a value for a formula exactly where Python and JAX have one."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from comparisons import compare
from jax.scipy.special import logsumexp, xlog1py, xlogy
from sketches import Sketch, native, through_jax, through_pyomo

import gossip_jax as gj

TIGHT = {"rel_gap": 1e-5, "abs_gap": 1e-6}
X, K = {"x": (-2, 3)}, {"k": (0, 3)}

# objective, variables, rows, optimum; `j` and `k` are integers
EDGES = {
    "logarithm": ("log(k)", K, [], 0),
    "shifted logarithm": ("log(k - 1) + k", K, [], 2),
    "hole": ("1/(k - 2)", K, [], -1),
    "hole in a large range": ("1/(k - j)", {"k": (0, 900), "j": (0, 900)}, [], -1),
    "hole in decimals": ("-1/(0.1*k - 0.3)", {"k": (0, 5)}, [], -10),
    "hole of a function": ("1/(sqrt(k) - 2)", {"k": (0, 6)}, [], 1 / (math.sqrt(3) - 2)),
    "factor": ("log(x*(k - 1))", {"x": (1, 2), **K}, [], 0),
    "cancelled": ("k + k/k", K, [], 2),
    "entropy": ("k*log(k) + k", K, [], 1),
    "relative entropy": ("k - 2*x", {"x": (1, 2), **K}, ["x*log(x/k) >= -0.2"], -3),
    "upper pole": ("-arctanh(k/2)", K, [], -math.atanh(0.5)),
    "edge in decimals": ("k + sqrt(0.3*k - 0.9)", {"k": (0, 5)}, [], 3),
    "edge in a fraction": ("k + sqrt(k/49 - 1)", {"k": (0, 60)}, [], 49),
    "only outside": ("k", {"k": (0, 1)}, ["1/(k*(k - 1)) <= 5"], None),
    "in a branch": ("where(x > 0, log(k), 4) + x + k", X | K, [], 1),
    "second test": ("where((k > 0) & (log(k) > 1), 0, k - 2)", K, [], -2),
    "base 0": ("x**p + 4*k", {"x": (0, 5), "p": (0.5, 2), **K}, ["x <= 5*k"], 0),
    "0**0": ("-(x**p) + 4*k", {"x": (0, 5), "p": (0, 2), **K}, ["x <= k"], -1),
    "no negative power of 0": ("k**j + k + j", {"j": (-2, -1), **K}, [], 0),
    "negative base": ("x**k + 0.1*k", X | K, [], -7.7),
    "negative number": ("(-2)**k", K, [], -8),
    "negative base, any exponent": ("x**p", {"x": (-2, 1), "p": (0.5, 3.5)}, [], -8),
    "negative base, halves": ("x**(k/2) - k", X | K, [], -4),
    "fixed exponent": ("x**p", {"p": (3, 3), **X}, [], -8),
    "0 in a branch": ("where(k > 1, 0**(k - 2), k - 1)", K, [], -1),
}


def sketch(objective, variables, rows, **more):
    return Sketch(objective, variables, rows, integer=[name for name in variables if name in "jk"], **more)


def assert_optimum(model, optimum, **options):
    result = gj.solve(model, **TIGHT, **options)
    assert result.status == ("infeasible" if optimum is None else "optimal"), result
    assert optimum is None or result.objective == pytest.approx(optimum, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("front_end", [native, through_jax, through_pyomo])
@pytest.mark.parametrize("name", EDGES)
def test_optima_on_the_edges_of_domains(name, front_end):
    *parts, optimum = EDGES[name]
    if front_end is through_pyomo and "&" in parts[0]:
        parts[0] = parts[0].replace(" & ", ".land")
    assert_optimum(front_end(sketch(*parts)), optimum)


@pytest.mark.parametrize("method", ["extensive", "lr", "mlr", "noa", "ngbd"])
def test_each_scenario_has_its_own_pole(method):
    data = {"d": [1.0, 2.5, 3.0], "e": [-1.0, 2.0, 0.0]}
    posed = sketch("1/(k - d) + j**e + j", {"k": (0, 3), "j": (0, 2)}, [], first=["k"], data=data)
    assert_optimum(native(posed), (1 - 2 - 1) / 3 + (2 + 0 + 1) / 3, method=method)


@pytest.mark.parametrize("method", ["extensive", "lr", "ngbd"])
@pytest.mark.parametrize("objective", ["x/(k - j)", "x*(k - j)**-3", "9/(x*(k - j))/3"])
def test_a_hole_in_the_first_stage_leaves_a_finite_bound(objective, method):
    variables = {"k": (-20, 20), "j": (-20, 20), "x": (1, 3)}
    posed = sketch(f"{objective} + d", variables, [], first=["k", "j"], data={"d": [-1.0, 1.0]})
    assert_optimum(native(posed), -3, method=method)


@pytest.mark.parametrize("kind", ["domains", "powers"])
@pytest.mark.parametrize("seed", range(6))
def test_all_methods_agree_with_exact_arithmetic(kind, seed):
    verdict = compare(seed, kind=kind)
    assert not verdict.wrong and not verdict.open


@pytest.mark.parametrize("exponent", [0.0, 2.0, 3.0, -1.0])
def test_a_relaxation_holds_a_negative_base_under_a_parameter(exponent):
    relaxation = gj.relax(lambda x, p: x[0] ** p[0], 1, np.zeros(1))
    lo, hi = relaxation.interval(np.array([-2.0]), np.array([-1.5]), np.array([exponent]))
    assert (lo, hi) == pytest.approx(sorted([(-2.0) ** exponent, (-1.5) ** exponent]))


def applied(function, lo, hi):
    m = gj.Model()
    m.minimize(gj.apply(function, m.first_stage("x", lb=lo, ub=hi)))
    return m


NAN_TESTS = {
    "isnan": lambda x: jnp.where(jnp.isnan(jnp.sqrt(x - 2)), 1000.0, x),
    "itself": lambda x: (lambda y: jnp.where(y == y, x, 1000.0))(jnp.sqrt(x - 2)),
    "isfinite": lambda x: jnp.where(jnp.isfinite(jnp.log(x - 2)), x, 1000.0),
    "isinf": lambda x: jnp.where(jnp.isinf(1 / (x - 2)), -1000.0, x),
    "nan_to_num": lambda x: x + 0 * jnp.nan_to_num(x * jnp.log(x)),
    "fmax": lambda x: jnp.fmax(jnp.log(x - 2), x),
    "fmin": lambda x: jnp.fmin(jnp.arccosh(x) + 9, x),
    "nansum": lambda x: jnp.nansum(jnp.stack([x, 0 * jnp.sqrt(x - 2)])),
}


@pytest.mark.parametrize("name", NAN_TESTS)
def test_a_test_for_nan_is_refused_unless_the_bounds_decide_it(name):
    gj.solve(
        applied(lambda x: logsumexp(jnp.stack([jnp.log(x), x])), 0, 1), node_limit=1
    )  # fills JAX's caches
    with pytest.raises(gj.ModelError, match=r"test for NaN or infinity.*test_domains\.py"):
        gj.solve(applied(NAN_TESTS[name], 0, 5))
    assert_optimum(applied(NAN_TESTS[name], 3, 5), 3)


def test_functions_that_pass_nan_on_keep_their_operands_domain():
    assert_optimum(applied(lambda x: jax.nn.softplus(jnp.sqrt(x)), -1, 1), math.log(2))
    assert_optimum(applied(lambda x: logsumexp(jnp.stack([jnp.sqrt(x), x])), -1, 1), math.log(2))


def test_data_are_tested_for_nan_in_each_scenario():
    m = gj.Model()
    x, d = m.recourse("x", lb=1, ub=2), m.parameter("d", [-1.0, 4.0])
    m.minimize(gj.apply(lambda x, d: x * jnp.nan_to_num(jnp.sqrt(d), nan=7.0), x, d))
    assert_optimum(m, 4.5)


@pytest.mark.parametrize(("function", "optimum"), [(xlogy, -1), (xlog1py, -1)])
def test_xlogy_is_0_for_any_y_where_x_is(function, optimum):
    m = gj.Model()
    x, y = m.first_stage("x", kind="binary"), m.first_stage("y", lb=-1, ub=3)
    m.add(y >= 3 * x - 1)
    m.minimize(gj.apply(function, x, y) + y)
    assert_optimum(m, optimum)


def test_a_sigmoid_may_saturate():
    assert_optimum(applied(lambda x: jax.nn.sigmoid(100 * x) + x, -10, 10), -10)
