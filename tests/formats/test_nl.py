import math
import random
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from file_cases import NL, at, binary_nl, digest, objective_nl, read, written

import gossip_jax as gj


def test_defined_variables_ranges_starts_suffixes_and_names():
    written("m.col", "x\ny['a b']\nn\n")
    written("m.row", "cap\ntotal\ngain\n")
    problem = read("m.nl", NL)
    assert at(problem, 1, 0.5, 2) == ([3.5], [True])
    assert [at(problem, *x)[1][0] for x in ((0, 0, 0), (2, 1, 0), (1, 1, 3), (1, 1, 0.5))] == [False] * 4
    assert [x.name for x in problem.first_stage] == ["x", "y['a b']", "n"] and "cap" in problem.groups[
        0
    ].row_names
    assert problem.stage_hint == ("n",) and gj.read("m.nl", first_stage=["y"]).stage_hint == ("y['a b']",)
    np.testing.assert_equal(problem.groups[0].start, [[np.nan, 0.25, np.nan]])


def test_where_only_the_second_stage_is_marked_the_rest_is_the_first():
    assert read("m.nl", NL.replace("stage\n2 1", "stage\n2 2")).stage_hint == ("v0", "v1")


@pytest.mark.parametrize("order", "<>")
def test_binary_files_in_either_byte_order(order):
    assert digest(read("b.nl", binary_nl(order))) == digest(read("g.nl", NL))


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("o1 v0 v1", -1.5),
        ("o5 v1 v0", 2**0.5),
        ("o76 v1 n3", 8),
        ("o77 o1 v0 v1", 2.25),
        ("o78 n3 v1", 9),
        ("o6 v1 v0", 1.5),
        ("o6 v0 v1", 0),
        ("o11 3 v1 n1 v0", 0.5),
        ("o12 3 v0 n1 v1", 2),
        ("o52 v1", math.acosh(2)),
        ("o35 o29 v0 v1 o43 o16 v0 n7", 7),
        ("o35 o20 o28 v0 v1 o34 o24 v0 v1 n3 n7", 3),
        ("o35 o70 2 o22 v0 v1 o30 v1 n2 n3 n7", 7),
        ("o35 o71 2 o22 v1 v0 o23 v1 n2 n3 n7", 3),
        ("o59 3 o22 v0 v1 o22 v1 v0 o22 v0 n1", 2),
        ("o64 3 n5 n-1 n2 n1 n-3 v1", 2 * 1 - 3 * 1),
        ("o64 3 n5 n-1 n2 n1 n-3 o16 v1", -2 * 1 - 5 * 1),
    ],
)
def test_operators(expression, value):
    assert at(read("m.nl", objective_nl(expression)), 0.5, 2)[0] == [pytest.approx(value)]


@pytest.mark.parametrize(
    ("comment", "nonlinear", "discrete", "gradient", "integers"),
    [
        ("# AMPL", "3 6 2", "1 1 1 1 1", [0, 1, 3, 4, 5], [1, 2, 5, 6, 7]),
        ("", "3 5 2", "0 1 1 1 1", [0, 1, 3, 4, 5], [1, 2, 5, 7]),  # as JuMP counts
        ("", "5 3 1", "0 0 0 1 1", [0, 1, 2], [2, 4]),  # as JuMP orders
    ],
)
def test_the_places_of_integers(comment, nonlinear, discrete, gradient, integers):
    lines = [
        f"g3 1 1 0 {comment}",
        "8 0 1",
        "0 1",
        "0 0",
        nonlinear,
        "0 0",
        discrete,
        f"0 {len(gradient)}",
        "0 0",
    ]
    lines += [
        "0 0 0 0 0",
        "O0 0",
        "n0",
        "b",
        *["0 0 5"] * 8,
        f"G0 {len(gradient)}",
        *(f"{k} 1" for k in gradient),
    ]
    assert np.flatnonzero(read("m.nl", "\n".join(lines)).first_stage_integer).tolist() == integers


@pytest.mark.parametrize("weights", [(1, 3, 2), (1.0, 3.0, 2.0), (1.25, 1.75, 1.5)])
@pytest.mark.parametrize(("level", "best"), [(1, 3), (2, 4)])
def test_ordered_sets_from_pyomo(level, best, weights):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 1))
    m.gain = pyo.Objective(expr=3 * m.x[0] + 2 * m.x[1] + m.x[2], sense=pyo.maximize)
    m.few = pyo.SOSConstraint(var=m.x, sos=level, weights=dict(enumerate(weights)))
    m.write("m.nl")
    assert gj.solve(gj.read("m.nl")).objective == pytest.approx(best)


def test_an_integer_suffix_may_be_spelt_as_a_real():
    assert read("m.nl", NL.replace("stage\n2 1", "stage\n2 1.0")).stage_hint == ("v2",)


@pytest.mark.parametrize("binary", [False, True])
def test_a_file_that_scip_writes_is_read_whole_or_not_at_all(binary):
    scip = pyscipopt.Model()
    scip.hideOutput()
    x = scip.addVar("x", lb=0.5, ub=4)
    y = scip.addVar("y", lb=-2, ub=3)
    n = scip.addVar("n", vtype="I", ub=5)
    scip.addCons(x * y + x + n**2 <= 5)
    scip.addCons(x**1.5 + pyscipopt.exp(y) <= 6)
    scip.addCons(x + y + n >= 1.3)
    scip.setObjective(x + 2 * y + n + 7, "maximize")
    scip.setParam("reading/nlreader/binary", binary)
    scip.writeProblem("m.nl", verbose=False)
    scip.optimize()
    result = gj.solve(gj.read("m.nl"), rel_gap=1e-6)
    assert result.objective == pytest.approx(scip.getObjVal(), rel=1e-5)
    content = Path("m.nl").read_bytes()
    for end in range(0, len(content) - 4, 3):
        with pytest.raises(gj.GossipError):
            read("m.nl", content[:end])


def test_a_file_cut_after_its_bounds_is_not_taken_for_scips():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.row = pyo.Constraint(expr=m.x**2 + m.x >= 1)
    m.write("m.nl")
    with pytest.raises(gj.StorageError, match="0 terms in its J segments but its header says 1"):
        read("m.nl", Path("m.nl").read_text().partition("\nk")[0])


def random_expression(rng, leaves, depth):
    if not depth:
        return rng.choice(leaves) * rng.choice([1, -2, 0.5])
    a, b = (random_expression(rng, leaves, rng.randrange(depth)) for _ in "ab")
    small, large = pyo.tanh(a) / 2, 2 + b**2
    choices = [a + b, a * b, a / large, large**small, abs(a), -a, pyo.Expr_if(a <= b + 0.123, a, 2 * b)]
    choices += [f(small) for f in (pyo.exp, pyo.tan, pyo.sinh, pyo.cosh, pyo.asin, pyo.acos, pyo.atanh)]
    choices += [f(large) for f in (pyo.log, pyo.log10, pyo.sqrt, pyo.sin, pyo.cos, pyo.atan, pyo.asinh)]
    return rng.choice([*choices, pyo.floor(a + 0.123), pyo.ceil(a + 0.123)])


@pytest.mark.parametrize("seed", range(30))
def test_a_random_model_that_pyomo_writes_is_read_back(seed):
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.x = pyo.Var(
        range(7), bounds=(-2, 3), domain=lambda *_: rng.choice([pyo.Reals, pyo.Integers, pyo.Binary])
    )
    xs = list(m.x.values())
    m.shared = pyo.Expression(expr=random_expression(rng, xs[:2], 2) + xs[0])
    m.cost = pyo.Objective(expr=random_expression(rng, [m.shared, *xs[2:4]], 3) + sum(xs), sense=(-1) ** seed)
    m.row = pyo.Constraint(expr=(-1, random_expression(rng, [m.shared, *xs[3:5]], 3) + xs[6], 2))
    m.write("m.nl", io_options={"symbolic_solver_labels": True})
    problem = gj.read("m.nl")
    xs = [m.find_component(x.name) for x in problem.first_stage]
    assert problem.first_stage_integer.tolist() == [x.is_integer() for x in xs]
    assert np.transpose(problem.first_stage_bounds).tolist() == [list(x.bounds) for x in xs]
    for _ in range(5):
        for x in xs:
            x.value = (rng.randint if x.is_integer() else rng.uniform)(*x.bounds)
        expected = [pytest.approx(pyo.value(m.cost))], [-1 - 1e-9 <= pyo.value(m.row.body) <= 2 + 1e-9]
        assert at(problem, *(x.value for x in xs)) == expected


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("g3", "G3", ", line 1: an .nl file begins with g or b"),
        (" 3 2 1 1 0", " 3000000000 2 1 1 0", ", line 2: the header counts more than the file can hold"),
        (" 3 2 1 1 0", " 3 2 2 1 0", ": it has 2 objectives"),
        (" 0 1 0 0 0", " 0 2 0 0 0", ", line 7: the header's counts .* do not fit"),
        ("o2\n", "o48\n", r", line 17: operator o48 \(atan2\) is not supported"),
        ("o2\n", "o99\n", ", line 17: operator o99 is not supported"),
        ("v1\n", "v3\n", ", line 19: variable 3 does not exist, or is used before"),
        ("C1\n", "C0\n", ", line 22: index 0 comes a second time"),
        ("C1\n", "Q1\n", ", line 22: unknown segment 'Q'"),
        ("C1\n", "L0\n", ", line 22: logical constraints are not supported"),
        ("C1\n", "F0 1 -1 gsl_sf_gamma\n", ", line 22: imported function 'gsl_sf_gamma'"),
        ("1 5.0", "5 1 2", ", line 35: complementarity constraints are not supported"),
        ("n7.0", "n7,0", ", line 29: expected a number"),
        ("o2\nv0\nv1", "o3\nv0\nn0", ": the objective divides by zero"),
    ],
)
def test_faults_are_named_with_their_line(old, new, cause):
    with pytest.raises(gj.GossipError, match=rf"^m\.nl{cause}"):
        read("m.nl", NL.replace(old, new))


@pytest.mark.parametrize(
    ("names", "cause"), [("x y", "has 2 names"), ("x y x", "second time"), ("a b c d e", "more")]
)
def test_names_of_another_model_are_refused(names, cause):
    written("m.col", names.replace(" ", "\n"))
    with pytest.raises(gj.StorageError, match=rf"^m\.col.*{cause}"):
        read("m.nl", NL)
