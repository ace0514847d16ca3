import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from dual.concave_problems import STANDARD, Choices, cb2

import gossip_jax as gj
from gossip_jax.dual import bundle, subgradient
from gossip_jax.dual.objective import Objective


def peak(x):
    return -abs(x - 3).sum(), -np.sign(x - 3)


@pytest.mark.parametrize("name", STANDARD)
def test_bundle_solves_the_standard_problems(name):
    function, start, maximum = STANDARD[name]
    result = bundle(function, start)
    assert result.converged
    assert result.value == pytest.approx(maximum, abs=1e-5)
    assert result.point.dtype == np.float64
    assert not jax.config.jax_enable_x64


def test_subgradient_nears_the_maximum_of_maxquad():
    function, start, maximum = STANDARD["maxquad"]
    result = subgradient(function, start)
    assert maximum - 5e-3 <= result.value <= maximum + 1e-6
    assert (np.diff(result.history) >= 0).all()


def test_an_optimizer_climbs_an_oracle():
    adam = optax.adam(optax.exponential_decay(0.5, 50, 0.3))
    result = subgradient(peak, np.array([0.0, 7.0]), optimizer=adam, max_iterations=300)
    assert result.point == pytest.approx([3, 3], abs=1e-2)


def test_compiled_slopes_of_a_maximum_are_right():
    """Plain jax.jit gets about one in six of these wrong."""
    with jax.enable_x64(True):
        objective = Objective(cb2, np.ones(2), None)
        for x in np.random.default_rng(0).normal(1, 0.2, (60, 2)):
            a, b = x
            values = [a**2 + b**4, (2 - a) ** 2 + (2 - b) ** 2, 2 * np.exp(b - a)]
            slopes = [(-2 * a, -4 * b**3), (4 - 2 * a, 4 - 2 * b), (values[2], -values[2])]
            assert np.asarray(objective(x[None]).slope[0]) == pytest.approx(slopes[np.argmax(values)])


@pytest.mark.parametrize("radius", [1e-7, 1, 30])
def test_bundle_copes_with_any_first_box_on_a_steep_function(radius):
    result = bundle(lambda x: (-np.cosh(x - 2).sum(), -np.sinh(x - 2)), np.zeros(3), radius=radius)
    assert result.converged
    assert result.value == pytest.approx(-3, abs=1e-4)


@pytest.mark.parametrize("method", [bundle, subgradient])
def test_steps_outside_the_domain_are_taken_back(method):
    def oracle(x):
        return (np.log(x[0]) - 20 * x[0], 1 / x - 20) if x[0] > 0 else (-np.inf, x * np.nan)

    assert method(oracle, [1.0], max_iterations=500).point == pytest.approx([0.05], abs=1e-3)


@pytest.mark.parametrize(
    ("method", "form", "error"), [(bundle, "values", 1e-5), (subgradient, "oracle", 2e-3)]
)
def test_lagrangian_dual(method, form, error):
    problem = Choices.random(12, 20, 3)
    problem.weights[0] = 0
    result = method(getattr(problem, form), problem.zero, problem.weights, max_iterations=1500)
    assert result.value == pytest.approx(problem.maximum(), abs=error)
    assert result.value == pytest.approx(problem.weights @ problem.oracle(result.point)[0])
    assert abs(problem.weights @ result.point).max() < 1e-12


def test_two_thousand_scenarios():
    """The dual of min over z in the unit cube of E |z - a|, which the median solves."""
    a = np.random.default_rng(0).random((2001, 3))

    def oracle(lam):
        z = np.where(lam > 1, 0, np.where(lam < -1, 1, a))
        return (abs(z - a) + lam * z).sum(axis=1), z

    result = bundle(oracle, np.zeros_like(a), tolerance=1e-4)
    assert result.converged
    assert result.value == pytest.approx(abs(a - np.median(a, axis=0)).sum(axis=1).mean(), abs=5e-4)


def test_scenarios_can_share_the_point():
    a, weights = np.array([0.0, 1.0, 5.0]), [0.2, 0.2, 0.6]
    assert bundle(lambda x: -jnp.abs(x[0] - a), [0.0], weights).point == pytest.approx([5], abs=1e-4)
    oracle = bundle(lambda x: (-abs(x - a), -np.sign(x - a)[:, None]), [0.0], weights)
    assert oracle.value == pytest.approx(-1.8, abs=1e-4)


@pytest.mark.parametrize("error", [1e-2, 1e-4])
def test_an_inexact_oracle_gives_a_valid_value_within_its_error(error):
    problem, rng = Choices.random(10, 40, 3), np.random.default_rng(0)

    def oracle(lam):
        heights = problem.cost + np.matvec(problem.points, lam)
        found = np.arange(10), (heights + error * rng.random(heights.shape)).argmin(axis=1)
        return heights.min(axis=1) - error * rng.random(10), problem.points[found], heights[found]

    result = bundle(oracle, problem.zero, problem.weights)
    assert problem.maximum() - 3 * error <= result.value <= problem.weights @ problem.oracle(result.point)[0]
    assert len(result.history) < 100


def test_the_box_grows_to_reach_a_distant_maximum():
    result = bundle(peak, np.full(2, -1e6), max_iterations=100)
    assert result.point == pytest.approx([3, 3], abs=1e-5)


def test_polyak_stops_at_its_target():
    result = subgradient(peak, np.array([0.0, 1.0]), target=0)
    assert result.converged
    assert result.point == pytest.approx([3, 3], abs=1e-5)


def test_an_optimizer_with_a_line_search():
    search = optax.chain(optax.sgd(1.0), optax.scale_by_backtracking_linesearch(10))
    result = subgradient(lambda x: -((x - 3) ** 2).sum(), np.zeros(2), optimizer=search, target=0)
    assert result.converged
    assert result.point == pytest.approx([3, 3], abs=1e-3)


@pytest.mark.parametrize("method", [bundle, subgradient])
def test_limits_end_an_unbounded_ascent(method):
    def ramp(x):
        return x.sum(), np.ones(2)

    assert len(method(ramp, np.zeros(2), time_limit=0).history) == 1
    result = method(ramp, np.zeros(2), max_iterations=7)
    assert len(result.history) == 7
    assert not result.converged


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        (bundle, {"start": [np.nan]}, "start must be finite"),
        (bundle, {"start": 1.0}, "start must have shape"),
        (bundle, {"radius": -1}, "radius"),
        (bundle, {"weights": [1, -1]}, "weights must be at least 0"),
        (bundle, {"start": np.zeros((3, 2)), "weights": [1, 1]}, "one entry for each scenario"),
        (bundle, {"function": lambda x: (0.0, np.zeros(5))}, r"slope has shape \(5,\)"),
        (bundle, {"function": lambda x: -(x**2)}, r"value has shape \(2,\)"),
        (bundle, {"function": lambda x: (np.nan, x)}, "finite at start"),
        (bundle, {"function": lambda x: -np.linalg.norm(x)}, "jax.numpy"),
        (bundle, {"max_iterations": 0}, "max_iterations"),
        (subgradient, {"tolerance": -1}, "tolerance"),
        (subgradient, {"target": np.inf}, "target"),
        (subgradient, {"optimizer": "adam"}, "optax"),
    ],
)
def test_bad_arguments_are_named(method, arguments, message):
    with pytest.raises(gj.OptionError, match=message):
        method(**{"function": peak, "start": np.zeros(2), **arguments})
