"""Bad input, and models without an optimum, are told apart and named."""

import math
from dataclasses import replace

import numpy as np
import pytest
from engines import backend_for
from random_models import out_of_time
from sketches import Sketch, native, through_pyomo

import gossip_jax as gj
from gossip_jax.methods.diagnosis.escapes import escapes
from gossip_jax.methods.state import Scenarios
from gossip_jax.model import as_problem
from gossip_jax.runtime import Schedule

FREE = (None, None)
BASE = Sketch("x + v + y", dict.fromkeys("xvy", (0, 3)), first=["x", "v"], data={"d": [1, 2, 3]})
CAUSES = {
    "first-stage constraints alone": [
        ["x + v >= 4", "x + v <= 3.5 - 0.1*x", "y >= d"],
        ["x*v >= 3", "x + v <= 3", "y >= d - x"],
    ],
    "2 is infeasible on its own": [["x >= 1.2*d"], ["x*y >= d**2/2", "x + y <= 4"]],
    "0 is infeasible on its own": [["y**2 + y**3 <= -1"]],
    "Each scenario is feasible on its own": [["x == d"], ["x*y == 2.5*d", "y >= 2.4"]],
}


@pytest.mark.parametrize("cause", CAUSES)
def test_the_cause_of_infeasibility(cause):
    for rows in CAUSES[cause]:
        for integer, method in [([], "lr"), ([], "extensive"), (["x", "v"], "ngbd"), (["v"], "mlr")]:
            result = gj.solve(native(replace(BASE, rows=rows, integer=integer)), method)
            assert result.status == "infeasible" and cause in result.message, (rows, method, result.message)
            assert result.bound == math.inf and result.objective is None and result.gap == math.inf


def test_an_infeasible_scenario_is_called_by_its_name():
    pyo = pytest.importorskip("pyomo.environ")
    models = {name: pyo.ConcreteModel() for name in ("wet", "dry")}
    for m, need in zip(models.values(), (1, 5), strict=True):
        m.x, m.y = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 2))
        m.need, m.profit = pyo.Constraint(expr=m.x * m.y >= need), pyo.Objective(expr=m.y, sense=pyo.maximize)
    result = gj.solve(gj.from_pyomo(models, first_stage=["x"]))
    assert "dry" in result.message and result.bound == -math.inf


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"x": 3, "v": 3}, "This first stage breaks a first-stage constraint."),
        ({"x": 0.9, "v": 0}, "This first stage leaves scenario 2 without a feasible recourse."),
    ],
)
def test_a_plan_is_blamed_for_its_own_faults(plan, message):
    model = native(replace(BASE, rows=["x + v <= 4", "x*y >= d"]))
    assert gj.evaluate(model, plan).message == message


def test_a_flat_model_is_not_said_to_have_scenarios():
    m = gj.Model()
    x = m.first_stage("x", 41, lb=0, ub=2)
    m.add(x[0] * x[1:21] * x[21:] >= np.linspace(1, 8.1, 20))
    m.minimize((x**2).sum())
    assert gj.solve(m, "lr").message.startswith("The block with x[20] is infeasible on its own")
    assert gj.evaluate(m, {"x": np.ones(41)}).message.startswith("This first stage")


def placed(sketch):
    """`x` as recourse and as first stage, in two scenarios."""
    for first, method in (([], "extensive"), (["x"], "lr")):
        yield replace(sketch, first=first, data={"d": [1, 2]}), method


def test_an_unbounded_ray():
    for sketch, method in placed(Sketch("y**2 - x", {"x": (0, None), "y": (1, 2)}, ["x >= y**3"])):
        result = gj.solve(native(sketch), method, callback=out_of_time(30))
        assert result.status == "unbounded" and result.bound == -math.inf, (sketch, method)


@pytest.mark.parametrize(
    "sketch",
    [
        Sketch("x", {"x": FREE}, ["x**2 >= 4"], maximize=True),
        Sketch("x*y - x", {"x": (0, None), "y": (0, 2)}),
        Sketch("(x + y)**3 + x**2", {"y": (0, 2), "x": FREE}),
        Sketch("t", {"t": FREE, "x": FREE}, ["t >= -(2*x + d)**2"]),
        Sketch("t", {"t": FREE, "x": (0, None), "y": FREE}, ["t == sqrt(y) - d*x", "y == 2*x"]),
        Sketch("t - 2*x", {"x": FREE, "t": (0, None)}, ["x**2 + d <= t**2"]),
        Sketch("log(x) + 1/x", {"x": (1, None)}, maximize=True),
    ],
    ids=lambda sketch: sketch.objective,
)
def test_unboundedness_through_terms(sketch):
    for posed, method in placed(sketch):
        assert gj.solve(native(posed), method, callback=out_of_time(30)).status == "unbounded", method


@pytest.mark.parametrize(
    ("objective", "rows", "y"),
    [
        ("-x", ["x**2 <= 4 + y"], 0.0),
        ("-x", ["y == x", "y**2 <= 9"], 1.0),
        ("-x", ["y == x*y"], 1.0),
        ("-x", ["y == -x", "exp(-y) <= 5"], -1.0),
        ("-x", ["sqrt(5 - x) >= y"], 0.0),
        ("-x", ["x*y <= 1"], 1e-7),
        ("-x*y", ["y <= 0"], 1e-7),
        ("exp(x) - x**70", [], 0.0),
        ("x**0.01 - log(x)", [], 0.0),
        ("(x + 1)**2 - x**2 - x", [], 0.0),
        ("(d - 1.4)*x**3", [], 0.0),
        ("-x/(1 + x) - tanh(x)", [], 0.0),
        ("y", ["y >= -x", "y >= (x - 3)**2 - 9"], 0.0),
    ],
)
def test_no_escape_is_claimed_where_there_is_none(objective, rows, y):
    """The point has x = 1. Where y is tiny, it stands for a zero that a solver missed."""
    variables = {"x": (1, None), "y": (0, 1) if abs(y) < 1 and objective != "y" else FREE}
    problem = as_problem(native(Sketch(objective, variables, rows, ["x"], data={"d": [1, 2]})))
    with backend_for(threads=1) as backend, np.errstate(all="ignore"):
        scenarios = Scenarios(problem, backend, Schedule([], backend.runtime))
        assert not escapes(scenarios, [np.array([[1.0, y]] * 2)])


def test_no_escape_breaks_a_constraint_across_scenarios():
    m = gj.Model()
    x = m.recourse("x", lb=0)
    m.add(gj.expectation(x) <= 2)
    m.minimize(-m.parameter("d", [1.0, 2.0]) * x**2)
    problem = as_problem(m)
    with backend_for(threads=1) as backend, np.errstate(all="ignore"):
        scenarios = Scenarios(problem, backend, Schedule([], backend.runtime))
        assert not escapes(scenarios, [np.ones((2, problem.groups[0].tape.inputs))])


@pytest.mark.parametrize(
    ("sketch", "named"),
    [
        (Sketch("x", {"x": FREE, "y": (-2, 2)}, ["x*y == 1"]), "x is unbounded"),
        (Sketch("1/x", {"x": (-1, 1)}), "1/x|x\\*\\*-1"),
        (Sketch("x*y - x", {"x": (0, None), "y": (0, 2)}, ["x*y == 1"]), "x is unbounded"),
        (Sketch("(x + y)**3", {"y": (-2, 2), "x": FREE}, ["x*y == 1"]), "because x is unbounded"),
        (
            Sketch("t", {"t": FREE, "x": FREE, "y": (0, 2)}, ["t >= -(2*x + 1)**2", "x*y == 1"]),
            "because x is unbounded",
        ),
        (Sketch("t**3", {"t": FREE, "x": (-1, 1)}, ["t == 1/x"]), "bounds for x that keep it from a pole"),
        (Sketch("-exp(x + y)", {"x": (0, 900), "y": (0, 1)}), "bounds for x and y .* overflow"),
    ],
    ids=["free", "pole", "product", "in a sum", "epigraph", "set equal to a pole", "overflow"],
)
def test_what_cannot_be_bounded_is_named(sketch, named):
    for posed, method in placed(sketch):
        with pytest.raises(gj.ModelError, match=named):
            gj.solve(native(posed), method, callback=out_of_time(30))


@pytest.mark.parametrize("front_end", [native, through_pyomo])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"variables": BASE.variables | {"z": (2, 1)}}, r"\bz\b"),
        ({"data": {"d": [0, 10]}, "probabilities": (0.5, 0.6)}, r"1\.1"),
        ({"data": {"d": [1, math.nan]}, "rows": ["y >= d"]}, "(?i)nan|finite"),
    ],
)
def test_bad_models(changes, message, front_end):
    with pytest.raises(gj.ModelError, match=message):
        gj.solve(front_end(replace(BASE, **changes)))


def test_ngbd_names_the_first_stage_that_it_cannot_take():
    with pytest.raises(gj.ModelError, match="v is continuous"):
        gj.solve(native(replace(BASE, integer=["x"])), "ngbd")
    with pytest.raises(gj.ModelError, match=r"integer x .* bounds"):
        gj.solve(native(Sketch("(x - 7.3)**2", {"x": FREE}, first=["x"], integer=["x"])), "ngbd")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "benders"}, "'ngbd'"),
        ({"rel_gap": -1}, "rel_gap is -1"),
        ({"abs_gap": math.nan}, "abs_gap"),
        ({"time_limit": "60"}, "time_limit"),
        ({"node_limit": 1.5}, "integer"),
        ({"threads": 0}, "threads"),
        ({"rlt": "no"}, "True or False"),
        ({"callback": 3}, "function"),
        ({"comm": 2}, "communicator"),
        ({"timelimit": 5}, "did you mean 'time_limit'"),
        ({"start": {"x": 7, "v": 0}}, "x must be a number from 0 to 3, not 7"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(gj.OptionError, match=message):
        gj.solve(native(BASE), **options)


def test_only_models_are_solved():
    with pytest.raises(gj.GossipError):
        gj.solve("pooling1")
