"""The first of the random problems; benchmarks/differential.py runs any number."""

from dataclasses import replace

import pytest
import random_kinds
from random_models import compare, generate
from sketches import faults, native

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
    assert not compare(seed, seconds=1.5, generate=random_kinds.generate).wrong


@pytest.mark.parametrize("seed", [0, 2, 5, 8])
def test_all_methods_agree_on_convex_and_big_m_models(seed):
    pytest.importorskip("pyscipopt")
    verdict = compare(seed, generate=random_kinds.generate)
    assert not verdict.wrong and not verdict.open


def test_a_false_bound_or_objective_would_be_noticed():
    sketch = generate(0).sketch
    result = gj.solve(native(sketch))
    assert not faults(sketch, result, result.objective)
    early = result.history[0]._replace(bound=result.objective + 0.01 * sketch.sign)
    assert faults(sketch, replace(result, history=(early, *result.history)), result.objective)
    assert faults(sketch, replace(result, objective=result.objective + 0.01), result.objective)


@pytest.mark.parametrize("seed", range(100, 110))
def test_deleting_a_row_never_raises_a_minimum(seed):
    sketch, unit = generate(seed)
    whole = gj.solve(native(sketch), abs_gap=1e-5 * unit)
    for row in sketch.rows:
        if not row.startswith("t "):  # the epigraph variable would be unbounded
            relaxed = replace(sketch, rows=[other for other in sketch.rows if other != row])
            result = gj.solve(native(relaxed), abs_gap=1e-5 * unit)
            assert result.status == "optimal" or whole.status == "infeasible"
            assert whole.objective is None or sketch.sign * (result.bound - whole.objective) <= 1e-5 * unit
