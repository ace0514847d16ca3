"""Inputs of the kinds that have broken global solvers, in every stage, front end and method."""

import math
from dataclasses import replace

import pytest
from random_models import out_of_time
from sketches import Sketch, faults, native, through_pyomo

import gossip_jax as gj

FREE = (None, None)
ROOT = 2 / (3 * math.sqrt(3))


def maximum(*arguments, **keywords):
    return Sketch(*arguments, maximize=True, **keywords)


# Deterministic problems, with their optima; an infinite one means infeasible.
KINDS = {
    "negative reciprocal": (Sketch("1/(x*y)", {"x": (1, 2), "y": (-2, -1)}), -1),
    "zero width": (Sketch("y*exp(x)", {"x": (2, 2), "y": (-1, 1)}), -math.exp(2)),
    "odd power": (Sketch("x**3 - x", {"x": (-1, 1)}), -ROOT),
    "odd power at an end": (Sketch("x**3 - x", {"x": (-2, 1)}), -6),
    "repeated factor": (Sketch("x*x", {"x": (-1, 3)}), 0),
    "repeated factor above": (maximum("x*x", {"x": (-1, 3)}), 9),
    "repeated square": (Sketch("x**2 * x**2 - 2*x**2", {"x": (-3, 3)}), -1),
    "power with a coefficient": (Sketch("3*x**4", {"x": (1.5, 2)}), 15.1875),
    "large values": (Sketch("x**4 - 1e4*x**2", {"x": (0, 200)}), -2.5e7),
    "narrow domain": (Sketch("x", {"x": (-1, 5)}, ["log(x) >= 0"]), 1),
    "empty domain": (Sketch("x", {"x": (-2, -1)}, ["log(x) >= 0"]), math.inf),
    "domain and row": (maximum("x", {"x": FREE}, ["x**1.5 <= 8"]), 4),
    "free epigraph": (maximum("t", {"x": (None, 5), "t": FREE}, ["t <= log(x) - x/2"]), math.log(2) - 1),
    "bounds from rows": (maximum("x + y", {"x": (0, None), "y": (0, None)}, ["x**2 + y**2 <= 2"]), 2),
    "one-sided bound": (Sketch("(x + 3)**2", {"x": (None, 1)}), 0),
    "zero times infinity": (Sketch("x*y", {"x": (0, 1), "y": (0, None)}), 0),
    "excluded pole": (Sketch("1/x", {"x": (-1, 1)}, ["x**2 >= 0.25"]), -2),
    "disjunction": (
        maximum(
            "t",
            {"a": (0, 1), "t": (-1000, 1000), "b": (0, 1)},
            ["a + b == 1", "a*(t - 1) <= 0", "b*(t - 2) <= 0"],
        ),
        2,
    ),
    "wide integer": (Sketch("y", {"y": (0, 10**5)}, ["y**2 >= 2"], integer=["y"]), 2),
    "integer across zero": (Sketch("y", {"y": (-5, 5)}, ["y**2 >= 2"], integer=["y"]), -5),
    "constant objective": (Sketch("7", {"x": (0, 2), "y": (0, 2)}, ["x*y == 2"]), 7),
    "infeasible integers": (
        Sketch("x*y", {"x": (0, 1), "y": (0, 1)}, ["x + y >= 3"], integer=["x", "y"]),
        math.inf,
    ),
    "parity": (Sketch("x", {"x": (0, 9), "y": (0, 9)}, ["2*x + 2*y == 7"], integer=["x", "y"]), math.inf),
    "empty stage": (Sketch("(x - 1)**2", {"x": (0, 3)}), 0),
    "tolerance times cost": (Sketch("-1e6*x", {"x": (-1, 1)}, ["x <= 0"]), 0),
    "tiny coefficient": (Sketch("x", {"x": (0, 10), "y": (0, 1e10)}, ["x + 1e-10*y >= 1"]), 0),
    "tiny coefficient on an integer": (
        Sketch("x + b", {"b": (0, 1), "x": (0, 10), "y": (0, 1e10)}, ["x + b + 1e-10*y >= 1"], integer=["b"]),
        0,
    ),
    "tiny cost beside a large one": (
        Sketch(
            "1e9*b - 1e-3*y + n",
            {"b": (0, 1), "n": (0, 9), "y": (0, None)},
            ["y <= 3e3*n + b"],
            integer=["b", "n"],
        ),
        -18,
    ),
    "no variables": (Sketch("3", {}), 3),
    "unused free variable": (Sketch("x", {"y": FREE, "x": (1, 2)}), 1),
    "free linear": (Sketch("x + y", {"x": FREE, "y": FREE}, ["x + 2*y >= 3", "2*x + y >= 3"]), 2),
    "free convex": (Sketch("(x - 30)**2 + (x - y)**2 + 1", {"x": FREE, "y": FREE}), 1),
    "free integer": (Sketch("(x - 7.3)**2", {"x": FREE}, integer=["x"]), 0.09),
    "free wave": (Sketch("sin(x)", {"x": FREE}), -1),
    "huge objective": (
        Sketch("1e14*(x*y - x)", {"x": (-1, 2), "y": (0, 3)}, ["x + y >= 1"]),
        -2e14,
    ),
    "tiny objective": (Sketch("1e-7*(x**3 - x)", {"x": (-1, 1)}), -1e-7 * ROOT),
    "huge box": (Sketch("x*y", {"x": (1e9, 2e9), "y": (-3e9, 1e9)}, ["x - y <= 4e9"]), -4e18),
    "tiny box": (Sketch("-1e16*x*y", {"x": (0, 2e-8), "y": (0, 2e-8)}, ["1e8*x + 1e8*y <= 2"]), -1),
    "far bounds": (Sketch("(x - 1)**2 + y", {"x": (-1e20, 1e20), "y": (-1e30, 1e30)}, ["y >= x"]), 0.75),
    "huge row": (
        Sketch("x + y", {"x": (0, 5), "y": (0, 5)}, ["1e16*x + 2e16*y >= 3e16"], integer=["x"]),
        1.5,
    ),
    "big M": (Sketch("10*b - x", {"b": (0, 1), "x": (0, 5)}, ["x <= 1e8*b"], integer=["b"]), 0),
    "overflow": (Sketch("exp(x) - 2*x", {"x": (-1000, 1000)}), 2 - 2 * math.log(2)),
    "edge of a domain": (Sketch("sqrt(x - y) + y", {"x": (0, 1), "y": (0.3, 2)}), 0.3),
    "single feasible point": (Sketch("x + y", {"x": (0, 2), "y": (0, 2)}, ["x*y >= 4"]), 4),
}


def in_two(objective, variables, rows=(), integer="", **keywords):
    """`x` is the first stage, and `d` is 1 or 2."""
    return Sketch(objective, variables, rows, ["x"], list(integer), **{"data": {"d": [1, 2]}} | keywords)


TWO_STAGE = {
    "a row of data alone": (in_two("x", {"x": (0, 2)}, ["d >= 1.5"], "x"), math.inf),
    "a coefficient that vanishes": (
        in_two("x + y", {"x": (0, 2), "y": (0, 4)}, ["(d - 1)*y + x >= 1"], "x"),
        1,
    ),
    "everything fixed": (in_two("d*x*y", {"x": (2, 2), "y": (3, 3)}, ["x*y <= 6"]), 9),
    "rounded data": (
        in_two("x + y", {"x": (0, 5), "y": (0, 5)}, ["0.1*x + 0.2*y == 0.3", "x == y"], "xy"),
        2,
    ),
    "an integer equal to a term": (
        in_two("x + y", {"x": (0, 9), "y": (1.2, 2.5)}, ["x == y**2"], "x"),
        2 + math.sqrt(2),
    ),
    "an integer at a pole": (in_two("d/x", {"x": (-2, 2)}, integer="x"), -1.5),
    "an integer outside a domain": (in_two("log(x) + d*x", {"x": (0, 3)}, integer="x"), 1.5),
    "a huge side": (in_two("x + y", {"x": (0, 5), "y": (0, None)}, ["x + y >= 1e13*d"], "x"), 1.5e13),
    "a tiny probability of a huge cost": (
        in_two(
            "x + c*y",
            {"x": (0, 3), "y": (0, 5)},
            ["x + y >= d"],
            "xy",
            data={"d": [0, 3], "c": [1, 1e11]},
            probabilities=(1 - 1e-12, 1e-12),
        ),
        0.3,
    ),
    "maximising": (maximum("5 - (x - d)**2", {"x": (0, 2)}, first=["x"], data={"d": [0, 2]}), 4),
    "unequal probabilities": (
        Sketch("(x - d)**2", {"x": (0, 10)}, first=["x"], data={"d": [0, 10]}, probabilities=(0.9, 0.1)),
        9,
    ),
    "zero probability": (
        Sketch(
            "-x + c*y**2",
            {"x": (0, 3), "y": (1, 4)},
            ["x*y <= d"],
            first=["x"],
            data={"d": [5, 2], "c": [1, -1e9]},
            probabilities=(1.0, 0.0),
        ),
        -1,
    ),
    "zero probability and unbounded cost": (
        Sketch(
            "x + c*y",
            {"x": (0, 3), "y": (0, None)},
            ["x >= d"],
            first=["x"],
            integer=["x"],
            data={"d": [0, 2], "c": [1, -1]},
            probabilities=(1.0, 0.0),
        ),
        2,
    ),
    "infeasible at zero probability": (
        Sketch(
            "x + y",
            {"x": (0, 3), "y": (0, 1)},
            ["x*y >= d"],
            first=["x"],
            integer=["x"],
            data={"d": [1, 4]},
            probabilities=(1.0, 0.0),
        ),
        math.inf,
    ),
    "opposed slopes": (Sketch("d*x", {"x": (1, 2)}, first=["x"], data={"d": [1, -1]}), 0),
    "duality gap": (
        Sketch("c + d*abs(2*x - 1)", {"x": (0, 1)}, first=["x"], data={"c": [1, 0], "d": [-1, 1]}),
        0.5,
    ),
    "free first stage": (Sketch("abs(x - d)", {"x": FREE}, first=["x"], data={"d": [-50, 3, 250]}), 100),
    "free convex first stage": (Sketch("(x - d)**2", {"x": FREE}, first=["x"], data={"d": [10, 14]}), 4),
    "newsvendor without bounds": (
        Sketch("x - 4*y", {"x": (0, None), "y": FREE}, ["y <= x", "y <= d"], ["x"], data={"d": [20, 30, 60]}),
        60 - 4 * 110 / 3,
    ),
    "scenarios meet in a point": (
        Sketch("x*y", {"x": (0, 3), "y": (1, 2)}, ["d*x**2 <= 2*d"], ["x"], data={"d": [1, -1]}),
        math.sqrt(2),
    ),
}


def placements(sketch):
    """The variables as first stage, as recourse and as both, alone and in two scenarios, by each method."""
    names = tuple(sketch.variables)
    several = replace(
        sketch, objective=f"d*({sketch.objective})", data={"d": [0.5, 2.5]}, probabilities=(0.75, 0.25)
    )
    yield replace(sketch, first=names), through_pyomo, "auto"
    yield sketch, native, "extensive"
    yield several, through_pyomo, "ngbd"
    yield replace(several, first=names), native, "lr"
    if len(names) > 1:
        yield replace(several, first=names[:1]), native, "mlr"
    if whole := [name for name in sketch.integer if sketch.variables[name] != FREE]:
        yield from (
            (replace(several, first=whole), native, method) for method in ("ngbd", "mlr", "extensive")
        )


def check(sketch, optimum, front_end, method):
    result = gj.solve(front_end(sketch), method, callback=out_of_time(8))
    where = f"{sketch} by {method}: {result!r}"
    assert not faults(sketch, result, optimum), where
    if math.isinf(optimum):
        assert result.status == "infeasible" and result.objective is None and not result.first_stage, where
    else:
        assert result.status == "optimal", where
        assert result.objective == pytest.approx(optimum, rel=1.01e-3, abs=2e-9), where


@pytest.mark.parametrize("kind", KINDS)
def test_kind(kind):
    sketch, optimum = KINDS[kind]
    for placed, front_end, method in placements(sketch):
        check(placed, optimum, front_end, method)


@pytest.mark.parametrize("front_end", [native, through_pyomo])
@pytest.mark.parametrize("kind", TWO_STAGE)
def test_two_stage_kind(kind, front_end):
    sketch, optimum = TWO_STAGE[kind]
    for method in sketch.methods:
        check(sketch, optimum, front_end, method)


def test_scenarios_of_different_structure():
    import pyomo.environ as pyo

    models = [pyo.ConcreteModel(), pyo.ConcreteModel()]
    for m in models:
        m.x = pyo.Var(bounds=(0, 3), domain=pyo.Integers)
        m.cost = pyo.Objective(expr=-m.x)
    models[1].y = pyo.Var(bounds=(0, None))
    models[1].room = pyo.Constraint(expr=models[1].x + models[1].y <= 2)
    for domain, methods in [(pyo.Integers, ["ngbd", "mlr"]), (pyo.Reals, [])]:
        models[0].x.domain = models[1].x.domain = domain
        for method in ["auto", "extensive", "lr", *methods]:
            result = gj.solve(gj.from_pyomo(models, first_stage=["x"]), method)
            assert result.status == "optimal" and result.bound <= -2 == pytest.approx(result.objective)
            assert math.isnan(result.recourse["y"][0]) and result.recourse["y"][1] == pytest.approx(
                0, abs=1e-6
            )


def test_scenario_searches_cut_short_share_their_multipliers():
    sketch = Sketch(
        "d*x + sin(9*y) + y*sin(7*y)", {"x": (1, 2), "y": (0, 3)}, first=["x"], data={"d": [1, -1]}
    )
    optimum = gj.solve(native(sketch), rel_gap=1e-6).objective
    for nodes in (2, 3, 5, 8, 13):
        result = gj.solve(native(sketch), "lr", node_limit=nodes, benders=False)
        assert not faults(sketch, result, optimum + 1e-9)
