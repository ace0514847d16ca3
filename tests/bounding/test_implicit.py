"""Functions defined by equations: on numbers, in gj.relax, in models and in the analysis."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import lambertw

import gossip_jax as gj

LAMBERT = gj.implicit(lambda y, p: y * jnp.exp(y) - p[0] * p[1], [0.0], [10.0])
SQUARE_ROOTS = gj.implicit(lambda y, p: y**2 - p, -3.0, 3.0)
# The radius and angle of a point.
POLAR = gj.implicit(lambda y, p: y[0] * jnp.stack([jnp.cos(y[1]), jnp.sin(y[1])]) - p, [0.1, -1.5], [9, 1.5])


def boxes(count=600):
    """(lo, hi, x, other points) in [0.2, 4]^2, of widths from 1 down to 0."""
    rng = np.random.default_rng(0)
    lo = rng.uniform(0.2, 3, (count, 2))
    hi = lo + rng.choice([0, 1e-9, 1e-4, 1e-2, 0.2, 1], (count, 1))
    return lo, hi, *np.clip(lo + (hi - lo) * rng.uniform(-0.3, 1.3, (2, count, 2)), lo, hi)


def exact(x):
    """In long doubles, since the bounds on a point are only some roundings wide."""
    a, b = x.T.astype(np.longdouble)
    y = lambertw(x[:, 0] * x[:, 1]).real.astype(np.longdouble)
    y -= (y * np.exp(y) - a * b) / ((1 + y) * np.exp(y))
    return np.stack([y, np.hypot(a, y), np.arctan2(y, a) * b], axis=1)


def chained(x):
    y = LAMBERT(x)[0]
    radius, angle = POLAR(jnp.stack([x[0], y]))
    return jnp.stack([y, radius, angle * x[1]])


@pytest.mark.usefixtures("unoptimised")
def test_on_numbers():
    assert LAMBERT([1.0, np.e]) == pytest.approx([1.0], rel=1e-14)
    assert POLAR(np.array([3.0, 4.0])) == pytest.approx([5, np.arctan2(4, 3)], rel=1e-14)
    assert abs(SQUARE_ROOTS(2)) == pytest.approx(2**0.5) and np.isnan(SQUARE_ROOTS(-1e-3))
    assert not jax.config.jax_enable_x64
    with jax.enable_x64(True):
        slopes = jax.vmap(jax.grad(lambda p: abs(SQUARE_ROOTS(p))))(jnp.array([1.0, 4.0]))
    assert np.asarray(slopes) == pytest.approx([0.5, 0.25])


def test_relaxations_of_a_chain_hold_and_converge():
    (lo, hi, x, z), f = boxes(), gj.relax(chained, 2)
    r, values = f.mccormick(lo, hi, x), exact(x)
    assert ((r.lo <= r.cv) & (r.cv <= values) & (values <= r.cc) & (r.cc <= r.hi)).all()
    rise = [np.einsum("bon,bn->bo", slopes, z - x) for slopes in (r.cv_grad, r.cc_grad)]
    assert ((r.cv + rise[0] - 1e-12 <= exact(z)) & (exact(z) <= r.cc + rise[1] + 1e-12)).all()
    width = (hi - lo)[:, :1]
    assert (r.cc - r.cv <= 100 * width**2 + 1e-11).all()


def test_every_root_is_enclosed_and_none_is_proved():
    f = gj.relax(lambda x, p: jax.vmap(SQUARE_ROOTS)(x * p)[0], 1, params=1.0)
    lo, hi = np.array([[4.0], [-1.0], [-2.0], [10.0], [-np.inf]]), np.array([[4], [1], [-1], [11], [np.inf]])
    assert f.lower_bound(lo, hi, 1.0) == pytest.approx([-2, -1, np.inf, np.inf, -3], abs=0.01)
    assert (f.lower_bound(lo, hi, 1.0)[:2] <= [-2, -1]).all()


@pytest.mark.usefixtures("unoptimised")
def test_jax_arrays_get_the_enclosure_of_numpy_arrays():
    (lo, hi, *_), f = boxes(50), gj.relax(lambda x: SQUARE_ROOTS(x[0]) + x[1], 2)
    with jax.enable_x64(True):
        found = f.interval(jnp.asarray(lo), hi)
    np.testing.assert_allclose(found, f.interval(lo, hi), atol=1e-9)
    assert (np.asarray(found.hi) >= np.sqrt(hi[:, 0]) + hi[:, 1]).all()


def test_the_order_is_two():
    orders = gj.analysis.relaxation_order(lambda p: LAMBERT(p)[0] ** 2, at=[1.0, 2.0])
    assert orders.pointwise.trusted and orders.pointwise.order == pytest.approx(2, abs=0.1)
    assert (orders.hausdorff.gaps < 0.01 * orders.hausdorff.widths**2).all()  # too small for a steady slope


@pytest.mark.parametrize("space", ["full", "reduced"])
def test_a_model_takes_the_best_root_and_the_same_one_for_equal_calls(space):
    m = gj.Model()
    x, d = m.first_stage("x", lb=-1, ub=4), m.parameter("d", [0.0, 1.0])
    m.minimize(x + 3 * SQUARE_ROOTS(x + d) - gj.apply(SQUARE_ROOTS, x + d))
    result, grid = gj.solve(m, space=space), np.linspace(0, 4, 4001)
    assert result.status == "optimal" and not result.recourse
    assert result.objective == pytest.approx(np.min(grid - grid**0.5 - (grid + 1) ** 0.5), rel=1e-3)
    assert gj.value_of_perfect_information(m, solution=result).value >= 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gj.implicit(3, 0, 1), "needs a function"),
        (lambda: gj.implicit(jnp.subtract, 0, np.inf), "finite box"),
        (lambda: gj.implicit(jnp.subtract, [0, 0], [1, 1, 1]), "of one shape"),
        (lambda: gj.implicit(jnp.subtract, 0, 1)(np.ones(2)), "one equation for each unknown"),
        (lambda: gj.relax(lambda x: jnp.where(x[0] > 0, SQUARE_ROOTS(x[0]), 1), 1), "only in a branch"),
        (lambda: gj.relax(gj.implicit(jax.lax.igamma, [0], [1]), 1), "'igamma'"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(gj.ModelError, match=message):
        call()
