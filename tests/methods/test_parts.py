"""Masters, cuts and branching rules, on inputs small enough to check by hand."""

import itertools

import numpy as np
import pytest
import scipy.sparse

from gossip_jax.methods.benders.integer_master import IntegerMaster
from gossip_jax.methods.benders.linear_master import LinearMaster
from gossip_jax.methods.lagrangian.dispersion import Dispersion, splittable
from gossip_jax.methods.state.cut_pool import Cuts, Pool
from gossip_jax.methods.state.first_stage import FirstStage, nearest
from gossip_jax.methods.state.integer_cuts import no_good_rows
from gossip_jax.methods.state.share import Share
from gossip_jax.operations.record import Interval
from gossip_jax.runtime.communicator import Communicator
from gossip_jax.runtime.context import Runtime
from gossip_jax.runtime.counters import Work
from gossip_jax.solvers.highs import LinearRows
from gossip_jax.solvers.listing import feasible_points

BOX = Interval(np.zeros(2), np.full(2, 3.0))
AT_MOST_FOUR = LinearRows(scipy.sparse.csr_array([[1.0, 1.0]]), np.array([-np.inf]), np.array([4.0]))


def first_stage(integer=False):
    p = np.array([0.75, 0.25])
    return FirstStage(
        AT_MOST_FOUR, np.full(2, integer), p, Share([np.arange(2)], p, Communicator()), np.arange(2)
    )


def pool():
    """The scenarios cost at least |a - 1.4| and |b - 2.75|."""
    constant, slope = np.array([-1.4, -2.75]), np.eye(2)
    return Pool([Cuts(constant, slope), Cuts(-constant, -slope)])


@pytest.fixture
def runtime():
    with Runtime() as runtime, np.errstate(all="ignore"):
        yield runtime


def test_the_master_gives_way_in_the_less_likely_scenario(runtime):
    plan = LinearMaster(first_stage(), BOX, pool(), 2, runtime).relaxed()
    assert plan.points[0] == pytest.approx([1.4, 2.6])
    assert 0.0375 - 1e-9 < plan.bound <= 0.0375


def test_one_cluster_gives_a_weaker_bound(runtime):
    assert LinearMaster(first_stage(), BOX, pool(), 1, runtime).relaxed().bound < 0.0375 + 1e-12


def test_a_feasibility_cut_moves_the_master_and_can_empty_it(runtime):
    master = LinearMaster(first_stage(), BOX, pool(), 2, runtime)
    master.learn_feasibility(
        Cuts(np.array([2.0]), np.array([[-1.0, 0]])), np.array([0]), np.zeros(2)
    )  # a >= 2
    assert master.relaxed().bound == pytest.approx(0.75 * 0.6 + 0.25 * 0.75)
    master.learn_feasibility(Cuts(np.array([2.5]), np.array([[0, -1.0]])), np.array([1]), np.zeros(2))
    assert master.relaxed().bound == np.inf


def test_the_ranges_hold_the_level_set(runtime):
    lo, hi, _ = LinearMaster(first_stage(), BOX, pool(), 2, runtime).ranges(level=0.3)
    assert lo == pytest.approx([1.0, 1.55], abs=1e-6) and hi == pytest.approx([1.6625, 2.9375], abs=1e-6)


def test_the_masters_multipliers_have_mean_zero_and_give_its_bound(runtime):
    master = LinearMaster(first_stage(), BOX, pool(), 2, runtime)
    multipliers = master.multipliers(master.relaxed().points[0])
    grid = np.array([p for p in itertools.product(np.linspace(0, 3, 61), repeat=2) if sum(p) <= 4 + 1e-9])
    minima = (np.abs(grid - [1.4, 2.75]) + grid @ multipliers.T).min(axis=0)
    assert [0.75, 0.25] @ multipliers == pytest.approx(0) and [0.75, 0.25] @ minima == pytest.approx(0.0375)


@pytest.mark.parametrize("listed", [False, True])
def test_the_integer_master_proposes_points_in_order(listed, runtime):
    points = feasible_points(AT_MOST_FOUR, *BOX) if listed else None
    master, found = IntegerMaster(first_stage(True), BOX, pool(), 2, runtime, points=points), []
    while (plan := master.integral(0.7, 0.0)).points and plan.bound < 0.7:
        found.append((*plan.points[0], round(plan.bound, 4)))
        master.exclude(plan.points[0])
    assert found == [(1, 3, 0.3625), (1, 2, 0.4875), (2, 2, 0.6375)]
    assert runtime.counters[Work.MASTER_MILP] == (0 if listed else 4)


def test_listing_finds_every_feasible_point_or_gives_up():
    listed = {tuple(point) for point in feasible_points(AT_MOST_FOUR, *BOX)}
    assert listed == {p for p in itertools.product(range(4), repeat=2) if sum(p) <= 4}
    assert feasible_points(AT_MOST_FOUR, *BOX, most=10) is None


@pytest.mark.parametrize("seed", range(8))
def test_listing_agrees_with_trying_every_point(seed):
    random = np.random.default_rng(seed)
    lo = random.integers(-3, 2, 5).astype(float)
    hi = lo + random.permutation([0, 1, 2, 3, 300])
    matrix = random.integers(-3, 4, (3, 5)) * (random.random((3, 5)) < 0.6) * 1.0
    middle = matrix @ np.floor(0.1 * lo + 0.9 * hi)
    rows = LinearRows(scipy.sparse.csr_array(matrix), middle - [0, 4, np.inf], middle + np.array([0, 3, 2]))
    grid = np.array(list(itertools.product(*map(np.arange, lo, hi + 1))))
    wanted = grid[np.all((rows.lo <= grid @ matrix.T) & (grid @ matrix.T <= rows.hi), axis=1)]
    assert len(wanted) and sorted(feasible_points(rows, lo, hi).tolist()) == wanted.tolist()


def test_a_large_pool_still_has_a_cut_for_a_scenario_that_its_best_rounds_lack(monkeypatch):
    monkeypatch.setattr("gossip_jax.methods.state.cut_pool._COMPARED", 0)
    constants = [[0, 0, -np.inf], [1, 1, -np.inf], *([5 + k, -np.inf, -np.inf] for k in range(4))]
    rounds = [Cuts(np.array(constant, float), np.full((3, 1), k)) for k, constant in enumerate(constants)]
    best = Pool(rounds).best_at(np.zeros(1))
    assert best.constant.tolist() == [8, 1, -np.inf] and best.slope[:, 0].tolist() == [5, 1, 0]


def test_integer_cuts_exclude_just_their_points():
    lo, hi, excluded = np.array([0.0, -1]), np.array([1.0, 2]), [np.array([1.0, 0]), np.array([0.0, 2])]
    rows, left = no_good_rows(excluded, lo, hi, np.ones(2, bool), 2), set()
    for x in itertools.product(range(2), range(-1, 3), range(2), range(2)):
        if np.all((rows.lo <= rows.matrix @ x) & (rows.matrix @ x <= rows.hi)):
            left.add(x[:2])
    assert left == set(itertools.product(range(2), range(-1, 3))) - {(1, 0), (0, 2)}


def test_the_nearest_point_moves_the_wider_variable(runtime):
    point = nearest(first_stage(True), BOX, [], np.array([2.9, 2.9]), np.array([3.0, 30]), runtime.limits)
    assert point.tolist() == [3, 1]


def test_a_pool_bounds_each_scenario_over_a_box_and_keeps_its_best_cuts():
    lower = pool().lower(np.array([2.0, 0]), np.array([3.0, 1]))
    assert lower == pytest.approx([0.6, 1.75]) and np.all(lower <= [0.6, 1.75])
    (kept,) = pool().trimmed([np.array([2.0, 0])], 1, None).rounds
    assert kept.slope.tolist() == [[1, 0], [0, -1]]


def test_a_cut_that_says_nothing_bounds_nothing():
    assert Cuts(np.array([-np.inf, np.nan]), np.ones((2, 2))).over(*BOX).tolist() == [-np.inf] * 2


@np.errstate(all="ignore")
def choose(rule, choices, depth, integer=False, box=BOX):
    return rule.choose(first_stage(integer), box, np.full(2, 3.0), np.array(choices), splittable(*box), depth)


def test_the_split_is_where_the_scenarios_disagree():
    assert choose(Dispersion(2, 0.75, as_published=True), [[1, 0.0], [1, 2.0]], depth=1) == pytest.approx(
        (1, 0.75, 0.75)
    )
    assert choose(Dispersion(2, 0.75, as_published=True), [[1, 0.0], [1, 2.0]], depth=1, integer=True) == (
        1,
        0,
        1,
    )


def test_the_widest_side_has_its_turn_and_is_split_when_all_agree():
    box = Interval(np.zeros(2), np.array([3.0, 2]))
    assert choose(Dispersion(2, 0.75, as_published=True), [[1, 0.0], [1, 2.0]], depth=2, box=box) == (
        0,
        1.5,
        1.5,
    )
    assert choose(Dispersion(6, 0.75, as_published=False), [[1, 1.0], [np.nan] * 2], depth=0, box=box) == (
        0,
        1.5,
        1.5,
    )


def test_the_default_rule_parts_choices_that_lie_close():
    choices = [[1, 0.1], [1, 0.2]]
    assert choose(Dispersion(6, 0.75, as_published=True), choices, depth=1)[1] > 0.2
    assert 0.1 < choose(Dispersion(6, 0.75, as_published=False), choices, depth=1)[1] < 0.2
