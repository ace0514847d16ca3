"""A branch that is not taken may be undefined, and nests of conditionals stay small."""

import functools
import itertools
import math
import operator

import jax.numpy as jnp
import numpy as np
import pytest

import gossip_jax as gj
from gossip_jax.model import as_problem, guards


def shared_with_the_test(f, h, u):
    return u + f.where(h > 2, h - f.sqrt(h - 2), h - f.sqrt(h))


def in_both_branches(f, h, u):
    return f.where(u > 1, f.sqrt(h) + 1, f.log(h + 1) + u)


def in_one_branch(f, h, u):
    return u + f.where(u > 1, f.sqrt(h - 1), 0.0)


def in_two_of_three(f, h, u):
    return f.where(u > 1.5, f.sqrt(h - 1) + u, f.where(u < 0.5, f.log(h) + 2, u))


def in_two_choices(f, h, u):
    return u + f.where(u > 1.5, f.sqrt(h - 1), 0.0) + f.where(u < 0.5, 1 / h, 0.0)


def decides_its_own_test(f, h, u):
    return f.where(f.where(u > 1, f.sqrt(h - 1), u) > 0.5, f.log(h) + 2, u)


STEPS = [shared_with_the_test, in_both_branches, in_one_branch, in_two_of_three, in_two_choices]


def last_state(f, step, inputs):
    h = inputs[0]
    for u in inputs[1:]:
        h = step(f, h, u)
    return h


def recurrence(f, step, length):
    m = gj.Model()
    u = m.first_stage("u", length, lb=0.1, ub=2)
    m.minimize(last_state(gj, step, u) if f is gj else gj.apply(lambda u: last_state(jnp, step, u), u))
    return as_problem(m).groups[0]


@pytest.mark.parametrize("f", [gj, jnp], ids=["gj", "jnp"])
@pytest.mark.parametrize("step", STEPS)
def test_a_recurrence_grows_linearly(f, step):
    short, long = (recurrence(f, step, length).tape.columns for length in (20, 40))
    assert long <= 2.3 * short


class Lazy:
    """A number that is worked out only when it is asked for, so Python raises only in a branch taken."""

    def __init__(self, rule):
        self.value = functools.cache(rule)

    @staticmethod
    def of(function):
        return lambda *args: Lazy(lambda: function(*(arg.value() for arg in args)))


# Each as a function of expressions, and of lazy numbers.
PIECES = [
    (lambda a, b, c: gj.sqrt(a - 1), Lazy.of(lambda a, *_: math.sqrt(a - 1)), 1),
    (lambda a, b, c: a * gj.log(a), Lazy.of(lambda a, *_: a * math.log(a)), 1),
    (lambda a, b, c: gj.arctanh(a / 3), Lazy.of(lambda a, *_: math.atanh(a / 3)), 1),
    (lambda a, b, c: a / b, Lazy.of(operator.truediv), 2),
    (lambda a, b, c: a - b, Lazy.of(operator.sub), 2),
]
CHOICES = [
    (lambda a, b, c: gj.where(a > 0.7, b, c), lambda a, b, c: b if a.value() > 0.7 else c),
    (lambda a, b, c: gj.where(a < 1.3, b, a), lambda a, b, c: b if a.value() < 1.3 else a),
    (
        lambda a, b, c: gj.where((a > 0.7) & (b < 1.3), c, a),
        lambda a, b, c: c if a.value() > 0.7 and b.value() < 1.3 else a,
    ),
    (
        lambda a, b, c: gj.where((a < 0.7) | (b > 1.3), a, c),
        lambda a, b, c: a if a.value() < 0.7 or b.value() > 1.3 else c,
    ),
]


def random_program(seed):
    """Steps that each read three earlier values, of which the inputs are the first three."""
    rng = np.random.default_rng(seed)
    kinds = [*rng.integers(len(PIECES) + len(CHOICES), size=9), len(PIECES)]
    return [
        (kind, rng.permutation(3 + k)[:3] if k < 2 else k + 2 - rng.permutation(5)[:3])
        for k, kind in enumerate(kinds)
    ]


def in_python(program, point):
    values = [Lazy(lambda x=x: float(x)) for x in point]
    for kind, places in program:
        args = [values[place] for place in places]
        if kind < len(PIECES):
            _, function, arity = PIECES[kind]
            values.append(function(*args[:arity]))
        else:
            choose = CHOICES[kind - len(PIECES)][1]
            values.append(Lazy(lambda choose=choose, args=args: choose(*args).value()))
    try:
        return values[-1].value()
    except (ValueError, ZeroDivisionError):
        return math.inf


@pytest.mark.parametrize("seed", range(25))
def test_shared_values_are_defined_where_lazy_evaluation_finds_them_so(seed):
    program, m = random_program(seed), gj.Model()
    values = list(m.first_stage("k", 3, lb=-1, ub=3, kind="integer"))
    for kind, places in program:
        values.append([*PIECES, *CHOICES][kind][0](*(values[place] for place in places)))
    m.minimize(values[-1])
    points = np.array(list(itertools.product(range(-1, 4), repeat=3)), float)
    expected = [in_python(program, point) for point in points]
    assert as_problem(m).groups[0].check(np.zeros(len(points), int), points)[0] == pytest.approx(expected)
    assert gj.solve(m, abs_gap=1e-6).bound == pytest.approx(min(expected), rel=2e-3, abs=1e-5)


def test_a_nest_that_cannot_be_shared_is_refused_once_it_is_large(monkeypatch):
    monkeypatch.setattr(guards, "_MOST_COPIES", 10_000)
    with pytest.raises(gj.ModelError, match="nested too deeply"):
        recurrence(gj, decides_its_own_test, 30)


def test_data_may_be_undefined_in_the_scenarios_that_take_the_other_branch():
    m = gj.Model()
    x, d = m.recourse("x", lb=1, ub=2), m.parameter("d", [0.0, math.e])
    m.minimize(gj.where(d > 0, gj.where(x > 1.5, x / d, gj.log(d) * x), 3 * x))
    assert gj.solve(m).objective == pytest.approx((3 + 1.5 / math.e) / 2, rel=1e-3)


@pytest.mark.parametrize(
    "choice",
    [
        lambda data, own, then, other: gj.where(data & own, then, other),
        lambda data, own, then, other: gj.where(own & data & own, then, other),
        lambda data, own, then, other: gj.where(~own | ~data, other, then),
    ],
)
def test_a_test_of_data_spares_its_scenarios_when_it_is_joined_with_others(choice):
    m = gj.Model()
    y, d = m.recourse("y", lb=1, ub=2), m.parameter("d", [0.0, 1.0, 1 + math.e])
    m.minimize(choice(d > 1, y <= 1.5, gj.log(d - 1) * y + y / (d - 1), 3 * y))
    assert gj.solve(m).objective == pytest.approx((3 + 3 + 1 + 1 / math.e) / 3, rel=1e-3)


def test_the_mean_data_take_the_likelier_branch():
    m = gj.Model()
    x, d = m.first_stage("x", lb=0, ub=3), m.parameter("d", [0.0, math.e, math.e**3])
    m.minimize(gj.where(d > 0, (x - gj.log(d)) ** 2, x))
    plan = gj.value_of_stochastic_solution(m).results["mean_value"]
    assert plan.first_stage["x"] == pytest.approx(2, abs=1e-3)
