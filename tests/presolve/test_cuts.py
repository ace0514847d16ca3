"""Cutting planes raise the root's bound, and hold at every feasible point of every member."""

from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
import random_cuts
from comparisons import compare
from exact import by_enumeration
from presolve_checks import assert_keeps, feasible_points, reduced, root_bound
from sketches import Sketch, native

import gossip_jax as gj
from gossip_jax.operations import Interval
from gossip_jax.presolve.angles import OppositeAngles
from gossip_jax.presolve.cuts.cliques import cliques_of
from gossip_jax.presolve.cuts.gram import ONE, Gram
from gossip_jax.presolve.cuts.odd_cycles import OddCycles
from gossip_jax.presolve.cuts.perspectives import Perspectives
from gossip_jax.presolve.cuts.rounding import rounding_cuts
from gossip_jax.presolve.cuts.semidefinite import SemidefiniteCuts, certified_cuts
from gossip_jax.presolve.cuts.shared_gomory import SharedGomoryCuts
from gossip_jax.solvers.highs import LinearRows, sparse

SEMIDEFINITE = SemidefiniteCuts(fewest_vertices=2)
CYCLES = OddCycles(fewest_products=3)


@pytest.mark.parametrize(
    ("family", "seed", "steps"),
    [
        (random_cuts.quadratic, 1, [SEMIDEFINITE]),
        (random_cuts.polar, 1, [OppositeAngles()]),
        (random_cuts.polar, 1, [OppositeAngles(), SEMIDEFINITE]),
        (random_cuts.polar, 1, [OppositeAngles(), replace(SEMIDEFINITE, most_members=1)]),
        (random_cuts.binary, 1, [CYCLES]),
        (random_cuts.switched, 1, [Perspectives()]),
        (random_cuts.knapsack, 1, [SharedGomoryCuts(fewest_integers=1, listed=0, least_gain=0)]),
    ],
)
def test_cuts_raise_the_bound_and_keep_every_point(family, seed, steps):
    model = native(random_cuts.sketch_of(family, seed))
    before, after = reduced(model, *steps)
    assert after.members > 1
    assert root_bound(after) > root_bound(before) + 1e-3
    assert_keeps(after, *feasible_points(model, count=20_000))


def _ring(n):
    names = [f"x{k}" for k in range(n)]
    return names, list(zip(names, [*names[1:], names[0]], strict=True))


def test_one_cut_gives_the_least_eigenvalue_over_a_ball():
    names, edges = _ring(17)
    ball = " + ".join(f"{x}**2" for x in names) + " <= 1"
    sketch = Sketch(" + ".join(f"{x}*{y}" for x, y in edges), dict.fromkeys(names, (None, None)), [ball])
    before, after = reduced(native(sketch), SemidefiniteCuts())
    least = -np.cos(np.pi / 17)
    assert after.structure.columns == before.structure.columns
    assert least - 1e-5 < root_bound(after) <= least
    assert gj.solve(native(sketch), node_limit=50).status == "optimal"


@pytest.mark.parametrize("seed", range(5))
def test_any_multipliers_give_a_cut_that_is_semidefinite_in_exact_arithmetic(seed):
    """On a ring of six there is fill. Singular multipliers leave the pads nothing to hide behind."""
    rng = np.random.default_rng(seed)
    pairs = [(k, k) for k in range(7)] + [(k + 1, k) for k in range(5)] + [(5, 0)]
    pairs += [(6, k) for k in range(6)]
    a, b = np.array(pairs).T
    gram = Gram(a, b, np.where(b == 6, ONE, np.arange(len(a))), np.ones(len(a)))
    cliques = cliques_of(gram, 7)
    assert len(cliques.a) > len(a)
    duals = []
    for block in cliques.blocks:
        factor = rng.normal(size=(1, *block.shape[:2], 1))
        factor[:, :, 1:-1] *= seed % 2  # without these, the fill's coefficients are zero
        duals.append(factor @ factor.swapaxes(2, 3) - (seed == 3) * np.eye(block.shape[1]))
    ((entries, side, _),) = certified_cuts(gram, cliques, duals)
    matrix = np.full((7, 7), Fraction(0))
    for i, j, column in zip(a, b, gram.column, strict=True):
        half = Fraction(-side[0] if column == ONE else entries[column][0]) / 2
        matrix[i, j] += half
        matrix[j, i] += half
    while len(matrix):
        assert matrix[0, 0] > 0
        matrix = matrix[1:, 1:] - np.outer(matrix[0, 1:], matrix[0, 1:]) / matrix[0, 0]


def test_the_inequality_of_a_long_odd_cycle_is_found_and_holds_at_every_vertex():
    names, edges = _ring(7)
    cost = " + ".join(f"2*{x}*{y} - {x} - {y}" for x, y in edges)
    before, after = reduced(native(Sketch(cost, dict.fromkeys(names, (0, 1)), integer=names)), CYCLES)
    assert (root_bound(before), root_bound(after)) == pytest.approx((-7, -6))
    x = np.zeros((2**7, after.structure.columns))
    x[:, :7] = list(product((0, 1), repeat=7))
    for first, second, out in after.structure.terms_of(after.structure.terms[0].op):
        x[:, out] = x[:, first] * x[:, second]
    assert np.all(x @ after.structure.pattern.matrix(after.values[0]).T >= after.row_lo)


@pytest.mark.parametrize(
    ("row", "least"),
    [("y <= 9*b + d", 0), ("y <= 9*b", -1), ("y <= 9*b + z", 0), ("y + (1 - 2*d)*z <= 9*b", 0)],
)
def test_no_perspective_unless_the_binary_forces_zero_in_every_member(row, least):
    def is_cut(row, least):
        variables = {"b": (0, 1), "y": (least, 9), "z": (0, 1)}
        sketch = Sketch("9*b + y**2 - 6*y + 9*z", variables, [row], ["b"], ["b"], {"d": [0, 1]})
        before, after = reduced(native(sketch), Perspectives())
        return after is not before

    assert is_cut("y + z <= 9*b", 0)
    assert not is_cut(row, least)


def test_a_binary_that_is_its_variable_s_square_gives_no_false_perspective():
    m = gj.Model()
    x, b = m.recourse("x", lb=0, ub=1), m.recourse("b", kind="binary")
    z, on = m.recourse("z", 4, lb=0, ub=4), m.recourse("on", 4, kind="binary")
    m.add([b == x**2, x <= b, z <= 4 * on, z.sum() >= 2])
    m.minimize((z**2).sum() + on.sum() - x)
    result = gj.solve(m)
    assert result.stats.steps["perspectives"].successes and result.objective == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_rounding_any_sum_of_rows_keeps_every_point_even_those_on_a_row_of_decimals(seed):
    rng = np.random.default_rng(seed)
    whole = np.array([True, True, True, False])
    points = np.array(list(product(range(-2, 3), range(4), range(2), np.arange(9) / 4)))
    tenths = rng.integers(-30, 31, (4, 4))
    tenths[0] = 10 * rng.integers(1, 4, 4) * whole  # whose value is an integer too
    values = points @ tenths.T
    lo, hi = np.quantile(values, [0.1, 0.8], axis=0, method="nearest")
    feasible = points[np.all((lo <= values) & (values <= hi), axis=1)]
    rows = LinearRows(sparse(tenths / 10), lo / 10, hi / 10)
    box = Interval(points.min(axis=0), points.max(axis=0))
    multipliers = rng.integers(-9, 10, (300, 4)) / rng.integers(1, 8, (300, 1)) * (rng.random((300, 4)) < 0.5)
    with np.errstate(all="ignore"):
        cuts = rounding_cuts(rows, box, whole, rng.uniform(*box), multipliers)
    slack = [min(feasible[:, list(row)] @ list(row.values())) - side for row, side, _ in cuts]
    assert 0 <= min(slack) < 1e-9


def test_a_tree_that_starts_again_with_cuts_finds_the_enumerated_optimum():
    sketch = random_cuts.sketch_of(random_cuts.knapsack, 1)
    sketch = replace(sketch, integer=list(sketch.variables))
    with random_cuts.at_any_size():
        result = gj.solve(native(sketch), "extensive", rel_gap=1e-7)
    assert result.stats.steps["gomory_cuts"].successes == 1
    assert result.bound <= by_enumeration(sketch) == pytest.approx(result.objective)


@pytest.mark.parametrize("seed", [2, 3, 4])
def test_every_method_agrees_with_a_reference(seed):
    verdict = compare(seed, kind="cuts")
    assert not verdict.wrong
    assert not verdict.open


def test_distances_written_with_squares_are_convex_and_may_end_at_an_apex():
    """The heavy site draws the facility onto itself, where its distance has no derivative."""
    sites = [(0, 0), (3, 4), (-1, 0)]
    variables = dict.fromkeys("xy", (None, None)) | {f"t{k}": (0, None) for k in range(3)}
    rows = [f"(x - {a})**2 + (y - {b})**2 <= t{k}**2" for k, (a, b) in enumerate(sites)]
    result = gj.solve(native(Sketch("3*t0 + t1 + t2", variables, rows)))
    assert result.status == "optimal"
    assert result.bound <= 6 == pytest.approx(result.objective, rel=1e-3)
    assert result.stats.steps["outer_approximation"].calls == 1
