"""The parts of the reduced space, then whole solves in it."""

import mpmath
import numpy as np
import pytest
from comparisons import compare
from operation_samples import awkward_boxes, exact_value, ordinary_boxes, points_in
from operation_table import OPERATIONS
from scipy.optimize import linprog

import gossip_jax as gj
from gossip_jax.forest.reduced import multipliers
from gossip_jax.forest.reduced.forms import Forms
from gossip_jax.forest.reduced.relaxation import relax
from gossip_jax.forest.reduced.strips import middle, strip
from gossip_jax.forest.steps.reduced_space import ReducedSpace
from gossip_jax.lifted.lift import lift
from gossip_jax.model import as_problem
from gossip_jax.operations.record import Interval

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def system_of(model):
    problem = as_problem(model)
    return lift(problem, problem.groups[0], np.arange(problem.scenarios))


def forms_of(model, lo, hi):
    """Over boxes (lanes, first inputs) of the first scenario."""
    system, lanes = system_of(model), np.zeros(len(lo), int)
    box = Interval(system.lo[lanes].T, system.hi[lanes].T)
    box.lo[: lo.shape[1]], box.hi[: lo.shape[1]] = lo.T, hi.T
    return Forms(ReducedSpace(forced=True).ordering(system), system.rows(lanes), box)


@pytest.mark.parametrize(
    ("op", "param"), [entry for entry in OPERATIONS if entry[0].plane], ids=lambda x: getattr(x, "name", None)
)
def test_a_strip_holds_its_term(op, param):
    rng = np.random.default_rng(0)
    lo, hi = np.concatenate([boxes(rng, op.arity, 120) for boxes in (awkward_boxes, ordinary_boxes)], axis=-1)
    x, centres = points_in(rng, lo, hi), middle(lo, hi)[0]
    slopes, least, most = strip(op, list(map(Interval, lo, hi)), np.array(param)[:, None])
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
    x, weights, ray = multipliers.solve(cost, matrix, lo, hi)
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
    assert ordering.free.tolist() == [24, 25] and not len(ordering.equations)


def test_forms_hold_the_values_at_every_point():
    rng, model = np.random.default_rng(0), gj.testlib.load("surrogate", 1, width=6)
    lo = rng.uniform(-2, 1, (300, 4))
    hi = lo + 10 ** rng.uniform(-12, 0, (300, 1))
    forms, x = forms_of(model, lo, hi), lo + (hi - lo) * rng.choice([0, 0.3, 1], lo.shape)
    values = forms.point(np.clip(x, lo, hi))
    assert ((forms.lo <= values) & (values <= forms.hi)).all()
    assert values[:, -1] + system_of(model).offset == pytest.approx(
        system_of(model).check(np.zeros(300, int), x)[0]
    )


def test_a_newton_step_narrows_a_torn_variable():
    m = gj.Model()
    p, y = m.first_stage("p", lb=0, ub=3), m.recourse("y", lb=0, ub=2)
    m.add(y**3 + y * p == 2 * p**2)
    m.minimize(y)
    forms = forms_of(m, np.array([[1 - 1e-6, 0.99]]), np.array([[1 + 1e-6, 1.02]]))
    forms.contract()
    assert 0.999 < forms.lo[0, 1] < 1 < forms.hi[0, 1] < 1.001


def test_multipliers_give_second_order_at_a_constrained_minimum():
    m = gj.Model()
    x = m.first_stage("x", 2, lb=0.1, ub=3)
    m.add(x[0] * x[1] >= 1)
    m.minimize(x.sum())
    widths = np.array([[1e-1], [1e-2], [1e-3]])
    gaps = 2 - relax(forms_of(m, 1 - widths * [0.3, 0.6], 1 + widths * [0.7, 0.4])).bound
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
