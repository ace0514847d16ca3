"""Deep functions: networks beside backward linear bounds, loops beside their samples, and derivatives."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from networks import crown, network

import gossip_jax as gj
from gossip_jax.model.jax.tracing import trace
from gossip_jax.model.tape import Loop

pytestmark = pytest.mark.usefixtures("unoptimised")


def layers_of(*sizes):
    rng = np.random.default_rng(0)
    return [
        (rng.normal(size=(b, a)) * (2 / a) ** 0.5, rng.normal(size=b) / 10)
        for a, b in itertools.pairwise(sizes)
    ]


def sampled(function, lo, hi):
    """Values (boxes, samples, ...) at corners and inner points."""
    shares = np.random.default_rng(0).uniform(-0.5, 1.5, (200, lo.shape[1])).clip(0, 1)
    with jax.enable_x64(True):
        return np.asarray(jax.jit(jax.vmap(jax.vmap(function)))(lo[:, None] + (hi - lo)[:, None] * shares))


def test_a_network_is_bounded_at_least_as_tightly_as_by_backward_linear_bounds():
    layers = layers_of(5, 12, 12, 12, 1)
    lo = np.random.default_rng(0).uniform(-1, 1, (40, 5))
    hi, f = lo + 0.2, gj.relax(network, 5, params=layers)
    least, most, values = (
        f.lower_bound(lo, hi, layers),
        f.upper_bound(lo, hi, layers),
        sampled(lambda x: network(x, layers), lo, hi),
    )
    assert (least <= values.min(axis=1)).all() and (values.max(axis=1) <= most).all()
    ratios = (most - least) / [crown(layers, *box) for box in zip(lo, hi, strict=True)]
    assert ratios.max() < 1.01 and ratios.mean() < 0.98


def test_shared_weights_give_the_ranges_and_slopes_of_plain_interval_propagation():
    layers, x = layers_of(3, 5, 5, 1), np.random.default_rng(0).uniform(-1, 1, (20, 3))
    f = gj.relax(network, 3, params=layers)

    def plain(layers):
        lo, hi = x - 0.1, x + 0.1
        for weights, bias in layers:
            centre, radius = (lo + hi) / 2 @ weights.T + bias, (hi - lo) / 2 @ abs(weights).T
            lo, hi = jax.nn.relu(centre - radius), jax.nn.relu(centre + radius)
        return (centre + radius).sum()

    with jax.enable_x64(True):
        found = jax.jit(jax.value_and_grad(lambda p: f.interval(x - 0.1, x + 0.1, p).hi.sum()))(layers)
        expected = jax.jit(jax.value_and_grad(plain))(layers)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-10), found, expected)


def oscillator(x, steps=40, h=0.05):
    """Van der Pol's, by Heun's method."""

    def rate(x):
        return jnp.stack([x[1], (1 - x[0] ** 2) * x[1] - x[0]])

    def step(x, _):
        x = x + h / 2 * (rate(x) + rate(x + h * rate(x)))
        return x, x[0]

    last, path = jax.lax.scan(step, x, length=steps)
    return jnp.append(last, path[steps // 2])


def test_a_trajectory_is_nearly_as_narrow_as_its_samples():
    lo = np.random.default_rng(0).uniform(-2, 2, (24, 2))  # some of which end nearly flat in one output
    hi, f = lo + 0.04, gj.relax(oscillator, 2)
    least, most, values = f.lower_bound(lo, hi), f.upper_bound(lo, hi), sampled(oscillator, lo, hi)
    assert (least <= values.min(axis=1)).all() and (values.max(axis=1) <= most).all()
    ratios = (most - least) / np.ptp(values, axis=1)
    assert np.median(ratios) < 1.01 and ratios.max() < 1.25
    for width in 0, 1e-9, 0.5, 3:
        values, pad = sampled(oscillator, lo, lo + width), 1e-14  # for the samples' own rounding
        assert (f.lower_bound(lo, lo + width) <= values.min(axis=1) + pad).all()
        assert (values.max(axis=1) - pad <= f.upper_bound(lo, lo + width)).all()


def driven(x, p):
    """Two loops with a counter, series of data and of variables, and an invariant. One runs backwards."""
    gain = jnp.tanh(x[0])

    def step(state, item):
        y, t = state
        return (0.5 * y + gain * p[0] * jnp.sin(t) + item[0] * item[1], t + 0.1), (y * y, t)

    (y, t), (squares, times) = jax.lax.scan(
        step, (x[1], 0.0), (np.linspace(0, 1, 20), x[0] * np.arange(20.0)), reverse=True
    )
    total = jax.lax.fori_loop(0, 17, lambda k, s: 0.9 * s + k * p[0] * y, squares[3] * times[2])
    return jnp.stack([total, squares[0], t * x[0]])


def test_a_loop_gives_the_relaxations_of_its_unrolled_form(monkeypatch):
    lo = np.random.default_rng(0).uniform(-1, 1, (30, 2))
    arguments, looped = (lo, lo + 0.1, lo + 0.03, [0.7]), gj.relax(driven, 2, params=np.zeros(1))
    assert sum(isinstance(step, Loop) for step in trace(driven, 2, np.zeros(1), loops=True).tape.steps) == 2
    monkeypatch.setattr("gossip_jax.model.jax.loops._FEWEST_TURNS", 100)
    unrolled = gj.relax(driven, 2, params=np.zeros(1))
    at_points = lo, lo, lo, [0.7]
    np.testing.assert_allclose(
        looped.mccormick(*at_points)[:4], unrolled.mccormick(*at_points)[:4], atol=1e-9
    )
    r, z = looped.mccormick(*arguments), lo + 0.08
    values = unrolled.interval(z, z, [0.7]).lo
    assert (r.cv + 0.05 * r.cv_grad.sum(axis=2) <= values + 1e-9).all()
    assert (values <= r.cc + 0.05 * r.cc_grad.sum(axis=2) + 1e-9).all() and (r.cv > r.lo).any()


def test_a_tape_does_not_grow_with_the_turns_of_its_loop():
    short, long = (trace(lambda x, k=k: oscillator(x, k), 2, loops=True).tape for k in (20, 2000))
    assert len(short.steps) == len(long.steps) < 5


@pytest.mark.parametrize(
    ("body", "value"),
    [
        (lambda k, y: y + jnp.stack([y[0], y[1]])[k % 2] / 20, None),  # the turn is an index
        (
            lambda k, y: jnp.stack([jnp.where(k > 30, y[1], y[0]), jnp.log(-y[0])]),
            1.0,
        ),  # undefined, but unused
    ],
)
def test_a_loop_that_cannot_stay_is_unrolled(body, value):
    def function(x):
        return jax.lax.fori_loop(0, 20, body, x)[0]

    with jax.enable_x64(True):
        expected = float(function(jnp.ones(2))) if value is None else value
    assert gj.relax(function, 2).interval([1, 1], [1, 1]) == pytest.approx((expected, expected))


@pytest.mark.parametrize("method", ["interval", "mccormick", "lower_bound"])
def test_derivatives_in_the_box_and_the_parameters_match_differences(method):
    bend = jnp.positive if method == "lower_bound" else jax.nn.relu  # which shares the others' rule for kinks
    f = gj.relax(lambda x, p: p[2] * bend(p[0] * x[0] - x[1]) * x[1] + p[1] * x[0], 2, params=np.zeros(3))

    def bound(z):
        lo, hi, p = z[:2], z[2:4], z[4:]
        if method == "mccormick":
            return f.mccormick(lo, hi, 0.6 * lo + 0.4 * hi, p, subgradients=False).cc
        return f.interval(lo, hi, p).hi if method == "interval" else f.lower_bound(lo, hi, p)

    z = np.array([0.3, 0.45, 0.9, 0.8, 1.1, -0.4, 1.7])
    with jax.enable_x64(True):
        slope = jax.jit(jax.value_and_grad(bound))
        differences = [(slope(z + step)[0] - slope(z - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(z))]
        np.testing.assert_allclose(slope(z)[1], differences, atol=1e-5)
        assert np.count_nonzero(np.abs(slope(z)[1]) > 1e-3) >= 4
