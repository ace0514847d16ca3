"""The lane kernels on each engine, against each other and against feasible points."""

from contextlib import ExitStack

import numpy as np
import pytest
from engines import backend_for
from sketches import Sketch, evaluate, native

from gossip_jax.forest.steps.slp import cold, successive_lp
from gossip_jax.forest.tree_batch import TreeBatch
from gossip_jax.kernels import cpu
from gossip_jax.kernels.batch.box_bounds import system_bounds
from gossip_jax.kernels.batch.tightening import obbt
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted.lift import lift
from gossip_jax.methods.benders.scenario_lps import scenario_lps
from gossip_jax.methods.state.narrowing import by_propagation
from gossip_jax.methods.state.scenarios import Scenarios
from gossip_jax.model import as_problem
from gossip_jax.operations.record import Interval
from gossip_jax.runtime.counters import Work
from gossip_jax.runtime.schedule import Schedule

DATA = np.linspace(0.5, 2.0, 20)
SKETCH = Sketch(
    "x*y - 1.3*y*z + d*z*w - exp(0.3*w) + 0.4*(x - d)**2 + 0.2*k",
    {"x": (-2, 3), "k": (0, 3), "y": (-3, 2), "z": (-2, 2), "w": (-1, 3)},
    ["x*z + y*w >= 0.5 - 0.4*k", "x + y + z + w <= d", "x*w + k <= 3.5"],
    first=["x"],
    integer=["k"],
    data={"d": DATA.tolist()},
)
EVERY_OPERATION = Sketch(
    "x*y*u + x/u + x**3 - y**2 + y**4 + u**1.5 + sqrt(u) + u**-2 + v**-1 + u**0.6*v**-0.4 + x*exp(x)"
    " + tanh(x - y) + sin(2*x) + cos(3*y) + maximum(x, y) + xlogx(u) - log(v)",
    {"x": (-1, 2), "y": (-2, 1), "u": (0.5, 3), "v": (0.2, 2)},
    ["x*y + exp(y) <= 0.5", "abs(x) + u*v >= 1.5"],
    first=["x", "y", "u", "v"],
)
ENGINES = "cpu", "gpu", "highs"


@pytest.fixture
def forms():
    """The same subproblems on each of the engines, over the same root."""
    with ExitStack() as stack:
        found = []
        for engine in ENGINES:
            backend = stack.enter_context(backend_for(engine))
            scenarios = Scenarios(as_problem(native(SKETCH)), backend, Schedule([], backend.runtime))
            scenarios.root = by_propagation(scenarios, scenarios.root)
            found.append(scenarios)
        yield found
        assert [bool(scenarios.runtime.counters[Work.GPU_LANE]) for scenarios in found] == [
            False,
            True,
            False,
        ]


@pytest.fixture(scope="module")
def sample():
    """Points (count, scenarios, variables), their costs, and which are feasible."""
    lo, hi = np.array(list(SKETCH.variables.values())).T
    points = np.random.default_rng(0).uniform(lo, hi, (4000, len(DATA), len(lo)))
    points[..., 1] = points[..., 1].round()
    values = dict(zip(SKETCH.variables, np.moveaxis(points, 2, 0), strict=True))
    cost, violation = evaluate(SKETCH, values | {"d": DATA})
    return points, cost, violation <= 0


def trees_of(scenarios):
    (system,) = scenarios.systems(scenarios.root)
    return TreeBatch(system, scenarios.tools(system))


def test_nodes_get_the_same_bounds_boxes_and_branches(forms):
    ceiling, found = np.full(len(DATA), 5.0), []
    for batch in map(trees_of, forms):
        roots = batch.store.slots.take(batch.store.open)
        found.append(batch.bounder.bound(roots, ceiling, batch.tools.pseudocosts.weights).nodes)
    for nodes in found[1:]:
        for name in "bound", "lo", "hi", "column", "value":
            np.testing.assert_allclose(getattr(nodes, name), getattr(found[0], name), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("engine", range(len(ENGINES)), ids=ENGINES)
def test_no_point_under_the_ceiling_leaves_its_tree(forms, sample, engine):
    (points, cost, feasible), batch = sample, trees_of(forms[engine])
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
    found = [scenario_lps(scenarios, scenarios.root, Interval(at, at)).cuts for scenarios in forms]
    for cuts in found:
        np.testing.assert_allclose(cuts.at(at), found[0].at(at), rtol=1e-6)
        assert np.all((cuts.constant + cuts.slope[:, 0] * points[..., 0] <= cost)[feasible])


def test_bounds_over_first_stage_boxes_are_the_same_and_hold(forms, sample):
    (points, cost, feasible), edges = sample, np.linspace(-2, 3, 11)[:, None]
    found = [system_bounds(b.system, b.tools.kernels, edges[:-1], edges[1:]) for b in map(trees_of, forms)]
    box = np.searchsorted(edges[:, 0], points[..., 0]) - 1
    for bounds in found:
        np.testing.assert_allclose(bounds, found[0], rtol=1e-5)
        assert np.all((bounds[box, np.arange(len(DATA))] <= cost)[feasible]) and np.ptp(bounds[:, 0]) > 1


def test_obbt_is_as_strong_everywhere_and_keeps_every_point_under_the_ceiling(forms, sample):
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
    assert max(widths) <= 1.01 * min(widths) < (system.hi - system.lo)[:, :5].sum()


def test_successive_lp_reaches_the_same_minima(forms):
    costs, trees = [], np.arange(len(DATA))
    for batch in map(trees_of, forms):
        starts = cold(batch.system, trees, 0.4 * batch.system.lo + 0.6 * batch.system.hi)
        batch.incumbents.offer(*successive_lp(batch.tools.kernels, batch.system, None, starts))
        costs.append(batch.incumbents.value)
    assert np.mean(np.isfinite(costs[0])) > 0.7
    np.testing.assert_allclose(costs[1:], [costs[0]] * 2, rtol=1e-4)


def test_cuts_do_not_depend_on_the_threads(forms, monkeypatch):
    scenarios, at, found = forms[0], np.array([0.7]), []
    monkeypatch.setattr(cpu, "_SHARED_ENTRIES", 0)
    for threads in 2, 1:
        scenarios.runtime.workers.threads, scenarios.blocks[0].basis = threads, None
        found.append(np.column_stack(scenario_lps(scenarios, scenarios.root, Interval(at, at)).cuts))
    assert np.isfinite(found[0]).all() and np.array_equal(*found)


@pytest.mark.parametrize("engine", ["cpu", "gpu"])
def test_bounds_hold_for_every_kind_of_operation(engine):
    problem, rng = as_problem(native(EVERY_OPERATION)), np.random.default_rng(0)
    system = lift(problem, problem.groups[0], np.zeros(1, int))
    lo, hi = np.sort(rng.uniform(*np.transpose([*EVERY_OPERATION.variables.values()]), (2, 48, 4)), axis=0)
    found = []
    for own in engine, "highs":
        with backend_for(own) as backend:
            found.append(system_bounds(system, Kernels(system.structure, backend), lo, hi)[:, 0])
    np.testing.assert_allclose(*found, rtol=1e-3, atol=1e-3)
    points = rng.uniform(lo, hi, (2000, *lo.shape))
    cost, violation = evaluate(EVERY_OPERATION, dict(zip("xyuv", np.moveaxis(points, 2, 0), strict=True)))
    assert np.all((cost >= found[0]) | (violation > 0)) and 0 < np.isinf(found[0]).sum() < len(lo) / 2
