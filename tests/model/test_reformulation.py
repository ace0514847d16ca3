import numpy as np
import pytest
from model_checks import affine_values, column_values, lifted_cost, term_counts, term_values

import gossip_jax as gj
from gossip_jax import operations as ops
from gossip_jax.model import as_problem

SQUARE = ops.power(2)
ROOT = np.random.default_rng(0).normal(size=(8, 8))


def lifted(objective, constraints=lambda x: [], n=4, **bounds):
    m = gj.Model()
    x = m.recourse("x", n, **({"lb": 0.5, "ub": 2} | bounds))
    m.add(constraints(x))
    m.minimize(objective(x))
    return as_problem(m).groups[0]


TERMS = {
    "commuted multiples": (lambda x: (2 * x[0]) * x[1] + x[1] * (x[0] / 3), {ops.PRODUCT: 1}),
    "multiples of a sum": (lambda x: abs(x[0] - x[1]) + gj.maximum(2 * x[1], 2 * x[0]), {ops.ABS: 1}),
    "repeated factor": (lambda x: x[0] * x[0] + (3 * x[0]) ** 2, {SQUARE: 1}),
    "merged powers": (lambda x: x[0] ** 2 * x[0] ** 2, {ops.power(4): 1}),
    "cancelled factor": (lambda x: x[0] * x[1] / x[0], {}),
    "association": (lambda x: (x[0] * x[1]) * x[2] + x[0] * (x[1] * x[2]), {ops.PRODUCT: 2}),
    "distribution": (lambda x: x[0] * (x[1] + 2 * x[2] + 1) + x[0] * x[1], {ops.PRODUCT: 2}),
    "square of a sum": (lambda x: (x[0] + x[1]) * (2 * x[0] + 2 * x[1]), {SQUARE: 1}),
    "parabola": (lambda x: x[0] * (1 - x[0]), {SQUARE: 1}),
    "parabola in a sum": (lambda x: (x[0] + x[1] + 3) * (1 - x[0] - x[1]), {SQUARE: 1}),
    "x log x": (lambda x: 2 * x[0] * gj.log(x[0]) + gj.log(x[1] / 3) * x[1], {ops.XLOGX: 2}),
    "x exp x": (lambda x: x[0] * gj.exp(-x[0]) + (x[1] + 1) * gj.exp(x[1] + 1), {ops.XEXPX: 2}),
    "entropy of a share": (lambda x: x[0] / x[1] * gj.log(x[0] / x[1]), {ops.QUOTIENT: 1, ops.XLOGX: 1}),
    "quotient": (lambda x: x[0] / (2 * x[1]) + (1 / x[1]) * x[0], {ops.QUOTIENT: 1}),
    "convex form": (lambda x: x[0] ** 2 + x[0] * x[1] + x[1] ** 2 + x[2] * x[3], {SQUARE: 2, ops.PRODUCT: 1}),
    "singular form": (lambda x: x[0] ** 2 - 2 * x[0] * x[1] + x[1] ** 2, {SQUARE: 1}),
    "matrix form": (lambda x: (x - 1) @ (ROOT[:4] @ ROOT[:4].T) @ (x - 1), {SQUARE: 4}),
    "low rank": (lambda x: x @ (ROOT[:4, :2] @ ROOT[:4, :2].T) @ x, {SQUARE: 2}),
    "nested form": (lambda x: gj.exp(-(x[0] ** 2) - x[0] * x[1] - x[1] ** 2), {SQUARE: 2, ops.EXP: 1}),
    "barely indefinite": (
        lambda x: x[0] ** 2 + (2 + 1e-12) * x[0] * x[1] + x[1] ** 2,
        {SQUARE: 3},
    ),
    "indefinite": (
        lambda x: x[0] ** 2 + 2.1 * x[0] * x[1] + x[1] ** 2,
        {SQUARE: 2, ops.PRODUCT: 1},
    ),
}


@pytest.mark.parametrize("name", TERMS)
def test_terms_are_shared_and_recognised(name):
    objective, expected = TERMS[name]
    group, point = lifted(objective), np.array([0.7, 1.9, 1.2, 0.6])
    assert term_counts(group.tape.steps) == expected
    assert lifted_cost(group, point) == pytest.approx(objective(point), rel=1e-13)


def test_a_form_about_a_far_centre_does_not_cancel():
    centre = np.array([1e8, -3e7, 0, 0.1])
    group = lifted(lambda x: (x - centre) @ (ROOT[:4] @ ROOT[:4].T) @ (x - centre), lb=None, ub=None)
    assert term_counts(group.tape.steps) == {SQUARE: 4}
    assert abs(lifted_cost(group, centre)) < 1e-12


def test_concave_form_in_a_row_becomes_squares():
    group = lifted(lambda x: x[0], lambda x: -(x @ (ROOT @ ROOT.T) @ x) >= -50, n=8)
    assert term_counts(group.tape.steps) == {SQUARE: 8}
    assert (group.rows.values > 0).all()


@pytest.mark.parametrize(
    ("objective", "op"),
    [
        (lambda x: x[:3].prod(), ops.TRILINEAR),
        (lambda x: x.prod(), ops.QUADRILINEAR),
        (lambda x: x[0] ** 0.3 * x[1] ** 0.6, ops.signomial((0.3, 0.6))),
        (lambda x: gj.sqrt(x[0] * x[1]), ops.signomial((0.5, 0.5))),
        (lambda x: x[2] ** 2 / (x[0] * x[1]), ops.signomial((-1, -1, 2))),
    ],
)
def test_monomials_get_a_hull_that_agrees_with_the_tape(objective, op):
    group = lifted(objective)
    columns = column_values(group.tape, [0.7, 1.9, 1.2, 0.6])
    assert group.hulls[-1].op is op and group.objective.indices[0] in group.hulls[-1].out
    for hull in group.hulls:
        assert term_values(hull, columns) == pytest.approx(columns[hull.out])


def test_no_signomial_hull_over_negative_factors():
    assert not lifted(lambda x: x[0] ** 2 * x[1], lb=-1).hulls


def test_products_stay_whole_where_distribution_would_hurt():
    def products(*args, **bounds):
        return term_counts(lifted(lambda x: x[0] * (x[1] - x[2]), *args, **bounds).tape.steps)[ops.PRODUCT]

    assert products() == 2
    assert products(lb=1e8, ub=1e8 + 1) == products(ub=None) == products(lambda x: x[1] <= x[2]) == 1


@pytest.mark.parametrize(
    "objective",
    [
        lambda x: gj.log(x[0]) - gj.log(x[0]),
        lambda x: 0 * gj.sqrt(x[0]),
        lambda x: np.zeros(4) @ gj.log(x),
        lambda x: gj.sqrt(x[0]) * gj.sqrt(x[0]),
        lambda x: gj.sqrt(x[0]) ** 2,
        lambda x: gj.log(x[0]) ** 0,
    ],
)
def test_a_cancelled_term_still_restricts_the_domain(objective):
    assert np.isnan(column_values(lifted(objective, lb=-1).tape, [-0.5, 1, 1, 1])).any()
    assert lifted(objective, lb=1).tape.steps == ()


def test_fixed_variables_leave_rows_and_terms():
    group = lifted(lambda x: gj.exp(x[0]) * x[1], lambda x: x[0] * x[2] + x[1] <= 3, ub=[0.5, 3, 3, 3])
    assert group.tape.steps == () and group.rows.indices.tolist() == [1, 2]
    undefined = lifted(lambda x: gj.log(x[0]), lb=-1, ub=-1)
    assert np.isnan(column_values(undefined.tape, [-1] * 4)).any()


def test_redundant_rows_go_and_infeasible_ones_stay():
    def sides(constraints, **bounds):
        group = lifted(lambda x: x[0], constraints, **bounds)
        return np.transpose([group.row_lo[0], group.row_hi[0]]).tolist()

    assert sides(lambda x: [x.sum() <= 8, x[0] - x[0] + 0.1 + 0.2 == 0.3]) == []
    assert sides(lambda x: [x.sum() <= 5, 2 * x.sum() >= 6, x.sum() <= 6]) == [[3, 5]]
    assert len(sides(lambda x: [x.sum() <= 3, x.sum() >= 4])) == 2
    assert sides(lambda x: x[0] - x[0] >= 1) == [[-np.inf, -1]]
    assert sides(lambda x: [], n=1, lb=0.2, ub=0.8, kind="integer") == [[1, np.inf]]


def test_a_row_on_a_denominator_bounds_its_column():
    group = lifted(lambda x: 1 / (x[0] - x[1] + 1), lambda x: 2 * x[0] >= 2 * x[1] + 1)
    assert group.column_names[group.rows.indices[-1]] == "(x[0] - x[1] + 1)"
    assert group.row_lo[0, -1] == 1.5


@pytest.mark.parametrize("exponents", [[2, 0.5, 1, 0, 2], [2, 0.5, 0.6, 0.7, 0.8, 0.01]])
def test_scenario_exponents_keep_each_scenarios_domain(exponents):
    m = gj.Model()
    m.minimize(m.recourse("x", lb=-2, ub=2) ** m.parameter("p", exponents))
    (group,) = as_problem(m).groups
    assert lifted_cost(group, [-2], 0) == 4
    assert np.isnan(lifted_cost(group, [-2], 1))
    for member, exponent in enumerate(exponents):
        assert lifted_cost(group, [0], member) == pytest.approx(0.0**exponent, abs=1e-30)


def random_formula(rng, leaves):
    pool = list(leaves)
    for _ in range(10):
        a, b, c = (pool[k] for k in rng.integers(len(pool), size=3))
        k = rng.choice([-2, -1, 0.5, 1, 3])
        rules = [
            *(lambda a, b, c, k: a + k * b, lambda a, b, c, k: k - a, lambda a, b, c, k: a * b),
            *(
                lambda a, b, c, k: a / (b**2 + 1),
                lambda a, b, c, k: (a * a + 1) ** k,
                lambda a, b, c, k: a * (b - c),
            ),
            *(lambda a, b, c, k: a * a + k * a * b + b**2, lambda a, b, c, k: gj.minimum(a, k * b)),
        ]
        pool.append(rules[rng.integers(len(rules))](a, b, c, k))
    return pool[-1] + pool[-2], pool[-3]


@pytest.mark.parametrize("seed", range(60))
def test_random_models_keep_their_values(seed):
    m = gj.Model()
    point, data = np.random.default_rng(seed).uniform(-1, 1, (2, 3))
    x, d = m.recourse("x", 3, lb=-1, ub=1), m.parameter("d", data)
    cost, side = random_formula(np.random.default_rng(seed), [*x, d])
    expected_cost, expected_side = random_formula(np.random.default_rng(seed), [*point, data[2]])
    m.add(side == m.recourse("slack"))
    m.minimize(cost)
    (group,) = as_problem(m).groups
    point = np.append(point, expected_side)
    rows = affine_values(group.rows, column_values(group.tape, point, 2), 2)
    assert rows == pytest.approx(group.row_hi[-1], abs=1e-9)
    assert lifted_cost(group, point, 2) == pytest.approx(expected_cost)
    assert np.ravel(group.check(np.array([2]), point[None])) == pytest.approx([expected_cost, 0])
