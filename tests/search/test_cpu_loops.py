"""The search's loops on a CPU, against the same steps on whole arrays and against feasible points."""

from contextlib import ExitStack, closing

import numpy as np
import pytest
from sketches import Sketch, evaluate, native

from gossip_jax.bounding.operations.record import Interval
from gossip_jax.decomposition.cuts.block_lps import BlockLps
from gossip_jax.decomposition.cuts.scenario_lps import scenario_lps
from gossip_jax.decomposition.global_bounds import GlobalBounds
from gossip_jax.decomposition.subproblems import Subproblems
from gossip_jax.decomposition.tightening.scenarios import by_propagation
from gossip_jax.model import as_problem
from gossip_jax.runtime.budget import Budget
from gossip_jax.runtime.devices import FORM_VARIABLE
from gossip_jax.runtime.options import Options
from gossip_jax.runtime.schedule import Schedule
from gossip_jax.spatial import subtrees
from gossip_jax.spatial.heuristics.successive_lp import cold, successive_lp
from gossip_jax.spatial.kernels import Kernels
from gossip_jax.spatial.tightening.obbt import obbt
from gossip_jax.spatial.tree_batch import TreeBatch

DATA = np.linspace(0.5, 2.0, 20)
SKETCH = Sketch(
    "x*y - 1.3*y*z + d*z*w - exp(0.3*w) + 0.4*(x - d)**2 + 0.2*k",
    {"x": (-2, 3), "k": (0, 3), "y": (-3, 2), "z": (-2, 2), "w": (-1, 3)},
    ["x*z + y*w >= 0.5 - 0.4*k", "x + y + z + w <= d", "x*w + k <= 3.5"],
    first=["x"],
    integer=["k"],
    data={"d": DATA.tolist()},
)


@pytest.fixture
def forms():
    """The same subproblems with the CPU's kernels and without, over the same root."""
    with ExitStack() as stack, np.errstate(all="ignore"):
        found = []
        for engine in "jax", "highs":
            budget, options = stack.enter_context(closing(Budget())), Options(lp_engine=engine)
            bounds = GlobalBounds(options, budget, maximize=False)
            found.append(
                Subproblems(as_problem(native(SKETCH)), options, budget, Schedule([], budget), bounds)
            )
        found[0].root = found[1].root = by_propagation(found[0], found[0].root)
        yield found
        assert found[0].budget.kernel_clock.seconds > 0 == found[1].budget.kernel_clock.seconds


@pytest.fixture(scope="module")
def sample():
    """Points (count, scenarios, variables), their costs, and which are feasible."""
    lo, hi = np.array(list(SKETCH.variables.values())).T
    points = np.random.default_rng(0).uniform(lo, hi, (4000, len(DATA), len(lo)))
    points[..., 1] = points[..., 1].round()
    values = dict(zip(SKETCH.variables, np.moveaxis(points, 2, 0), strict=True))
    cost, violation = evaluate(SKETCH, values | {"d": DATA})
    return points, cost, violation <= 0


def trees_of(work):
    (system,) = work.systems(work.root)
    return TreeBatch(system, work.tools(system.structure))


def test_roots_get_the_same_bounds_and_mostly_the_same_branch(forms):
    ceiling, found = np.full(len(DATA), 5.0), []
    for batch in map(trees_of, forms):
        found.append(batch.by_lps(batch.store.slots.take(batch.store.open), ceiling).nodes)
    np.testing.assert_allclose(found[0].bound, found[1].bound, rtol=1e-4)
    assert np.mean(found[0].column == found[1].column) > 0.7


def test_no_point_under_the_ceiling_leaves_its_tree(forms, sample):
    (points, cost, feasible), batch = sample, trees_of(forms[0])
    ceiling = np.quantile(np.where(feasible, cost, 1e9), 0.03, axis=0)
    for _ in range(6):
        batch.expand(batch.store.open, ceiling, patience=10**6)
    nodes, wanted = batch.store.slots.take(batch.store.open), feasible & (cost < ceiling)
    own = points[:, nodes.tree]
    inside = np.all((nodes.lo[:, :5] <= own) & (own <= nodes.hi[:, :5]), axis=2) & (
        nodes.bound <= cost[:, nodes.tree]
    )
    kept = inside @ (nodes.tree[:, None] == np.arange(len(DATA)))
    assert wanted.sum() > 1000 and kept[wanted].all() and kept.mean() < 0.75


def test_cuts_are_the_same_and_hold(forms, sample):
    (points, cost, feasible), at = sample, np.array([0.7])
    loops, arrays = (scenario_lps(work, work.root, Interval(at, at)).cuts for work in forms)
    np.testing.assert_allclose(loops.at(at), arrays.at(at), rtol=1e-3)
    assert np.all((loops.constant + loops.slope[:, 0] * points[..., 0] <= cost)[feasible])


def test_obbt_is_no_weaker_and_keeps_every_point_under_the_ceiling(forms, sample):
    (points, cost, feasible), widths = sample, []
    feasible = feasible & (points[..., 0] >= 1) & (points[..., 2] <= 0)
    ceiling = np.sort(np.where(feasible, cost, np.inf), axis=0)[8]
    for batch in map(trees_of, forms):
        system = batch.system.some(np.arange(len(DATA)), ceiling)
        system.lo[:, 0], system.hi[:, 2] = 1, 0
        found = obbt(system, batch.tools.kernels, np.arange(5), np.tile(batch.tools.basis, (10, 1)))
        kept = np.all((found.lo[:, :5] <= points) & (points <= found.hi[:, :5]), axis=2)
        assert np.isfinite(ceiling).all() and kept[feasible & (cost < ceiling)].all()
        widths.append((found.hi - found.lo)[:, :5].sum())
    assert widths[0] <= 1.01 * widths[1] < (system.hi - system.lo)[:, :5].sum()


def test_successive_lp_reaches_the_same_minima(forms):
    costs, trees = [], np.arange(len(DATA))
    for batch in map(trees_of, forms):
        starts = cold(batch.system, trees, 0.4 * batch.system.lo + 0.6 * batch.system.hi)
        x, found = successive_lp(batch.tools.kernels, batch.system, None, starts)
        batch.incumbents.offer(trees[found], x[found])
        costs.append(batch.incumbents.value)
    assert np.mean(np.isclose(*costs, rtol=1e-3) & np.isfinite(costs[0])) > 0.7


def test_many_steps_to_a_call_lose_no_point_under_the_ceiling(forms, sample):
    (points, cost, feasible), batch = sample, trees_of(forms[0])
    ceiling, trees = np.quantile(np.where(feasible, cost, 1e9), 0.03, axis=0), np.array([2, 9, 17])
    assert subtrees.suits(batch) and not subtrees.suits(trees_of(forms[1]))
    made = [subtrees.expand(batch, batch.open_in(trees), ceiling, 30, most) for most in (100, 40, 200)]
    assert made[0] == len(trees) and 2 * len(trees) < made[1] <= 40 and batch.spent.sum() == sum(made)
    assert np.array_equal(np.flatnonzero(batch.spent), trees)
    for tree in trees:
        nodes, own = batch.store.slots.take(batch.open_in([tree])), points[:, tree, None]
        inside = np.all((nodes.lo[:, :5] <= own) & (own <= nodes.hi[:, :5]), axis=2)
        kept = np.any(inside & (nodes.bound <= cost[:, tree, None]), axis=1) | (
            batch.floor[tree] <= cost[:, tree]
        )
        wanted = feasible[:, tree] & (cost[:, tree] < ceiling[tree])
        assert wanted.sum() > 50 and kept[wanted].all() and not inside.any(axis=1)[feasible[:, tree]].all()


def test_cuts_do_not_depend_on_how_their_chains_are_dealt_out(forms, monkeypatch):
    work, at, found = forms[0], np.array([0.7]), []
    monkeypatch.setattr(Kernels, "chunk", lambda *given: 3)
    for threads in 2, 1, 1:  # a single thread merges chunks once it knows their pace
        work.budget.threads, work.blocks[0].basis[:] = threads, 0
        found.append(np.column_stack(scenario_lps(work, work.root, Interval(at, at)).cuts))
    assert np.isfinite(found[0]).all() and all(np.array_equal(found[0], other) for other in found[1:])


def test_the_device_makes_the_same_cuts_and_they_hold(forms, sample, monkeypatch):
    (points, cost, feasible), at, host = sample, np.array([0.7]), forms[0]
    wanted = scenario_lps(host, host.root, Interval(at, at)).cuts
    monkeypatch.setenv(FORM_VARIABLE, "gpu")
    monkeypatch.setattr(BlockLps, "_on_host", lambda self, members: left.extend(members))
    with closing(Budget()) as budget, np.errstate(all="ignore"):
        left, work = [], Subproblems(host.problem, host.options, budget, Schedule([], budget), host.bounds)
        cuts = scenario_lps(work, host.root, Interval(at, at)).cuts
    assert left == [0] and budget.kernel_clock.seconds > 0  # the first gives the others their basis
    np.testing.assert_allclose(cuts.at(at), wanted.at(at), rtol=0.02)
    assert np.all((cuts.constant + cuts.slope[:, 0] * points[..., 0] <= cost)[feasible])
