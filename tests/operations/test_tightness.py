"""Each special term of Kannan (2018), Table 4.1, against its plain factorisation.

Both are relaxed as linear programs with the operands fixed at a point; the gap is the result's range.
"""

import jax.numpy as jnp
import numpy as np
import pytest
from model_checks import lifted_cost, term_counts
from operation_table import OPERATIONS
from scipy.optimize import linprog

import gossip_jax as gj
from gossip_jax import operations as ops
from gossip_jax.model import as_problem
from gossip_jax.operations.record import TANGENT_POINTS, Interval

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def power(c, base):
    return ops.power(c), (c,), (base,)


def of(op, *operands):
    return op, (), operands


def gap(box, point, terms, hull=None):
    """Each term (operation, parameters, operand columns) adds a column; `hull` redefines the last one."""
    ranges, values, rows, sides = (
        [Interval(*np.reshape(ends, (2, 1, 1)) * 1.0) for ends in box],
        [*point],
        [],
        [],
    )
    for k, (op, param, operands) in enumerate([*terms, *([hull] if hull else [])]):
        table, given = np.reshape(param, (len(param), 1, 1)), [ranges[i] for i in operands]
        if k < len(terms):
            ranges.append(op.interval(np, given, table))
            values.append(op.value(np, [np.full((1, 1), values[i]) for i in operands], table).item())
        points = [np.full((TANGENT_POINTS, 1, 1), values[i]) for i in operands]
        for args, out, rhs in op.estimators(np, given, ranges[-1], points, table):
            if rhs < np.inf:
                rows.append(np.zeros(len(box) + len(terms)))
                np.add.at(rows[-1], [*operands, len(ranges) - 1], [np.ravel(c)[0] for c in (*args, out)])
                sides.append(rhs.item())
    bounds = [(x, x) for x in point] + [np.ravel(r) for r in ranges[len(box) :]]
    last = np.eye(len(ranges))[-1]
    return -sum(linprog(sign * last, rows, sides, bounds=bounds).fun for sign in (1, -1))


def signomial(c):
    plain = [power(c[0], 0), power(c[1], 1), of(ops.PRODUCT, 2, 3)]
    return [(0.5, 4), (1, 3)], plain, (ops.signomial(c), c, (0, 1)), plain


CHAIN = [of(ops.PRODUCT, 0, 1), of(ops.PRODUCT, 3, 2)]
LONG_CHAIN = [of(ops.PRODUCT, 0, 1), of(ops.PRODUCT, 4, 2), of(ops.PRODUCT, 5, 3)]
# name: (box, special terms, their hull, plain factorisation)
TERMS = {
    "quotient": ([(1, 9), (1, 4)], [of(ops.QUOTIENT, 0, 1)], None, [power(-1, 1), of(ops.PRODUCT, 0, 2)]),
    "square": ([(-1, 3)], [power(2, 0)], None, [of(ops.PRODUCT, 0, 0)]),
    "odd power across zero": ([(-2, 3)], [power(3, 0)], None, [power(2, 0), of(ops.PRODUCT, 0, 1)]),
    "fifth power": ([(-2, 1)], [power(5, 0)], None, [power(4, 0), of(ops.PRODUCT, 0, 1)]),
    "even power": ([(-1, 3)], [power(6, 0)], None, [power(3, 0), of(ops.PRODUCT, 1, 1)]),
    "negative power": ([(1, 3)], [power(-2, 0)], None, [power(-1, 0), of(ops.PRODUCT, 1, 1)]),
    "fractional power": ([(0, 3)], [power(1.5, 0)], None, [power(0.5, 0), of(ops.PRODUCT, 0, 1)]),
    "x log x": ([(0.1, 3)], [of(ops.XLOGX, 0)], None, [of(ops.LOG, 0), of(ops.PRODUCT, 0, 1)]),
    "x exp x": ([(-4, 1)], [of(ops.XEXPX, 0)], None, [of(ops.EXP, 0), of(ops.PRODUCT, 0, 1)]),
    "trilinear": ([(1, 3), (-1, 2), (2, 5)], CHAIN, of(ops.TRILINEAR, 0, 1, 2), CHAIN),
    "quadrilinear": (
        [(1, 3), (-1, 2), (2, 5), (1, 2)],
        LONG_CHAIN,
        of(ops.QUADRILINEAR, 0, 1, 2, 3),
        LONG_CHAIN,
    ),
    "concave signomial": signomial((0.3, 0.6)),
    "convex signomial": signomial((-1.0, -0.5)),
    "indefinite signomial": signomial((0.6, -0.5)),
}


@pytest.mark.parametrize("name", TERMS)
def test_a_special_term_is_tighter_than_its_factorisation(name):
    box, special, hull, plain = TERMS[name]
    points = np.random.default_rng(0).uniform(*np.transpose(box), (8, len(box)))
    gaps = np.array([[gap(box, x, special, hull), gap(box, x, plain)] for x in points])
    assert (gaps > -1e-7).all() and gaps[:, 0].sum() < 0.98 * gaps[:, 1].sum()


@pytest.mark.parametrize(
    ("op", "param"),
    [item for item in OPERATIONS if item[0].arity == 1 and not (item[0].integral and item[1][0])],
    ids=lambda a: getattr(a, "name", ""),
)
def test_functions_of_one_operand_get_their_envelopes(op, param):
    """Against the convex hull of a fine sample of the graph."""
    table = np.reshape(param, (len(param), 1))
    boxes = np.array([(-3.0, 1.5), (0.3, 2.5), (-0.9, 0.6), (1.0, 3.0)])
    box = next(box for box in boxes if op.integral or op.continuous([Interval(*box)], table))
    grid = np.linspace(*box, 400)
    if op.integral:  # both corners of every jump
        grid = np.clip(np.append(grid, np.add.outer(np.arange(-3, 2), [-1e-9, 0, 1e-9])), *box)
    heights = op.value(np, [grid], table)
    for x in np.linspace(*box, 5)[1:-1]:
        hull = -sum(linprog(s * heights, A_eq=[grid, grid**0], b_eq=[x, 1]).fun for s in (1, -1))
        assert gap([box], [x], [(op, param, (0,))]) == pytest.approx(hull, abs=2e-3 * np.ptp(heights))


def test_a_convex_quadratic_form_is_cut_by_tangents():
    m, point = gj.Model(), np.array([0.5, -0.25])
    x, matrix = m.recourse("x", 2, lb=-1, ub=1), np.array([[2.0, 1.5], [1.5, 2.0]])
    m.minimize(x @ matrix @ x)
    (group,) = as_problem(m).groups
    assert term_counts(group.tape.steps) == {ops.power(2): 2} and (group.objective.values > 0).all()
    assert lifted_cost(group, point) == pytest.approx(point @ matrix @ point)


def test_special_terms_tighten_the_mccormick_relaxation():
    """A parameter that equals 0 hides the special terms from the reformulation."""

    def pairs(x, p):
        a, b, hidden = x[0], x[1], x[0] + p[0]
        special = [a / b, a * jnp.log(a), a * jnp.exp(a), (a - 2) ** 3]
        plain = [a * (1 / b + p[0]), hidden * jnp.log(a), hidden * jnp.exp(a), (hidden - 2) * (a - 2) ** 2]
        return jnp.array([special, plain])

    x = np.random.default_rng(0).uniform(0.5, 4, (200, 2))
    r = gj.relax(pairs, 2, params=np.zeros(1)).mccormick([0.5, 0.5], [4, 4], x, [0.0], subgradients=False)
    special, plain = (r.cc - r.cv).swapaxes(0, 1)
    assert (special <= plain + 1e-9).all() and (special.mean(axis=0) < 0.98 * plain.mean(axis=0)).all()
