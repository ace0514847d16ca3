"""A written file has the model's optimum, for our reader and for SCIP."""

import jax
import numpy as np
import pyscipopt
import pytest
from workflow_cases import HOSTILE, newsvendor

import gossip_jax as gj


def mixed():
    m = gj.Model()
    m.probabilities = [0.2, 0.5, 0.3]
    d = m.parameter("d", [-1, 2, 3])
    count = m.first_stage("count", lb=0, ub=4, kind="integer")
    opened = m.first_stage(HOSTILE, kind="binary")
    y = m.recourse("y", 2, lb=0.1, ub=d + 3)
    lots = m.recourse("lots", lb=0, kind="integer")
    m.recourse("unused")
    shared = y[0] * y[1] + gj.sqrt(count)
    m.add(count <= 4 * opened)
    m.add(shared + gj.log(shared) >= gj.where(d > 0, gj.log(d) * y[0] + d, y[1] ** 2))
    m.add(lots == 2 * y[0] + 0.5)
    m.maximize(7 - gj.sqrt(count) - 0.3 * opened - d**2 * y.sum() - gj.maximum(lots, 1.5) - shared / 9)
    return m


def curves():
    m = gj.Model()
    x = m.first_stage("x", 9, lb=0.1, ub=0.9)
    functions = (
        gj.tan,
        gj.sinh,
        gj.cosh,
        gj.tanh,
        gj.arcsinh,
        gj.arctanh,
        gj.xlogx,
        lambda x: gj.arccosh(1 + x),
    )
    terms = [function(x[k]) for k, function in enumerate(functions)]
    m.minimize(sum(terms) + gj.apply(jax.nn.sigmoid, x[8]) + gj.minimum(x[0], 0.5))
    return m


def linked():
    m, cost = newsvendor()
    m.add(gj.expectation(gj.maximum(cost + 70, 0)) <= 5)
    m.add(gj.probability(cost <= -100) >= 0.6)
    return m


def jumps():
    m = gj.Model()
    x = m.recourse("x", lb=0, ub=m.parameter("most", [0.7, 0.9]))
    m.maximize(gj.where((x >= 0.2) & ~(x >= 0.8), gj.arcsin(x), 0) - gj.floor(3 * x) / 9 + gj.arctan(x))
    return m


MODELS = [
    mixed,
    curves,
    linked,
    lambda: gj.with_risk(newsvendor()[0]),
    lambda: gj.testlib.load("pooling1", 2),
]


@pytest.mark.parametrize("build", MODELS)
def test_both_solvers_find_the_optimum(build, tmp_path):
    wanted = pytest.approx(gj.solve(build(), rel_gap=1e-4).objective, rel=2e-4)
    gj.write(build(), path := tmp_path / "model.nl")
    assert gj.solve(gj.read(path), rel_gap=1e-4).objective == wanted
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.optimize()
    assert scip.getObjVal() == wanted


def test_stages_names_and_jumps_survive_a_second_writing(tmp_path):
    gj.write(newsvendor()[0], tmp_path / "a.nl.gz")
    gj.write(gj.read(tmp_path / "a.nl.gz"), tmp_path / "b.nl")
    again = gj.read(tmp_path / "b.nl")
    assert again.stage_hint == ("order",)
    assert gj.solve(again).first_stage["sold[1]"] == pytest.approx(30)
    gj.write(jumps(), tmp_path / "c.nl")
    assert gj.solve(gj.read(tmp_path / "c.nl")).objective == pytest.approx(
        gj.solve(jumps()).objective, rel=2e-3
    )


def test_what_cannot_be_written_is_named(tmp_path):
    m = gj.Model()
    with pytest.raises(gj.OptionError, match=r"end in \.nl"):
        gj.write(m, tmp_path / "model.lp")
    with pytest.raises(gj.StorageError, match="no folder"):
        gj.write(m, tmp_path / "absent" / "model.nl")
    m.minimize(gj.erf(m.first_stage("x", lb=np.float64(0))))
    with pytest.raises(gj.ModelError, match=r"no operator for erf\(x\)"):
        gj.write(m, tmp_path / "model.nl")
    assert not list(tmp_path.iterdir())
