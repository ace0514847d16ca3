"""The simplex method and certificate, against HiGHS and against exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from engines import backend_for

from gossip_jax.kernels.batch.single_steps import Query, solve
from gossip_jax.kernels.lane import LpOutcome
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted.sparsity import Pattern
from gossip_jax.lifted.structure import Rows, Structure
from gossip_jax.operations.record import Interval
from gossip_jax.runtime.counters import Work

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def programs(rng, m, n, density, lanes=24):
    """Mostly feasible, with equations, free rows, zeros, ties, and fixed and unbounded columns."""
    pattern = Pattern(*np.nonzero((rng.random((m, n)) < density) | np.eye(m, n, dtype=bool)), (m, n))
    shape = pattern.entries, lanes
    values = np.where(np.arange(lanes) % 2, rng.normal(size=shape), rng.integers(-1, 2, shape))
    x, (below, above) = rng.normal(size=(n, lanes)), rng.choice([0, 1, 1, 3, 3, 5], (2, n, lanes))
    at = pattern.by_row.sum(values * x[pattern.col])
    at += 9 * (rng.random((m, lanes)) < 0.3) * (np.arange(lanes) % 4 == 0)
    under, over = rng.choice([0, 0.5, np.inf], (2, m, lanes))
    cost = rng.normal(size=(n, lanes)) * (rng.random((n, lanes)) < 0.7)
    box = Interval(x - below, np.where((cost > 0) & (rng.random((n, lanes)) < 0.1), np.inf, x + above))
    return Structure(pattern, (), (), np.zeros(n, bool)), Rows(values, at - under, at + over), box, cost


def solved(engine, structure, rows, box, cost, basis=None):
    with backend_for(engine) as backend:
        proof = solve(Kernels(structure, backend), Query(rows, box, cost), basis)
        return proof, backend.runtime.counters[Work.SECOND_TRY]


@pytest.mark.parametrize(
    ("m", "n", "density"),
    [(1, 1, 1), (3, 2, 0.5), (9, 13, 0.4), (40, 25, 1), (120, 90, 0.04), (900, 800, 0.002)],
)
def test_bounds_are_those_of_highs_from_any_basis(m, n, density):
    rng = np.random.default_rng([m, n])
    lps = programs(rng, m, n, density, lanes=8 if n > 700 else 24)
    expected = solved("highs", *lps)[0]
    assert np.isfinite(expected.bound).any() and (expected.bound == np.inf).any()
    nonsense = rng.integers(-1, 2, expected.basis.shape).astype(np.int8)
    for basis in None, expected.basis, np.roll(expected.basis, 1, axis=1), nonsense, np.ones_like(nonsense):
        proof, second_tries = solved("cpu", *lps, basis)
        np.testing.assert_allclose(proof.bound, expected.bound, rtol=1e-6, atol=1e-6)
        assert not second_tries


def test_costs_smaller_than_the_perturbation_still_count():
    rng = np.random.default_rng(0)
    structure, rows, box, cost = programs(rng, 60, 50, 0.1)
    box, cost = Interval(box.lo, np.minimum(box.hi, 9)), 1e-9 * rng.normal(size=cost.shape)
    cost[0] = 1.0
    proof = solved("cpu", structure, rows, box, cost)[0]
    value, optimal = np.sum(cost * proof.x, axis=0), proof.outcome == LpOutcome.OPTIMAL
    assert optimal.sum() > 12 and np.median((value - proof.bound)[optimal]) < 5e-10


def test_an_optimal_basis_needs_no_pivot():
    lps = programs(np.random.default_rng(0), 30, 20, 0.3)
    first = solved("cpu", *lps)[0]
    again = solved("cpu", *lps, first.basis)[0].iterations
    optimal = first.outcome == LpOutcome.OPTIMAL
    assert np.median(again[optimal]) == 0 < np.median(first.iterations[optimal])


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_follows_from_the_multipliers_in_exact_arithmetic(seed):
    rng = np.random.default_rng(seed)
    structure, rows, box, cost = programs(rng, 12, 9, 0.5)
    size = 10.0 ** rng.integers(-9, 9, cost.shape)
    rows = rows._replace(values=rows.values / size[structure.pattern.col])
    box, cost = Interval(box.lo * size, np.minimum(box.hi, 9) * size), cost / size
    proof = solved("cpu", structure, rows, box, cost)[0]
    assert np.all(proof.bound > -np.inf)
    ray = proof.outcome == LpOutcome.INFEASIBLE
    for lane, y in enumerate(proof.multipliers.T):
        slope = [Fraction(0 if ray[lane] else c) for c in cost[:, lane]]
        for i, j, a in zip(structure.pattern.row, structure.pattern.col, rows.values[:, lane], strict=True):
            slope[j] -= Fraction(y[i]) * Fraction(a)
        exact = sum(
            Fraction(y[i]) * Fraction((rows.lo if y[i] > 0 else rows.hi)[i, lane]) for i in y.nonzero()[0]
        )
        exact += sum(s * Fraction((box.lo if s > 0 else box.hi)[j, lane]) for j, s in enumerate(slope))
        assert exact > 0 if ray[lane] else Fraction(proof.bound[lane]) <= exact


@pytest.mark.parametrize("poison", [np.nan, np.inf, 1e308])
@pytest.mark.parametrize("where", ["values", "cost"])
def test_a_number_that_breaks_one_lane_leaves_the_next_alone(poison, where):
    structure, rows, box, cost = programs(np.random.default_rng(1), 20, 15, 0.3)
    expected = solved("cpu", structure, rows, box, cost)[0].bound
    (rows.values if where == "values" else cost)[::3, ::2] = poison
    found = solved("cpu", structure, rows, box, cost)[0].bound
    np.testing.assert_array_equal(found[1::2], expected[1::2])
    assert not np.isnan(found).any()
