"""The schemes "centered" and "alphabb" of `gj.lower_bounds` are proofs, and useful ones."""

from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
from analysis_examples import two_variables
from operation_table import OPERATIONS

import gossip_jax as gj
from gossip_jax.bounding.schemes import derivatives
from gossip_jax.bounding.schemes.functions import Functions
from gossip_jax.model import as_problem
from gossip_jax.model.intervals import sweep
from gossip_jax.model.tape import Tape, Terms
from gossip_jax.operations.record import Interval

SCHEMES = ["centered", "alphabb"]
EXACT = SimpleNamespace(
    **{name: getattr(mpmath, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")},
    **{name: getattr(mpmath, name) for name in ("tan", "erf", "floor")},
    arcsin=mpmath.asin,
    xlogx=lambda x: x * mpmath.log(x) if x else x,
)
# Each uses its variables more than once, so that intervals alone are loose. Constants are exact in binary.
FORMULAS = {
    "products": lambda f, x, y: x * x * y - x * y * y + x * y - x,
    "quotient": lambda f, x, y: x / y - x + y,
    "exp": lambda f, x, y: f.exp(x - y) - x * f.exp(x) + y,
    "log": lambda f, x, y: f.log(x) - x - f.log(x + y) + y,
    "xlogx": lambda f, x, y: f.xlogx(x) - f.xlogx(y) - x * y,
    "waves": lambda f, x, y: f.sin(2 * x) * f.cos(y) + f.cos(x + y) - x,
    "tanh": lambda f, x, y: f.tanh(x * y) - f.tanh(x) - y / 2,
    "rarer": lambda f, x, y: f.tan(x) - x + f.erf(y) - f.arcsin(y / 2) + f.floor(y + 0.25),
    "log ratios": lambda f, x, y: x * f.log(x / (y + 2)) - x + y + (x - y - 4) / f.log((x + 2) / (y + 6)),
    "convex kink": lambda f, x, y: abs(x - y) - x / 2 + y * y,
    "concave kink": lambda f, x, y: x * x + y * y - abs(x - y),
    "root": lambda f, x, y: f.sqrt(x) - x - f.sqrt(y) + y,
    "norm": lambda f, x, y: x * x + y * y - f.sqrt(x * x + y * y),
    "powers": lambda f, x, y: x**3 - x**4 + y**7 / 64 - y**6 / 32,
    "poles": lambda f, x, y: 1 / x + x + y**-2 + y**-3,
    "fractions": lambda f, x, y: x**0.3 - x**1.7 + y**-0.6 + y,
    "cancellation": lambda f, x, y: 2**30 * (x * x - 2 * x) + 2**-20 * y,
}


def exact(formula, x, y):
    try:
        value = formula(EXACT, mpmath.mpf(x), mpmath.mpf(y))
    except ZeroDivisionError:
        return mpmath.inf
    return value if isinstance(value, mpmath.mpf) and mpmath.isfinite(value) else mpmath.inf


def random_boxes(rng, count):
    width = 10.0 ** rng.choice([-14, -8, -3, -2, -1, -0.5, 0.3], (count, 1)) * rng.random((count, 2))
    lo = np.where(
        rng.random((count, 2)) < 0.2, rng.integers(-1, 2, (count, 2)), rng.uniform(-1, 2, (count, 2))
    )
    lo = lo - width * rng.choice([0, 0.5, 1], (count, 2))
    return lo, lo + width * (rng.random((count, 2)) > 0.1)


@pytest.mark.parametrize("name", FORMULAS)
def test_bounds_lie_under_exact_values_and_beat_intervals(name):
    formula, rng = FORMULAS[name], np.random.default_rng(0)
    model = two_variables((-5, 5), (-5, 5), lambda x, y: formula(gj, x, y))
    lo, hi = random_boxes(rng, 60)
    shares = np.vstack([[[0, 0], [0, 1], [1, 0], [1, 1], [0.5, 0.5]], rng.random((7, 2))])[:, None]
    points = np.clip(np.where(shares == 1, hi, lo + shares * (hi - lo)), lo, hi)
    with mpmath.workprec(200):
        least = [min(exact(formula, *point) for point in box) for box in points.transpose(1, 0, 2)]
    with np.errstate(all="ignore"):
        interval = Functions.of(as_problem(model).groups[0]).ranges(Interval(lo.T, hi.T)).lo[0]
    for scheme in SCHEMES:
        bounds = gj.lower_bounds(model, lo, hi, scheme)[:, 0]
        assert all(bound <= value for bound, value in zip(bounds, least, strict=True))
        assert np.sum(bounds > interval + 1e-6) >= 3


@pytest.mark.parametrize("name", FORMULAS)
def test_derivatives_enclose_the_exact_ones_tightly(name):
    formula, point = FORMULAS[name], np.array([[0.75], [1.625]])
    functions = Functions.of(
        as_problem(two_variables((-5, 5), (-5, 5), lambda x, y: formula(gj, x, y))).groups[0]
    )
    found = functions.enclose(Interval(point, point), hessians=True)
    first, second = functions.pattern, functions.second_pattern
    variables = [*zip(first.col), *zip(first.col[second.row], second.col, strict=True)]
    lo, hi = np.concatenate([np.stack(found.gradients), np.stack(found.hessians)], axis=1)[..., 0]
    with mpmath.workprec(200):
        for entry, by in enumerate(variables):
            value = mpmath.diff(
                lambda x, y: formula(EXACT, x, y), point[:, 0].tolist(), np.bincount(by, minlength=2).tolist()
            )
            assert lo[entry] <= value + 1e-40 and value - 1e-40 <= hi[entry]
            assert hi[entry] - lo[entry] <= 1e-10 * (1 + abs(value))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_scenarios_with_their_own_data_constraints_and_integers(scheme):
    rng, m = np.random.default_rng(1), gj.Model()
    a, b = rng.uniform(-2, 2, 4), rng.uniform(0.2, 1, 4)
    z, n = m.first_stage("z", lb=-2, ub=2), m.first_stage("n", lb=0, ub=3, kind="integer")
    y = m.recourse("y", lb=0.1, ub=m.parameter("b", b))
    m.add(z * y + z * z - z <= m.parameter("a", a) + n)
    m.maximize(m.parameter("c", a) * z * z - gj.exp(z * y) + z - n * y)
    lo = np.column_stack([rng.uniform(-2, 1.7, 25), rng.integers(0, 4, 25)])
    bounds = gj.lower_bounds(m, lo, lo + np.array([0.3, 0.5]), scheme)

    z, n = lo[:, :1] + 0.3 * rng.random((2000, 1, 1)), lo[:, 1:]
    y = 0.1 + (b - 0.1) * rng.random((2000, 1, 4))
    least = np.where(z * y + z * z - z <= a + n, -(a * z * z - np.exp(z * y) + z - n * y), np.inf).min(axis=0)
    assert (bounds <= least).all()
    assert np.isinf(bounds).sum() >= 0.7 * np.isinf(least).sum() > 0
    assert np.median(least[least < np.inf] - bounds[least < np.inf]) < 0.3
    assert (gj.lower_bounds(m, [[0, 0.2], [3, 0]], [[1, 0.8], [4, 1]], scheme) == np.inf).all()


def test_alphabb_solves_a_convex_problem_with_a_free_variable():
    model = two_variables((-1, 2), (None, None), lambda x, y: y, lambda x, y: [y >= gj.exp(x) - 2 * x])
    optimum = 2 - 2 * np.log(2)
    assert optimum - 1e-5 < gj.lower_bounds(model, [-1, -np.inf], [2, np.inf], "alphabb")[0] <= optimum
    assert gj.lower_bounds(model, [-1, -np.inf], [2, np.inf], "centered")[0] == -np.inf


def test_too_many_derivatives_are_an_error(monkeypatch):
    monkeypatch.setattr(derivatives, "MOST_COLUMNS", 200)
    m = gj.Model()
    m.minimize(gj.sin((m.first_stage("x", shape=20, lb=0, ub=1) ** 2).sum()))
    with pytest.raises(gj.ModelError, match="derivatives"):
        gj.lower_bounds(m, *m.first_stage_bounds, "alphabb")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("op", "param"), [entry for entry in OPERATIONS if entry[0].plane], ids=lambda x: getattr(x, "name", "")
)
def test_each_operations_derivative_on_intervals_encloses_that_on_numbers(op, param):
    rng, n, table = np.random.default_rng(0), op.arity, np.reshape(param, (-1, 1))
    term = Terms(op, np.array([n]), np.arange(n)[:, None], table)
    grown = derivatives.Derivatives(Tape(n, n + 1, (term,)))
    first = list(grown.gradient(n).values())
    second = [grown.gradient(column) for column in first]
    x = rng.uniform(-2, 3, (n, 400))
    reach = rng.choice([0, 1e-3, 1], 400) * rng.random((2, n, 400))
    lo, hi = ranges = sweep(grown.tape(), Interval(x - reach[0], x + reach[1]), None)
    defined = derivatives.defined_throughout(Tape(n, n + 1, (term,)), ranges)
    points = defined & (reach == 0).all(axis=(0, 1))
    assert points.sum() > 20

    hessian = op.hessian(np, list(x), table)
    pairs = list(zip(first, op.gradient(np, list(x), table), strict=True))
    pairs += [(column, hessian[i][j]) for i in range(n) for j, column in second[i].items()]
    for column, value in pairs:
        slack = 1e-9 * (1 + abs(value))
        assert ((lo[column] <= value + slack) & (value - slack <= hi[column]))[defined].all()
        assert np.median((hi[column] - lo[column])[points]) < 1e-8
