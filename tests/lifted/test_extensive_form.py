"""Two blocks around one first-stage column: two members of three columns, and one of two."""

import numpy as np

import gossip_jax as gj
from gossip_jax.lifted.extensive_form import Placement, extensive_form
from gossip_jax.lifted.lift import lift
from gossip_jax.lifted.sparsity import Pattern
from gossip_jax.lifted.structure import Rows
from gossip_jax.model import as_problem
from gossip_jax.model.tape import Terms
from gossip_jax.operations import PRODUCT

PLACEMENT = Placement([(2, np.arange(3) < 1), (1, np.arange(2) < 1)], first=1)


def test_only_the_first_stage_is_shared():
    assert [place.tolist() for place in PLACEMENT.places] == [[[0, 1, 2], [0, 3, 4]], [[0, 5]]]
    assert PLACEMENT.summed([np.array([[1, 2, 3]]), np.array([[10, 20]])]).tolist() == [12, 2, 3, 2, 3, 20]
    lo = np.array([[1, 0, 0], [2, 5, 6]]), np.array([[0, 7]])
    box = PLACEMENT.box((own, own + 10) for own in lo)
    assert box.lo.tolist() == [2, 0, 0, 5, 6, 7]
    assert box.hi.tolist() == [10, 10, 10, 15, 16, 17]


def test_each_member_gets_its_own_terms():
    product = Terms(PRODUCT, np.array([2]), np.array([[0], [1]]), np.zeros((0, 1)))
    (copies,) = PLACEMENT.terms([(product,), ()])
    assert copies.out.tolist() == [2, 4]
    assert copies.args.tolist() == [[0, 0], [1, 3]]


def test_the_rows_that_are_kept_are_numbered_without_gaps():
    pair = Pattern(np.array([0, 1]), np.array([0, 2]), (2, 3))
    lone = Pattern(np.array([0]), np.array([1]), (1, 2))
    pair_rows = Rows(np.array([[1, 2], [1, 3]]), np.array([[-1, -2]]), np.array([[8, 9]]))
    lone_rows = Rows(np.array([[4]]), np.array([[0]]), np.array([[7]]))
    kept = np.array([[True, True], [False, True]])
    row, col, values, lo, hi = PLACEMENT.rows([(pair, pair_rows, kept), (lone, lone_rows, kept[:1, :1])])
    assert np.stack([row, col, values]).tolist() == [[0, 1, 2, 3], [0, 2, 4, 5], [1, 2, 3, 4]]
    assert np.stack([lo, hi]).tolist() == [[-1, -2, -2, 0], [8, 9, 9, 7]]


def test_what_follows_from_the_first_stage_alone_has_one_copy():
    m = gj.Model()
    x, y = m.first_stage("x", 2, 1, 2), m.recourse("y", lb=0, ub=9)
    d = m.parameter("d", [1.0, 2.0, 3.0])
    m.add(y >= d * gj.sin(x[0] + x[1]) + gj.cos(x[0] + d * x[1]))
    m.minimize(y)
    problem = as_problem(m)
    whole, _ = extensive_form([lift(problem, problem.groups[0], np.arange(3))], problem.probabilities)
    assert {t.op.name: len(t.out) for t in whole.structure.terms} == {"sin": 1, "cos": 3}
