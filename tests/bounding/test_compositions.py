"""gj.relax on random compositions of every operation, against mpmath."""

import os
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import xlogy
from operation_samples import (
    FUNCTIONS,
    Reference,
    assert_none,
    awkward_boxes,
    exact,
    ordinary_boxes,
    points_in,
)

import gossip_jax as gj

SEED = int(os.environ.get("SEED", "0"))  # for longer searches
N, ORDINARY = 3, 3000  # variables; how many of the boxes, the last ones, are of moderate size
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

JAX = SimpleNamespace(
    **{
        name: getattr(jnp, name) for name in ("exp", "log", "abs", "sin", "cos", "tanh", "minimum", "maximum")
    },
    quotient=jnp.divide,
    variable_power=jnp.power,
    power=lambda x, c: x**c,
    xlogx=lambda x: xlogy(x, x),
)
EXACT = SimpleNamespace(
    **FUNCTIONS,
    variable_power=lambda a, b: FUNCTIONS["exp"](b * FUNCTIONS["log"](a)),
    minimum=lambda a, b: a + b if a != a or b != b else min(a, b),
    maximum=lambda a, b: a + b if a != a or b != b else max(a, b),
)

LINEAR = [lambda m, a, b: a + b, lambda m, a, b: 0.3 * a - b, lambda m, a, b: 1.7 - a, lambda m, a, b: a * b]
FAMILIES = {
    "rational": [
        lambda m, a, b: m.quotient(a, b),
        lambda m, a, b: m.quotient(a, 3.0) * a,
        lambda m, a, b: m.power(a, 3) - b,
        lambda m, a, b: m.power(a, -1),
        lambda m, a, b: m.power(a, -2),
        lambda m, a, b: m.minimum(a, b),
        lambda m, a, b: m.maximum(a, 0.1) * m.abs(b),
    ],
    "exponential": [
        lambda m, a, b: m.exp(a),
        lambda m, a, b: m.log(a),
        lambda m, a, b: m.xlogx(a),
        lambda m, a, b: a * m.exp(a),
        lambda m, a, b: m.power(a, 0.5),
        lambda m, a, b: m.power(a, 1.7),
        lambda m, a, b: m.variable_power(a, b),
    ],
    "waves": [
        lambda m, a, b: m.sin(a),
        lambda m, a, b: m.cos(a),
        lambda m, a, b: m.tanh(a),
        lambda m, a, b: m.power(a, 5),
    ],
}


def composition(rng, family, outputs=8):
    """A function (namespace, variables) -> list, whose outputs each nest five random steps."""
    rules = FAMILIES[family]
    order = rng.permutation(3 * outputs).reshape(outputs, 3) % len(rules)
    recipes = []
    for chosen in order:
        steps = [rules[k] for k in chosen] + [LINEAR[k] for k in rng.integers(len(LINEAR), size=2)]
        recipes.append([(steps[k], rng.integers(N + i)) for i, k in enumerate(rng.permutation(5))])

    def function(m, x):
        results = []
        for k, recipe in enumerate(recipes):
            pool = [x[(k + i) % N] for i in range(N)]
            for rule, other in recipe:
                pool.append(rule(m, pool[-1], pool[other]))
            results.append(pool[-1])
        return results

    return function


one_family = pytest.mark.parametrize("case", ["rational"], indirect=True)  # to spare compilations


@pytest.fixture(scope="module", params=FAMILIES)
def case(request):
    rng = np.random.default_rng([SEED, len(request.param)])
    function = composition(rng, request.param)
    lo, hi = np.concatenate([awkward_boxes(rng, N, 1500), ordinary_boxes(rng, N, ORDINARY, -1.0)], axis=2)
    x, y = points_in(rng, lo, hi), points_in(rng, lo, hi)
    y = np.where(rng.random(x.shape[1]) < 0.5, x, y)
    values = [Reference(np.array(v)) for v in zip(*(function(EXACT, p) for p in exact(y.T)), strict=True)]
    assert np.mean([v.defined for v in values]) > 0.1
    f = gj.relax(lambda x: jnp.stack(function(JAX, x)), N)
    at_x, at_y = (f.mccormick(lo.T, hi.T, point.T) for point in (x, y))
    return SimpleNamespace(
        function=function, f=f, lo=lo, hi=hi, x=x, y=y, values=values, at_x=at_x, at_y=at_y
    )


def test_ranges_and_relaxations_enclose_the_value(case):
    lo, hi, cv, cc, *gradients = case.at_y
    assert np.isfinite(gradients).all()
    assert_none(~((cv >= lo) & (cc <= hi)).ravel(), ranges=[a.ravel() for a in (lo, cv, cc, hi)])
    assert (cv > lo).mean() > 0.05 and (cc < hi).mean() > 0.05
    for k, value in enumerate(case.values):
        wrong = value.outside(cv[:, k], cc[:, k])
        assert_none(wrong, lo=case.lo, hi=case.hi, x=case.y, cv=cv[:, k], cc=cc[:, k], which=k)


@pytest.mark.parametrize("side", [1, -1])
def test_linearisations_lie_under_the_function(case, side):
    heights, slopes = case.at_x[2::2] if side > 0 else case.at_x[3::2]
    for k, value in enumerate(case.values):
        slope = side * slopes[:, k].T
        rounding = 1e-12 * (abs(slope).max(axis=0) * abs(case.y - case.x).sum(axis=0))  # that of the slopes
        limit = np.nan_to_num(rounding - side * heights[:, k], nan=np.inf, posinf=np.inf, neginf=-np.inf)
        wrong = value.exceeds(-side, limit, [*slope, *-slope], [*case.y, *case.x])
        assert_none(wrong, lo=case.lo, hi=case.hi, x=case.x, y=case.y, slope=slope, limit=limit, which=k)


@pytest.mark.parametrize("side", [1, -1])
def test_subgradient_inequality(case, side):
    """The relaxation at y lies above its linearisation at x, wherever the function is defined on the box."""
    here, slopes = case.at_x[2::2] if side > 0 else case.at_x[3::2]
    there = case.at_y.cv if side > 0 else case.at_y.cc
    rise = (slopes * (case.y - case.x).T[:, None]).sum(axis=2)
    scale = 1 + abs(case.at_x.lo) + abs(case.at_x.hi) + abs(rise)
    wrong = side * (here + rise - there) > 1e-6 * scale
    for k, value in enumerate(case.values):
        bad = wrong[:, k] & value.defined & (np.arange(len(wrong)) >= len(wrong) - ORDINARY)
        shown = {"x": case.x, "y": case.y, "line": (here + rise)[:, k], "relaxation": there[:, k]}
        assert_none(bad, lo=case.lo, hi=case.hi, **shown, which=k)


@one_family
def test_leaving_out_the_subgradients_keeps_the_enclosure(case):
    found = case.f.mccormick(case.lo.T, case.hi.T, case.y.T, subgradients=False)
    assert np.isclose(found[:4], case.at_y[:4], rtol=1e-9, atol=1e-9)[:, -ORDINARY:].mean() > 0.99
    for k, value in enumerate(case.values):
        assert_none(value.outside(found.cv[:, k], found.cc[:, k]), lo=case.lo, hi=case.hi, x=case.y, which=k)


def assert_bounds_hold_and_improve_on_intervals(f, case):
    lower, upper = f.lower_bound(case.lo.T, case.hi.T), f.upper_bound(case.lo.T, case.hi.T)
    assert (lower >= case.at_x.lo).all() and (lower > case.at_x.lo + 1e-6).any()
    for k, value in enumerate(case.values):
        wrong = value.outside(lower[:, k], upper[:, k])
        assert_none(wrong, lo=case.lo, hi=case.hi, y=case.y, lower=lower[:, k], upper=upper[:, k], which=k)


@one_family
def test_bounds_by_affine_forms_and_backward_passes_hold(case):
    assert case.f._bounds(True).function.is_deep
    assert_bounds_hold_and_improve_on_intervals(case.f, case)


def test_bounds_by_tangents_hold(case, monkeypatch):
    monkeypatch.setattr("gossip_jax.engine.inner_ranges._FEWEST_SUMS", np.inf)
    assert_bounds_hold_and_improve_on_intervals(gj.relax(lambda x: jnp.stack(case.function(JAX, x)), N), case)
