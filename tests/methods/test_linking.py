"""Constraints across scenarios, with the scenarios decomposed, against answers in closed form."""

import itertools

import numpy as np
import pytest
from engines import backend_for
from presolve_checks import split

import gossip_jax as gj
from gossip_jax.methods.linking import rival, search
from gossip_jax.methods.linking.cells import Cell
from gossip_jax.methods.linking.tightening import quantile_cut, tightened
from gossip_jax.methods.state import Scenarios
from gossip_jax.model import as_problem
from gossip_jax.runtime.schedule import Schedule
from gossip_jax.solvers.scip_baseline import solve_extensive

COUNT = 60
DEMAND = np.random.default_rng(0).uniform(50, 150, COUNT)
PRICE = np.array([10.0, 12.0])


def assert_optimum(result, optimum):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1.01e-3)
    assert max(step.bound for step in result.history) <= optimum + 1e-9 * abs(optimum)


def plants(level=0.9, probabilities=None):
    """Two plants of concave cost, and the optimum: the cheaper one is built to its limit of 100 first."""
    m = gj.Model()
    size = m.first_stage("size", 2, 0, 100)
    made = m.recourse("made", 2, 0, 100)
    m.add(made <= size)
    m.add(gj.probability(made.sum() >= m.parameter("demand", DEMAND)) >= level, name="service")
    m.minimize(PRICE @ size**0.6)
    m.probabilities = probabilities
    needed = np.quantile(DEMAND, min(level, 1), weights=m.probabilities, method="inverted_cdf")
    return m, PRICE @ np.array([100, needed - 100]) ** 0.6


def lines(limit, count=COUNT):
    """Whole lines of 40 units, and overtime of concave cost. `limit` takes the model and the shortfall."""
    m = gj.Model()
    number = m.first_stage("lines", lb=0, ub=4, kind="integer")
    overtime = m.recourse("overtime", lb=0, ub=30)
    shortfall = m.recourse("shortfall", lb=0)
    m.add(40 * number + overtime + shortfall >= m.parameter("demand", DEMAND[:count]))
    m.add(limit(m, shortfall), name="limit")
    m.minimize(9 * number + gj.sqrt(overtime))
    return m


def least_overtime_cost(needs, total):
    """A concave cost is least if the neediest scenarios take all that they can, and one other the rest."""
    caps = np.sort(np.clip(needs, 0, 30))[::-1]
    taken = np.clip(total - (np.cumsum(caps) - caps), 0, caps)
    return np.sqrt(taken).sum() if taken.sum() >= total - 1e-9 else np.inf


def best_lines(most, count=COUNT):
    """The optimum of `lines` with a mean shortfall of at most so much."""
    needs = [np.maximum(DEMAND[:count] - 40 * number, 0) for number in range(5)]
    return min(9 * k + least_overtime_cost(x, x.sum() - most * count) / count for k, x in enumerate(needs))


@pytest.mark.parametrize("weights", [None, np.arange(1, COUNT + 1) / (COUNT * (COUNT + 1) / 2)])
def test_a_chance_constraint_asks_for_a_quantile(weights):
    m, optimum = plants(probabilities=weights)
    result = gj.solve(m, "lr")
    assert_optimum(result, optimum)
    assert m.probabilities @ (result.recourse["made"].sum(axis=1) >= DEMAND - 1e-4) >= 0.9 - 1e-12


def test_a_joint_chance_constraint_drops_the_best_scenarios():
    demand = np.random.default_rng(1).uniform(1, 9, (20, 2))
    m = gj.Model()
    size = m.first_stage("size", 2, 0, 10)
    m.add(gj.probability(size >= m.parameter("demand", demand)) >= 0.85)
    m.minimize(PRICE @ size**0.6)
    kept = np.array(list(itertools.combinations(range(20), 17)))
    assert_optimum(gj.solve(m, "lr"), np.min(demand[kept].max(axis=1) ** 0.6 @ PRICE))


@pytest.mark.parametrize(("method", "count"), [("auto", COUNT), ("lr", COUNT), ("ngbd", 6)])
def test_an_expectation_is_met_at_least_cost(method, count):
    result = gj.solve(lines(lambda m, short: gj.expectation(short) <= 9, count), method)
    assert_optimum(result, best_lines(9, count))
    assert result.recourse["shortfall"].mean() <= 9 + 1e-5


@pytest.mark.parametrize(("method", "closer"), [("lr", "lr"), ("auto", "extensive")])
def test_a_duality_gap_is_closed_by_splitting_shares_or_by_one_tree(method, closer, monkeypatch):
    """A knapsack across the scenarios, in which no price is right and the first stage has little say."""
    monkeypatch.setattr(search, "choose_method", lambda *given: "lr")  # the tree is then only a rival
    monkeypatch.setattr(rival, "_TURN", 1)
    rng = np.random.default_rng(0)
    worth, weight = rng.uniform(1, 5, (2, 7))
    m = gj.Model()
    m.probabilities = p = np.append(0, rng.dirichlet(np.ones(6)))
    extra = m.first_stage("extra", kind="binary")
    taken = m.recourse("taken", lb=0, ub=2, kind="integer")
    m.add([taken <= 1 + extra, gj.expectation(m.parameter("weight", weight) * taken) <= 3])
    m.minimize(extra / 100 - m.parameter("worth", worth) * gj.sqrt(taken + extra))
    plans = np.array(list(itertools.product(range(2), *[range(3)] * 7)))
    x, y = plans[:, :1], plans[:, 1:]
    fits = np.all(y <= 1 + x, axis=1) & (weight * y @ p <= 3)
    result = gj.solve(m, method)
    assert_optimum(result, np.min((x / 100 - worth * np.sqrt(y + x))[fits] @ p))
    assert result.method == closer


def test_a_cvar_and_an_expectation_agree_with_scip():
    pytest.importorskip("pyscipopt")
    m = lines(
        lambda m, short: [gj.cvar(m, short, 0.75, bounds=(0, 150)) <= 25, gj.expectation(short) <= 8], 8
    )
    peer = solve_extensive(as_problem(m), rel_gap=1e-7)
    result = gj.solve(m, "mlr")
    assert result.status == "optimal" and result.objective == pytest.approx(peer.objective, rel=1.01e-3)
    assert np.sort(result.recourse["shortfall"])[-2:].mean() <= 25 + 1e-4


@pytest.mark.parametrize("method", ["lr", "extensive"])
def test_an_impossible_limit_is_named(method):
    for m, name in (plants(level=1.01)[0], "service"), (lines(lambda m, x: gj.expectation(x) <= -1), "limit"):
        result = gj.solve(m, method)
        assert result.status == "infeasible" and f"across scenarios ({name})" in result.message


def test_prices_prove_that_limits_contradict_each_other():
    m = lines(lambda m, x: [gj.expectation(x) <= 5, gj.expectation(gj.sqrt(x)) >= 3])
    assert gj.solve(m, "ngbd").status == "infeasible"


def test_an_expression_without_a_range_is_left_to_the_extensive_form():
    m = gj.Model()
    x = m.recourse("x")
    m.add(gj.expectation(x) >= 1, name="floor")
    m.minimize(m.parameter("weight", np.ones(20)) * x)
    assert gj.solve(m).objective == pytest.approx(1)
    with pytest.raises(gj.ModelError, match="method 'lr' cannot take constraint floor"):
        gj.solve(m, "lr")
    m.minimize(m.parameter("other", np.arange(20)) * x)
    assert gj.solve(m).status == "unbounded"


def test_questions_about_plans_keep_the_limit():
    m = lines(lambda m, short: gj.expectation(short) <= 9)
    needs = np.maximum(DEMAND - 80, 0)
    cost = 18 + least_overtime_cost(needs, needs.sum() - 9 * COUNT) / COUNT
    assert gj.evaluate(m, {"lines": 2}).objective == pytest.approx(cost, rel=1.01e-3)
    assert "(limit)" in gj.evaluate(m, {"lines": 1}).message
    foresight = gj.value_of_perfect_information(m, rel_gap=0.01).results["wait_and_see"]
    assert foresight.recourse["shortfall"].mean() <= 9 + 1e-5
    plan = gj.value_of_stochastic_solution(m).results["mean_value"]
    assert plan.recourse["shortfall"] == pytest.approx([9], abs=1e-4)


def test_the_analysis_refuses_and_lower_bounds_hold():
    m, optimum = plants()
    with pytest.raises(
        gj.ModelError, match="analysis cannot take constraints across scenarios, such as service"
    ):
        gj.analysis.convergence_order(m, {"size": [1, 1]})
    assert gj.lower_bounds(m, [100, 0], [100, 100]).mean() <= optimum


def test_a_checkpoint_resumes_and_knows_its_limit(tmp_path):
    path = tmp_path / "state.json"
    m = lines(lambda m, short: gj.expectation(short) <= 9, 6)
    first = gj.solve(m, "ngbd", checkpoint=path, rel_gap=0.02)
    resumed = gj.solve(m, "ngbd", checkpoint=path, node_limit=0)
    assert (resumed.objective, resumed.bound) == pytest.approx((first.objective, first.bound))
    final = gj.solve(m, "ngbd", checkpoint=path)
    assert_optimum(final, best_lines(9, 6))
    final.save(tmp_path / "result.json")
    assert gj.Result.load(tmp_path / "result.json").objective == final.objective
    for limit in (lambda m, x: gj.expectation(x) <= 8), (lambda m, x: gj.expectation(x) == 9):
        with pytest.raises(gj.StorageError, match="another model"):
            gj.solve(lines(limit, 6), checkpoint=path)


@pytest.mark.parametrize("nodes", [1, 30, 300, 1000])
def test_a_solve_that_is_cut_short_tells_the_truth(nodes):
    result = gj.solve(lines(lambda m, short: gj.expectation(short) <= 9), node_limit=nodes)
    assert result.bound <= best_lines(9) + 1e-9
    assert result.objective is None or result.recourse["shortfall"].mean() <= 9 + 1e-5


def test_a_flat_chance_constraint_is_found():
    m = gj.Model()
    size = m.first_stage("size", 2, 0, 100)
    made = m.first_stage("made", (COUNT, 2), 0, 100)
    missed = m.first_stage("missed", COUNT, kind="binary")
    m.add([made <= size, made.sum(axis=1) >= DEMAND * (1 - missed)])
    m.add(missed.mean() <= 0.1, name="service")
    m.minimize(PRICE @ size**0.6)
    result = gj.solve(m)
    assert_optimum(result, plants()[1])
    assert "Found 60 blocks" in result.message and "and 1 constraint (service)" in result.message
    assert result.first_stage["missed"].sum() <= 6


def test_a_flat_expectation_is_found_in_any_spelling():
    m = gj.Model()
    number = m.first_stage("lines", lb=0, ub=4, kind="integer")
    overtime, shortfall = m.first_stage("overtime", COUNT, 0, 30), m.first_stage("shortfall", COUNT, 0)
    total = shortfall.sum()
    m.add(40 * number + overtime + shortfall >= DEMAND)
    m.add([9 + number >= total / COUNT + number, total <= 1000 + gj.exp(number)])
    m.minimize(9 * number + gj.sqrt(overtime).mean())
    assert len(split(m).problem.links.names) == 2
    assert_optimum(gj.solve(m), best_lines(9))


def test_a_share_that_follows_from_the_first_stage_keeps_its_own_column():
    m = gj.Model()
    on = m.first_stage("on", kind="binary")
    m.add(gj.expectation(m.parameter("weight", [0.8, 1.0]) * on) >= 0.85)
    m.minimize(on * gj.exp(m.recourse("x", lb=0, ub=1)))
    assert gj.solve(m, "extensive", space="reduced").objective == pytest.approx(1)


@pytest.mark.parametrize("seed", range(4))
def test_quantiles_cut_off_no_feasible_first_stage(seed):
    rng = np.random.default_rng(seed)
    yields, weights = rng.uniform(0.7, 1, (COUNT, 2)), rng.integers(0, 2 + 2 * seed, COUNT)
    m = gj.Model()
    size, made = m.first_stage("size", 2, 0, 100), m.recourse("made", 2, 0, 100)
    m.add(
        [
            made <= size,
            gj.probability(m.parameter("yields", yields) @ made >= m.parameter("d", DEMAND)) >= 0.8,
        ]
    )
    m.probabilities = weights / weights.sum()
    points = rng.uniform(40, 100, (20_000, 2))
    feasible = points[(points @ yields.T >= DEMAND) @ m.probabilities >= 0.8 - 1e-12]
    with backend_for(threads=1) as backend:
        scenarios = Scenarios(as_problem(m), backend, Schedule([], backend.runtime))
        region = tightened(scenarios, Cell.of(*m.first_stage_bounds))
        slope, level = quantile_cut(scenarios, region, region.lo)
    assert np.all(feasible >= region.lo) and np.all(region.lo >= feasible.min(axis=0) - 3)
    assert slope @ region.lo < level <= np.min(feasible @ slope)


def test_many_limits_get_a_plan():
    demand = np.random.default_rng(0).uniform(5, 15, (40, 5))
    m = gj.Model()
    made = m.recourse("made", 5, 0, m.parameter("demand", demand))
    m.add([made.sum() <= 48, gj.expectation(made) >= 0.85 * demand.mean(axis=0)])
    m.minimize((made**0.7).sum())
    result = gj.solve(m, "lr", rel_gap=0.02)
    assert result.status == "optimal" and np.all(
        result.recourse["made"].mean(axis=0) >= 0.8499 * demand.mean(axis=0)
    )
