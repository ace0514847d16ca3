"""The parts of the reduced space, then whole solves in it."""

import mpmath
import numpy as np
import pytest
from comparisons import compare
from engines import backend_for
from operation_samples import awkward_boxes, exact_value, ordinary_boxes, points_in
from operation_table import OPERATIONS
from scipy.optimize import linprog

import gossip_jax as gj
from gossip_jax.engine.strips import strip
from gossip_jax.engine.sweeps import NUMPY, middle
from gossip_jax.forest.reduced import multipliers
from gossip_jax.forest.reduced.box_rules import BoxResults, BoxRules
from gossip_jax.forest.reduced.chains import Chains
from gossip_jax.forest.reduced.ordering import RowKinds, order
from gossip_jax.forest.steps.reduced_space import ReducedSpace
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted.lift import lift
from gossip_jax.model import as_problem
from gossip_jax.operations.record import Interval

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def system_of(model):
    problem = as_problem(model)
    return lift(problem, problem.groups[0], np.arange(problem.scenarios))


def bounded(model, lo, hi, in_jax=False):
    """The results, with their lanes first, over boxes (lanes, first inputs) of the first scenario."""
    system, lanes = system_of(model), np.zeros(len(lo), int)
    box = Interval(system.lo[lanes].T, system.hi[lanes].T)
    box.lo[: lo.shape[1]], box.hi[: lo.shape[1]] = lo.T, hi.T
    ordering = ReducedSpace(forced=True).ordering(system)
    rules = BoxRules(ordering, system.structure.integer[ordering.free])
    found = rules.run(in_jax, ordering.ranges(system.rows(lanes[:1])), lanes, *box)
    return BoxResults(*(table.T for table in found))


@pytest.mark.parametrize(
    ("op", "param"), [entry for entry in OPERATIONS if entry[0].plane], ids=lambda x: getattr(x, "name", None)
)
def test_a_strip_holds_its_term(op, param):
    rng = np.random.default_rng(0)
    lo, hi = np.concatenate([boxes(rng, op.arity, 120) for boxes in (awkward_boxes, ordinary_boxes)], axis=-1)
    x, centres = points_in(rng, lo, hi), middle(np, lo, hi)[0]
    slopes, least, most = strip(np, op, list(map(Interval, lo, hi)), np.array(param)[:, None])
    slopes, checked = np.broadcast_arrays(*slopes, least)[:-1], 0
    with mpmath.workprec(2200):
        for k in np.flatnonzero(np.isfinite([least, most, *slopes, *centres]).all(axis=0)):
            if mpmath.isfinite(value := exact_value(op, param, x[:, k])):
                moves = (s[k] * (mpmath.mpf(a[k]) - c[k]) for s, a, c in zip(slopes, x, centres, strict=True))
                slack = 1e-15 * max(abs(least[k]), abs(most[k])) + 1e-307
                assert least[k] - slack <= value - sum(moves) <= most[k] + slack, (
                    lo[:, k],
                    hi[:, k],
                    x[:, k],
                )
                checked += 1
    assert checked > 10


def test_the_dual_simplex_method_finds_optima_and_rays():
    rng = np.random.default_rng(0)
    cost, matrix, lo = rng.normal(size=(40, 4)), rng.normal(size=(40, 6, 4)), rng.normal(-1, 1, (40, 6))
    hi = lo + rng.choice([0, 2, 3, np.inf], lo.shape)
    x, weights, ray = multipliers.solve(NUMPY, cost, matrix, lo, hi)
    slopes = cost * ~ray[:, None] - np.einsum("lm,lmn->ln", weights, matrix)
    bounds = np.sum(weights * np.where(weights < 0, hi, lo), axis=1) - np.abs(slopes).sum(axis=1)
    assert 5 < ray.sum() < 35 and (bounds[ray] > 0).all()
    for k in np.flatnonzero(~ray):
        sides = np.concatenate([np.minimum(hi[k], 1e3), -lo[k]])
        optimum = linprog(cost[k], np.vstack([matrix[k], -matrix[k]]), sides, bounds=(-1, 1)).fun
        assert bounds[k] == pytest.approx(optimum) == cost[k] @ x[k]


def test_the_inputs_of_a_network_are_found_among_its_neurons():
    rng, m = np.random.default_rng(0), gj.Model()
    sums, outputs, x = m.recourse("sums", 12), m.recourse("outputs", 12), m.recourse("x", 2, lb=-1, ub=1)
    m.add([sums == rng.normal(size=(12, 2)) @ x, outputs == gj.tanh(sums)])
    m.minimize(rng.normal(size=12) @ outputs)
    ordering = ReducedSpace().ordering(system_of(m))
    assert ordering.free.tolist() == [24, 25] and not ordering.blocks


def test_ranges_and_bounds_hold_at_every_point():
    rng, model = np.random.default_rng(0), gj.testlib.load("surrogate", 1, width=6)
    lo = rng.uniform(-2, 1, (300, 4))
    hi = lo + 10 ** rng.uniform(-12, 0, (300, 1))
    x = np.clip(lo + (hi - lo) * rng.choice([0, 0.3, 1], lo.shape), lo, hi)
    found, values = bounded(model, lo, hi), bounded(model, x, x).values
    assert ((found.lo <= values) & (values <= found.hi)).all()
    costs = system_of(model).check(np.zeros(300, int), x)[0] - system_of(model).offset
    assert (found.bound <= costs).all() and np.median(costs - found.bound) < 1e-4


def test_jax_finds_what_numpy_does():
    m = gj.Model()
    x, y = m.first_stage("x", 2, lb=0.1, ub=3), m.recourse("y", lb=0, ub=2)
    m.add([x[0] * x[1] >= 1, y * y + y * x[0] == x[1]])
    m.minimize(x.sum() - y)
    lo = np.random.default_rng(0).uniform(0.5, 2, (50, 2))
    ours, jaxs = (bounded(m, lo, lo + 0.3, in_jax) for in_jax in (False, True))
    alive = ours.bound < np.inf
    assert 5 < alive.sum() < 50 and (jaxs.bound[~alive] == np.inf).all()
    for field in "bound", "lo", "hi", "blamed":
        np.testing.assert_allclose(getattr(jaxs, field)[alive], getattr(ours, field)[alive], atol=1e-9)


def test_a_newton_step_narrows_a_torn_variable():
    m = gj.Model()
    p, y = m.first_stage("p", lb=0, ub=3), m.recourse("y", lb=0, ub=2)
    m.add(y**3 + y * p == 2 * p**2)
    m.minimize(y)
    found = bounded(m, np.array([[1 - 1e-6, 0.99]]), np.array([[1 + 1e-6, 1.02]]))
    assert 0.999 < found.lo[0, 1] < 1 < found.hi[0, 1] < 1.001


def test_multipliers_give_second_order_at_a_constrained_minimum():
    m = gj.Model()
    x = m.first_stage("x", 2, lb=0.1, ub=3)
    m.add(x[0] * x[1] >= 1)
    m.minimize(x.sum())
    widths = np.array([[1e-1], [1e-2], [1e-3]])
    gaps = 2 - bounded(m, 1 - widths * [0.3, 0.6], 1 + widths * [0.7, 0.4]).bound
    assert np.diff(np.log10(gaps)) == pytest.approx([-2, -2], abs=0.05)


def test_auto_chooses_by_structure():
    for name in ("surrogate", "pooling1", "reliability1", "tank_continuous"):
        chosen = ReducedSpace().ordering(system_of(gj.testlib.load(name, 1)))
        assert (chosen is not None) == (name == "surrogate")


def test_both_spaces_agree():
    model = gj.testlib.load("surrogate", 1, width=3)
    full = gj.solve(model, "extensive", space="full", rel_gap=0.01)
    assert not full.stats.steps.get("reduced_space", [0])[0]
    for method in ("lr", "extensive"):
        result = gj.solve(model, method, space="reduced", rel_gap=0.01)
        assert result.status == "optimal" and result.stats.steps["reduced_space"].successes
        assert result.bound <= full.objective and full.bound <= result.objective


def test_a_pole_and_an_open_end_are_left_to_lps():
    m = gj.Model()
    x, n = m.recourse("x", lb=0), m.first_stage("n", lb=1, ub=4, kind="integer")
    m.minimize(n / x + x + (n - 2.8) ** 2)
    result = gj.solve(m, "ngbd", space="reduced")
    assert result.status == "optimal" and result.objective == pytest.approx(2 * 2**0.5 + 0.64, rel=1e-3)


def test_a_box_that_shrinks_to_a_point_is_bounded_again():
    pytest.importorskip("pyscipopt")
    verdict = compare(230)
    assert not verdict.wrong and not verdict.open


def cooling(rate, ambient, step=None):
    """Five implicit steps of a reaction, and their cost. `step` solves each, or else a formula does."""
    y, cost, peak = 1.0, 0.0, []
    for _ in range(5):
        if step:
            y = step(y + ambient, rate[0])
        else:
            y = 2 * (y + ambient) / (1 + np.sqrt(1 + 4 * rate[0] * (y + ambient)))
        cost = cost + (y - rate[1]) ** 2 + 0.02 * rate[0] - 0.1 * y * rate[1]
        peak.append(y)
    return cost, peak[-1]


AMBIENT = np.array([0.2, 0.5, 1.1])


def chain():
    m = gj.Model()
    rate = m.first_stage("rate", 2, lb=0.1, ub=3)
    cost, last = cooling(
        rate, m.parameter("ambient", AMBIENT), gj.implicit(lambda y, b, k: y + k * y * y - b, 0, 8)
    )
    m.add(last >= 0.45)
    m.minimize(cost)
    return m


def costs_of_the_chain(rate):
    cost, last = cooling(np.moveaxis(rate, -1, 0)[..., None], AMBIENT)
    return np.where((last >= 0.45).all(axis=-1), cost.mean(axis=-1), np.inf)


def test_a_chain_s_bounds_keep_every_point_under_the_cutoff():
    rng, system = np.random.default_rng(0), system_of(chain())
    ordering = order(system.structure, RowKinds.of(system), 64, given=2)
    lo = rng.uniform(0.1, 2, (400, 2))
    hi = lo + 10 ** rng.uniform(-3, 0, (400, 1))
    x = lo + (hi - lo) * rng.uniform(-0.2, 1.2, (50, *lo.shape)).clip(0, 1 - 1e-12)
    costs, cutoff = costs_of_the_chain(x), 0.8
    with backend_for() as backend:
        chains = Chains(system, ordering, Kernels(system.structure, backend), np.full(3, 1 / 3))
        found = chains.bounded(chains.bounded(chains.boxes(lo, hi), cutoff), cutoff)
    kept = (found.bound <= costs) & ((found.lo <= x) & (x <= found.hi)).all(axis=2)
    assert kept[costs < cutoff].all() and (costs < cutoff).mean() > 0.05
    assert (found.bound >= cutoff)[costs.min(axis=0) > cutoff + 0.1].mean() > 0.9


def test_jax_sweeps_a_chain_as_numpy_does(monkeypatch):
    rng, system = np.random.default_rng(0), system_of(chain())
    ordering = order(system.structure, RowKinds.of(system), 64, given=2)
    lo = rng.uniform(0.1, 2, (40, 2))
    hi = lo + 10 ** rng.uniform(-3, 0, (40, 1))
    with backend_for() as backend:
        chains = Chains(system, ordering, Kernels(system.structure, backend), np.full(3, 1 / 3))
        ours = chains.bounded(chains.boxes(lo, hi), 2.0)
        monkeypatch.setattr("gossip_jax.forest.reduced.gpu.takes", lambda kernels, lanes: True)
        jaxs = chains.bounded(chains.boxes(lo, hi), 2.0)
    alive = ours.bound < np.inf
    assert np.sum(ours.cost < np.inf) > 5 and not alive.all() and (jaxs.bound[~alive] == np.inf).all()
    for found, expected in zip(jaxs, ours, strict=True):
        np.testing.assert_allclose(found[alive], expected[alive], atol=1e-9)


def test_a_first_stage_that_determines_a_chain_is_searched_without_scenario_trees():
    result = gj.solve(chain(), "lr", rel_gap=1e-3)
    least = costs_of_the_chain(np.dstack(np.meshgrid(*[np.linspace(0.1, 3, 600)] * 2))).min()
    assert result.status == "optimal" and result.stats.steps["chain_search"].successes
    assert result.bound <= least and result.objective == pytest.approx(least, abs=2e-3)
