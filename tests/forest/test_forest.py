import itertools

import numpy as np
import pytest

import gossip_jax as gj


def cost(y, z, a, b, exp):
    return 2 * z - 2.8 * y * z + 2.5 * y * exp(y / 2) + 3 * (y - a) ** 2 + 3 * (z - b) ** 2


@pytest.mark.parametrize("total", [0.1, 0.01, -0.01])
def test_no_scenario_is_pruned_by_the_gap_of_a_total_that_later_shrinks(total):
    """One scenario is settled while the other's bounds still put the total far from where it ends."""
    a, b = np.array([1.0, 0.2]), np.array([0.4, 1.0])
    least = np.min([cost(y, z, a, b, np.exp) for y, z in itertools.product(range(2), range(3))], axis=0)
    m = gj.Model()
    y, z = m.recourse("y", lb=0, ub=1, kind="integer"), m.recourse("z", lb=0, ub=2, kind="integer")
    m.minimize(cost(y, z, m.parameter("a", a), m.parameter("b", b), gj.exp) + total - least.mean())
    result = gj.solve(m, method="ngbd", rlt=False)
    assert result.status == "optimal" and result.objective == pytest.approx(total)
