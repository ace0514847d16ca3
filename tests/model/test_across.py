"""Expectations and probabilities mean what they say wherever they are accepted, and are refused elsewhere."""

import numpy as np
import pytest

import gossip_jax as gj
from gossip_jax.model import as_problem

E, P = gj.expectation, gj.probability
DEMAND = np.arange(1.0, 11)


def plant():
    """A model that buys the least size, with its size, what it makes and the demand."""
    m = gj.Model()
    size = m.first_stage("size", lb=0, ub=20)
    demand = m.parameter("demand", DEMAND)
    made = m.recourse("made", lb=0, ub=demand)
    m.add(made <= size)
    m.minimize(size)
    return m, size, made, demand


SIZES = [
    (8, lambda size, made, demand: E(demand - made) <= 0.3),
    (8, lambda size, made, demand: 2 * E(made) >= 10.4),
    (8, lambda size, made, demand: E(made) == 5.2),
    (8, lambda size, made, demand: E(made) / E(demand) >= 52 / 55),
    (8, lambda size, made, demand: E(gj.stack([demand - made, (demand - made) ** 2])) <= [1, 0.5]),
    (8, lambda size, made, demand: E(demand - made) <= size - 7.7),
    (5.5, lambda size, made, demand: size >= E(demand)),
    (3, lambda size, made, demand: size >= 10 * P(demand >= 8)),
    (7, lambda size, made, demand: P(made >= demand) >= 0.7),
    (8, lambda size, made, demand: P(made >= demand) >= 0.701),
    (10, lambda size, made, demand: P(made == demand) >= 1),
    (7, lambda size, made, demand: P(made < demand) <= 0.3),
    (6.5, lambda size, made, demand: P(demand - made >= 0.5) <= 0.3),
    (9, lambda size, made, demand: P([made >= demand, demand >= 3]) >= 0.7),
    (8, lambda size, made, demand: P(made >= gj.stack([demand, 2])) >= 0.7),
    (5, lambda size, made, demand: P((made >= demand) | (demand >= 9)) >= 0.7),
]


@pytest.mark.parametrize("case", range(len(SIZES)))
def test_each_spelling_has_its_meaning(case):
    m, *parts = plant()
    size, constraint = SIZES[case]
    m.add(constraint(*parts))
    result = gj.solve(m, "extensive", rel_gap=1e-7)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(size)
    assert set(result.recourse) == {"made"}


def test_measures_may_stand_in_the_objective():
    m, size, made, demand = plant()
    m.maximize(30 * P(made >= demand) - E(made) - size**2 / 4)
    assert as_problem(m).links is None
    best = max(3 * k - DEMAND[:k].sum() / 10 - k**2 / 4 for k in range(11))
    assert gj.solve(m, "extensive").objective == pytest.approx(best, rel=1e-3)


def test_probabilities_weight_the_scenarios_as_they_are_at_the_solve():
    m, _, made, demand = plant()
    m.add(P(made >= demand) >= 0.75)
    m.probabilities = [0.5, 0.25, 0, 0, 0, 0, 0, 0, 0, 0.25]
    assert gj.solve(m).objective == pytest.approx(2, rel=1e-3)


def test_a_lone_scenario_is_its_own_expectation():
    m = gj.Model()
    x = m.recourse("x", lb=0, ub=9)
    m.add([E(x) >= 2, P(x >= 3) >= 0.1, x.mean() <= 8])
    m.minimize(x)
    assert gj.solve(m).objective == pytest.approx(3)


MISTAKES = {
    "constraint c has a gj.expectation, which is one number, beside made": lambda s, x, d: x <= E(x) + 1,
    "gj.probability, which is one number, beside <parameter>": lambda s, x, d: P(x >= d) >= d / 20,
    "gj.expectation stands in a nonlinear function.* constraint c.*first-stage": lambda s, x, d: (
        E(x) ** 2 <= 4
    ),
    "gj.probability stands in .* a product": lambda s, x, d: s * P(x >= d) >= 4,
    "a gj.expectation stands inside a gj.probability": lambda s, x, d: P(x >= E(x)) >= 0.5,
    "constraint c takes the .mean.* use gj.expectation": lambda s, x, d: 2 * (d - x).mean() <= 1,
    "use gj.expectation": lambda s, x, d: s >= np.mean(d),
    "for a comparison use gj.probability": lambda s, x, d: E(x >= d) >= 0.5,
    "takes comparisons .* not Expression": lambda s, x, d: P(x) >= 0.5,
    "takes comparisons .* not True": lambda s, x, d: P([x >= d, True]) >= 0.5,
    "constraint c has NaN": lambda s, x, d: E(x) <= np.nan,
    "gj.expectation has an infinite value .* scenario 0": lambda s, x, d: s >= E(1 / (d - 1)),
    "constraint c uses y, a variable of another": lambda s, x, d: E(gj.Model().recourse("y")) <= 1,
    "constraint c uses z, a variable of another": lambda s, x, d: P(gj.Model().recourse("z") <= 1) >= 0.5,
    "parameter of another model": lambda s, x, d: s >= E(gj.Model().parameter("p", [1, 2])),
}


@pytest.mark.parametrize("words", MISTAKES)
def test_a_mistake_is_named(words):
    m, *parts = plant()
    with pytest.raises(gj.ModelError, match=words):
        m.add(MISTAKES[words](*parts), name="c")
        as_problem(m)


def test_the_mean_of_a_scalar_is_harmless_elsewhere():
    m, size, made, demand = plant()
    m.add([size.mean() >= 2, gj.stack([made]).mean() >= demand / 4])
    m.minimize((size + made).mean())
    assert gj.solve(m).objective == pytest.approx(2.5 + 5.5 / 4)
