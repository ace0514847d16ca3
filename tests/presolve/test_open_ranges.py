"""Variables without bounds: each step keeps the optimum, and the models that need it are solved."""

import math
from dataclasses import replace

import numpy as np
import pytest
from engines import backend_for
from presolve_checks import assert_keeps, feasible_points, reduced
from random_models import out_of_time
from sketches import Sketch, native, through_pyomo

import gossip_jax as gj
from gossip_jax.methods.state import Scenarios
from gossip_jax.methods.state.root import Root
from gossip_jax.model import as_problem
from gossip_jax.presolve.open_ranges.common_factors import CommonFactors
from gossip_jax.presolve.open_ranges.decay import Decay
from gossip_jax.presolve.open_ranges.kinks import Kinks
from gossip_jax.presolve.open_ranges.periods import Periods
from gossip_jax.presolve.open_ranges.runaways import Runaways
from gossip_jax.presolve.open_ranges.shares import Shares
from gossip_jax.presolve.open_ranges.squared_cones import SquaredCones
from gossip_jax.presolve.sites import Scaled
from gossip_jax.runtime import Schedule

FREE, POSITIVE = (None, None), (0, None)
DATA = {"d": [0.8, 1.0, 1.3]}
X = {"x": POSITIVE}
XY = dict.fromkeys("xy", POSITIVE)
TURN = 2 * math.pi


def misfit(curve, values):
    return " + ".join(f"({curve.format(t=t)} - {y})**2" for t, y in zip((1, 2, 4), values, strict=True))


@pytest.mark.parametrize(
    ("step", "sketch"),
    [
        (Decay(), Sketch("(x - d)*exp(-d*x/5)", X)),
        (Decay(), Sketch("(x + d)/(1 + x**2)", {"x": FREE})),
        (Decay(), Sketch("(d - x)*x**-1.8", X)),
        (Decay(), Sketch("-x*y", XY, ["y <= 9*exp(-x/d)"])),
        (Runaways(), Sketch("x", dict.fromkeys("xy", FREE), ["y >= exp(x/9) - 9", "d*x >= y**2 - 50"])),
        (SquaredCones(), Sketch("x", XY, ["2*(x - d)**2 + x**2 + x + d - 1 <= d*y**2"])),
        (SquaredCones(), Sketch("x", {"x": FREE, "y": (None, 0)}, ["y**2 >= x**2 - d"])),
        (SquaredCones(), Sketch("x + 99*y", XY | {"z": FREE}, ["z**2 + 1 <= d*x*y"])),
        (Kinks(), Sketch("x*minimum(d + exp(-x), y)", XY)),
        (Kinks(), Sketch("exp(-maximum(2*x - d, -y))", {"x": FREE, "y": (0, 3)})),
        (Shares(), Sketch("(3*x + d*y + 1)/(x + 2*y + d)", XY, ["y <= d*x"])),
        (Shares(), Sketch("(x*z + d*y)/(x + y)", XY | {"z": (1, 3)}, ["y + x >= 0"])),
        (CommonFactors(), Sketch(misfit("x*exp(-y*d*{t}/9)", (3, 2, 1)), XY)),
        (CommonFactors(), Sketch(misfit("x*(1 - exp(-y*d*{t}/9))", (1, 2, 3)), XY)),
        (CommonFactors(), Sketch(misfit("x/(d + y/{t})", (1, 2, 3)), XY)),
    ],
    ids=lambda item: getattr(item, "name", ""),
)
def test_a_step_keeps_every_feasible_point_and_its_cost(step, sketch):
    model = native(replace(sketch, data=DATA))
    before, after = reduced(model, step)
    assert after is not before
    assert_keeps(after, *feasible_points(model))


SOLVED = {
    "angle": (Sketch("2*sin(x) + 3*cos(x)", {"x": FREE}), -math.sqrt(13)),
    "angles": (Sketch("cos(x - y) + cos(y) + cos(x)", dict.fromkeys("xy", FREE)), -1.5),
    "price": (Sketch("(x - 2)*10*exp(-x/5)", X, maximize=True), 50 * math.exp(-1.4)),
    "logit": (Sketch("(x - 1)*exp(3 - x)/(1 + exp(3 - x))", X, maximize=True), 1),
    "elasticity": (Sketch("(x - 2)*x**-2", X, maximize=True), 1 / 8),
    "cone": (Sketch("2*y - x", {"x": FREE, "y": POSITIVE}, ["x**2 + 1 <= y**2"]), math.sqrt(3)),
    "rotated": (Sketch("x + y - z", XY | {"z": FREE}, ["z**2 + 1 <= x*y"]), math.sqrt(3)),
    "mean": (Sketch("(3*x + 9*y)/(x + y)", XY, ["y <= x"], maximize=True), 6),
    "decay": (Sketch(misfit("x*exp(-y*{t})", (4, 2, -1)), XY), None),
    "plateau": (Sketch(misfit("x*(1 - exp(-y*{t}))", (2, 3, 2.8)), XY), None),
    "saturation": (Sketch(misfit("x*{t}/(y + {t})", (2, 3, 2.8)), XY), None),
    "sales": (Sketch("(x - 1)*minimum(exp(3 - x), y) - y", XY, maximize=True), 1),
    "potential": (Sketch("x**-12 - 2*x**-6", X), -1),
    "wave": (Sketch(misfit("x*sin(y + {t})", (3, 2, 1)), dict.fromkeys("xy", FREE)), None),
    "slack": (Sketch("-y", {"x": (1, None), "y": (0, 1)}, ["x + y == sqrt((x - y)**2 + 0.04)"]), -0.01),
    "runaway": (Sketch("y", dict.fromkeys("xy", FREE), ["y == exp(x)", "x == 2*y**2"]), math.inf),
}


@pytest.mark.parametrize("preset", ["default", "thesis"])
@pytest.mark.parametrize("name", SOLVED)
def test_a_model_without_bounds_is_solved(name, preset):
    """A fit is compared with the same within bounds."""
    sketch, optimum = SOLVED[name]
    if optimum is None:
        optimum = gj.solve(native(replace(sketch, variables=dict.fromkeys("xy", (0, 30))))).objective
    result = gj.solve(native(sketch), preset=preset, callback=out_of_time(20))
    assert result.status == ("optimal" if optimum < math.inf else "infeasible")
    assert result.bound == pytest.approx(optimum, rel=2e-3)
    assert sketch.sign * (result.bound - optimum) <= 1e-9 or optimum == math.inf


def test_rounding_does_not_excuse_a_point_that_has_run_away():
    sketch = Sketch("y", {"x": POSITIVE, "y": (0, 1)}, ["x + y - sqrt((x - y)**2 + 1e-8) == 0"])
    _, violation = as_problem(native(sketch)).groups[0].check(np.zeros(2, int), [[1e16, 0.3], [1e16, 0.0]])
    assert violation[0] > 1e-6 >= violation[1]


@pytest.mark.parametrize(
    ("objective", "rows", "widths"),
    [
        ("sin(x) + cos(2*x + 3*y + d)", [], (TURN, TURN / 3)),
        ("sin(0.1*x)*cos(0.3*x) + sin(2*y) + sin(3*y)", [], (10 * TURN, TURN)),
        ("sin(x) + sin(2**0.5*x) + cos(d*y)", [], (math.inf, math.inf)),
        ("sin(x) + x/99 + cos(y)*exp(y)", [], (math.inf, math.inf)),
        ("sin(x) + cos(y)", ["x <= d*y"], (math.inf, math.inf)),
        ("sin(x) + cos(y)", ["y == x/2 + d"], (2 * TURN, math.inf)),
        ("sin(x) + y**2", ["y == x"], (math.inf, math.inf)),
        ("sin(x) + cos(y)", ["y == d*x"], (math.inf, math.inf)),
        ("sin(x*y)", [], (math.inf, math.inf)),
    ],
)
def test_only_a_true_period_is_cut_out(objective, rows, widths):
    problem = as_problem(native(Sketch(objective, dict.fromkeys("xy", FREE), rows, ["x"], data=DATA)))
    with np.errstate(all="ignore"):
        (group,) = next(Periods().run(Scaled(problem, None)), Scaled(problem, None)).problem.groups
    assert (group.hi - group.lo)[0] == pytest.approx(widths)


def test_a_first_stage_angle_needs_a_period_in_every_scenario():
    pyo = pytest.importorskip("pyomo.environ")

    def solved(*costs):
        models = {str(k): pyo.ConcreteModel() for k in range(len(costs))}
        for m, cost in zip(models.values(), costs, strict=True):
            m.x = pyo.Var(bounds=(-50, 50))
            m.cost = pyo.Objective(expr=cost(m.x))
        return gj.solve(gj.from_pyomo(models, first_stage=["x"])).objective

    assert solved(lambda x: -pyo.cos(x), lambda x: (x - 5 * TURN) ** 2) == pytest.approx(-0.5, abs=1e-3)
    assert solved(lambda x: -pyo.cos(x), lambda x: -(pyo.sin(x / 4) ** 3)) == pytest.approx(-1, abs=1e-3)


ANGLE = Sketch("-cos(x - d) - cos(x + y)", {"x": (-99, 99), "y": (3, None)}, first=["x"], data=DATA)


@pytest.mark.parametrize("front_end", [native, through_pyomo])
def test_a_plan_or_start_may_lie_in_any_period(front_end):
    far = {"x": 1 + 7 * TURN}
    cost = -1 - np.cos(1 - np.array(DATA["d"])).mean()
    score = gj.evaluate(front_end(ANGLE), far)
    assert score.objective == pytest.approx(cost, rel=1e-3) and score.first_stage["x"] == far["x"]
    (found,) = Periods().run(Scaled(as_problem(front_end(ANGLE)), np.array([far["x"]])))
    assert found.start == pytest.approx([1])
    assert gj.solve(front_end(ANGLE), "lr", start=far).objective <= cost + 1e-9


@pytest.mark.parametrize("offs", [(["periods"], []), ([], ["periods"])])
def test_a_checkpoint_resumes_with_or_without_periods(offs, tmp_path):
    model = native(replace(ANGLE, variables={"x": (-30, 30), "y": (3, 12)}))
    path = tmp_path / "saved.json"
    early = gj.solve(model, "lr", 0, 0, node_limit=60, checkpoint=path, off=offs[0])
    assert early.status == "node_limit"
    result = gj.solve(model, "lr", checkpoint=path, off=offs[1])
    optimum = -1 - abs(np.exp(1j * np.array(DATA["d"])).mean())
    assert result.status == "optimal" and result.bound <= optimum == pytest.approx(result.objective, rel=1e-3)


def test_the_ranges_give_a_bound_before_any_lp():
    problem = as_problem(
        native(Sketch("d*x**2 - y + d", {"x": FREE, "y": POSITIVE}, ["y <= 2*d"], data=DATA))
    )
    with backend_for(threads=1) as backend, np.errstate(all="ignore"):
        least = Root(Scenarios(problem, backend, Schedule([], backend.runtime))).least_cost
    assert least <= -np.mean(DATA["d"]) == pytest.approx(least)


def test_a_constraint_across_scenarios_ends_a_period():
    m = gj.Model()
    angle = m.recourse("angle")
    m.add(gj.expectation(angle) >= 20)
    m.minimize(gj.cos(angle + m.parameter("d", DATA["d"])))
    result = gj.solve(m, callback=out_of_time(20))
    assert result.status == "optimal" and result.objective == pytest.approx(-1, rel=1e-3)
