"""Ipopt as the local solver of last resort, and solving without it."""

import itertools
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse
from sketches import Sketch, faults, native
from solving_cases import retune

import gossip_jax as gj
from gossip_jax.bounding.operations import PRODUCT
from gossip_jax.bounding.tape import Terms
from gossip_jax.solvers import ipopt
from gossip_jax.solvers.highs_models import LinearRows
from gossip_jax.spatial.heuristics.successive_lp import SuccessiveLp
from gossip_jax.spatial.heuristics.undercover import Undercover

CURVE = Sketch("x + y + z", dict.fromkeys("xyz", (0.1, 5)), ["x*y*z == 1", "exp(x - y) + z**2 == 2"])
FEASIBLE = 3.0  # at (1, 1, 1), and no less by the inequality of the means
needs_ipopt = pytest.mark.skipif(not ipopt.installed(), reason="cyipopt is not installed")


def hyperbola():
    """Minimise x + y subject to x y >= 400, x >= 10 and x - y <= 100."""
    rows = LinearRows(scipy.sparse.csr_array([[1.0, -1, 0]]), np.array([-np.inf]), np.array([100.0]))
    terms = (Terms(PRODUCT, np.array([2]), np.array([[0], [1]]), np.zeros((0, 1))),)
    lo, hi, cost = np.array([[10.0, 0, 400], [90, 90, 8100], [1, 1, 0]])
    return ipopt.local_minimum(rows, terms, lo, hi, cost, np.array([50.0, 50, 2500]), lambda: False)


@pytest.fixture
def no_other_search(monkeypatch):
    monkeypatch.setattr(SuccessiveLp, "search", lambda *arguments: False)
    monkeypatch.setattr(SuccessiveLp, "polish", lambda *arguments: False)
    monkeypatch.setattr(Undercover, "search", lambda *arguments: False)
    retune(monkeypatch, "ipopt", after=0)


@needs_ipopt
def test_its_point_meets_the_terms_inside_the_bounds():
    x, y, w = hyperbola()
    assert (x, y) == pytest.approx((20, 20), abs=1e-4)
    assert abs(x * y - w) < 1e-7  # relaxed bounds, then clipped, would miss by more


@needs_ipopt
def test_one_solve_runs_at_a_time(monkeypatch):
    inside, real = [], ipopt._Callbacks.intermediate
    monkeypatch.setattr(
        ipopt._Callbacks,
        "intermediate",
        lambda self, *_: inside.append(self) or time.sleep(0.005) or real(self),
    )
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: hyperbola(), range(3)))
    assert sum(a is not b for a, b in itertools.pairwise(inside)) == 2


@needs_ipopt
def test_it_finds_the_point_that_the_other_searches_miss(no_other_search):
    result = gj.solve(native(CURVE), node_limit=3)
    assert result.stats.counts["Ipopt solves"] > 0 and result.objective == pytest.approx(FEASIBLE, abs=1e-5)
    assert not faults(CURVE, result, FEASIBLE)


@needs_ipopt
@pytest.mark.parametrize("failure", ["exception", "NaN", "infeasible point"])
def test_its_failure_is_only_a_point_not_found(failure, no_other_search, monkeypatch):
    import cyipopt

    class Failing(cyipopt.Problem):
        def solve(self, start):
            if failure == "exception":
                raise RuntimeError("injected")
            return start * (np.nan if failure == "NaN" else 0.0), {}

    monkeypatch.setattr(cyipopt, "Problem", Failing)
    result = gj.solve(native(CURVE), node_limit=5)
    assert result.stats.counts["Ipopt solves"] > 0 and result.status == "node_limit"
    assert not faults(CURVE, result, FEASIBLE)


def test_it_can_be_switched_off(no_other_search):
    assert "Ipopt solves" not in gj.solve(native(CURVE), node_limit=3, ipopt=False).stats.counts


def test_nothing_needs_it(monkeypatch):
    monkeypatch.setattr(ipopt, "installed", lambda: False)
    result = gj.solve(native(CURVE))
    assert result.status == "optimal" and not faults(CURVE, result, FEASIBLE)
