"""Finding the scenarios in flat models."""

from dataclasses import replace

import numpy as np
import pytest
from presolve_checks import split

import gossip_jax as gj
from gossip_jax.model import as_problem

TIGHT = {"rel_gap": 1e-4, "time_limit": 120}


def data(count, seed=0):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(1, 3, count)
    return rng.uniform(2, 6, count), weights / weights.sum()


def recourse(lines, flow, quality, demand):
    """A scenario's rows and cost."""
    rows = [flow[0] <= 4 * lines[0], flow[1] <= 3 * lines[1], flow[0] * quality + flow[1] >= demand]
    return rows, 3 * lines[0] + 2 * lines[1] + flow[0] + 1.5 * flow[1] + 2 * quality**2


def staged(count):
    (demand, probabilities), m = data(count), gj.Model()
    lines, permit = m.first_stage("lines", 2, 0, 2, "integer"), m.first_stage("permit", kind="binary")
    flow, quality = m.recourse("flow", 2, 0, 8), m.recourse("quality", lb=0.5, ub=1)
    rows, cost = recourse(lines, flow, quality, m.parameter("demand", demand))
    m.probabilities = probabilities
    m.add([*rows, lines.sum() <= 1 + 3 * permit])
    m.minimize(cost + permit)
    return m


def flat(count, copies=False, shuffle=False, objvar=None, maximize=False):
    """The extensive form of `staged`. With `shuffle`, its variables and rows are in a random order."""
    (demand, probabilities), m, rng = data(count), gj.Model(), np.random.default_rng(1)
    mix = (lambda items: [items[k] for k in rng.permutation(len(items))]) if shuffle else list
    declared = [(f"line{j}_{s}", 0, 2, "integer") for s in range(count if copies else 1) for j in range(2)]
    declared += [(f"flow{j}_{s}", 0, 8, "continuous") for s in range(count) for j in range(2)]
    declared += [(f"quality_{s}", 0.5, 1, "continuous") for s in range(count)] + [("permit", 0, 1, "binary")]
    x = {name: m.first_stage(name, (), *rest) for name, *rest in mix(declared)}
    rows, total = [x["line0_0"] + x["line1_0"] <= 1 + 3 * x["permit"]], x["permit"]
    for s in range(count):
        lines = [x[f"line{j}_{s * copies}"] for j in range(2)]
        own, cost = recourse(lines, [x[f"flow{j}_{s}"] for j in range(2)], x[f"quality_{s}"], demand[s])
        rows += own + [lines[j] == x[f"line{j}_{s - 1}"] for j in range(2) if copies and s]
        total = total + probabilities[s] * cost
    if objvar:
        part, whole = m.first_stage("part", (), *objvar), m.first_stage("objvar")
        rows, total = [*rows, 2 * part == 2 * total - 2, whole >= part + 1], whole
    m.add(mix(rows))
    m.maximize(-total) if maximize else m.minimize(total)
    return m


def assert_solves(model, result, optimum):
    problem = as_problem(model)
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, rel=3e-4)
    assert list(result.first_stage) == [x.name for x in problem.first_stage] and not result.recourse
    assert result.probabilities.tolist() == [1] and result.scenario_objectives.tolist() == [result.objective]
    point = np.concatenate([values.ravel() for values in result.first_stage.values()])
    (cost,), (violation,) = problem.groups[0].check(np.zeros(1, int), point[None])
    assert violation <= 1e-6 and cost == pytest.approx(abs(result.objective))


@pytest.fixture(scope="module")
def optimum():
    return gj.solve(staged(8), **TIGHT).objective


@pytest.mark.parametrize(
    "options",
    [{}, {"copies": True, "shuffle": True}, {"objvar": (None, None), "maximize": True}, {"objvar": (0, 1e3)}],
)
def test_a_flat_model_is_solved_as_its_scenarios(options, optimum):
    result = gj.solve(m := flat(8, **options), **TIGHT)
    assert "Found 8 blocks of 1 structure, linked by 3 variables" in result.message
    assert result.stats.steps["blocks"].successes == 1
    assert_solves(m, result, -optimum if options.get("maximize") else optimum)


@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.parametrize("copies", [False, True])
def test_the_scenarios_and_their_probabilities_are_recovered(copies, shuffle):
    problem = split(flat(40, copies, shuffle)).problem
    (group,) = problem.groups
    assert group.tape.inputs == 6 and problem.first_stage_integer.tolist() == [True] * 3
    assert len(group.rows.values) == 1  # the rows line up, so all scenarios share their coefficients
    assert np.sort(problem.probabilities) == pytest.approx(np.sort(data(40)[1]))


def test_a_bound_on_the_objective_variable_still_holds(optimum):
    m = flat(8, objvar=(optimum + 1, None))
    assert split(m) is not None
    assert_solves(m, gj.solve(m, **TIGHT), optimum + 2)


def test_start_evaluate_and_checkpoints(optimum, tmp_path):
    m = flat(8, copies=True)
    best = gj.solve(m, checkpoint=tmp_path / "split.json", **TIGHT)
    assert gj.evaluate(m, best.first_stage).objective == pytest.approx(best.objective)
    found = split(m, start=np.array(list(best.first_stage.values())))
    assert found.start.tolist() == [best.first_stage[name] for name in ("line0_0", "line1_0", "permit")]
    assert_solves(m, gj.solve(m, start=best.first_stage, **TIGHT), optimum)
    assert_solves(m, gj.solve(m, checkpoint=tmp_path / "split.json", node_limit=1, **TIGHT), optimum)

    whole = gj.solve(m, off=["blocks"], checkpoint=tmp_path / "flat.json", node_limit=5, **TIGHT)
    resumed = gj.solve(m, checkpoint=tmp_path / "flat.json", node_limit=1, **TIGHT)
    assert "Found" not in whole.message + resumed.message and resumed.bound >= whole.bound > -np.inf


def test_a_hint_overrides_the_search():
    problem = as_problem(flat(8, copies=True))
    hinted = split(replace(problem, stage_hint=("line0_3", "line1_5"))).problem
    assert len(hinted.first_stage_integer) == 2 and hinted.scenarios == 9  # the permit is a block
    assert split(replace(problem, stage_hint=("line0_3",))) is None


def test_independent_parts_and_terms_of_the_first_stage_alone():
    m, centres = gj.Model(), np.linspace(0, 1, 12)
    x, y = m.first_stage("x", lb=0, ub=1), m.first_stage("y", 12, lb=0, ub=2)
    m.first_stage("unused", lb=1.5, ub=4, kind="integer")
    m.add(y >= x + centres)
    m.add(x**2 + centres * x <= 2)
    m.minimize(((x - centres) ** 2).sum() + (y**2).sum() + 1)
    result = gj.solve(m, "lr", **TIGHT)
    assert "Found 36 blocks of 3 structures" in result.message
    assert_solves(m, result, 2 * (centres**2).sum() + 1)


def test_models_that_stay_whole():
    chain, linear = gj.Model(), gj.Model()
    x = chain.first_stage("x", 40, lb=0, ub=1)
    chain.add(x.sum() >= 3)
    chain.minimize((x[1:] * x[:-1]).sum())
    size, y = linear.first_stage("size", lb=0, ub=9), linear.first_stage("y", 40, lb=0, ub=9)
    linear.add(y + size >= np.arange(40) / 5)
    linear.minimize(9 * size + y.sum())
    assert split(chain) is split(linear) is split(staged(1)) is None
    assert split(linear, wanted=True).problem.scenarios == 40
