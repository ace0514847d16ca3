"""The optimum does not depend on the units of the rows, the variables or the cost, nor on an offset."""

from dataclasses import replace

import numpy as np
import pytest
import twins
from sketches import Sketch, at_point, native, through_pyomo
from solving_cases import DISCRETE, MIXED

import gossip_jax as gj
from gossip_jax.kernels.backend import Backend
from gossip_jax.methods.state.forests import Forests
from gossip_jax.methods.state.global_bounds import GlobalBounds
from gossip_jax.methods.state.scenarios import Scenarios
from gossip_jax.model import as_problem
from gossip_jax.presolve.scaling import Scaling
from gossip_jax.runtime.context import Runtime
from gossip_jax.runtime.options import Options
from gossip_jax.runtime.schedule import Schedule

NOW = 1.7e9
LINEAR = Sketch(
    "3*size + 5*short - 0.5*sold",
    {"size": (0, None), "short": (0, None), "sold": (0, None)},
    ["size + short >= d + sold", "sold <= 0.3*size"],
    first=["size"],
    data={"d": [2.0, 3.5, 6.1]},
)
SWITCHED = Sketch(
    "4.1*on + 1.6*sqrt(made) + 3*bought",
    {"on": (0, 1), "made": (0, None), "bought": (0, None)},
    ["made <= 1000*on", "made + bought >= d"],
    first=["on"],
    integer=["on"],
    data={"d": [2.4, 6.3]},
)
FREE = Sketch("x**4 - 3*x**2 + x + (y - 2)**2 + log(1 + y)", {"x": (None, None), "y": (0, None)}, ["y >= x"])


def assert_same_optimum(sketch, twin, method, front_end=native):
    right = gj.solve(native(sketch), method, rel_gap=1e-4)
    found = twin.restored(gj.solve(front_end(twin.sketch), method, rel_gap=1e-4, node_limit=20_000))
    assert (found.status, found.objective) == ("optimal", pytest.approx(right.objective, rel=2e-4))
    assert found.bound <= right.objective + 1e-5
    cost, violation = at_point(sketch, found.first_stage | found.recourse)
    assert cost == pytest.approx(found.objective, rel=1e-6) and violation <= 1e-5


@pytest.mark.parametrize("change", [twins.rescaled, twins.shifted])
@pytest.mark.parametrize(
    ("sketch", "method"),
    [(sketch, method) for sketch in (MIXED, DISCRETE, LINEAR, SWITCHED) for method in sketch.methods]
    + [(FREE, "auto")],
)
def test_twins_have_the_same_optimum(sketch, method, change):
    for seed, front_end in enumerate([native, through_pyomo, native]):
        assert_same_optimum(sketch, change(sketch, np.random.default_rng(seed)), method, front_end)


@pytest.mark.parametrize("factor", [1e-12, 1e-7, 1e9])
@pytest.mark.parametrize("sketch", [MIXED, LINEAR, SWITCHED, FREE])
def test_the_default_gap_suits_any_cost(sketch, factor):
    scaled = replace(sketch, objective=f"{factor}*({sketch.objective})")
    assert_same_optimum(sketch, twins.Twin(scaled, {}, {}, factor), "auto")


def test_a_tiny_cost_behind_a_variable():
    rows = ["t >= 1e-12*(x**4 - 3*x**2 + x)"]
    result = gj.solve(native(Sketch("t", {"t": (None, None), "x": (-3, 3)}, rows)))
    assert (result.status, result.objective) == ("optimal", pytest.approx(-3.513905e-12, rel=1e-3, abs=0))


def test_a_huge_cost_closes_at_zero():
    sketch = Sketch("1e9*(0.3*a*b - 0.6)", {"a": (0, 3), "b": (0, 3)}, ["a*b >= 2"], integer=["a", "b"])
    result = gj.solve(native(sketch))
    assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-6))


@pytest.mark.parametrize(
    ("sketch", "right"),
    [
        (Sketch("1e4*(a + b)", {"a": (1e-6, 1e-2), "b": (1e-6, 1e-2)}, ["a*b >= 1e-8"]), 2.0),
        (Sketch("1e4*(a + b)", {"a": (0, 1), "b": (0, 1)}, ["a*b >= 1e-8"]), 2.0),
        (Sketch("a + b", {"a": (1, 20), "b": (1, 20)}, ["0.1**a + 0.05**b <= 1e-9"], integer="ab"), 17.0),
        (Sketch("c/1e-10 - log(c)", {"c": (1e-12, 1e-9)}), 1 + 10 * np.log(10)),
        (Sketch("1e9*(a + 4*b)", {"a": (0, 1), "b": (0, 1)}, ["a*b == 1e-18"]), 4.0),
        *(
            (
                Sketch(
                    f"(a - {NOW} - 1800)**2 + (b - {NOW} - 1800)**2", {"a": box, "b": box}, ["b >= a + 600"]
                ),
                1.8e5,
            )
            for box in [(NOW, NOW + 3600), (NOW, None), (0, 2 * NOW), (None, None)]
        ),
    ],
)
def test_small_rows_and_large_offsets(sketch, right):
    result = gj.solve(native(sketch), rel_gap=1e-4)
    assert (result.status, result.objective) == ("optimal", pytest.approx(right, rel=2e-4))


def test_an_equation_in_integers_is_not_missed_by_one():
    sketch = Sketch("a", {"a": (1, 3000), "b": (1, 3000)}, ["a**2 + b**2 == 4000003"], integer="ab")
    assert gj.solve(native(sketch)).status == "infeasible"


@pytest.mark.parametrize("unit", [1e-4, 1e5])
def test_a_pipe_in_any_unit_of_pressure(unit):
    def pipes(unit):
        pressure = 45 * unit, 70 * unit
        return Sketch(
            f"0.5*p/{unit} + 30*wide + 20*shed",
            {"wide": (0, 1), "p": pressure, "q": pressure, "flow": (-150, 150), "shed": (0, 80)},
            [f"p**2 - q**2 == {0.76 * unit**2}*(1 - 0.75*wide)*flow*abs(flow)", "flow == d - shed"],
            first=["wide"],
            integer=["wide"],
            data={"d": [40.0, 66.0, 75.0]},
        )

    assert_same_optimum(pipes(1.0), twins.Twin(pipes(unit), {"p": unit, "q": unit}, {}, 1.0), "auto")


def test_a_file_in_other_units(tmp_path):
    """Minimise x + 2 y + 0.5 b with x + y >= 3.5 and x <= 2 b, where x is in nanos and y is shifted."""
    path = tmp_path / "units.mps"
    path.write_text(
        "NAME units\nROWS\n N cost\n G need\n L gate\nCOLUMNS\n x cost 1e-21 need 1e-18\n x gate 1\n"
        " y cost 2e-12 need 1e-9\n b cost 0.5e-12 gate -2e9\nRHS\n rhs cost 2e-5 need 0.0100000035\n"
        "BOUNDS\n BV bounds b\n LO bounds y 1e7\nENDATA\n"
    )
    result = gj.solve(gj.read(path))
    assert (result.status, result.objective) == ("optimal", pytest.approx(5.5e-12, rel=1e-6, abs=0))
    assert (result.first_stage["x"], result.first_stage["y"] - 1e7) == pytest.approx((2e9, 1.5), rel=1e-6)


@pytest.mark.parametrize(
    "sketch",
    [
        MIXED,
        replace(SWITCHED, rows=["made <= 1e9*on", "made + bought >= d"]),
        Sketch("x**4 - 3*x**2 + x", {"x": (-1e9, 1e9)}),
        Sketch("x + 1e9*s", {"x": (0, 1e9), "s": (0, 1e9)}, ["x + s >= 3", "x >= 1e-9"]),
    ],
)
def test_loose_bounds_and_big_ms_are_not_taken_for_units(sketch):
    assert not Scaling(as_problem(native(sketch))).inputs[0].changed.any()


@pytest.mark.parametrize("change", [twins.rescaled, twins.shifted])
@pytest.mark.parametrize(("sketch", "method"), [(MIXED, "lr"), (DISCRETE, "ngbd")])
def test_starts_and_checkpoints_are_in_the_users_units(sketch, method, change, tmp_path):
    twin, path = change(sketch, np.random.default_rng(0)), tmp_path / "state.json"
    model = native(twin.sketch)
    right = gj.solve(model, method, rel_gap=1e-5)
    for nodes in 10, 30, 100, None:
        result = gj.solve(model, method, rel_gap=1e-5, node_limit=nodes, checkpoint=path)
        assert result.bound <= right.objective + 1e-6 * abs(right.objective)
    assert (result.status, result.objective) == ("optimal", pytest.approx(right.objective, rel=2e-5, abs=0))
    again = gj.solve(model, method, rel_gap=1e-5, checkpoint=path)
    assert (again.stats.nodes, again.objective) == (0, pytest.approx(result.objective, rel=1e-7, abs=0))
    evaluated = gj.evaluate(model, right.first_stage)
    assert evaluated.objective == pytest.approx(right.objective, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("sketch", "right"),
    [
        (Sketch("1e7*(x + y - 2) + 1", {"x": (0, 3), "y": (0, 3)}, ["log(x) + log(y) >= 0"]), 1.0),
        (
            Sketch(
                "1e7*(x + y - 2*sqrt(d)) + 1",
                {"x": (0, 3), "y": (0, 3)},
                ["x*y >= d"],
                data={"d": [1, 2, 3.3]},
            ),
            1.0,
        ),
        (Sketch("1e10*x", {"x": (0, 3), "y": (0, 3)}, ["x >= 1e-10*y", "y >= 1"]), 1.0),
        (Sketch("x", {"x": (0, 100), "z": (0, 1)}, ["2*exp(-x) <= z", "z <= 1e-12"]), np.log(2e12)),
    ],
)
def test_the_checkers_tolerance_buys_nothing_under_a_steep_cost(sketch, right):
    result = gj.solve(native(sketch), rel_gap=1e-4)
    assert (result.status, result.objective) == ("optimal", pytest.approx(right, rel=2e-4))


def test_a_point_that_beats_the_bound_by_more_than_the_gap_is_dropped():
    with Runtime() as runtime:
        bounds = GlobalBounds(Options(), runtime, maximize=False)
        bounds.prove(10.0)
        bounds.offer(9.0, lambda: "too good")
        assert (bounds.lower, bounds.upper) == (10.0, np.inf)
        bounds.offer(9.999, lambda: "within the gap")
        assert (bounds.solution, bounds.closed) == ("within the gap", True)


def test_ties_between_bounds_and_rows_survive_a_shift():
    for a, b in np.random.default_rng(0).uniform(0.1, 2, (10, 2)).round(8).tolist():
        box = {"x": (1e7 + a, 1e7 + 5), "y": (1e7, 1e7 + a + b), "on": (0, 1)}
        sketch = Sketch("on", box, [f"y - x >= {b}*on"], integer=["on"], maximize=True)
        assert gj.solve(native(sketch)).objective == 1, (a, b)


def test_a_point_that_just_misses_is_repaired():
    sketch = Sketch("x + y", {"x": (0, 3), "y": (0, 3)}, ["x*y == 2"])
    options, problem = Options(), as_problem(native(sketch))
    with Runtime() as runtime:
        bounds = GlobalBounds(options, runtime, maximize=False)
        scenarios = Scenarios(problem, Backend(runtime), Schedule((), runtime))
        incumbents = Forests(scenarios, bounds).trees(scenarios.blocks[0].system, None).incumbents
        for _ in range(2):
            incumbents.offer(np.zeros(1, int), np.array([[1.0, 2.00002, 2.0]]))
    assert np.prod(incumbents.x[0, :2]) == pytest.approx(2, rel=1e-12)


def test_the_rounding_of_a_big_m_loses_no_point():
    rows = ["exp(x) - z - 485165195.4097903*(1 - b) <= 0", "x**2 + 30 - z - 430*b <= 0"]
    sketch = Sketch("z - 14*x", {"x": (0, 20), "z": (0, 100), "b": (0, 1)}, rows, integer="b")
    for front_end in native, through_pyomo:
        result = gj.solve(front_end(sketch), node_limit=2000)
        assert (result.status, result.objective) == ("optimal", pytest.approx(14 - 14 * np.log(14), rel=1e-3))


@pytest.mark.parametrize(("box", "value"), [((0, 5e-9), 6e-9), ((NOW, NOW + 3600), NOW - 600)])
def test_a_plan_outside_its_bounds_is_refused_in_any_units(box, value):
    with pytest.raises(gj.OptionError, match="must be a number from"):
        gj.evaluate(native(Sketch("x", {"x": box}, first="x")), {"x": value})
