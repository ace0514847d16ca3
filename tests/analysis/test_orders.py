"""Schemes and their orders against the closed forms and findings of Kannan (2018), chapter 6."""

import jax.numpy as jnp
import numpy as np
import pytest
from analysis_examples import example, two_variables

import gossip_jax as gj
from gossip_jax.analysis.fitting import fit

an = gj.analysis
SCHEMES = ["interval", "centered", "mccormick", "lp", "alphabb", "dual"]
HALVES = np.array([0.2, 0.05, 0.002])[:, None]
FEW = 2.0 ** -np.arange(7, 11)


def assert_order(found, order, prefactor=None):
    assert found.trusted, found
    assert found.order == pytest.approx(order, abs=0.05)
    assert prefactor is None or found.prefactor == pytest.approx(prefactor, rel=0.1)


@pytest.mark.parametrize("propagate", [False, True])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_bounds_sampled_feasible_points(scheme, propagate):
    rng, model = np.random.default_rng(0), example("6.5.22").model
    lo = rng.uniform([0.5, -1], [1.6, 0.6], (20, 2))
    x, y = (lo + 0.4 * rng.random((3000, 1, 2))).T
    least = np.where(x**2 + x * np.exp(3 - y) <= 10, np.exp(x) - 4 * x + y, np.inf).min(axis=1)
    bounds = an.bound(model, lo, lo + 0.4, scheme, propagate=propagate)
    assert (bounds <= least).all()
    assert np.isinf(bounds).sum() >= 0.8 * np.isinf(least).sum() > 0
    assert (least[least < np.inf] - bounds[least < np.inf]).max() < (
        2 if scheme in ("interval", "centered") else 0.2
    )


@pytest.mark.parametrize("scheme", ["mccormick", "dual"])
def test_reduced_space_bounds_of_examples_6_5_19_and_6_5_21(scheme):
    model, e = example("6.5.19").model, HALVES[:, 0]
    plain, propagated = (
        an.bound(model, 0.5 - HALVES, 0.5 + HALVES, scheme, branch=["y"], propagate=p) for p in (False, True)
    )
    assert plain == pytest.approx(-((0.5 + e) ** 2) / (1 + e), abs=1e-9)
    assert propagated == pytest.approx(-(e**3 + 4.5 * e**2 + 0.75 * e + 0.375) / (1.5 + 3 * e), abs=1e-9)


def test_the_dual_bound_of_example_6_4_29():
    model = two_variables((-2, 2), (0, 3), lambda x, y: x + y, lambda x, y: [y + 2 <= y**2, x == 0])
    bounds = an.bound(model, (2 - HALVES) * [0, 1], (2 + HALVES) * [0, 1], "dual")
    assert bounds == pytest.approx(2 - HALVES[:, 0] ** 2 / 3, abs=1e-9)


def test_example_2_3_41_tightens_to_its_feasible_set():
    model = two_variables((0, 10), (0, 10), lambda x, y: x + y, lambda x, y: [x * y == 1, x**2 + y**2 <= 100])
    lo, hi = an.tighten(model, [[0, 0], [0, 0], [11, 0]], [[10, 10], [0.9, 0.9], [12, 1]])
    assert lo[0] == pytest.approx([0.1, 0.1], abs=1e-5) and hi[0] == pytest.approx([10, 10], abs=1e-3)
    assert (lo[1:] == np.inf).all() and (hi[1:] == -np.inf).all()


def test_example_6_5_22_needs_shaving_to_reach_the_exact_range():
    model, at, _ = example("6.5.22")
    lo, hi = at["y"] - 1e-3, at["y"] + 1e-3
    exact = (np.sqrt(np.exp(3 - hi) ** 2 + 40) - np.exp(3 - hi)) / 2
    assert exact <= an.tighten(model, [lo], [hi], branch=["y"]).hi[0] <= exact + 1e-9
    assert an.tighten(model, [0.5, lo], [2, hi]).hi[0] > exact + 0.09


@pytest.mark.parametrize(
    ("number", "scheme", "propagate", "order", "prefactor"),
    [
        ("6.5.9", "mccormick", False, 1, 0.5),
        ("6.5.19", "mccormick", False, 1, 0.375),
        ("6.5.19", "dual", False, 1, 0.375),
        ("6.5.19", "mccormick", True, 2, None),
        ("6.5.19", "dual", True, 2, None),
        ("6.5.22", "mccormick", False, 1, None),
        ("6.5.22", "mccormick", True, 2, None),
        ("6.5.22", "dual", False, np.inf, None),
    ],
)
def test_orders_in_the_reduced_space(number, scheme, propagate, order, prefactor):
    model, at, _ = example(number)
    assert_order(
        an.convergence_order(model, {"y": at["y"]}, scheme, branch=["y"], propagate=propagate),
        order,
        prefactor,
    )


@pytest.mark.parametrize(
    ("number", "scheme", "order"),
    [
        ("5.2.7", "interval", 1),
        ("5.2.7", "centered", 2),
        ("5.2.7", "alphabb", np.inf),
        ("6.5.9", "mccormick", 2),
        ("6.5.19", "alphabb", 2),
        ("6.5.19", "dual", 2),
        ("6.5.22", "centered", 1),
        ("6.5.22", "lp", 2),
    ],
)
def test_orders_in_the_full_space(number, scheme, order):
    found = an.convergence_order(*example(number)[:2], scheme, widths=FEW)
    assert_order(found, order)
    assert found.feasible and found.exact == ("exact" in str(found)) == (order == np.inf)


def test_a_rounded_point_on_an_equality_counts_as_feasible():
    found = an.convergence_order(example("1.2.1").model, {"x": 0.7175, "y": 1.4698}, "centered", widths=FEW)
    assert found.feasible
    assert_order(found, 1)


@pytest.mark.parametrize(
    ("scheme", "order"),
    [("interval", 1), ("centered", 2), ("mccormick", 2), ("lp", 2), ("alphabb", np.inf), ("dual", np.inf)],
)
def test_orders_at_an_infeasible_point(scheme, order):
    # Both constraints are violated, and least so at (1, 1 / sqrt(2)).
    found = an.convergence_order(*example("infeasible")[:2], scheme, widths=FEW)
    assert not found.feasible and "infeasible" in str(found)
    assert_order(found, order)


def test_a_reduced_space_that_leaves_a_nonconvexity_does_not_converge():
    model = two_variables((-2, 2), (0, 3), lambda x, y: x**4 - x**2 + y)
    found = an.convergence_order(model, {"y": 1}, "lp", branch=["y"], widths=FEW)
    assert_order(found, 0)
    assert "does not converge" in str(found)


@pytest.mark.parametrize(
    ("gaps", "error", "words"),
    [
        (FEW + 500 * FEW**2, 0, "slope varies"),
        (FEW**2, 1e-3, "numerical error"),
        (1e-6 * FEW**2, 0, "numerical error"),
        (np.full(4, np.inf), 0, "no finite bound"),
        (-FEW, 0, "true minimum"),
    ],
)
def test_doubtful_fits_say_why(gaps, error, words):
    found = fit("scheme", FEW, gaps[:, None], np.full((4, 1), error), 1e-12)
    assert not found.trusted and not found.exact and words in str(found)


@pytest.mark.parametrize(
    ("scheme", "hausdorff", "pointwise"), [("interval", 1, 1), ("centered", 2, 2), ("mccormick", 2, 2)]
)
def test_orders_of_a_relaxed_function_at_its_maximum(scheme, hausdorff, pointwise):
    found = an.relaxation_order(
        lambda x: (x[0] - x[0] ** 2) * jnp.exp(-x[0]), [(3 - 5**0.5) / 2], scheme, widths=FEW / 8
    )
    assert_order(found.hausdorff, hausdorff)
    assert_order(found.pointwise, pointwise)


def test_the_centered_form_is_pointwise_first_order_on_a_slope():
    found = an.relaxation_order(lambda x: x[0] - x[0] ** 2, [0.25], "centered", widths=FEW)
    assert_order(found.hausdorff, 2)
    assert_order(found.pointwise, 1, 0.5)


def test_an_envelope_has_the_exact_range_but_second_pointwise_order():
    found = an.relaxation_order(lambda x: x[0] * x[1], [1, 2], "alphabb", widths=FEW)
    assert found.hausdorff.exact
    assert_order(found.pointwise, 2, 0.25)


def two_scenarios():
    """The scenarios' values are -z**2 and 2 z**2 - 2 z, so the dual gap is half that of a square's secant."""
    m = gj.Model()
    z, y = m.first_stage("z", lb=0, ub=2), m.recourse("y", lb=-1, ub=5)
    m.add(y == z * z)
    m.maximize(m.parameter("a", [1.0, -2.0]) * y + m.parameter("b", [0.0, 2.0]) * z)
    return m


@pytest.mark.parametrize("scheme", ["lr", "mlr"])
def test_orders_of_the_decomposition_bounds(scheme):
    assert_order(an.convergence_order(two_scenarios(), {"z": 1}, scheme, widths=[0.2, 0.1, 0.05]), 2, 1 / 8)


def test_a_two_stage_model_is_analysed_as_a_whole_from_its_result():
    model = two_scenarios()
    assert an.bound(model, [0.5], [1.5], "lp", branch=["z"]) == pytest.approx(-0.5 - 1 / 8, abs=1e-8)
    report = an.cluster_report(model, gj.solve(model), "dual", branch=["z"])
    assert report.clusters is False and report.objective == pytest.approx(0.5)
    assert report.point["y"] == pytest.approx([1, 1], abs=1e-5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"scheme": "best"}, "scheme is 'best'"),
        ({"at": [0.5, 0.5]}, "dict"),
        ({"at": {"x": 0.5}}, "no value for y"),
        ({"at": {"x": 0.5, "y": 0.5, "z": 1}}, "named 'z'"),
        ({"at": {"x": 5, "y": 0.5}}, r"x is 5.*\[-1, 1\]"),
        ({"at": {"x": [0, 1], "y": 0.5}}, "shape"),
        ({"at": {"x": "a", "y": 0.5}}, "real numbers"),
        ({"branch": ["w"]}, "named 'w'"),
        ({"branch": []}, "list of variable names"),
        ({"propagate": "yes"}, "True or False"),
        ({"widths": [0.1, 0.01]}, "3 or more"),
        ({"widths": [0.1, 0.01, 0]}, "positive"),
        ({"scheme": "lr", "propagate": True}, "takes no"),
    ],
)
def test_bad_arguments_are_named(options, words):
    model, at, _ = example("6.5.19")
    with pytest.raises(gj.OptionError, match=words):
        an.convergence_order(model, **{"at": at, **options})


def test_scenarios_of_different_structure_are_joined():
    pyo = pytest.importorskip("pyomo.environ")
    models = [pyo.ConcreteModel() for _ in range(2)]
    for m in models:
        m.z = pyo.Var(bounds=(0, 2))
    models[0].u = pyo.Var(bounds=(1, 3))
    models[0].cost = pyo.Objective(expr=pyo.exp(models[0].z) * models[0].u)
    models[1].v = pyo.Var(bounds=(-1, 1))
    models[1].cost = pyo.Objective(expr=models[1].z ** 2 + models[1].v)
    problem = gj.from_pyomo(models, first_stage=["z"], probabilities=[0.25, 0.75])
    assert an.bound(problem, [1, 2, 0.5], [1, 2, 0.5], "interval") == pytest.approx(0.5 * np.e + 0.75 * 1.5)
    for scheme in "centered", "alphabb":
        assert gj.lower_bounds(problem, [1], [2], scheme) == pytest.approx([np.e, 0], abs=1e-9)


def test_models_and_functions_that_cannot_be_measured_are_refused():
    with pytest.raises(gj.OptionError, match="not defined"):
        an.convergence_order(two_variables((-1, 1), (0, 1), lambda x, y: gj.log(x) + y), {"x": -0.5, "y": 0})
    with pytest.raises(gj.ModelError, match="finite bounds on x"):
        an.bound(two_variables((0, None), (0, 1), lambda x, y: x * y), [0], [1], "dual", branch=["y"])
    with pytest.raises(gj.ModelError, match="scalar variables"):
        an.convergence_order(gj.testlib.load("pooling1", scenarios=100), {})
    with pytest.raises(gj.OptionError, match="one number"):
        an.relaxation_order(jnp.exp, [1, 2])
    with pytest.raises(gj.OptionError, match="not defined"):
        an.relaxation_order(jnp.log, [-1])
