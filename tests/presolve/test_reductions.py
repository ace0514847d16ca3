"""Each reduction on a model small enough to work out by hand, with data that vary by scenario."""

import numpy as np
import pytest
from presolve_checks import assert_keeps, feasible_points, reduced, root_bound

import gossip_jax as gj
from gossip_jax.operations import PRODUCT, QUOTIENT
from gossip_jax.presolve.big_m import CoefficientTightening
from gossip_jax.presolve.factorings import Factorings
from gossip_jax.presolve.fractions import Fractions
from gossip_jax.presolve.growth import Growth
from gossip_jax.presolve.logarithms import Logarithms
from gossip_jax.presolve.new_products import NewProducts
from gossip_jax.presolve.probing import Probing
from gossip_jax.presolve.ranges import Ranges
from gossip_jax.presolve.rlt import Rlt
from gossip_jax.presolve.switched_ratios import SwitchedRatios
from gossip_jax.presolve.tails import Tails


def yields():
    m = gj.Model()
    x, y = m.recourse("x", lb=0), m.recourse("y", lb=None, ub=0)
    z, rate = m.recourse("z"), m.parameter("rate", [1.0, 2.0, 4.0])
    m.add([rate * x <= 6, rate * y >= -5, rate * z <= 7])
    m.minimize(x * y + z**2)
    return m


def big_m():
    m = gj.Model()
    on, size = m.first_stage("on", kind="binary"), m.first_stage("size", lb=0, ub=3, kind="integer")
    x = m.recourse("x", lb=0, ub=m.parameter("capacity", [4.0, 6.0]))
    m.add([x <= 1e6 * on, 1 - x <= 1e4 * (3 - size)])
    m.minimize(8 * on - 3 * x - size)
    return m


def either():
    m = gj.Model()
    y, z = m.first_stage("y", kind="binary"), m.first_stage("z", kind="binary")
    x, t = m.recourse("x", lb=0, ub=8), m.recourse("t", lb=0, ub=8)
    m.add([x <= m.parameter("most", [2.0, 3.0]) + 100 * y, x**2 <= 25 + 100 * (1 - y)])
    m.add([t <= 7 * z, t >= 1 - 9 * z + 0 * x, t + 5 * z >= 4 * z * x / 8])
    m.minimize(y + z - x)
    return m


def queue():
    m = gj.Model()
    x, y = m.recourse("x", lb=0), m.recourse("y", lb=0, ub=8)
    k = m.parameter("k", [1.0, 2.0])
    m.minimize(x - 4 * x / (k + x) + (y + 9) / (3 * y + k) + y / 3)
    return m


def server(idle=0.0):
    """With an `idle` flow the binary does not switch the flow off."""
    m = gj.Model()
    b, z, u = m.first_stage("b", kind="binary"), m.recourse("z", lb=0, ub=1), m.recourse("u", lb=0, ub=8)
    m.add([z <= b + idle, m.parameter("p", [1.0, 2.0]) * z * b + 3 * z * u <= 2 * u * b])
    m.minimize(0.1 * b + u - 12 * z)
    return m


def crate():
    m = gj.Model()
    x = m.recourse("x", 3, lb=0)
    m.add([x.prod() >= m.parameter("volume", [4.0, 6.0]), x[0] <= 3 * x[1]])
    m.minimize(x[0] * x[1] + 2 * x[2] * (x[0] + x[1]))
    return m


def mixer():
    m = gj.Model()
    share, flow = m.recourse("share", lb=0.2, ub=1), m.recourse("flow", 3, 0, 4)
    m.add(flow.sum() <= m.parameter("capacity", [4.0, 6.0]))
    m.minimize(3 * share - share * flow[0] - share * flow[1] - 0.1 * flow[2])
    return m


def camel():
    m = gj.Model()
    x, y, tilt = m.recourse("x"), m.recourse("y"), m.parameter("tilt", [0.0, -1.0, 2.0])
    m.minimize(4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4 + tilt * y)
    return m


def cubic():
    m = gj.Model()
    x = m.recourse("x")
    m.add([x + x**3 <= m.parameter("most", [9.0, 2.0]), x + x**3 >= -20])
    m.minimize(gj.sin(x) * x)
    return m


def capsule():
    m = gj.Model()
    r, h = m.recourse("r", lb=0), m.recourse("h", lb=0)
    m.add(r**2 * h + 4 / 3 * r**3 >= m.parameter("volume", [100.0, 50.0]))
    m.minimize(2 * r * h + 8 * r**2)
    return m


def shares():
    m = gj.Model()
    share, flow = m.recourse("share", 2, 0, 1), m.recourse("flow", lb=0, ub=4)
    swing = m.recourse("swing", lb=-1, ub=2)  # which must not multiply an inequality
    m.add(share[0] + 2 * share[1] <= m.parameter("most", [1.5, 2.0]))
    m.minimize(-(share * flow).sum() + share[0] * swing - 3 * share[1] * swing)
    return m


CASES = [
    (Rlt(), shares),
    (Factorings(), capsule),
    (Ranges(), yields),
    (CoefficientTightening(), big_m),
    (Probing(), either),
    (Fractions(), queue),
    (SwitchedRatios(), server),
    (Logarithms(), crate),
    (NewProducts(), mixer),
    (Growth(), camel),
    (Tails(), cubic),
]


@pytest.mark.parametrize(("step", "build"), CASES, ids=[step.name for step, _ in CASES])
def test_a_reduction_keeps_every_feasible_point_and_its_cost(step, build):
    before, after = reduced(build(), *[step] * (step.name != "ranges"))
    assert after is not before
    assert_keeps(after, *feasible_points(build()))


def test_a_switched_ratio_leaves_no_product_and_keeps_the_optimum():
    assert not reduced(server(), SwitchedRatios())[1].structure.terms_of(PRODUCT)
    p = np.array([1.0, 2.0])
    u = (np.sqrt(24 * p) - p) / 3
    optimum = 0.1 + np.mean(u - 24 * u / (p + 3 * u))
    assert gj.solve(server(), rel_gap=1e-6).objective == pytest.approx(optimum, rel=1e-5)


def test_a_ratio_that_its_binary_does_not_switch_off_is_left():
    before, after = reduced(server(idle=1.0), SwitchedRatios())
    assert after is before
    assert gj.solve(server(idle=1.0)).objective == pytest.approx(-12, rel=1e-3)


def test_ranges_follow_the_loosest_scenario():
    system = reduced(yields())[1]
    assert system.hi[:, 0].max() == pytest.approx(6) and system.lo[:, 1].min() == pytest.approx(-5)
    assert system.hi[0, 2] >= 7


def test_a_big_m_becomes_each_scenarios_capacity():
    system = reduced(big_m(), CoefficientTightening())[1]
    rows = np.array([system.structure.pattern.matrix(values).toarray() for values in system.values])
    assert np.abs(rows[:, 0, 0]) == pytest.approx([4, 6]) and np.abs(rows[:, 1, 1]) == pytest.approx(1)


def test_probing_fixes_a_binary_and_takes_the_hull_of_two_cases():
    before, after = reduced(either(), Probing())
    assert before.hi[:, 2].min() == 8 and after.hi[:, 2] == pytest.approx(5)
    assert after.lo[:, 1].min() == 1


@pytest.mark.parametrize(
    ("step", "build", "optimum"),
    [
        (Logarithms(), crate, 12.0),  # 2 by 2 by 1
        (NewProducts(), mixer, -1.0),
    ],
    ids=["logarithms", "new_products"],
)
def test_the_first_scenarios_root_bound_reaches_its_optimum(step, build, optimum):
    before, after = map(root_bound, reduced(build(), step))
    assert before < optimum - 0.1 and optimum - 0.05 < after <= optimum


def test_fractions_leave_no_quotient():
    before, after = ({t.op for t in system.structure.terms} for system in reduced(queue(), Fractions()))
    assert QUOTIENT in before and not after & {QUOTIENT, PRODUCT}


def test_growth_bounds_a_polynomial_below():
    before, after = map(root_bound, reduced(camel(), Growth()))
    assert before == -np.inf < after <= -1.0316


@pytest.mark.parametrize(
    "cost",
    [
        lambda x, y: x**2 - x**4 + y**2,
        lambda x, y: x**4 + y**2 - 3 * x**2 * y,
        lambda x, y: x**4 + x * y,
        lambda x, y: gj.exp(x) - x**2 + y**2,
        lambda x, y: x**2 + y**2 + gj.log(abs(x)),
        lambda x, y: x**4 + y**4 + x / y,
    ],
)
def test_growth_gives_no_bound_where_there_is_none(cost):
    m = gj.Model()
    m.minimize(cost(m.recourse("x"), m.recourse("y")))
    assert root_bound(reduced(m, Growth())[1]) == -np.inf


def test_tails_bound_a_free_variable():
    before, after = reduced(cubic(), Tails())
    assert np.isinf(before.hi[:, 0]).all() and after.lo[:, 0].min() >= -4 and after.hi[:, 0].max() <= 2
