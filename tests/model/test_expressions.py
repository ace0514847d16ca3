import math

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from model_checks import lifted_cost

import gossip_jax as gj
from gossip_jax.model import as_problem

RNG = np.random.default_rng(0)
A, POINT, DATA = RNG.normal(size=(4, 2)), RNG.uniform(0.5, 2, (2, 3)), RNG.uniform(1, 2, (7, 3))
SPARSE = A * (A > 0)

FORMULAS = {
    "operators": lambda x, d: (1 - x) / (2 + d) * -x + 3 / x - abs(x - d) + (+x) ** 3 + 2**x + x**x,
    "array on the left": lambda x, d: POINT / x + POINT[0] * x - (POINT - x) + POINT**x + np.float64(2) * d,
    "functions": lambda x, d: (
        gj.exp(x) + gj.log(x * d) + gj.sqrt(d * x) + gj.xlogx(x) + gj.sin(x) * gj.cos(d)
    ),
    "extremes": lambda x, d: gj.minimum(x, d) - gj.maximum(1, gj.tanh(x) + x) + x.max() + np.min(x, axis=0),
    "ufuncs": lambda x, d: (
        np.exp(x) + np.log10(x) + np.square(d) + np.abs(x) + np.clip(x, 1, 1.5) + np.log1p(x)
    ),
    "indexing": lambda x, d: x[[1, 0, 1], [2, 2, 0]] + x[-1, ::-1] + x[POINT > 0][:3] + x[..., None][0],
    "iteration": lambda x, d: sum(a * b for a, b in zip(x[0], d, strict=True)) * len(x),
    "products": lambda x, d: A @ x @ d + (x.T @ A.T)[0] + x[0] @ x[1] + [1, 2] @ x @ x.T @ A.T + x[0].dot(d),
    "batched product": lambda x, d: x.reshape(3, 1, 2) @ x.T.reshape(3, 2, 1),
    "sparse": lambda x, d: scipy.sparse.csr_array(SPARSE) @ x + (x.T @ scipy.sparse.coo_matrix(SPARSE.T)).T,
    "sparse vector": lambda x, d: scipy.sparse.csc_matrix(SPARSE) @ x[:, 0],
    "sparse elementwise": lambda x, d: np.zeros(x.shape) + scipy.sparse.csr_array(np.tri(*x.shape)) * x,
    "reductions": lambda x, d: (
        x.sum(-1, keepdims=True) + x.prod(axis=0) + np.sum(x) + np.mean(x) + x[:0].sum()
    ),
    "joins": lambda x, d: gj.concatenate([x.ravel(), [1.0], d]) + gj.stack([x[0, 0], 2.0], -1).sum(),
    "numpy joins": lambda x, d: np.vstack([x, np.stack([d, np.ones(3)])]) + np.concatenate([x, x]),
    "numpy algebra": lambda x, d: (
        np.outer(d, x[0]) + np.diag(d) + np.einsum("ij,ik->jk", x, x) + np.cumsum(x[1])
    ),
    "numpy moves": lambda x, d: np.where(POINT > 1, x, 0) + np.roll(x, 1, axis=1) + np.diff(x, axis=0),
    "lists": lambda x, d: np.sum([x[0], x[1]]) + np.array([x[0, 0], d[1]]) @ x + gj.exp([x[0, 0], 1, 2]),
    "norms": lambda x, d: np.linalg.norm(x) + np.linalg.norm(x[0] - d, 1),
    "scenario exponents": lambda x, d: x**d + d**x + x**-d,
}


@pytest.mark.parametrize("name", FORMULAS)
def test_expressions_follow_numpy(name):
    m = gj.Model()
    expression = FORMULAS[name](m.recourse("x", (2, 3), lb=0.1, ub=3), m.parameter("d", DATA))
    expected = FORMULAS[name](POINT, DATA[4])
    assert expression.shape == expected.shape
    weights = np.random.default_rng(1).normal(size=expected.shape)
    m.minimize((weights * expression).sum())
    (group,) = as_problem(m).groups
    cost, violation = group.check(np.array([4]), POINT.reshape(1, -1))
    assert [cost[0], lifted_cost(group, POINT.ravel(), 4)] == pytest.approx([(weights * expected).sum()] * 2)
    assert violation[0] == 0


def test_pandas_objects_are_data():
    m = gj.Model()
    x = m.recourse("x", 3, ub=m.parameter("cap", pd.DataFrame(DATA)))
    m.add(pd.Series([1.0, 2, 3]) <= x)
    m.minimize(
        pd.Series([1.0, 2, 3]) @ x
        + (pd.Series([1.0, 0, 0]) * x).sum() * m.parameter("p", pd.Series(DATA[:, 0]))
    )
    (group,) = as_problem(m).groups
    assert (group.hi == DATA).all()
    assert lifted_cost(group, np.ones(3), 2) == pytest.approx(6 + DATA[2, 0])


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda x: 0 <= x[0] <= 1, "two constraints"),
        (lambda x: max(x[0], x[1]), "not supported"),
        (lambda x: gj.Model().add(np.zeros(2) < x), "<=, >= or =="),
        (lambda x: math.exp(x[0]), "gj.exp"),
        (lambda x: np.sign(x), "np.sign"),
        (lambda x: x * (x >= 1), "gj.where"),
        (lambda x: np.sort(x), "np.sort"),
        (lambda x: x % 2, "unsupported"),
        (lambda x: x + np.ones(3), r"\(2,\) and \(3,\)"),
        (lambda x: x @ np.ones(3), "matrix product"),
        (lambda x: x + "1", "real numbers"),
        (lambda x: x * 1j, "real numbers"),
    ],
)
def test_misuse_is_explained(misuse, message):
    with pytest.raises(gj.ModelError, match=message):
        misuse(gj.Model().recourse("x", 2))


def test_an_expression_converts_to_an_array_of_scalar_expressions():
    x = gj.Model().first_stage("x", (2, 3))
    for array in np.asarray(x), np.array(x), np.array([x, x])[0]:
        assert (type(array), array.ndim, array.shape) == (np.ndarray, 2, (2, 3))
        assert array[1, 2].nodes.item() is x.nodes[1, 2]
