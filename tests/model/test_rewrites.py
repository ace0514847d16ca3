"""Each spelling of a function with a term of its own gets that term, and keeps its value."""

import numpy as np
import pytest
from model_checks import affine_values, column_values, lifted_cost, term_counts

import gossip_jax as gj
from gossip_jax import exp, log, sqrt
from gossip_jax.model import as_problem

POINT, DATA = np.array([0.7, 1.9, 1.2, 0.6]), np.array([0.3, 0.45])
ENTROPY, MEAN = "relative_entropy", "log_mean"


def hull(x, y, b, p):
    s = 1e-3 + (1 - 1e-3) * b
    return s * ((x / s) ** 2 - 3 * x / s + (y / s - p) ** 2 - log(1 + 2 * y / s) + 4)


# The variables are x, y and z in [0, 3] and w in [-1, 3]; p is a parameter.
SPELLINGS = {
    "factored": (lambda x, y, z, w, p: x * (log(x) - p), {"xlogx": 1}),
    "scaled": (lambda x, y, z, w, p: p * w * (2 + 3 * log(w / p)), {"xlogx": 1}),
    "of a difference": (
        lambda x, y, z, w, p: (x - 1) * abs(y) + (1 - x) * (log(1 - x) + 1),
        {"xlogx": 1, "abs": 1, "product": 1},
    ),
    "ratio": (lambda x, y, z, w, p: x * log(x / y), {ENTROPY: 1}),
    "inverted ratio": (lambda x, y, z, w, p: x * log(p * y / x), {ENTROPY: 1}),
    "share": (lambda x, y, z, w, p: x * (p + log(2 * x / (x + y + z))), {ENTROPY: 1}),
    "difference of logarithms": (lambda x, y, z, w, p: x * (log(x) - log(x + y)), {ENTROPY: 1}),
    "separate terms": (lambda x, y, z, w, p: p * x * log(x) + z - log(y) * x * p, {ENTROPY: 1}),
    "total apart": (lambda x, y, z, w, p: gj.xlogx(x) + y * log(y) - (x + y) * log(x + y), {ENTROPY: 2}),
    "with a pressure": (
        lambda x, y, z, w, p: x * log(x * (z + 1) / (x + y)),
        {ENTROPY: 1, "log": 1, "product": 1},
    ),
    "with a temperature": (lambda x, y, z, w, p: z * x * log(x / y), {ENTROPY: 1, "product": 1}),
    "mean": (lambda x, y, z, w, p: (x - y) / log(x / y), {MEAN: 1}),
    "mean, reversed": (lambda x, y, z, w, p: p * (y - x) / (log(x) - log(y)), {MEAN: 1}),
    "mean of differences": (lambda x, y, z, w, p: (x - y + p) / log((4 - y) / (4 - x - p)), {MEAN: 1}),
    "mean with a number": (
        lambda x, y, z, w, p: (x - p) / log(x / p) + (y - 5) / (log(y) - np.log(5)),
        {MEAN: 2},
    ),
    "area": (lambda x, y, z, w, p: z * log(x / y) / (p * (x - y)), {MEAN: 1, "quotient": 1}),
    "duty": (lambda x, y, z, w, p: p * z * (x - y) / log(x / y), {MEAN: 1, "product": 1}),
    "mean of negatives": (lambda x, y, z, w, p: (x - y) / log((x - 4) / (y - 4)), {MEAN: 1}),
    "mean with signs from a row": (lambda x, y, z, w, p: (z - x) / log((y - x) / (y - z)), {MEAN: 1}),
    "no mean": (lambda x, y, z, w, p: (x - 1.001 * y) / log(x / y), {"quotient": 2, "log": 1}),
    "norm": (lambda x, y, z, w, p: sqrt(p * x**2 + (y - w) ** 2 + 2), {"hypot": 2}),
    "norm of a form": (lambda x, y, z, w, p: sqrt(x**2 + x * w + w**2), {"hypot": 1}),
    "squares over": (lambda x, y, z, w, p: (w**2 + p * (x - 1) ** 2) / (2 * y), {"square_over": 2}),
    "not over a sign change": (lambda x, y, z, w, p: x**2 / w, {"square": 1, "quotient": 1}),
    "log of exponentials": (lambda x, y, z, w, p: log(p * exp(x - y) + exp(w) + 2), {"logaddexp": 2}),
    "exponentials": (lambda x, y, z, w, p: exp(x) * 2**y / sqrt(exp(p * w)), {"exp": 1}),
    "form with a price": (lambda x, y, z, w, p: p * (x * x + x * w + w * w), {"square": 2}),
    "common factor": (
        lambda x, y, z, w, p: (x**2 * y + p * x * y**2) ** 0.3,
        {"product": 2, "concave power": 1},
    ),
    "perspective": (lambda x, y, z, w, p: hull(x, y, z, p), {"square_over": 2, ENTROPY: 1}),
}


def lifted(cost):
    m = gj.Model()
    x, y, z, w = m.recourse("x", 4, lb=[0, 0, 0, -1], ub=3)
    m.add(y >= z + 0.5)
    m.minimize(cost(x, y, z, w, m.parameter("p", DATA)))
    return as_problem(m).groups[0]


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_are_recognised(name):
    cost, expected = SPELLINGS[name]
    group = lifted(cost)
    assert {op.name: count for op, count in term_counts(group.tape.steps).items()} == expected
    for member, p in enumerate(DATA):
        assert lifted_cost(group, POINT, member) == pytest.approx(cost(*POINT, p), rel=1e-12)


def test_the_checker_rejects_a_mean_that_is_only_noise():
    group = lifted(SPELLINGS["mean"][0])
    points = np.array([[1.5 + gap, 1.5, 0, 0] for gap in (0, 1e-15, 1e-7)])
    np.testing.assert_allclose(group.check(np.zeros(3, int), points)[0], [np.inf, np.inf, 1.5], rtol=1e-7)


def test_a_small_offset_does_not_hide_a_signomial():
    group = lifted(lambda x, y, z, w, p: (1e-6 + p * x * y * (x + y)) ** (1 / 3))
    assert "signomial of 3" in [t.op.name for t in group.hulls]
    for point in (POINT, np.array([0, 1.0, 0, 0])):  # the second is where the offset counts most
        slack = group.row_hi[0] - affine_values(group.rows, column_values(group.tape, point))
        assert 0 <= slack[-1] <= 0.01
