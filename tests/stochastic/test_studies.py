"""Risk on any problem, a plan's score by scenario, starts from results, and confidence limits."""

import math
import pickle

import jax.numpy as jnp
import numpy as np
import pyomo.environ as pyo
import pytest
from jax.scipy.special import xlogy
from workflow_cases import DEMANDS, newsvendor

import gossip_jax as gj
from gossip_jax.model.prices import are_prices

TIGHT = {"rel_gap": 1e-6}
SHARES = np.array([0.1, 0.2, 0.3, 0.25, 0.15])


def costs_of(order):
    return order - 4 * np.minimum(order, DEMANDS)


def risk_of(costs, alpha, weight):
    cvar = min(t + SHARES @ np.maximum(costs - t, 0) / (1 - alpha) for t in costs)
    return (1 - weight) * SHARES @ costs + weight * cvar


def two_structures():
    """A scenario needs a size of `need`, and the last two also pay for its square root."""
    models = {}
    for name, need in {"dry": 1, "mild": 2, "wet": 3, "=flood": 5}.items():
        m = models[name] = pyo.ConcreteModel()
        m.size = pyo.Var(bounds=(0, 9))
        m.used = pyo.Var(bounds=(need, None))
        m.fits = pyo.Constraint(expr=m.used <= m.size)
        m.cost = pyo.Objective(expr=m.size + (pyo.sqrt(m.used) if need > 2 else m.used))
    return gj.from_pyomo(models, first_stage=["size"])


@pytest.mark.parametrize(("maximize", "weight"), [(False, 0.6), (True, 0.6), (True, 1)])
def test_with_risk_finds_the_plan_that_enumeration_does(maximize, weight):
    sign = -1 if maximize else 1
    model, _ = newsvendor(maximize=maximize, probabilities=SHARES)
    averse = gj.with_risk(model, alpha=0.75, weight=weight)
    best, order = min((risk_of(costs_of(order), 0.75, weight), order) for order in DEMANDS)
    result = gj.solve(averse, **TIGHT)
    assert (list(result.first_stage), list(result.recourse)) == (["order"], ["sold"])
    assert (sign * result.objective, result.first_stage["order"]) == pytest.approx((best, order), abs=1e-3)
    assert sign * result.scenario_objectives == pytest.approx(costs_of(order), abs=1e-3)

    other = risk_of(costs_of(40), 0.75, weight)
    assert sign * gj.evaluate(averse, {"order": 40}, **TIGHT).objective == pytest.approx(other)
    started = gj.solve(averse, start={"order": 40}, callback=lambda progress: True)
    assert sign * started.objective <= other + 0.2
    foresight = gj.value_of_perfect_information(averse, solution=result, **TIGHT)
    assert foresight.value == pytest.approx(best - risk_of(-3.0 * np.array(DEMANDS), 0.75, weight), abs=1e-3)
    assert gj.value_of_stochastic_solution(averse, solution=result).value >= 0


def test_with_risk_takes_groups_with_unbounded_costs_and_ordered_sets():
    result = gj.solve(gj.with_risk(two_structures(), 0.75, 1))
    assert result.objective == pytest.approx(5 + math.sqrt(5), rel=1e-3)
    assert result.scenario_objectives == pytest.approx(5 + np.array([1, 2, 3**0.5, 5**0.5]), rel=1e-3)
    m = gj.Model()
    x, y = m.first_stage("x", lb=0, ub=1), m.recourse("y", lb=0, ub=m.parameter("most", [0.5, 3]))
    m.add_sos([x, y])
    m.maximize(x + y)
    averse = gj.with_risk(m, 0.5, 0.9)
    assert gj.solve(averse, start=gj.solve(m)).objective == pytest.approx(1)


@pytest.mark.parametrize(("seed", "weight"), [(0, 0.5), (1, 1)])
def test_weights_on_a_tail_bound_the_risk_of_every_design(seed, weight):
    table = np.random.default_rng(seed).uniform(1, 9, (5, 4))
    m = gj.Model()
    m.probabilities = SHARES
    z = m.first_stage("z", 4, kind="binary")
    y = m.recourse("y", lb=0, ub=9)
    m.add([z.sum() == 1, y >= m.parameter("table", table) @ z])
    m.maximize(-gj.sqrt(y))
    best = min(risk_of(costs, 0.6, weight) for costs in np.sqrt(table.T))
    result = gj.solve(gj.with_risk(m, 0.6, weight))
    assert result.stats.steps["tail_weights"].calls == 1
    assert -result.bound <= best + 1e-9 and -result.objective == pytest.approx(best, rel=1e-3)


def test_with_risk_refuses_what_it_cannot_mean():
    model, cost = newsvendor()
    for arguments in {"alpha": 1}, {"weight": 1.5}, {"weight": "half"}:
        with pytest.raises(gj.OptionError, match=next(iter(arguments))):
            gj.with_risk(model, **arguments)
    with pytest.raises(gj.ModelError, match="already has a CVaR"):
        gj.with_risk(gj.with_risk(model))
    flat = gj.Model()
    flat.minimize(flat.first_stage("x", lb=0))
    with pytest.warns(UserWarning, match="one scenario"):
        gj.with_risk(flat)
    model.minimize(gj.cvar(model, cost, 0.5))
    assert gj.solve(model, start={"order": 25}).first_stage["order"] == pytest.approx(30, abs=0.1)


def test_evaluate_keeps_the_scenarios_that_a_plan_suits():
    score = gj.evaluate(two_structures(), {"size": 4})
    assert (score.status, score.objective) == ("infeasible", None)
    assert score.feasible.tolist() == [True, True, True, False]
    assert score.scenario_objectives == pytest.approx([5, 6, 4 + 3**0.5, np.inf], rel=1e-3)
    assert score.recourse["used"] == pytest.approx([1, 2, 3, np.nan], rel=1e-3, nan_ok=True)
    assert "infeasible  1, with probability 25%: =flood" in str(score)
    averse = gj.evaluate(gj.with_risk(two_structures()), {"size": 4})
    assert averse.scenario_objectives == pytest.approx(score.scenario_objectives, rel=1e-3)
    assert not gj.evaluate(two_structures(), {"size": 0.5}).feasible.any()
    assert gj.evaluate(two_structures(), {"size": 5}).feasible.all()


def test_evaluate_decides_scenarios_that_need_a_search():
    m = gj.Model()
    size = m.first_stage("size", lb=0, ub=4)
    y = m.recourse("y", 2, lb=0, ub=4)
    need = np.linspace(0.1, 2, 40)
    m.add([y.sum() <= size, y[0] * y[1] >= m.parameter("need", need)])
    m.maximize(-y.sum())
    score = gj.evaluate(m, {"size": 2}, rel_gap=1e-5)
    assert score.scenario_objectives == pytest.approx(np.where(need < 1, -2 * need**0.5, -np.inf), rel=1e-3)


def test_a_sweep_starts_from_results_whatever_has_become_of_them():
    m = gj.Model()
    order = m.first_stage("order", lb=0, ub=m.parameter("room", 100))
    sold = m.recourse("sold", lb=m.parameter("least", 0), ub=m.parameter("demand", DEMANDS))
    m.add(sold <= order)
    m.minimize(order - m.parameter("price", 4) * sold)
    first = result = gj.solve(m)
    for name, value, objective in [
        ("price", 2, -30),
        ("room", 15, -15),
        ("least", 18, None),
        ("room", 99, -30),
    ]:
        m.set_parameter(name, value)
        result = gj.solve(m, start=result, **TIGHT)
        assert result.objective == pytest.approx(objective)
    assert gj.solve(m, start=first, node_limit=0).objective <= 60 - 2 * 44 + 1e-6
    assert gj.solve(newsvendor([10, 20])[0], start=first).objective == pytest.approx(-40, rel=1e-3)
    with pytest.raises(gj.OptionError, match="named 'order'"):
        gj.solve(two_structures(), start=first)


COSTS = {  # of a design of each of three kinds, by the price; only the first two are linear in it
    "kinks": lambda price, z: np.array([1, 3, 8]) @ z + (price * np.array([4, 3, 2])) @ z,
    "tiny": lambda price, z: 1e-7 * (np.array([1, 3, 8]) @ z + price / 2 * (np.array([8, 6, 4]) @ z)),
    "convex": lambda price, z: np.array([1, 3, 8]) @ z + 1e-4 * price * price * z[0],
    "inner product": lambda price, z: np.array([1, 3, 8]) @ z + (price * z) @ (price * np.ones(3)) * 1e-4,
}


@pytest.mark.parametrize(
    ("name", "maximize"), [("kinks", False), ("tiny", True), ("convex", False), ("inner product", False)]
)
def test_bounds_carried_along_a_sweep_are_true(name, maximize):
    m = gj.Model()
    z = m.first_stage("z", 3, kind="binary")
    y = m.recourse("y", lb=m.parameter("least", [0, 1]), ub=4)
    m.add(z.sum() == 1)
    unit = 1e-7 if name == "tiny" else 1
    cost = COSTS[name](m.parameter("price", 0), z) + unit * gj.sqrt(y)
    m.maximize(-cost) if maximize else m.minimize(cost)
    sign = -1 if maximize else 1
    result = None
    spared = 0
    for price in np.linspace(0.1, 6, 24)[: None if name in ("kinks", "tiny") else 5]:
        m.set_parameter("price", price)
        result = gj.solve(m, start=result)
        best = min(COSTS[name](price, design) for design in np.eye(3)) + unit / 2
        assert result.status == "optimal" and sign * result.bound <= best * (1 + 1e-12)
        assert sign * result.objective == pytest.approx(best, rel=1e-3)
        spared += result.stats.steps["chords"].successes
    assert spared >= 15 if name in ("kinks", "tiny") else spared == 0
    m.add(z[0] + z[2] == 0)
    m.set_parameter("price", 6.1)
    assert gj.solve(m, start=result).stats.steps["chords"].calls == 0


def test_a_sweep_may_give_a_price_by_scenario_and_then_once_for_all():
    m = gj.Model()
    z = m.first_stage("z", kind="binary")
    m.minimize(m.parameter("price", 0) * z + 50 * (1 - z) + m.parameter("fee", [0, 1]))
    result = None
    for price in range(1, 8):
        m.set_parameter("price", [price, price] if price < 5 else price)
        result = gj.solve(m, start=result)
        assert result.objective == pytest.approx(price + 0.5)


def test_a_parameter_in_a_constraint_is_no_price():
    m = gj.Model()
    x = m.first_stage("x", lb=m.parameter("least", 0), ub=9)
    m.add(x >= m.parameter("need", 1))
    m.minimize(m.parameter("price", 1) * m.parameter("tax", 1) * x)
    found = [are_prices(m, names) for names in (["price"], ["least"], ["need"], ["price", "tax"])]
    assert found == [True, False, False, False]


def test_a_problem_prints_in_a_line_and_pickles():
    m = gj.Model("deep")
    x = total = m.first_stage("x", lb=1, ub=2)
    for _ in range(2000):
        total = total + 0.5
    m.minimize(
        total
        + gj.apply(lambda x, d: xlogy(x - 1, d * x) + jnp.fmax(jnp.log(x), 0), x, m.parameter("d", [1, 2]))
    )
    for problem in gj.with_risk(m), two_structures():
        again = pickle.loads(pickle.dumps(problem))
        assert repr(again) == repr(problem) and len(repr(problem)) < 120
        result = gj.solve(again)
        assert (result.objective, list(result.first_stage)) == (
            gj.solve(problem).objective,
            list(result.first_stage)[:1],
        )


def sampled(scenarios, seed, maximize=False):
    """With uniform demand up to 100, an order x costs x**2 / 50 - 3 x, which is least at 75."""
    return newsvendor(np.random.default_rng(seed).uniform(0, 100, scenarios), maximize)[0]


@pytest.mark.parametrize("maximize", [False, True])
def test_confidence_limits_hold_the_true_cost_and_gap(maximize):
    found = gj.confidence(lambda n, seed: sampled(n, seed, maximize), {"order": 50}, 100, 8, level=0.99)
    assert found.lo < (100 if maximize else -100) < found.hi < found.lo + 25
    assert 12.5 < found.gap < 20
    assert "99% confidence" in str(found) and len(found.objectives) == 8


def test_confidence_repeats_on_any_threads_and_widens_when_cut_short():
    one, two = (gj.confidence(sampled, {"order": 50}, 30, 4, threads=threads) for threads in (1, 2))
    assert (one.gap, one.lo, one.hi) == (two.gap, two.lo, two.hi)
    short = gj.confidence(sampled, {"order": 50}, 30, 4, node_limit=1)
    assert np.all(short.bounds <= one.bounds + 1e-6) and np.all(short.objectives >= one.objectives - 1e-6)
    stopped = gj.confidence(sampled, {"order": 50}, 30, 4, callback=lambda progress: True)
    assert (stopped.gap, stopped.lo, stopped.hi) == (math.inf, -math.inf, math.inf)
    assert "interrupted" in stopped.message


@pytest.mark.parametrize("plan", [[0, 1, 1], [1, 1, 1]])
def test_a_batch_proves_what_each_sample_does_alone(plan):
    models = []

    def plant(scenarios, seed):
        rng = np.random.default_rng(seed)
        m = gj.Model()
        build = m.first_stage("build", 3, kind="binary")
        feed = m.recourse("feed", 3, lb=0, ub=9)
        demand = m.parameter("demand", np.append(7, rng.uniform(1, 7, scenarios - 1)))
        m.probabilities = rng.dirichlet(np.ones(scenarios))
        m.add([feed <= [4, 6, 9] * build, feed.sum() >= demand])
        m.maximize(-1e-5 * (build @ [1, 1.5, 4] + gj.sqrt(feed) @ [seed % 2 + 2, 3, 1.5]))  # two structures
        models.append(m)
        return m

    found = gj.confidence(plant, {"build": plan}, 6, 6)
    scores = [gj.evaluate(m, {"build": plan}, **TIGHT).objective for m in models[1:]]
    optima = np.array([gj.solve(m, **TIGHT).objective for m in models[1:]])
    assert found.objectives == pytest.approx(scores, rel=1e-3)
    assert found.bounds == pytest.approx(optima, rel=2e-3) and np.all(found.bounds >= optima - 1e-12)


def test_confidence_in_a_risk_and_in_a_plan_that_fails():
    found = gj.confidence(lambda n, seed: gj.with_risk(sampled(n, seed), 0.5, 1), {"order": 50}, 100, 6, 0.99)
    assert found.lo < -50 < found.hi and found.gap > 6.25  # x**2 / 25 - 3 x, which is least at 37.5

    def strict(scenarios, seed):
        m = gj.Model()
        m.add(m.first_stage("size") >= m.parameter("need", np.random.default_rng(seed).random(scenarios)))
        return m

    found = gj.confidence(strict, {"size": 0.5}, 20, 3)
    assert found.gap == found.lo == math.inf and "infeasible in 3" in found.message


def test_a_threshold_above_a_sample_s_costs_is_not_lowered_to_them():
    tables = []

    def exposed(scenarios, seed):
        tables.append(np.random.default_rng(seed).random(scenarios))
        m = gj.Model()
        m.minimize(m.parameter("loss", tables[-1]) - m.first_stage("cover", lb=0, ub=1))
        return gj.with_risk(m, 0.9, 1)

    found = gj.confidence(exposed, {"cover": 0}, 4, 5)
    pilot, *samples = tables
    assert min(map(max, samples)) < pilot.max()
    expected = [pilot.max() + np.maximum(losses - pilot.max(), 0).mean() / 0.1 for losses in samples]
    assert found.objectives == pytest.approx(expected, rel=1e-3)


def test_confidence_names_bad_arguments():
    for arguments in {"replications": 1}, {"level": 95}, {"scenarios": 0}, {"seed": 0.5}, {"start": {}}:
        with pytest.raises(gj.OptionError, match=next(iter(arguments))):
            gj.confidence(sampled, {"order": 50}, **arguments)
    with pytest.raises(gj.ModelError, match="build must return"):
        gj.confidence(lambda n, seed: None, {"order": 50})
    with pytest.warns(UserWarning, match="use its seed"):
        gj.confidence(lambda n, seed: sampled(n, 0), {"order": 50}, 5, 2)


def test_constraints_across_scenarios_are_honoured_or_refused():
    def reliable(scenarios=5, seed=0):
        m = gj.Model()
        size = m.first_stage("size", lb=0, ub=100)
        made = m.recourse("made", lb=0, ub=100)
        m.add(made <= size)
        share = gj.probability(made >= m.parameter("demand", DEMANDS))
        m.add(share >= m.parameter("service", 0.8), name="service")
        m.minimize(size + made)
        return m, share

    m, share = reliable()
    result = gj.solve(m)
    assert (result.objective, result.value(share)) == pytest.approx((92, 0.8), rel=1e-3)
    averse = pickle.loads(pickle.dumps(gj.with_risk(m, 0.8, 1)))
    assert gj.solve(averse, start=result).objective == pytest.approx(120, rel=1e-3)
    assert gj.evaluate(m, {"size": 55}).status == "infeasible"
    m.set_parameter("service", 0.6)
    assert gj.solve(m, start=result).objective == pytest.approx(70, rel=1e-3)
    with pytest.raises(gj.ModelError, match="such as service"):
        gj.confidence(lambda n, seed: m, {"size": 60})
