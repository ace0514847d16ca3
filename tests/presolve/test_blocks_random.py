"""The split of a random extensive form must agree with it at every point."""

from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from presolve_checks import split
from random_pyomo import scenario

import gossip_jax as gj


@pytest.mark.parametrize("seed", range(15))
def test_costs_and_violations_agree(seed):
    rng, whole = np.random.default_rng(seed), pyo.ConcreteModel()
    parts = [scenario(seed, datum) for datum in (0.0, 1.0, 0.3, 0.7, 0.4)]
    whole.ties = pyo.ConstraintList()
    for k, part in enumerate(parts):
        whole.add_component(f"s{k}", part)
        part.goal.deactivate()
        whole.ties.add(part.x[0] == parts[0].x[0])
    whole.goal = pyo.Objective(expr=sum(rng.random() * part.goal.expr for part in parts))
    given = gj.from_pyomo(whole, first_stage=["s2.x[0]"])
    found = split(given)
    problem = found.problem
    for _ in range(3):
        first, recourse, cost, violation = rng.uniform(-2, 2, 1), {}, 0.0, 0.0
        for k, group in enumerate(problem.groups):
            x = rng.uniform(group.lo, group.hi, (len(group.scenarios), group.tape.inputs))
            x = np.where(group.integer, np.rint(x), x)
            x[:, :1] = first
            costs, violations = group.check(np.arange(len(x)), x)
            cost += problem.probabilities[group.scenarios] @ costs
            violation = max(violation, violations.max())
            recourse[str(k)] = np.zeros((problem.scenarios, x.shape[1] - 1))
            recourse[str(k)][group.scenarios] = x[:, 1:]
        point = found.point(SimpleNamespace(first_stage={"linking": first}, recourse=recourse))
        (right,), (excess,) = given.groups[0].check(np.zeros(1, int), point[None])
        assert (cost, violation) == pytest.approx((right, excess), abs=1e-9)
