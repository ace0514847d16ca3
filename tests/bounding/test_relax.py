"""The interface of gj.relax."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gossip_jax as gj


def parabolas(x, p):
    return jnp.stack([x[0] * x[1], (x[0] - p[0]) ** 2 + p[1] * x[1]])


@pytest.fixture(scope="module")
def f():
    return gj.relax(parabolas, n=2, params=np.zeros(2))


LO, HI, X, P = np.array([[0.0, 1], [2, 3], [0.5, 1.5], [1, -2]])


def test_known_relaxations(f):
    r = f.mccormick(LO, HI, X, P)
    expected = [0, -6], [6, -1], [0.5, -2.75], [1.5, -2], [[1, 0], [-1, -2]], [[3, 0], [0, -2]]
    for found, known in zip(r, expected, strict=True):
        assert type(found) is np.ndarray and found.dtype == np.float64
        np.testing.assert_allclose(found, known, atol=1e-12)
    plain = f.mccormick(LO, HI, X, P, subgradients=False)
    np.testing.assert_allclose(plain[:4], r[:4], atol=1e-14)
    np.testing.assert_allclose(f.interval(LO, HI, P), r[:2], atol=1e-14)
    assert plain.cv_grad is None and not jax.config.jax_enable_x64


def test_leading_axes_broadcast(f):
    lo, p = LO - np.arange(4.0)[:, None, None], P + np.arange(3.0)[:, None]
    r = f.mccormick(lo, HI.tolist(), X.astype(np.float32), p)
    assert r.cv.shape == (4, 3, 2) and r.cc_grad.shape == (4, 3, 2, 2)
    for whole, single in zip(r, f.mccormick(lo[3, 0], HI, X, p[1]), strict=True):
        np.testing.assert_array_equal(whole[3, 1], single)
    assert f.interval(np.zeros((0, 2)), HI, P).lo.shape == (0, 2)


def test_jax_arrays_compose_with_jit_vmap_and_grad(f):
    points = np.array([X, LO, HI, [1, 2], [1, 1]])  # inside, at corners, at a tie, on a zero-width box
    lo, hi = np.array([LO] * 4 + [points[4]]), np.array([HI] * 4 + [points[4]])
    expected = f.mccormick(lo, hi, points, P)

    def cv(lo, hi, x):
        return f.mccormick(lo, hi, x, P, subgradients=False).cv

    with jax.enable_x64(True):
        ranges = f.interval(jnp.asarray(lo), hi, P)
        gradients = jax.jit(jax.vmap(jax.jacrev(cv, argnums=2)))(lo, hi, points)
    assert isinstance(ranges.lo, jax.Array) and ranges.lo.dtype == np.float64
    np.testing.assert_allclose(ranges, expected[:2], atol=1e-14)
    np.testing.assert_allclose(gradients, expected.cv_grad, atol=1e-14)


@pytest.mark.parametrize("count", [1, 2])
def test_a_few_jax_boxes_give_numpy_s_answers(f, count):
    boxes = [np.tile(a, (count, 1)) for a in (LO, HI, X, P)]
    with jax.enable_x64(True):
        found = f.mccormick(*map(jnp.asarray, boxes))
    for ours, expected in zip(found, f.mccormick(*boxes), strict=True):
        np.testing.assert_allclose(ours, expected, atol=1e-14)


def test_jax_arrays_need_64_bits(f):
    with pytest.raises(gj.OptionError, match="64-bit"):
        f.interval(jnp.asarray(LO), HI, P)
    with pytest.raises(gj.OptionError, match="64-bit"):
        jax.jit(f.interval)(LO, HI, P)
    with jax.enable_x64(True):
        wide = jnp.asarray(LO)
        with pytest.raises(gj.OptionError, match="64-bit"):
            f.interval(wide.astype(np.float32), HI, P)
    with pytest.raises(gj.OptionError, match="64-bit"):
        f.interval(wide, HI, P)


def test_lower_bound_approaches_the_least_value_of_a_convex_function():
    g = gj.relax(lambda x: (x**2 - x).sum(), 3)
    lo, hi = np.array([[-1.0, 0, -2], [1, 2, 3]]), np.array([[2.0, 3, 1], [4, 4, np.inf]])
    bounds = g.lower_bound(lo, hi)
    assert (bounds <= [-0.75, 8]).all() and (bounds >= [-0.8, 7.9]).all()
    assert (g.interval(lo, hi).lo <= -6).all()


@pytest.mark.parametrize(
    ("function", "least"), [(lambda x: -x[1], -3), (lambda x: 7.0, 7), (lambda x: x[0] - x[0], 0)]
)
@pytest.mark.usefixtures("unoptimised")
def test_functions_without_terms(function, least):
    g = gj.relax(function, 2)
    r = g.mccormick(LO, HI, HI)
    assert [r.lo, r.cv, r.cc, g.lower_bound(LO, HI)] == pytest.approx([least] * 4)
    assert r.cv_grad.tolist() == [0, -(least < 0)]


def test_a_box_is_bounded_over_its_part_inside_the_domain():
    g = gj.relax(lambda x: jnp.stack([jnp.log(x[0]), jnp.sqrt(x[0]) + 1, 1 / x[0], x[0] * x[0]]), 1)
    lo, hi = g.interval([[-1], [0], [-2]], [[4], [4], [-1]])
    np.testing.assert_allclose(lo, [[-np.inf, 1, -np.inf, 0], [-np.inf, 1, 0.25, 0], [np.inf, np.inf, -1, 1]])
    np.testing.assert_allclose(hi[:, 1:3], [[3, np.inf], [3, np.inf], [-np.inf, -0.5]])


def test_a_clip_has_its_exact_range():
    g = gj.relax(lambda x: jnp.stack([jax.nn.relu(x[0]), jnp.clip(x[0], -1, 2), jnp.minimum(1, x[0])]), 1)
    np.testing.assert_allclose(g.interval([-np.inf], [3]), [[0, -1, -np.inf], [3, 2, 1]], atol=1e-13)


MISUSE = {
    "box 0, variable 0 has lo = 2.0 and hi = 0.0": lambda f: f.interval(HI, LO, P),
    "box 1, variable 1 .* NaN": lambda f: f.interval([LO, [0, np.nan]], HI, P),
    "not a finite point of": lambda f: f.mccormick(LO, HI, HI + 1, P),
    r"lo has shape \(3,\)": lambda f: f.interval(np.zeros(3), HI, P),
    "do not broadcast": lambda f: f.interval([LO] * 2, [HI] * 3, P),
    "must hold real numbers": lambda f: f.interval(["a", "b"], HI, P),
    "takes parameters": lambda f: f.interval(LO, HI),
    "p holds NaN": lambda f: f.interval(LO, HI, [1, np.nan]),
    "takes none": lambda f: gj.relax(jnp.sum, 2).interval(LO, HI, P),
    "n is 0": lambda f: gj.relax(jnp.sum, 0),
    "closes over.*params=": lambda f: jax.grad(lambda w: gj.relax(lambda x: w * x, 1))(1.0),
    "needs a function": lambda f: gj.relax(3, 2),
    r"primitive 'lgamma' at .*test_relax.py:\d+": lambda f: gj.relax(lambda x: jax.lax.lgamma(x), 2),
}


@pytest.mark.parametrize("message", MISUSE)
def test_misuse_is_explained(f, message):
    with pytest.raises(gj.GossipError, match=message):
        MISUSE[message](f)


def test_variables_and_parameters_may_be_pytrees():
    layers = [(np.ones((3, 2)), np.zeros(3)), (np.ones(3), 0.0)]

    def function(x, p):
        return p[1][0] @ (p[0][0] @ x["flow"] + p[0][1]) * x["scale"] + p[1][1]

    f = gj.relax(function, {"flow": 2, "scale": 0.0}, params=layers)
    x = {"flow": np.array([[1.0, 2.0], [3.0, 4.0]]), "scale": 2.0}
    lo, hi = (jax.tree.map(lambda a, step=step: a + step, x) for step in (-1e-7, 1e-7))
    r = f.mccormick(lo, hi, x, [layers[0], (np.ones(3), np.array([10.0, 20.0]))])
    assert r.cv == pytest.approx([28, 62]) and r.cv_grad["scale"] == pytest.approx([9, 21])
    assert r.cc_grad["flow"] == pytest.approx(np.full((2, 2), 6))
    with pytest.raises(gj.OptionError, match="lo must be a pytree"):
        f.interval(np.zeros(3), x, layers)
    with pytest.raises(gj.OptionError, match=r"hi\['flow'\] has shape \(3,\)"):
        f.interval(x, x | {"flow": np.zeros(3)}, layers)


def test_joined_branches_and_polylines_have_tight_ranges():
    def function(x):
        polyline = jnp.interp(x[0], np.array([0.0, 1.0, 3.0]), np.array([0.0, 1.0, 5.0]))
        return jax.nn.leaky_relu(x[0]), jax.nn.elu(x[0]), polyline

    r = gj.relax(function, 1).interval([-1.0], [2.0])
    assert r.lo == pytest.approx([-0.01, np.expm1(-1), 0], abs=1e-12) and r.hi == pytest.approx([2, 2, 3])


def test_tests_and_linear_systems_are_relaxed_soundly():
    def function(x):
        return (
            jnp.where((x[0] > x[1]) & (x[0] > 0), jnp.sqrt(x[0]), x[1] - 1),
            jax.nn.elu(x[0] * x[1]) + jnp.interp(x[1], np.array([-1.0, 0.0, 2.0]), np.array([3.0, 0.0, 1.0])),
            jnp.linalg.solve(jnp.array([[x[0], 4.0], [3.0, x[1]]]), x)[0] + jnp.round(x[0]),
        )

    rng = np.random.default_rng(0)
    lo = rng.integers(-8, 6, (2000, 2)) / 4  # so that ends lie on the jumps
    hi = lo + rng.choice([0, 1e-3, 0.25, 1], lo.shape)
    x, z = np.clip(lo + (hi - lo) * rng.uniform(-0.3, 1.3, (2, *lo.shape)), lo, hi)
    r = gj.relax(function, 2).mccormick(lo, hi, x)
    with jax.enable_x64(True):
        values = np.stack(jax.jit(jax.vmap(function))(z), axis=1)
    under, over = (a + np.einsum("bon,bn->bo", g, z - x) for a, g in ((r.cv, r.cv_grad), (r.cc, r.cc_grad)))
    assert (np.maximum(under, r.lo) - 1e-12 <= values).all() and (
        values <= np.minimum(over, r.hi) + 1e-12
    ).all()
    assert np.median((r.hi - r.lo)[(hi - lo).max(axis=1) < 0.01]) < 0.01


def windows(x):
    image, kernel = x[:18].reshape(1, 2, 3, 3), x[18:].reshape(2, 1, 2, 2)
    weights = np.arange(-8.0, 16).reshape(3, 2, 2, 2)
    window = (1, 1, 2, 2), (1, 1, 2, 1), "SAME"
    found = (
        jax.lax.conv(image, weights, (2, 1), "SAME"),
        jax.lax.conv_general_dilated(image, kernel, (1, 1), [(1, 0), (0, 1)], (2, 1), (1, 2), None, 2),
        jax.lax.reduce_window(image, -np.inf, jax.lax.max, *window),
        jax.lax.reduce_window(image, np.inf, jax.lax.min, *window, window_dilation=(1, 1, 1, 2)),
        jax.lax.reduce_window(image, 0.0, jax.lax.add, *window),
    )
    return jnp.concatenate([part.ravel() for part in found])


def angles_and_remainders(x):
    a, b = x
    return jnp.stack([jnp.arctan2(a, b), jnp.cbrt(a), a % 0.75, a % -0.75, a % (3 + b), jnp.fmod(a, -0.75)])


@pytest.mark.parametrize(("function", "n"), [(windows, 26), (angles_and_remainders, 2)])
def test_further_primitives_are_enclosed_and_exact_at_points(function, n):
    rng, g = np.random.default_rng(0), gj.relax(function, n)
    lo = rng.integers(-8, 6, (6000 // n, n)) / 4  # so that ends lie on the jumps
    hi = lo + rng.choice([0, 1e-3, 0.25, 1], lo.shape)
    x, inside = (
        np.clip(lo + (hi - lo) * rng.uniform(-0.3, 1.3, lo.shape), lo, hi),
        rng.uniform(-2, 2, lo.shape),
    )
    with jax.enable_x64(True):
        at_x, at_inside = map(jax.jit(jax.vmap(function)), (x, inside))
    r = g.mccormick(lo, hi, x, subgradients=False)
    assert (r.cv - 1e-12 <= np.asarray(at_x)).all() and (np.asarray(at_x) <= r.cc + 1e-12).all()
    np.testing.assert_allclose(g.interval(inside, inside), [at_inside] * 2, atol=1e-6)


def test_a_remainder_stays_within_its_period():
    np.testing.assert_allclose(gj.relax(lambda x: x[0] % 2, 1).interval([-9], [50]), [0, 2], atol=1e-12)
