"""Applying reductions to small models, and checking that they keep every feasible point."""

import numpy as np
from engines import backend_for

from gossip_jax.kernels.batch.single_steps import Query, solve
from gossip_jax.kernels.batch.tightening import propagated
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted.lift import lift
from gossip_jax.model import as_problem
from gossip_jax.operations.record import Interval
from gossip_jax.presolve.blocks.split import FindScenarios
from gossip_jax.presolve.ranges import Ranges
from gossip_jax.presolve.sites import OneScenario, Presolving
from gossip_jax.presolve.trial import root_lp
from gossip_jax.runtime.schedule import Schedule


def reduced(model, *steps):
    """The system before the last step, and after it. Ranges come first, as in a solve."""
    problem = as_problem(model)
    system = lift(problem, problem.groups[0], np.arange(problem.scenarios))
    with backend_for(threads=1) as backend:
        for step in Ranges(), *steps:
            before = system
            Schedule([step], backend.runtime).run(site := Presolving(system, backend))
            system = site.system
    return before, system


def split(model, wanted=False, start=None):
    """The scenarios that are found in a flat model, if any."""
    site, step = OneScenario(as_problem(model), start, wanted), FindScenarios()
    return next(step.run(site), None) if step.applies(site) else None


def root_bound(system):
    with backend_for(threads=1) as backend:
        return root_lp(system, backend).bound[0]


def feasible_points(model, count=3000, reach=8.0):
    """Members, inputs and costs of random points that the model as written accepts; many lie on bounds."""
    group, rng = as_problem(model).groups[0], np.random.default_rng(0)
    members = rng.integers(len(group.scenarios), size=count)
    lo, hi = (np.clip(ends[members % len(ends)], -reach, reach) for ends in (group.lo, group.hi))
    x = lo + (hi - lo) * np.clip(rng.uniform(-0.3, 1.2, lo.shape), 0, 1)
    x = np.where(group.integer, x.round(), x)
    cost, violation = group.check(members, x)
    kept = np.flatnonzero(violation == 0)[:40]
    assert len(kept) >= 20
    return members[kept], x[kept], cost[kept]


def assert_keeps(system, members, x, cost):
    """With the inputs fixed at feasible points, the relaxation is feasible and has their cost."""
    lanes, inputs = system.some(members), x.shape[1]
    assert np.all((lanes.lo[:, :inputs] <= x) & (x <= lanes.hi[:, :inputs]))
    lanes.lo[:, :inputs] = lanes.hi[:, :inputs] = x
    with backend_for(threads=1) as backend:
        kernels = Kernels(lanes.structure, backend)
        lanes = propagated(lanes, kernels)
        assert np.all(lanes.lo <= lanes.hi)
        rows = lanes.rows(np.arange(len(x)))
        bound = solve(kernels, Query(rows, Interval(lanes.lo.T, lanes.hi.T), lanes.cost(rows))).bound
    np.testing.assert_allclose(bound + lanes.offset, cost, rtol=1e-7, atol=1e-7)
