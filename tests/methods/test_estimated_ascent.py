"""LR's ascent on estimates, and the upkeep of its master."""

import numpy as np
import pytest
from enumerated import ROUNDING, Enumerated

import gossip_jax as gj
from gossip_jax.methods.benders import linear_master
from gossip_jax.methods.lagrangian import estimated_ascent
from gossip_jax.solvers.highs import GrowingLp


def assert_closes(result, truth):
    assert result.status == "optimal" and result.objective == pytest.approx(truth.optimum, rel=1e-5)
    assert max(progress.bound for progress in result.history) <= truth.optimum + ROUNDING


@pytest.mark.parametrize("seed", [1, 2, 3])  # each has a duality gap
def test_estimates_from_the_shortest_searches_never_become_bounds(seed, monkeypatch):
    monkeypatch.setattr(estimated_ascent, "_NODES_EACH", 1)
    monkeypatch.setattr(estimated_ascent, "_FEWEST_NODES", 0)
    truth = Enumerated(seed)
    result = gj.solve(truth.model, "lr", rel_gap=1e-6, benders=False)
    assert result.stats.counts["dual evaluations"] > 1
    assert_closes(result, truth)


@pytest.mark.parametrize("seed", range(3))
def test_a_master_that_drops_its_idle_cuts_at_once_still_bounds(seed, monkeypatch):
    monkeypatch.setattr(linear_master, "_LONG_IDLE", 1)
    monkeypatch.setattr(linear_master, "_MANY_IDLE", 1)
    dropped, keep = [], GrowingLp.keep
    monkeypatch.setattr(GrowingLp, "keep", lambda lp, kept: dropped.append(np.sum(~kept)) or keep(lp, kept))
    truth = Enumerated(seed)
    assert_closes(gj.solve(truth.model, "lr", rel_gap=1e-6), truth)
    assert sum(dropped) > 0
