import numpy as np
import pytest

import gossip_jax as gj
from gossip_jax.model import as_problem
from gossip_jax.testlib.catalog import CASES

# With 6 scenarios and seed 1: first-stage and recourse scalars, rows, the sum of all the scenario data,
# and the last scenario's cost at a fixed point. A change here changes what published results refer to.
PINNED = {
    "pooling1": (16, 17, 60, 1931.56015271, 55.65),
    "pooling2": (24, 33, 116, 752.354806591, -123.642857143),
    "pooling3": (33, 58, 169, 793.304738058, -240.32),
    "pooling4": (55, 63, 196, 104568.03627, 282553.395811),
    "pooling5": (187, 207, 682, 104568.03627, 948258.678096),
    "sarawak1": (38, 93, 220, 31802.4848523, 18658.062803),
    "sarawak2": (38, 93, 220, 31802.5186932, 18658.062803),
    "sarawak3": (38, 93, 220, 32407.0336389, 18658.062803),
    "pump1": (18, 40, 48, 9609.89163865, 170433.149895),
    "pump2": (27, 60, 71, 11791.9501263, 246187.689209),
    "reliability1": (8, 3, 7, -96.7575914028, -0.54612),
    "reliability2": (18, 5, 11, -161.147024388, -0.383737384741),
    "tank_continuous": (3, 53, 76, 149.091481582, 0.9),
    "tank_continuous3": (3, 53, 76, 149.169095922, 0.9),
    "tank_discrete1": (48, 53, 79, 149.091481582, 0.9),
    "tank_discrete2": (64, 89, 132, 166.329198793, 0.9),
    "refinery_continuous": (20, 115, 132, 47.0974278699, -21836.9344215),
    "refinery_discrete": (100, 115, 212, 47.0974278699, 854221.06259),
    "trimloss1": (20, 20, 40, 714, 2.30512820513),
    "trimloss2": (42, 42, 72, 551, 3.45096385542),
    "knapsack": (240, 120, 55, 36054, 8767.11114206),
    "knapsack_small": (40, 20, 15, 6232, 1600.64576271),
    "pooling_contracts": (18, 107, 107, 21380.7225244, 314.097532632),
    "pid_tuning": (3, 19, 19, 30.7850061672, 587.006410719),
    "surrogate": (2, 2, 0, 1.24461832142, 5.31153035325),
}


@pytest.fixture
def drawn(monkeypatch):
    """The values of every parameter declared during the test, by name."""
    values, declare = {}, gj.Model.parameter

    def record(model, name, array):
        values[name] = array
        return declare(model, name, array)

    monkeypatch.setattr(gj.Model, "parameter", record)
    return values


def cost_and_violation(model, point):
    cost, violation = as_problem(model).groups[0].check(np.array([model.scenarios - 1]), np.array([point]))
    return cost[0], violation[0]


@pytest.mark.parametrize("name", gj.testlib.names())
def test_instances_do_not_change(name, drawn):
    first, recourse, rows, data, cost = PINNED[name]
    model = gj.testlib.load(name, scenarios=6, seed=1)
    assert f"{first} first-stage and {recourse} recourse variables, {rows} constraints" in repr(model)
    assert sum(values.sum() for values in drawn.values()) == pytest.approx(data, rel=1e-10)
    point = np.linspace(0.1, 0.9, len(as_problem(model).groups[0].integer))  # implicit unknowns included
    assert cost_and_violation(model, point)[0] == pytest.approx(cost)
    assert np.isfinite(model.first_stage_bounds).all()


def test_haverlys_optimum_is_feasible_in_pooling1():
    build, lay = [0, 1, 1, 0, 1, 0, 1], [0, 1, 0, 0, 1, 0, 0, 0, 1]
    share, flow, routed = [0, 1, 0, 0], [0, 100, 0, 0, 100], [0, 0, 0, 100, 0, 0, 0, 0]
    model = gj.testlib.load("pooling1", scenarios=1, build_cost=0)
    assert cost_and_violation(model, [*build, *lay, *share, *flow, *routed]) == pytest.approx((-400, 0))


def test_the_published_optimum_is_feasible_in_reliability1():
    point = [0, 1, 1, 1, 0, 1, 1, 0, 0.97, 0.9925, 0.98]
    model = gj.testlib.load("reliability1", scenarios=1)
    assert cost_and_violation(model, point) == pytest.approx((-0.9434705, 0))


@pytest.mark.parametrize(
    ("name", "probabilities"),
    [
        ("sarawak1", [0.158655, 0.682689, 0.158655]),
        ("tank_continuous", [0.158655, 0.682689, 0.158655]),
        ("pooling_contracts", [0.3, 0.4, 0.3]),
    ],
)
def test_published_grids_have_unequal_probabilities(name, probabilities):
    assert gj.testlib.load(name, scenarios=3).probabilities == pytest.approx(probabilities, abs=1e-6)


def test_the_refinery_takes_the_callers_draws(drawn):
    sulphur = np.full((7, 10), 0.3)
    assert gj.testlib.load("refinery_continuous", sulphur=sulphur, seed=2).scenarios == 7
    assert (drawn["sulphur"] == sulphur).all()
    assert drawn["residue_yield"].std(axis=0).all()


@pytest.mark.parametrize(
    ("name", "rlt", "rows"), [("refinery_continuous", False, 125), ("pooling_contracts", True, 119)]
)
def test_rlt_rows_are_optional(name, rlt, rows):
    model = gj.testlib.load(name, rlt=rlt)
    assert f"{rows} constraints, {CASES[name].scenarios} scenarios" in repr(model)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("pooling9", {}, "unknown case 'pooling9'.*pooling1"),
        ("pooling1", {"rlt": True}, "no option 'rlt'; its options are build_cost"),
        ("pump1", {"types": 3}, "only scenarios and seed"),
        ("pooling1", {"scenarios": 0}, "scenarios must be an integer of at least 1"),
        ("pooling1", {"scenarios": 2.5}, "scenarios"),
        ("pooling1", {"seed": "a"}, "seed"),
        ("pooling1", {"build_cost": np.nan}, "build_cost"),
        ("knapsack", {"items": 0}, "items"),
        ("pooling_contracts", {"rlt": "yes"}, "True or False"),
        ("tank_continuous", {"products": 5}, "3 or 4"),
        ("tank_continuous", {"uncertain_demands": 4}, "between 1 and 3"),
        ("refinery_discrete", {"scenarios": 2, "sulphur": np.ones((3, 10))}, r"\(2, 10\), not \(3, 10\)"),
        ("refinery_discrete", {"sulphur": "high"}, "array of numbers"),
    ],
)
def test_bad_requests_are_named(name, arguments, message):
    with pytest.raises(gj.OptionError, match=message):
        gj.testlib.load(name, **arguments)
