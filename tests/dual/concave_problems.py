"""Concave functions with known maxima: standard convex test problems, negated, and Lagrangian duals."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import sparse
from scipy.optimize import linprog


class Problem(NamedTuple):
    function: Callable
    start: np.ndarray
    maximum: float


def maxquad(x):
    k, i, j = np.ogrid[1:6, 1:11, 1:11]
    above = np.triu(np.exp(i / j) * np.cos(i * j) * np.sin(k), 1)
    matrix = above + above.mT
    matrix += np.eye(10) * (i / 10 * abs(np.sin(k)) + abs(matrix).sum(axis=2, keepdims=True))
    linear = (np.exp(i / k) * np.sin(i * k))[:, :, 0]
    return -jnp.max(jnp.dot(matrix, x) @ x - jnp.dot(linear, x))


def cb2(x):
    a, b = x
    return -jnp.max(jnp.array([a**2 + b**4, (2 - a) ** 2 + (2 - b) ** 2, 2 * jnp.exp(b - a)]))


def mifflin1(x):
    return x[0] - 20 * jnp.maximum(x @ x - 1, 0)


def goffin(x):
    return x.sum() - len(x) * jnp.max(x)


STANDARD = {
    "maxquad": Problem(maxquad, np.ones(10), 0.8414083346),
    "cb2": Problem(cb2, np.array([1, -0.1]), -1.9522245),
    "mifflin1": Problem(mifflin1, np.array([0.8, 0.6]), 1.0),
    "goffin": Problem(goffin, np.arange(50) - 24.5, 0.0),
}


class Choices(NamedTuple):
    """Each scenario picks the cheapest of a few points, at their cost plus multipliers . point."""

    weights: np.ndarray  # (scenarios,)
    cost: np.ndarray  # (scenarios, choices)
    points: np.ndarray  # (scenarios, choices, dimension)

    @classmethod
    def random(cls, scenarios, choices, dimension, seed=0):
        rng = np.random.default_rng(seed)
        points = rng.random((scenarios, choices, dimension))
        points[:, 0] = 0.5  # a point that all scenarios share bounds the dual
        cost = rng.random((scenarios, choices))
        cost[:, 0] += 1
        return cls(rng.dirichlet(np.ones(scenarios)), cost, points)

    @property
    def zero(self):
        return np.zeros_like(self.points[:, 0])

    def values(self, lam):
        return jnp.min(self.cost + jnp.einsum("hkn,hn->hk", self.points, lam), axis=1)

    def oracle(self, lam):
        heights = self.cost + np.matvec(self.points, lam)
        return heights.min(axis=1), self.points[np.arange(len(lam)), heights.argmin(axis=1)]

    def maximum(self, center=0.0, radius=np.inf, balanced=True):
        """By HiGHS, on the whole LP."""
        scenarios, choices, n = self.points.shape
        heights = sparse.kron(sparse.eye(scenarios), np.ones((choices, 1)))
        cuts = sparse.hstack([-sparse.block_diag(list(self.points)), heights])
        balance = np.hstack([np.kron(self.weights, np.eye(n)), np.zeros((n, scenarios))]) * balanced
        box = np.column_stack([(self.zero + center + side * radius).ravel() for side in (-1, 1)])
        bounds = [*box, *[(None, None)] * scenarios]
        gain = np.r_[np.zeros(scenarios * n), self.weights]
        return -linprog(-gain, cuts, self.cost.ravel(), balance, np.zeros(n), bounds).fun
