"""Random Pyomo scenarios: the imported model must evaluate as Pyomo itself does."""

from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from model_checks import lifted_cost
from random_pyomo import scenario

import gossip_jax as gj


def violation(m):
    worst = 0.0
    for row in m.component_data_objects(pyo.Constraint, active=True):
        sides = [pyo.value(side) for side in row.expr.args if side is not None]
        for left, right in pairwise(sides):
            excess = abs(left - right) if row.equality else left - right
            worst = max(worst, excess / max(1, abs(left), abs(right)))
    return worst


@pytest.mark.parametrize("seed", range(30))
def test_import_evaluates_as_pyomo_does(seed):
    models, rng = [scenario(seed, datum) for datum in (0.0, 1.0, 0.3, 0.7)], np.random.default_rng(seed)
    problem = gj.from_pyomo(models, first_stage=["x[0]"])
    for group in problem.groups:
        for member, m in enumerate(models[s] for s in group.scenarios):
            variables = [m.find_component(x.name) for x in problem.first_stage + group.recourse]
            for _ in range(3):
                for x in variables:
                    if not x.fixed:
                        x.value = int(rng.integers(-2, 3)) if x.is_integer() else rng.uniform(-2, 2)
                point = np.array([x.value for x in variables], dtype=float)
                cost, excess = group.check(np.array([member]), point[None])
                right = m.goal.sense * pyo.value(m.goal)
                assert [cost[0], lifted_cost(group, point, member)] == pytest.approx([right] * 2, abs=1e-9)
                assert excess[0] == pytest.approx(violation(m), abs=1e-9)
