"""Small library cases against the brackets that SCIP 10 proved on their extensive forms."""

from dataclasses import replace

import numpy as np
import pytest
from sketches import native
from solving_cases import DISCRETE, MIXED, assert_solved, by_grid

import gossip_jax as gj
from gossip_jax.methods.dual_bound import dual_bound
from gossip_jax.methods.presets import STEP_NAMES
from gossip_jax.model import as_problem

# case, scenarios, bound, objective, methods
REFERENCES = [
    ("pooling1", 3, -274.681532, -274.681532, "ngbd lr mlr extensive"),
    ("pooling1", 9, -375.635129, -375.632614, "auto"),
    ("reliability1", 8, -0.94667775, -0.94667775, "ngbd lr mlr extensive"),
    ("pump1", 2, 129004.0146, 129004.0146, "ngbd"),
    ("sarawak1", 2, -32330.3859, -32329.4049, "ngbd"),
    ("trimloss1", 1, 19.6, 19.6, "auto"),
    ("tank_continuous", 1, 1.26864371, 1.26864371, "auto lr mlr"),
    ("refinery_continuous", 1, -22262.8763, -22262.8762, "auto lr mlr"),
    ("pooling_contracts", 1, -1672.33852, -1672.33852, "auto mlr"),
]


@pytest.mark.parametrize(
    ("case", "scenarios", "bound", "objective", "method"),
    [(*row[:4], method) for row in REFERENCES for method in row[4].split()],
)
def test_reference_optimum(case, scenarios, bound, objective, method):
    result, slack = gj.solve(gj.testlib.load(case, scenarios=scenarios), method), 2e-6 * abs(objective)
    assert result.status == "optimal" and result.gap <= 1e-3
    assert result.objective >= bound - slack
    assert max(step.bound for step in result.history) <= objective + slack
    assert result.objective == pytest.approx(result.probabilities @ result.scenario_objectives, rel=1e-12)


def test_mlr_is_at_least_as_strong_as_lr_at_equal_multipliers():
    sketch = replace(MIXED, objective=f"{MIXED.objective} + 3*cos(2*b + d)")
    problem, rng, gains = as_problem(native(sketch)), np.random.default_rng(0), []
    for size in (0, 0.5, 2):
        multipliers = size * rng.normal(size=(3, 2))
        multipliers -= MIXED.weights @ multipliers
        lr, mlr = (
            dual_bound(problem, *problem.first_stage_bounds, m, 1e-4, multipliers) for m in ("lr", "mlr")
        )
        assert lr - 1e-4 <= mlr <= by_grid(sketch)
        gains.append(mlr - lr)
    assert max(gains) > 0.1


def test_derived_rlt_rows_raise_the_refinerys_bound():
    model = gj.testlib.load("refinery_continuous", scenarios=1, rlt=False)
    plain, derived = (gj.solve(model, "extensive", node_limit=2, rlt=rlt).bound for rlt in (False, True))
    assert plain + 0.01 * abs(plain) < derived <= -22262.87


def test_lp_bounds_lie_between_intervals_and_the_truth():
    model, lo, hi = native(MIXED), np.array([[0, 0], [2, 1], [0, 0]]), np.array([[2, 3], [2, 1], [0, 0.1]])
    lp, interval = (gj.lower_bounds(model, lo, hi, scheme=scheme) for scheme in ("lp", "interval"))
    assert lp.shape == (3, 3) and np.all(lp >= interval - 1e-9) and np.all(lp[0] > interval[0] + 1)
    y = np.linspace(0, 4, 4001)[:, None]
    d = np.array(MIXED.data["d"])
    truth = np.where((y <= d + 2) & (1 + y >= d), 5 - y + 0.3 * (y - d) ** 2, np.inf).min(axis=0)
    assert np.all(lp[1] <= truth) and np.all(lp[1] > truth - 1e-3)
    assert np.isinf(lp[2]).tolist() == [False, False, True]


@pytest.mark.parametrize(("sketch", "method"), [(DISCRETE, "ngbd"), (MIXED, "lr"), (MIXED, "mlr")])
def test_other_settings_agree_and_take_effect(sketch, method):
    def solved(**options):
        result = gj.solve(native(sketch), method, rel_gap=1e-5, **options)
        assert_solved(sketch, result)
        return result

    thesis = solved(preset="thesis").stats.steps
    assert thesis["fbbt"].calls > 0 == thesis["benders"].calls
    assert (thesis["abt"].calls > 0) == (method == "mlr")

    start = dict.fromkeys(sketch.first, 1)
    first = next(p.objective for p in solved(start=start).history if p.objective is not None)
    assert first == pytest.approx(gj.evaluate(native(sketch), start).objective, rel=1e-3)


@pytest.mark.parametrize(("sketch", "method"), [(DISCRETE, "ngbd"), (MIXED, "lr")])
@pytest.mark.parametrize("on", [True, False])
def test_tightening_on_and_off_agree(sketch, method, on):
    options = {"preset": "thesis", "benders": method == "lr", "off": "two_stage_nlp"}
    result = gj.solve(native(sketch), method, rel_gap=1e-5, tightening=on, **options)
    assert_solved(sketch, result)
    assert (result.stats.steps["obbt"].calls > 0) == on


@pytest.mark.parametrize(("sketch", "method"), [(DISCRETE, "ngbd"), (MIXED, "lr")])
def test_scip_as_the_subsolver(sketch, method):
    pytest.importorskip("pyscipopt")
    result = gj.solve(
        native(sketch), method, rel_gap=1e-5, subsolver="scip", off=set(STEP_NAMES) - {"scip_solver"}
    )
    assert_solved(sketch, result)
    assert result.stats.counts["delegated solves"] > 0
