"""The interval and McCormick schemes of gj.lower_bounds, which add constraints and scenario data."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from operation_samples import points_in

import gossip_jax as gj
from gossip_jax.bounding.schemes.sampled_dual import best_weights
from gossip_jax.model import as_problem
from gossip_jax.runtime.devices import FORM_VARIABLE

pytestmark = pytest.mark.usefixtures("unoptimised")


def test_no_feasible_point_lies_under_a_bound():
    rng, m = np.random.default_rng(0), gj.Model()
    x, d = m.first_stage("x", 2, lb=-2, ub=2), m.parameter("d", rng.uniform(-1, 2, 5))
    y, k = m.recourse("y", lb=d - 1, ub=3), m.recourse("k", lb=-1.5, ub=2, kind="integer")
    m.add([x[0] * y + d * k >= 1, x[1] + d * y <= 1 - d, x[0] + x[1] >= -1])
    m.maximize(d * x[0] * x[1] - y * k - 2 * y - x[0])
    (group,) = as_problem(m).groups
    lo = rng.uniform(-2, 1.5, (900, 2))
    hi = lo + rng.choice([0, 0.1, 0.5], lo.shape)
    interval, mccormick = (gj.lower_bounds(m, lo, hi, scheme) for scheme in ("interval", "mccormick"))

    best, members = np.full(interval.shape, np.inf), np.tile(np.arange(5), len(lo))
    for _ in range(100):
        y_values = points_in(rng, group.lo[members, 2], np.full(len(members), 3.0))
        points = np.column_stack(
            [points_in(rng, lo, hi).repeat(5, axis=0), y_values, rng.integers(-1, 3, 4500)]
        )
        cost, violation = group.check(members, points)
        best = np.minimum(best, np.where(violation == 0, cost, np.inf).reshape(best.shape))
    assert (mccormick <= best).all() and (interval <= mccormick).all()
    assert np.isfinite(best).mean() > 0.2 and np.isinf(mccormick).sum() > np.isinf(interval).sum() > 0
    assert (mccormick > interval + 0.1)[np.isfinite(best)].mean() > 0.3


def supply():
    m = gj.Model()
    x, y = m.first_stage("x", lb=0, ub=10), m.recourse("y", 2, lb=0, ub=10)
    m.add([x + y[0] + y[1] == m.parameter("demand", [4.0, 8.0, 40.0]), y[0] <= y[1]])
    m.minimize(x + 2 * y[0] + 4 * y[1])
    return m


def test_multipliers_recover_the_bound_of_a_linear_program():
    bounds, optima = gj.lower_bounds(supply(), [[0]], [[2]], "mccormick")[0], np.array([8, 20, np.inf])
    assert (bounds <= optima).all() and bounds == pytest.approx(optima, rel=0.05)


@pytest.mark.parametrize("form", ["cpu", "gpu"])
def test_multipliers_recover_the_optimum_of_a_convex_program(monkeypatch, form):
    monkeypatch.setenv(FORM_VARIABLE, form)
    m, radii = gj.Model(), np.array([1.0, 1.2])
    x, y = m.first_stage("x", lb=0, ub=2), m.recourse("y", lb=0, ub=2)
    m.add(x**2 + y**2 <= 2 * m.parameter("radius", radii) ** 2)
    m.minimize(-x - y)
    bounds = gj.lower_bounds(m, [[0.0], [1.9]], [[2.0]], "mccormick")
    assert (bounds[0] <= -2 * radii).all() and bounds[0] == pytest.approx(-2 * radii, rel=0.01)
    assert (bounds[1] == np.inf).all()


def test_jax_arrays_give_jax_arrays_under_jit_and_vmap():
    m, lo, hi = supply(), np.array([[[0.0]], [[1.0]]]), np.array([[2.0]])

    def both(lo):
        return gj.lower_bounds(m, lo, hi, "interval"), gj.lower_bounds(
            m, lo, hi, "mccormick", optimizer=optax.adam(0.3)
        )

    with jax.enable_x64(True):
        ranges, bounds = jax.jit(jax.vmap(both))(lo)
        slope = jax.grad(lambda lo: gj.lower_bounds(m, lo, hi, "interval")[0, 0])(lo[1])
        assert np.asarray(slope).item() == pytest.approx(1)
        assert isinstance(gj.lower_bounds(m, jnp.asarray(lo), hi, "centered"), jax.Array)
        with pytest.raises(gj.OptionError, match="'lp' cannot run inside"):
            jax.jit(lambda lo: gj.lower_bounds(m, lo, hi))(lo)
    np.testing.assert_allclose(ranges, gj.lower_bounds(m, lo, hi, "interval"))
    bounds, optima = np.asarray(bounds), np.broadcast_to([8, 20, np.inf], bounds.shape)
    assert (bounds <= optima).all() and bounds == pytest.approx(optima, rel=0.1)


@pytest.mark.parametrize(
    ("scheme", "message"), [("lp", "takes no optimizer"), ("mccormick", "an optax optimiser")]
)
def test_a_wrong_optimizer_is_named(scheme, message):
    with pytest.raises(gj.OptionError, match=message):
        gj.lower_bounds(supply(), [0], [2], scheme, optimizer="adam")


def test_multipliers_rise_to_the_maximum_of_a_sampled_dual():
    """The least of x + y^2 with x + y >= c has the multiplier 1. A slack row has 0."""
    x, y = np.mgrid[0:1:16j, 0:1:8j].reshape(2, -1, 1)
    sides = np.array([0.9, 1.2, -1.0])
    columns = np.stack(np.broadcast_arrays(x + y**2, sides - x - y))
    columns[:, 0] = np.nan  # a point outside the domain
    np.testing.assert_allclose(best_weights(columns), [[1, 1, 1], [1, 1, 0]], atol=1e-3)


def test_the_dual_scheme_is_exact_where_part_of_the_box_is_undefined():
    m = gj.Model()
    x = m.first_stage("x", lb=-100, ub=2)
    m.add(gj.sqrt(x) >= 1)
    m.minimize(x)
    bounds = gj.analysis.bound(m, [[-100], [0], [-100]], [[2], [2], [0.5]], "dual")
    assert (bounds[:2] <= 1).all() and bounds == pytest.approx([1, 1, np.inf], abs=1e-6)
