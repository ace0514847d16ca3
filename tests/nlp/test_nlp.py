"""The local solvers, on programs small enough to check by hand."""

import ctypes
import itertools
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import numpy as np
import pytest
import scipy.sparse
from operation_table import OPERATIONS

from gossip_jax.compiler.entry_points import bound
from gossip_jax.compiler.routines import WIDTH
from gossip_jax.lifted.sparsity import Pattern
from gossip_jax.lifted.structure import Rows, Structure
from gossip_jax.model.tape import Terms
from gossip_jax.nlp import COLD, Joint, Nlp, functions, ipopt, saddle, uno
from gossip_jax.nlp.callbacks import Callbacks
from gossip_jax.nlp.elimination import elimination
from gossip_jax.nlp.host import local_minimum
from gossip_jax.nlp.interior import local_minima
from gossip_jax.nlp.program import reduced_costs
from gossip_jax.nlp.smooth_form import SmoothForm
from gossip_jax.operations import LOG, PRODUCT, power
from gossip_jax.operations.record import Interval
from gossip_jax.runtime.timers import KernelClock

INF = np.inf


def batched(nlp, start, stop):
    return local_minima(nlp, start, np.full(nlp.lanes, COLD), 100, np.array([stop()]), KernelClock())


SOLVERS = [
    pytest.param(batched, id="batched"),
    pytest.param(lambda *given: local_minimum(*given, by_ipopt=False), id="uno"),
    pytest.param(
        lambda *given: local_minimum(*given, by_ipopt=True),
        id="ipopt",
        marks=pytest.mark.skipif(not ipopt.installed(), reason="no cyipopt"),
    ),
]


def never():
    return False


def term(op, out, *args, param=()):
    return Terms(op, np.array([out]), np.array(args)[:, None], np.reshape(param, (-1, 1)))


def square(out, arg):
    return term(power(2.0), out, arg, param=(2.0,))


def program(cost, box, terms, matrix, sides):
    a = scipy.sparse.coo_array(np.array(matrix, float))
    structure = Structure(Pattern(a.row, a.col, a.shape), tuple(terms), (), np.zeros(len(cost), bool))
    rows = Rows(a.data[:, None], *np.array(sides, float).T[:, :, None])
    return Nlp(structure, rows, Interval(*np.array(box, float).T[:, :, None]), np.array(cost, float)[:, None])


def hyperbola(least_x=10):
    """Minimise x + y subject to w = x y >= 400."""
    box = [(least_x, 90), (0, 90), (0, 8100)]
    return program([1, 1, 0], box, [term(PRODUCT, 2, 0, 1)], [[0, 0, 1]], [(400, INF)])


def nested():
    """Minimise x^2 + y - 2 log(x y) with x = y: the product is both a result and an operand."""
    terms = [term(PRODUCT, 2, 0, 1), term(LOG, 3, 2), square(4, 0)]
    box = [(0.1, 9), (0.1, 9), (0.01, 81), (-INF, INF), (0, INF)]
    return program([0, 1, 0, -2, 1], box, terms, [[1, -1, 0, 0, 0]], [(0, 0)])


def slopes(nlp, local):
    return reduced_costs(nlp, local.x, local.rows, local.terms)


def start(nlp, value=3.0):
    return np.clip(value, *nlp.box)


@pytest.mark.parametrize("solve", SOLVERS)
def test_the_point_and_its_multipliers(solve, capfd):
    local = solve(hyperbola(25), start(hyperbola()), never)
    assert local.converged[0] and local.x[:, 0] == pytest.approx([25, 16, 400], rel=1e-6)
    assert local.x[0, 0] >= 25 and local.x[0, 0] * local.x[1, 0] >= 400 - 1e-7
    assert (local.rows[0, 0], local.terms[0, 0]) == pytest.approx((1 / 25, -1 / 25), abs=1e-5)
    assert slopes(hyperbola(25), local)[:, 0] == pytest.approx([1 - 16 / 25, 0, 0], abs=1e-5)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("solve", SOLVERS)
def test_terms_of_terms(solve):
    local = solve(nested(), start(nested()), never)
    x = (33**0.5 - 1) / 4
    assert local.converged[0] and local.x[:, 0] == pytest.approx(
        [x, x, x * x, 2 * np.log(x), x * x], abs=1e-5
    )
    assert slopes(nested(), local) == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("solve", SOLVERS)
def test_a_fixed_column_has_the_slope_of_the_optimal_cost(solve):
    nlp = hyperbola().fixing(np.array([True, False, False]), np.full((3, 1), 40.0))
    local = solve(nlp, start(nlp), never)
    assert (local.x[1, 0], slopes(nlp, local)[0, 0]) == pytest.approx((10, 1 - 400 / 40**2), abs=1e-5)


@pytest.mark.parametrize("solve", SOLVERS)
@pytest.mark.parametrize("y, feasible", [(10.0, True), (9.0, False)])
def test_with_nothing_free_it_only_evaluates(solve, y, feasible):
    nlp = hyperbola().fixing(np.array([True, True, False]), np.array([[40.0], [y], [0]]))
    local = solve(nlp, start(nlp), never)
    assert local.converged[0] == feasible and local.x[2, 0] == 40 * y


@pytest.mark.parametrize("solve", SOLVERS)
def test_bounds_alone(solve):
    nlp = program([-3, 1], [(-INF, INF), (0, INF)], [square(1, 0)], [[-3, 1]], [(-INF, INF)])
    assert solve(nlp, start(nlp), never).x[0, 0] == pytest.approx(1.5, abs=1e-6)


@pytest.mark.parametrize("solve", SOLVERS)
@pytest.mark.parametrize("fault", ["infeasible", "unbounded", "NaN cost", "undefined"])
def test_a_hopeless_program_ends_quietly_inside_its_box(solve, fault, capfd):
    nlp = nested() if fault == "undefined" else hyperbola()
    if fault == "infeasible":
        nlp.rows.lo[0] = 9000
    elif fault == "unbounded":
        nlp.cost[0], nlp.box.hi[:] = -1, INF
    elif fault == "NaN cost":
        nlp.cost[0] = np.nan
    else:
        nlp.box.lo[2], nlp.box.hi[2] = -2, -1
    local = solve(nlp, np.full_like(nlp.cost, np.nan), never)
    assert not local.converged[0] and np.all((nlp.box.lo <= local.x) & (local.x <= nlp.box.hi))
    assert capfd.readouterr() == ("", "")


def test_a_halt_ends_the_batched_method():
    local = batched(nested(), start(nested()), lambda: True)
    assert not local.converged[0] and local.iterations[0] == 0


@pytest.mark.parametrize("solve", SOLVERS[1:])
def test_a_host_solver_stops_when_asked(solve):
    asked = itertools.count()
    local = solve(nested(), start(nested()), lambda: next(asked) >= 2)
    assert not local.converged[0] and local.iterations[0] <= 3


@pytest.mark.parametrize("solve", SOLVERS[1:])
def test_option_files_in_the_working_folder_are_not_read(solve, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 0\noutput_file log.txt\n")
    (tmp_path / "uno.options").write_text("max_iterations 0\n")
    (tmp_path / "log.txt").write_text("the user's log")
    assert solve(nested(), start(nested()), never).converged[0]
    assert (tmp_path / "log.txt").read_text() == "the user's log"


def test_ipopt_is_given_no_option_file(monkeypatch):
    cyipopt = Mock()
    monkeypatch.setitem(sys.modules, "cyipopt", cyipopt)
    local_minimum(nested(), start(nested()), never, by_ipopt=True)
    cyipopt.Problem.return_value.add_option.assert_any_call("option_file_name", "")


def test_a_host_solver_that_raises_has_found_nothing(monkeypatch):
    monkeypatch.setattr(uno, "solve", lambda *given: 1 / 0)
    assert not local_minimum(nested(), start(nested()), never, by_ipopt=False).converged[0]


def test_one_host_solve_runs_at_a_time():
    seen = []

    def solve(k):
        local_minimum(nested(), start(nested()), lambda: bool(seen.append(k) or time.sleep(0.002)), False)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(solve, range(3)))
    for k in range(3):
        seen.remove(k)  # each asks once before it waits
    assert len(list(itertools.groupby(seen))) == 3


@np.errstate(all="ignore")
def test_derivatives_match_differences():
    f = Callbacks(SmoothForm(nested()))
    step = 1e-6
    x = np.array([1.3, 0.7, 2.1])
    weights = np.array([0.4, -1.7, 1.0])

    def values(x):
        return np.append(f.constraints(x), f.objective(x))

    def jacobian(x):
        constraints = scipy.sparse.coo_array((f.jacobian(x), (f.slopes.row, f.slopes.col))).toarray()
        return np.vstack([constraints, f.gradient(x)])

    curvatures = f.hessian(x, weights[:-1], weights[-1])
    lower = scipy.sparse.coo_array((curvatures, (f.curvatures.row, f.curvatures.col))).toarray()
    for j, move in enumerate(step * np.eye(3)):
        slope = (values(x + move) - values(x - move)) / (2 * step)
        assert jacobian(x)[:, j] == pytest.approx(slope, abs=1e-7)
        bend = weights @ (jacobian(x + move) - jacobian(x - move)) / (2 * step)
        assert lower[j:, j] == pytest.approx(bend[j:], abs=1e-7)


def run(function, *arguments):
    return bound(function, *arguments)()


def saddle_of(row, col, size):
    halt = np.zeros(1, np.int8)
    return saddle.Saddle(row, col, elimination(row, col, size, run, halt), halt)


@pytest.mark.parametrize(("size", "entries", "dense"), [(1, 0, 0), (4, 5, 0), (60, 400, 0), (300, 350, 3)])
def test_saddle_systems_are_solved_and_their_inertia_counted(size, entries, dense):
    rng = np.random.default_rng(size)
    row, col = np.hstack([rng.integers(size, size=(2, entries)), np.divmod(np.arange(dense * size), size)])
    s, values, right = saddle_of(row, col, size), rng.normal(size=len(row) + size), rng.normal(size=size)
    np.add.at(s.matrix, s.place, values)
    half = scipy.sparse.coo_array((values[: len(row)], (row, col)), (size, size)).toarray()
    matrix, x = half + half.T + np.diag(values[len(row) :] - half.diagonal()), np.zeros(size)
    assert run(saddle.factorise, s) == np.sum(np.linalg.eigvalsh(matrix) < 0)
    assert run(saddle.solve, s, right, x) and matrix @ x == pytest.approx(right, abs=1e-7)
    s.matrix[s.place[0]] = np.nan
    assert run(saddle.factorise, s) == -1 and not s.work.any()


def test_a_shared_first_stage_causes_no_fill():
    """Each of 500 scenarios is a chain of four unknowns, one of which meets both of the first stage's."""
    heads = 2 + 4 * np.arange(500)
    row, col = np.hstack(
        [[heads + k, heads + k + 1] for k in range(3)] + [[heads, 0 * heads + j] for j in (0, 1)]
    )
    assert saddle_of(row, col, 2002).entries == len(row) + 1


def test_lanes_do_not_disturb_each_other():
    nlp = hyperbola().take(np.zeros(5, int))
    nlp.rows.lo[0] = 400, 900, 9000, 400, -INF
    nlp.box.lo[0, 3] = nlp.box.hi[0, 3] = 50
    local = batched(nlp, start(nlp), never)
    assert local.converged.tolist() == [True, True, False, True, True]
    assert (
        pytest.approx(np.array([[20, 20], [30, 30], [50, 8], [10, 0]]), abs=1e-4)
        == local.x[:2, local.converged].T
    )


def test_redundant_equations_and_no_interior():
    """The most of x + 2 y with x y = 0 and x + y = 1, the latter twice."""
    rows, sides = [[1, 1, 0], [2, 2, 0], [0, 0, 1]], [(1, 1), (2, 2), (0, 0)]
    nlp = program([-1, -2, 0], [(0, 5), (0, 5), (0, 25)], [term(PRODUCT, 2, 0, 1)], rows, sides)
    local = batched(nlp, np.array([[0.2], [0.8], [0]]), never)
    assert local.converged[0] and local.x[:2, 0] == pytest.approx([0, 1], abs=1e-6)


@pytest.mark.parametrize("solve", SOLVERS)
def test_the_multipliers_of_nonanticipativity(solve):
    """Each scenario pays (z - target)^2, so the first stage is the mean target."""
    one = program([0, 0, 1], [(-9, 9), (-INF, INF), (0, INF)], [square(2, 1)], [[1, -1, 0]], [(0, 0)])
    target, p = np.array([1.0, 2, 6]), np.array([0.5, 0.25, 0.25])
    every = one.take(np.zeros(3, int))
    every.rows.lo[0] = every.rows.hi[0] = target
    parts = [every.take(np.array([0, 1])), every.take(np.array([2]))]
    joint = Joint(parts, [p[:2], p[2:]], first=1)
    local = solve(joint.nlp, joint.joined([start(part) for part in parts]), never)
    assert np.hstack(joint.points(local))[0] == pytest.approx(2.5, abs=1e-6)
    assert np.hstack(joint.multipliers(local))[0] == pytest.approx(-2 * (2.5 - target), abs=1e-5)


@pytest.mark.parametrize(
    ("op", "param"),
    [each for each in OPERATIONS if each[0].plane],
    ids=lambda each: getattr(each, "name", ""),
)
@np.errstate(invalid="ignore", divide="ignore")
def test_the_compiled_derivatives_are_the_operations_own(op, param):
    x, param = np.random.default_rng(0).uniform(0.2, 0.9, (op.arity, WIDTH)), np.reshape(param, (-1, 1))
    x[:, ::2] += 1  # some are defined only above 1, and some only below
    second = op.hessian(np, list(x), param)
    pairs = [second[i][j] for i in range(op.arity) for j in range(i + 1)]
    wanted = np.broadcast_arrays(
        x[0], op.value(np, list(x), param), *op.gradient(np, list(x), param), *pairs
    )[1:]
    given, found = np.vstack([np.repeat(param, WIDTH, axis=1), x]), np.zeros((len(wanted), WIDTH))
    routine = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(
        functions.derivatives(op, len(param)).address
    )
    routine(given.ctypes.data, found.ctypes.data)
    np.testing.assert_allclose(found, wanted, rtol=1e-10, atol=1e-13)
