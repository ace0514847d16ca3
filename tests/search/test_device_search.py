"""Whole steps of branch-and-bound in the accelerator form, run on a CPU."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from sketches import Sketch, evaluate, faults, native

import gossip_jax as gj
from gossip_jax.decomposition.presets import STEP_NAMES
from gossip_jax.model import as_problem
from gossip_jax.runtime.devices import FORM_VARIABLE
from gossip_jax.spatial.branching.pseudocosts import Brancher
from gossip_jax.spatial.device import cuts, kernel, turn
from gossip_jax.spatial.lifting import lift
from gossip_jax.spatial.tree_batch import TreeBatch

SADDLES = Sketch(
    "x*y - 1.3*y*z + d*z*w - w*x + 0.4*(x - d)**2 + 0.2*k*y",
    {"x": (-2, 3), "y": (-3, 2), "z": (-2, 2), "w": (-1, 3), "k": (0, 3)},
    ["x*z + y*w >= 0.5 - 0.4*k", "x + y + z + w <= d", "x*w + k <= 3.5"],
    first=["x"],
    integer=["k"],
    data={"d": [0.6, 1.1, 1.9]},
)
ALONE = replace(SADDLES, data={"d": [1.1]})
OTHERS = tuple(set(STEP_NAMES) - {"device_search", "successive_lp"})
OPTIONS = {"lp_engine": "jax", "rel_gap": 1e-5, "off": OTHERS}


@pytest.fixture(autouse=True)
def accelerator(monkeypatch):
    monkeypatch.setenv(FORM_VARIABLE, "gpu")


def assert_solved(sketch, result):
    """Against the plain search on the host, with no kernel."""
    plain = gj.solve(native(sketch), "extensive", rel_gap=1e-5, lp_engine="highs", off=("device_search",))
    assert result.status == plain.status == "optimal" and not faults(sketch, result, plain.objective)


def test_one_tree_closes_at_the_optimum_in_many_steps_to_a_turn():
    result = gj.solve(native(ALONE), **OPTIONS)
    assert_solved(ALONE, result)
    step = result.stats.steps["device_search"]
    assert step.successes > 0 and result.stats.nodes > 4 * step.calls
    assert 0 < result.stats.lane_fill < 1


def test_scenarios_with_multipliers_close_at_the_optimum():
    result = gj.solve(native(SADDLES), "lr", **OPTIONS | {"rel_gap": 1e-3})
    assert_solved(SADDLES, result)
    assert result.stats.steps["device_search"].successes > 0


def test_no_feasible_point_is_lost_between_turns(monkeypatch):
    rng, checked, put_back = np.random.default_rng(0), [], TreeBatch.replace
    lo, hi = np.array(list(ALONE.variables.values()), float).T
    points = rng.uniform(lo, hi, (200_000, 5))
    points[:, :4] = np.where(rng.random((len(points), 4)) < 0.2, hi[:4], points[:, :4])
    points[:, 4] = points[:, 4].round()
    cost, violation = evaluate(ALONE, dict(zip(ALONE.variables, points.T, strict=True)) | {"d": 1.1})
    order = np.flatnonzero(violation <= 0)
    order = order[np.argsort(cost[order])][:3000]
    points, cost = points[order], cost[order]

    def watched(batch, *arguments):
        put_back(batch, *arguments)
        nodes = batch.store.slots.take(batch.store.open)
        inside = (nodes.lo[:, None, :5] <= points) & (points <= nodes.hi[:, None, :5])
        covered = (inside.all(axis=2) & (nodes.bound[:, None] <= cost)).any(axis=0)
        assert np.all(covered | (batch.floor[0] <= cost))
        checked.append((len(nodes.tree), np.sum(cost < batch.floor[0])))

    monkeypatch.setattr(TreeBatch, "replace", watched)
    monkeypatch.setattr("gossip_jax.spatial.incumbents.Incumbents.offer", lambda *arguments: False)
    gj.solve(native(ALONE), **OPTIONS, node_limit=1500)
    assert max(nodes for nodes, below in checked if below == len(cost)) > 100


def test_the_course_does_not_depend_on_the_clock(monkeypatch):
    results = []
    for seconds in 0.0, 1e6:
        monkeypatch.setattr(turn, "_CALL", seconds)
        results.append(gj.solve(native(ALONE), **OPTIONS))
    assert len({(r.stats.nodes, r.objective, r.bound) for r in results}) == 1


@pytest.mark.parametrize("limit", [2, 7, 20])
def test_the_node_limit_holds(limit):
    result = gj.solve(native(ALONE), **OPTIONS, node_limit=limit)
    assert result.status == "node_limit" and limit - 2 <= result.stats.nodes <= limit


def test_a_turn_ends_between_calls_when_time_is_up(monkeypatch):
    gj.solve(native(ALONE), **OPTIONS)
    run, late = turn._run, []

    def interrupted(compiled, budget, rates, trees, terms, table):
        budget.interrupted = bool(trees.standing.spent.any())
        table = run(compiled, budget, rates, trees, terms, table)
        late.extend([int(table.steps)] * budget.interrupted)
        return table

    monkeypatch.setattr(turn, "_run", interrupted)
    assert gj.solve(native(ALONE), **OPTIONS).status == "interrupted" and late == [1]


def test_doubtful_lps_go_back_to_the_host(monkeypatch):
    run = turn._run

    def spoiled(*arguments):
        table = run(*arguments)
        nodes = table.slots.nodes._replace(bound=np.full_like(table.slots.nodes.bound, -np.inf))
        return table._replace(doubtful=table.fresh, slots=table.slots._replace(nodes=nodes))

    monkeypatch.setattr(turn, "_run", spoiled)
    assert_solved(ALONE, gj.solve(native(ALONE), **OPTIONS, node_limit=20_000))


def test_an_error_on_the_device_leaves_the_search_to_the_host(monkeypatch):
    def broken(*arguments):
        raise jax.errors.JaxRuntimeError("out of memory")

    monkeypatch.setattr(turn, "_run", broken)
    with pytest.warns(RuntimeWarning, match="out of memory"):
        assert_solved(ALONE, gj.solve(native(ALONE), **OPTIONS))


@pytest.mark.parametrize("name", ["search", "cuts"])
def test_the_kernels_lower_for_cuda_without_a_call_to_the_host(name):
    problem = as_problem(native(ALONE))
    system = lift(problem, problem.groups[0], np.zeros(1, int))
    form = kernel.Searching(Brancher(system.structure), 8) if name == "search" else cuts.Cutting(system, 8)
    with jax.enable_x64(True):
        text = form.traced().lower(lowering_platforms=("cuda",)).as_text()
    assert "f64" in text and "xf32" not in text and "callback" not in text
