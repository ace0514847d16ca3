"""A large tree that starts again, and then tries several splits of its nodes."""

import itertools

import numpy as np
import pytest
from solving_cases import retune

import gossip_jax as gj
from gossip_jax.forest.steps.strong_branching import StrongBranching

UNAIDED = ["odd_cycles", "semidefinite_cuts", "gomory_cuts", "shared_gomory_cuts", "tree_obbt", "blocks"]


def box_quadratic(seed, kind):
    """A quadratic without squares is least at a vertex, whether or not its variables are integers."""
    random, m = np.random.default_rng(seed), gj.Model()
    weight, price = np.triu(random.normal(size=(12, 12)), 1), random.normal(size=12)
    x = m.first_stage("x", 12, -1, 2, kind)
    m.minimize(x @ weight @ x + price @ x)
    corners = np.array(list(itertools.product((-1, 2), repeat=12)))
    return m, (np.einsum("ki,ij,kj->k", corners, weight, corners) + corners @ price).min()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["continuous", "integer"])
def test_a_tree_that_starts_again_keeps_its_optimum(seed, kind, monkeypatch):
    retune(monkeypatch, "strong_branching", open_nodes=4)
    model, optimum = box_quadratic(seed, kind)
    result = gj.solve(model, rel_gap=1e-6, off=UNAIDED)
    assert result.stats.steps["strong_branching"].successes > 1
    assert result.status == "optimal" and result.objective == pytest.approx(optimum)
    assert max(progress.bound for progress in result.history) <= optimum + 1e-9


def test_the_best_split_gains_on_both_sides():
    gains = np.array(
        [
            [[9.0, 0.0], [1.0, 2.0], [np.nan, np.nan]],
            [[0.0, 1.0], [0.0, 3.0], [0.0, 2.0]],
            [[0.0, 0.0], [0.0, 0.0], [np.nan, np.nan]],
            [[1.0, 2.0], [np.inf, 1.0], [np.inf, np.inf]],
        ]
    )
    assert StrongBranching()._best(gains).tolist() == [1, 1, 0, 2]
