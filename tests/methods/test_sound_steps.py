"""What each step that prunes the first stage finds during a solve, against enumeration."""

import numpy as np
import pytest
from enumerated import ROUNDING, Enumerated, inside
from solving_cases import retune

import gossip_jax as gj
from gossip_jax.methods.benders.steps.screening import bounds_at
from gossip_jax.methods.benders.whole_problem import PointBounds, ValueCuts
from gossip_jax.methods.extensive.whole_tree import Solved
from gossip_jax.methods.presets import STEP_NAMES, chosen_steps
from gossip_jax.methods.state import Bound, Box, CutRounds
from gossip_jax.runtime import Options


@pytest.fixture
def solve(monkeypatch):
    """Solve with one step on, and return what `check(site, finding)` says of its findings of one kind.

    A finding is checked before it is accepted, or else `after`.
    """

    def solve(truth, method, name, kind, check, after=False, also=(), **options):
        said, errors = [], []
        options["off"] = [other for other in STEP_NAMES if other != name and other not in also]

        def watched(run):
            def findings(step, site):
                for finding in run(step, site):
                    if after:
                        yield finding
                    if isinstance(finding, kind):
                        try:
                            said.append(check(site, finding))
                        except AssertionError as error:  # a solve reports its errors as a status
                            errors.append(error)
                    if not after:
                        yield finding

            return findings

        for step in {type(step) for step in chosen_steps(Options(**options))}:
            if step.name == name:
                monkeypatch.setattr(step, "run", watched(step.run))
        result = gj.solve(truth.model, method, threads=1, node_limit=20_000, **options)
        if errors:
            raise errors[0]
        assert result.bound <= truth.optimum + ROUNDING
        return said

    return solve


def assert_keeps(truth, scenarios, before, box, level):
    """Check that a box keeps each plan under the level, and say whether it kept some and still shrank."""
    wanted = np.flatnonzero(inside(truth.x, before.lo, before.hi) & (truth.expected < level))
    if not len(wanted):
        return False
    assert box.region is not None
    assert inside(truth.x[wanted], box.region.lo, box.region.hi).all()
    ((lo, hi),) = box.region.boxes
    recourse = truth.y[truth.costs[scenarios.share.scenarios][:, wanted].argmin(axis=2)]
    assert inside(recourse, lo[:, None, 4:7], hi[:, None, 4:7]).all()
    return np.any(box.region.width < before.width) or np.any(hi - lo < np.subtract(*before.boxes[0][::-1]))


@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("lp_solver", {"x": "continuous", "y": "continuous", "shape": "linear"}),
        ("milp_solver", {"shape": "linear"}),
        ("outer_approximation", {"shape": "convex"}),
    ],
)
def test_a_bound_on_the_extensive_form_rises_to_the_optimum(solve, name, kinds):
    truth = Enumerated(0, **kinds)
    bounds = solve(truth, "extensive", name, Solved, lambda site, found: found.bound, rel_gap=1e-6)
    assert truth.optimum - 1e-3 < max(bounds) <= truth.optimum + ROUNDING


def test_the_enumerated_master_lists_every_feasible_first_stage(solve):
    truth = Enumerated(0)
    (listed,) = solve(truth, "ngbd", "enumerated_master", np.ndarray, lambda site, points: points.copy())
    assert set(np.flatnonzero(truth.expected < np.inf)) <= set(map(truth.at, listed))
    assert len(listed) < len(truth.x)


def test_dominance_bounds_each_scenario_from_below(solve, monkeypatch):
    truth = Enumerated(1)
    retune(monkeypatch, "dominance", share=np.inf)

    def check(site, lower):
        assert np.all(lower <= truth.values[site.forests.scenarios.share.scenarios, truth.at(site.point)])
        return lower.mean() >= site.forests.bounds.cutoff

    assert any(solve(truth, "ngbd", "dominance", np.ndarray, check))


def test_the_root_cuts_lie_under_every_scenarios_value(solve, monkeypatch):
    truth = Enumerated(0, shape="convex")
    retune(monkeypatch, "benders", fewest_points=0)

    def check(site, rounds):
        lower = np.array([site.benders.lower(x) for x in truth.x]).T
        feasible = truth.expected < np.inf
        assert np.all(lower[:, feasible] <= truth.values[site.scenarios.share.scenarios][:, feasible])
        return site.search.unvisited

    (bound,) = solve(truth, "ngbd", "benders", CutRounds, check, after=True)
    assert truth.optimum - 2 < bound <= truth.optimum


def test_screening_bounds_each_point_from_below(solve, monkeypatch):
    truth = Enumerated(1)
    retune(monkeypatch, "screening", after=3)

    def check(site, found):
        places, points, _ = site.benders.master.lowest_unbounded(len(found.places))
        costs = truth.expected[list(map(truth.at, points))]
        assert np.array_equal(places, found.places) and np.all(found.bounds <= costs)
        # Branching stops at the incumbent's costs, so it is exact only at the best points.
        best = np.argsort(truth.expected)[:20]
        branched = bounds_at(site.scenarios, site.bounds, site.benders.region, truth.x[best], nodes=50)
        assert 0 <= np.min(truth.expected[best] - branched) < 1e-3
        return np.any(found.bounds > truth.optimum)

    assert any(solve(truth, "ngbd", "screening", PointBounds, check, also=["enumerated_master"]))


def test_a_lagrangian_cut_lies_under_every_scenarios_value(solve, monkeypatch):
    truth = Enumerated(1)
    retune(monkeypatch, "lagrangian_cut", fewest_nodes=0, effort=1e3, boldness=1000, looseness=1e-4)

    def check(site, found):
        heights = np.array([found.cuts.at(x) for x in truth.x]).T
        room = truth.values[site.scenarios.share.scenarios] - heights
        assert room.min() >= -ROUNDING
        return room.min(axis=1).max()

    assert min(solve(truth, "ngbd", "lagrangian_cut", ValueCuts, check, also=["enumerated_master"])) < 0.1


def test_obbt_between_masters_keeps_every_better_plan(solve):
    truth = Enumerated(1)

    def check(site, box):
        return assert_keeps(truth, site.scenarios, site.benders.region, box, box.level)

    assert any(solve(truth, "ngbd", "obbt", Box, check, preset="thesis"))


def fair_plan(truth):
    """The tenth best, so that the root has an incumbent and some plans beat it."""
    return {"x": truth.x[np.argsort(truth.expected)[9]]}


def test_obbt_at_a_node_keeps_every_better_plan(solve):
    truth = Enumerated(1, x="continuous")

    def check(site, box):
        return assert_keeps(truth, site.current.scenarios, site.current.node.region, box, box.level)

    assert any(solve(truth, "lr", "obbt", Box, check, start=fair_plan(truth)))


def test_abt_keeps_every_better_plan(solve):
    truth = Enumerated(1, x="continuous")

    def check(site, box):
        return assert_keeps(truth, site.scenarios, site.node.region, box, box.level)

    assert any(solve(truth, "lr", "abt", Box, check, abt_rounds=2, start=fair_plan(truth)))


def test_fbbt_keeps_every_feasible_plan(solve):
    truth = Enumerated(1, x="continuous", y="continuous")

    def check(site, box):
        return assert_keeps(truth, site.scenarios, getattr(site, "node", site).region, box, np.inf)

    assert any(solve(truth, "lr", "fbbt", Box, check, fbbt_rounds=2))


def test_the_local_dual_bound_is_under_a_known_point(solve):
    truth = Enumerated(0, x="continuous", y="continuous", shape="convex")
    point = gj.solve(truth.model, "extensive", rel_gap=1e-6).objective
    bounds = solve(truth, "lr", "local_dual", Bound, lambda site, found: found.value, also=STEP_NAMES)
    assert point - 0.1 < max(bounds) <= point + ROUNDING
