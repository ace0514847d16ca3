"""Ways in which compiled arithmetic would make a bound wrong without any error."""

from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gpu_routines import on_gpu
from operation_samples import (
    BATCH,
    FUNCTIONS,
    LIBRARY_CASES,
    Reference,
    assert_none,
    by_routine,
    exact,
    on_vectors,
)

import gossip_jax as gj
from gossip_jax import operations
from gossip_jax.kernels.rules import rules as routines_of
from gossip_jax.operations.products import multiply
from gossip_jax.operations.record import Interval
from gossip_jax.operations.rounding import HUGE, LIBRARY, TINY, down, up


def test_reassociation_fusion_and_division_by_constants_are_covered():
    def function(x, c):
        a, b = x[0], x[1]
        return [(a + c(1e16)) - c(1e16), (a + c(1.0)) + c(8e-17), a * b - c(1.0), a / c(3.0), c(0.1) * a - b]

    a = np.random.default_rng(0).uniform(0.1, 9, 300)
    x = np.concatenate([np.stack([a, 1 / a], axis=1), np.stack([a, 0.1 * a], axis=1)])
    lo, hi = gj.relax(lambda x: function(x, float), 2).interval(x, x)
    true = np.array([function([*map(Fraction, point)], Fraction) for point in x])
    assert (lo <= true).all() and (true <= hi).all()


def test_subnormal_numbers_are_not_taken_for_zero_and_exact_zeros_stay():
    f = gj.relax(lambda x: jnp.stack([x[0] * x[1], 1e300 * x[0], jnp.sqrt(x[0] * x[0])]), 2)
    x = np.array([[1e-200, 1e-200], [5e-324, 1], [-5e-324, 1], [0, 1]])
    lo, hi = f.interval(x, x)
    assert hi[0, 0] >= TINY and hi[1, 1] > 1e300 * 5e-324 and lo[2, 1] < -1e300 * 5e-324
    assert not lo[3].any() and not hi[3].any() and (lo[:, 2] == 0).sum() == 4


def test_a_slope_that_underflows_is_not_taken_for_zero():
    f = gj.relax(lambda x: 1e-200 * jnp.abs(1e-200 * jnp.abs(1e300 * x[0] - 1)), 1)
    assert f.lower_bound([0.0], [1.0]) <= 0


@pytest.mark.parametrize(("name", "low", "high", "pad"), LIBRARY_CASES)
def test_library_errors_stay_far_below_their_pad(name, low, high, pad):
    x = np.random.default_rng(0).uniform(low, high, BATCH // 2)
    with jax.enable_x64(True):
        y = np.asarray(jax.jit(lambda x: operations.FUNCTIONS[name].value(jnp, [x], None))(x))
    true = Reference(np.array([*map(FUNCTIONS[name], exact(x))]))
    routines = routines_of(operations.FUNCTIONS[name], 0)
    given = routines.evaluate, (), 2, x
    for found in y, by_routine(*given)[0], on_gpu(routines, *given)[0]:
        assert_none(true.outside(found - abs(found) * pad / 4, found + abs(found) * pad / 4), x=x)


@pytest.mark.parametrize(
    ("name", "special"),
    [
        ("log", [-np.inf, 0, np.inf, np.nan, np.nan, np.nan]),
        ("exp", [1, np.e, np.inf, 1 / np.e, 0, np.nan]),
        ("tanh", [0, np.tanh(1), 1, -np.tanh(1), -1, np.nan]),
    ],
)
def test_our_own_functions_are_within_a_few_ulps_over_all_floats(name, special):
    rng = np.random.default_rng(0)
    offsets = rng.normal(size=BATCH) * 10 ** rng.uniform(-16, -2, BATCH)
    near = rng.choice([0.5**0.5, 1, 2**0.5, np.log(2) / 4, np.log(2) / 2], BATCH) + offsets
    x = np.concatenate([near, rng.uniform(0, 4, BATCH), 10 ** rng.uniform(-323, 2, BATCH // 2), [TINY]])
    if name == "log":
        x = np.concatenate([x, 10 ** rng.uniform(0, 308, BATCH // 2), [HUGE]])
    else:
        x = np.concatenate([x * rng.choice([-1, 1], len(x)), rng.uniform(-750, 709.7, BATCH // 2)])
    table = np.append(x, [0, 1, np.inf, -1, -np.inf, np.nan])[None]
    (y,) = on_vectors(name + " alone", lambda xp, _, cell: [[getattr(xp, name)(cell[0])]], 1, (), table)
    np.testing.assert_allclose(y[len(x) :], special, rtol=1e-15)
    y = y[: len(x)]
    error = abs(y) * LIBRARY / 16 + TINY * 2.0**-50
    assert_none(Reference(np.array([*map(FUNCTIONS[name], exact(x))])).outside(y - error, y + error), x=x)


@pytest.mark.parametrize("xp", [np, jnp])
def test_nan_becomes_the_weak_bound(xp):
    def rules(x, zero):
        return (
            down(xp, x),
            up(xp, x),
            *multiply(xp, Interval(zero, zero), Interval(zero - np.inf, zero + np.inf)),
        )

    with jax.enable_x64(True), np.errstate(all="ignore"):
        found = (rules if xp is np else jax.jit(rules))(np.full(BATCH, np.nan), np.zeros(BATCH))
    assert ([-np.inf, np.inf, 0, 0] == np.array(found).T).all()


def test_a_nan_in_a_large_jitted_batch_weakens_its_bound():
    f, lo = gj.relax(lambda x: x[0] * x[1] + x[0], 2), np.ones((BATCH, 2))
    lo[::2, 0] = np.nan
    with jax.enable_x64(True):
        bounds = np.asarray(jax.jit(f.lower_bound)(lo, np.full(2, 2.0)))
    assert (bounds[::2] == -np.inf).all() and bounds[1::2] == pytest.approx(2)


def test_gradients_at_edges_and_kinks_are_subgradients():
    """Plain autodiff halves the slope of a clip at its edge, and gives NaN for a square root at 0."""
    f = gj.relax(lambda x: jnp.stack([(x[0] - 3) ** 2, jnp.maximum(x[0], 0.0), -jnp.sqrt(x[0])]), 1)
    with jax.enable_x64(True):
        slopes = jax.jit(jax.jacrev(lambda x: f.mccormick(np.zeros(1), np.ones(1), x).cv))(np.zeros(1))
    square, kink, root = np.ravel(slopes)
    assert square == pytest.approx(-6) and 0 <= kink <= 1 and -np.inf < root < -1e6


def test_worker_threads_compute_in_64_bits():
    f, x = gj.relax(lambda x: 3 * x[0], 1), np.full((400_000, 1), 1 + 1e-12)
    with ThreadPoolExecutor(1) as pool:
        lo, hi = pool.submit(f.interval, x, x).result()
    assert (lo > 3).all() and (hi < 3 + 4e-12).all() and not jax.config.jax_enable_x64


def test_batches_of_any_size_share_one_compilation(caplog):
    f, compiled = gj.relax(lambda x: x[0] * x[1], 2), []
    for count in 1, 7, 1000:
        with jax.log_compiles(True):
            f.lower_bound(np.zeros((count, 2)), np.ones(2))
        compiled.append(caplog.text.count("Compiling"))
    assert compiled == [1, 1, 1]
