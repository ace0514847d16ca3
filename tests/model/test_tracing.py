from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from model_checks import affine_values, column_values, lifted_cost, term_counts

import gossip_jax as gj
from gossip_jax import operations as ops
from gossip_jax.model import as_problem
from gossip_jax.model.jax.tracing import trace
from gossip_jax.model.tape import Sums

A = np.random.default_rng(0).normal(size=(3, 4))
KNOTS = np.array([0.7, 0.8, 1.0, 1.3])
PICK = np.array([3, 0, 0, -2])

FUNCTIONS = {
    "arithmetic": lambda x: jnp.exp(x[0] / x[1]) - x[0] * x[1] ** 2 + 2 ** x[2] + x[2] ** x[3] / 3,
    "functions": lambda x: jnp.tan(x) + jnp.cosh(x) * jnp.log1p(x) - jax.lax.rsqrt(x) + jnp.log2(x) + abs(-x),
    "moves": lambda x: jnp.concatenate([x[::-1], jnp.ones(2)]).reshape(2, 3).T * jnp.tile(x[:1], 2),
    "gathers": lambda x: x[PICK] * jnp.roll(x, 1) + jnp.pad(jnp.split(x, 2)[1], 1) + jnp.take(x, PICK % 4),
    "scatters": lambda x: jnp.zeros(4).at[PICK].add(x**2).at[1].set(x[2]),
    "matrices": lambda x: (
        (A @ x) @ A @ x + jnp.einsum("bi,bj->bij", x.reshape(2, 2), A[:2]) + jnp.outer(x, x)[0]
    ),
    "reductions": lambda x: (
        x.prod() + x.max() - x.min() + x.mean() + jnp.cumsum(x) * jnp.cumprod(x) + x.var()
    ),
    "where": lambda x: jnp.where(PICK > 0, x, jnp.where(jnp.arange(4) == 1, 0.5, x**3)),
    "calls": lambda x: (
        jax.jit(jnp.sin)(x) + jax.checkpoint(jnp.cos)(x) + jax.lax.cond(True, jnp.tanh, abs, x)
    ),
    "scan": lambda x: jax.lax.scan(lambda c, t: (c * t + 1, c), 1.0, x, reverse=True)[1],
    "loop": lambda x: jax.lax.fori_loop(0, 3, lambda i, c: c * x[i] + i, x[3]),
    "networks": lambda x: jax.nn.softmax(x) + jax.nn.softplus(x) + jax.nn.sigmoid(x) + jax.nn.relu(x - 1),
    "special": lambda x: jax.scipy.special.xlogy(x, x) + jax.nn.logsumexp(x) + jnp.clip(x, 0.7, 1.1),
    "tests": lambda x: (
        jnp.where((x > 1) | ~(x[::-1] >= 0.7) & (x != 2), jnp.log(x - 0.5), -x)
        + jnp.sign(x - 1)
        + (x < 1).sum()
    ),
    "any": lambda x: jnp.any(x > 1.3) + 2.0 * jnp.all(x.reshape(2, 2) > 0.7, axis=0) + jnp.isinf(x[:2]),
    "branches": lambda x: (
        jax.lax.cond(x[0] > x[1], jnp.sin, jnp.cos, x)
        + jax.lax.switch((x > 0.9).sum() - 1, [jnp.exp, jnp.sqrt, jnp.negative], x)
    ),
    "activations": lambda x: jnp.stack(
        [f(4 * x - 4) for f in (jax.nn.leaky_relu, jax.nn.elu, jax.nn.selu, jax.nn.gelu, jax.nn.hard_tanh)]
    ),
    "inverses": lambda x: (
        jnp.arctan(x) + jnp.arcsin(x / 2) + jnp.arcsinh(x) + jax.lax.erf(x) * jax.lax.erfc(x)
    ),
    "rounding": lambda x: jnp.stack([f(9 * x - 8) for f in (jnp.floor, jnp.ceil, jnp.round, jax.lax.round)]),
    "interp": lambda x: jnp.stack(
        [
            jnp.interp(x, KNOTS, A[0]),
            jnp.interp(x, KNOTS, x**2, right=7.0),
            jnp.interp(x, KNOTS, A[1], left="extrapolate", right="extrapolate"),
            jax.vmap(lambda t: jnp.interp(t, KNOTS, np.arange(4), left=-1))(x),
        ]
    ),
    "solve": lambda x: (
        jnp.linalg.solve(A[:, :3], x[1:])
        + jnp.linalg.solve(A[:, 1:] * x[:3] + jnp.diag(x[1:]), A * x)[:, 2]
        + jnp.linalg.inv(jnp.array([[0, x[0], 1], [x[1], 0, 0], [1, 2, x[2]]]))[1]
        + jax.vmap(jnp.linalg.solve, (None, 1))(A[:, :3] + x[0], A * x)[1]
    ),
    "constant": lambda x: jnp.exp(2.0),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_tape_equals_function(name):
    point = np.random.default_rng(1).uniform(0.5, 1.4, 4)
    with jax.enable_x64(True):
        expected = np.asarray(jax.jit(FUNCTIONS[name])(point))
    traced = trace(FUNCTIONS[name], 4)
    assert traced.shape == expected.shape
    assert affine_values(traced.outputs, column_values(traced.tape, point)) == pytest.approx(expected.ravel())


def test_parameters_follow_the_variables():
    traced = trace(lambda x, p: p[1] @ x, 2, params=np.zeros((2, 2)))
    assert affine_values(traced.outputs, column_values(traced.tape, [1, 2, 3, 4, 5, 6])) == [17]


def rational_value(traced, point):
    def rows(affine):
        entries = list(zip(affine.values[0], affine.indices, strict=True))
        return [
            Fraction(constant) + sum(Fraction(v) * columns[c] for v, c in entries[start:end])
            for constant, start, end in zip(
                affine.constant[0], affine.indptr, affine.indptr[1:], strict=False
            )
        ]

    columns = list(point)
    for step in traced.tape.steps:
        if isinstance(step, Sums):
            columns += rows(step.affine)
        elif step.op.arity == 1:
            columns += [columns[a] ** int(c) for a, c in zip(step.args[0], step.param[0], strict=True)]
        else:
            columns += [
                columns[a] * columns[b] ** (1 if step.op is ops.PRODUCT else -1) for a, b in step.args.T
            ]
    return rows(traced.outputs)[0]


@pytest.mark.parametrize(
    "function",
    [
        lambda x, c: ((x[0] + c(1e16)) + c(0.1)) - c(1e16),
        lambda x, c: x[0] / c(3.0) + x[1] / c(4.0),
        lambda x, c: c(0.1) * x[0] + c(0.2) * x[0] + c(0.2) * x[0] + c(1e-20) * x[0],
        lambda x, c: c(0.3) * (c(0.7) * x[0] - c(0.1)),
        lambda x, c: (c(0.1) * x[0]) * (c(0.7) * x[1]) / (c(0.3) * x[0]) ** 3,
        lambda x, c: (x[0] - x[0] + c(1.0)) / c(3.0) * (c(1e-200) * (c(1e-200) * x[1])),
    ],
)
def test_constants_are_combined_without_rounding(function):
    point = [Fraction(3, 7), Fraction(-5, 11)]
    assert rational_value(trace(lambda x: function(x, float), 2), point) == function(point, Fraction)


def test_many_terms_share_few_steps():
    tape = trace(lambda x: (x[:-1] * x[1:] + x[1:] * x[:-1]).sum() + x @ jnp.log(x), 1000).tape
    assert term_counts(tape.steps) == {ops.PRODUCT: 999, ops.XLOGX: 1000}
    assert len(tape.steps) == 2


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: jax.lax.igamma(*x), r"'igamma' .*at .*test_tracing.py:\d+"),
        (lambda x: jnp.median(x), r"' in median at .*test_tracing.py:\d+"),
        (lambda x: x[jnp.argmax(x)], r"'argmax' at .*test_tracing.py:\d+"),
        (lambda x: x[(x[0] > 0) * 1], "index depends on a variable"),
        (lambda x: jax.lax.div((x > 0) * 3, 2), "'div' at"),
        (lambda x: jax.lax.while_loop(lambda t: t < 1, jnp.exp, x[0]), "'while' at"),
        (lambda x: jnp.interp(x, x, x), "in interp at"),
        (lambda x: jnp.linalg.solve(x[0] + np.eye(14), np.ones(14)), "gj.implicit"),
        (lambda x: jnp.linalg.solve(np.ones((2, 2)), x), "singular"),
        (lambda x: jnp.sort(x), r"'sort' at .*test_tracing.py:\d+"),
        (lambda x: x.astype(int), "converted to int"),
        (lambda x: x[0] if x[0] > 0 else x[1], r"cannot be traced at .*test_tracing.py:\d+"),
        (lambda x: x * np.nan, "NaN"),
        (lambda x: {"a": x}, "one array"),
    ],
)
def test_unsupported_functions_are_named(function, message):
    with pytest.raises(gj.ModelError, match=message):
        trace(function, 2)


def test_apply_takes_variables_parameters_and_plain_arguments():
    m = gj.Model()
    x, d = m.recourse("x", 2, lb=0, ub=5), m.parameter("d", [1.0, 3.0])
    total, first = gj.apply(lambda x, d, k: (jnp.sum((x - d) ** k), x[0]), x, d, 2)
    m.minimize(total + first)
    assert lifted_cost(as_problem(m).groups[0], [1.0, 5.0], member=1) == 9
    assert not jax.config.jax_enable_x64
