"""The first of the random problems; benchmarks/differential.py runs any number."""

from dataclasses import replace

import exact
import numpy as np
import pytest
from comparisons import TWINS, compare
from random_models import generate
from sketches import Sketch, at_point, faults, native

import gossip_jax as gj


@pytest.mark.parametrize("seed", range(12, 42))
def test_all_methods_agree_with_the_reference(seed):
    pytest.importorskip("pyscipopt")
    verdict = compare(seed)
    assert not verdict.wrong and not verdict.open


@pytest.mark.parametrize("seed", [1, 4, 7])
def test_no_method_is_wrong_about_free_variables(seed):
    """LR may stay open on a nonconvex model whose first stage is free."""
    pytest.importorskip("pyscipopt")
    assert not compare(seed, seconds=1.5, kind="special").wrong


@pytest.mark.parametrize("seed", [2, 4, 6, 7, 10])
def test_no_method_is_wrong_about_open_ranges(seed):
    pytest.importorskip("pyscipopt")
    assert not compare(seed, seconds=1, kind="open").wrong


@pytest.mark.parametrize("seed", [0, 2, 5, 8])
def test_all_methods_agree_on_convex_and_big_m_models(seed):
    pytest.importorskip("pyscipopt")
    verdict = compare(seed, kind="special")
    assert not verdict.wrong and not verdict.open


@pytest.mark.parametrize("seed", [9, 16, 19, 26, 45, 54])
def test_all_methods_agree_under_constraints_across_scenarios(seed):
    pytest.importorskip("pyscipopt")
    verdict = compare(seed, kind="links")
    assert verdict.reference in ("enumeration", "SCIP") and not verdict.wrong and not verdict.open


@pytest.mark.parametrize("seed", range(3))
def test_no_method_is_wrong_about_dozens_of_first_stage_binaries(seed):
    pytest.importorskip("pyscipopt")
    assert not compare(seed, seconds=1, kind="designs").wrong


@pytest.mark.parametrize("seed", range(8))
def test_no_tie_is_lost_in_any_units(seed):
    verdict = compare(seed, kind="ties", with_twins=TWINS)
    assert not verdict.wrong and not verdict.open


@pytest.mark.parametrize("kind", ["general", "special", "domains", "powers"])
@pytest.mark.parametrize("seed", [0, 2, 3])
def test_rescaled_and_shifted_twins_have_the_same_answer(kind, seed):
    pytest.importorskip("pyscipopt")
    verdict = compare(seed, kind=kind, with_twins=TWINS)
    assert not verdict.wrong and not verdict.open


def test_a_false_bound_or_objective_would_be_noticed():
    sketch = generate(0).sketch
    result = gj.solve(native(sketch))
    assert not faults(sketch, result, result.objective)
    early = result.history[0]._replace(bound=result.objective + 0.01 * sketch.sign)
    assert faults(sketch, replace(result, history=(early, *result.history)), result.objective)
    assert faults(sketch, replace(result, objective=result.objective + 0.01), result.objective)


@pytest.mark.parametrize(
    ("objective", "row", "optimum"),
    [
        ("-k", "0.1*k <= 0.3", -3),
        ("-k", f"0.7*k <= {18 - 17.3}", -1),
        ("k", "1e-12*k >= 1e-12", 1),
        ("k", "k**2 + 4000000 == 4000003", np.inf),
        ("k*log(k)", "k <= 3", 0),
        ("k**(k/2)", "k <= 3", -0.5),
        ("where(k > 0, 1/k, 2)", "k <= 2", 0.5),
    ],
)
def test_the_reference_is_exact_at_ties_and_edges(objective, row, optimum):
    assert exact.by_enumeration(Sketch(objective, {"k": (-2, 3)}, [row], integer=["k"])) == optimum


@pytest.mark.parametrize("label", TWINS)
def test_a_twin_has_the_values_of_its_original(label):
    sketch = Sketch("x*y + exp(x) - y", {"x": (0, 2), "y": (-1, 3)}, ["x*y + y == 3"], first=["x"])
    twin = TWINS[label](sketch, np.random.default_rng(3))
    assert twin.sketch.variables != sketch.variables
    point = {"x": 0.5, "y": 2.0}
    moved = {name: twin.units.get(name, 1) * x + twin.offsets.get(name, 0) for name, x in point.items()}
    value, violation = at_point(twin.sketch, moved)
    assert value / twin.cost_unit == pytest.approx(at_point(sketch, point)[0]) and violation < 1e-15


@pytest.mark.parametrize("seed", range(100, 110))
def test_deleting_a_row_never_raises_a_minimum(seed):
    sketch, unit, *_ = generate(seed)
    whole = gj.solve(native(sketch), abs_gap=1e-5 * unit)
    for row in sketch.rows:
        if not row.startswith("t "):  # the epigraph variable would be unbounded
            relaxed = replace(sketch, rows=[other for other in sketch.rows if other != row])
            result = gj.solve(native(relaxed), abs_gap=1e-5 * unit)
            assert result.status == "optimal" or whole.status == "infeasible"
            assert whole.objective is None or sketch.sign * (result.bound - whole.objective) <= 1e-5 * unit
