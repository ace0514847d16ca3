"""The compiled kernels, in both forms, against the eager ones."""

from contextlib import closing
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from sketches import Sketch, evaluate, native

import gossip_jax as gj
from gossip_jax.bounding.lp import simplex
from gossip_jax.bounding.lp.linear_bound import linear_bound
from gossip_jax.bounding.operations.record import Interval
from gossip_jax.bounding.propagation import ROUNDS, propagate
from gossip_jax.model import as_problem
from gossip_jax.runtime.budget import Budget
from gossip_jax.runtime.devices import FORM_VARIABLE
from gossip_jax.spatial.kernels import Kernels
from gossip_jax.spatial.lifting import lift

EVERY_OPERATION = Sketch(
    "x*y*u + x/u + x**3 - y**2 + y**4 + u**1.5 + sqrt(u) + u**-2 + v**-1 + u**0.6*v**-0.4 + x*exp(x)"
    " + tanh(x - y) + sin(2*x) + cos(3*y) + maximum(x, y) + xlogx(u) - log(v)",
    {"x": (-1, 2), "y": (-2, 1), "u": (0.5, 3), "v": (0.2, 2)},
    ["x*y + exp(y) <= 0.5", "abs(x) + u*v >= 1.5"],
    first=["x", "y", "u", "v"],
)
FEW_OPERATIONS = replace(EVERY_OPERATION, objective="x*y - u*v + u", rows=["x*u + y <= 0", "x + u*v >= 0.5"])
BOXES = 48


def system_of(sketch):
    problem = as_problem(native(sketch))
    return lift(problem, problem.groups[0], np.zeros(1, int))


def bounded(system, lo, hi, engine):
    """The boxes after propagation, their LP bounds, and how many LPs needed a second try."""
    with closing(Budget()) as budget, np.errstate(all="ignore"):
        kernels = Kernels(system.structure, budget, engine)

        def bound(lanes):
            members = 0 * lanes
            rows, box = system.rows(members), Interval(system.lo[members].T, system.hi[members].T)
            box.lo[: system.first], box.hi[: system.first] = lo[lanes].T, hi[lanes].T
            box, empty = kernels.propagate(rows, box)
            value = kernels.solve(kernels.query(rows, box, system.cost(rows))).bound + system.offset[0]
            return box.lo.T[:, : system.first], box.hi.T[:, : system.first], np.where(empty, np.inf, value)

        return *kernels.map(bound, len(lo)), budget.counts["second tries"]


@pytest.mark.parametrize(("form", "sketch"), [("cpu", EVERY_OPERATION), ("gpu", FEW_OPERATIONS)])
def test_compiled_bounds_are_the_eager_ones_and_hold(form, sketch, monkeypatch):
    system, rng = system_of(sketch), np.random.default_rng(0)
    least, most = np.array(list(sketch.variables.values())).T
    lo, hi = np.sort(rng.uniform(least, most, (2, BOXES, 4)), axis=0)
    eager = bounded(system, lo, hi, "highs")[2]
    monkeypatch.setenv(FORM_VARIABLE, form)
    tight_lo, tight_hi, bounds, second_tries = bounded(system, lo, hi, "jax")
    np.testing.assert_allclose(bounds, eager, rtol=1e-3, atol=1e-3)
    assert 0 < np.isinf(bounds).sum() < BOXES / 2 and second_tries < BOXES / 4

    points = rng.uniform(lo, hi, (2000, BOXES, 4))
    cost, violation = evaluate(sketch, dict(zip("xyuv", np.moveaxis(points, 2, 0), strict=True)))
    kept = np.all((tight_lo <= points) & (points <= tight_hi), axis=2)
    assert np.all((kept & (cost >= bounds)) | (violation > 0)) and not kept.all()


def test_both_forms_solve_alike(monkeypatch):
    sketch, results = replace(FEW_OPERATIONS, rows=["x*u + y == 0.3", "x + y + u + v == 3"]), []
    for form in ("cpu", "gpu"):
        monkeypatch.setenv(FORM_VARIABLE, form)
        results.append(gj.solve(native(sketch), rel_gap=1e-6, lp_engine="jax"))
        assert results[-1].status == "optimal" and results[-1].stats.kernel_seconds > 0
    assert results[0].objective == pytest.approx(results[1].objective, rel=2e-6)


def test_the_gpu_form_lowers_for_cuda():
    system, members = system_of(EVERY_OPERATION), np.zeros(4, int)
    structure, rows = system.structure, system.rows(members)
    box = Interval(system.lo[members].T, system.hi[members].T)
    with closing(Budget()) as budget, jax.enable_x64(True):
        query = Kernels(structure, budget).query(rows, box, system.cost(rows))
        for kernel, arguments in [
            (partial(linear_bound, jnp, structure, simplex.solve_abreast), [query]),
            (partial(propagate, jnp, structure, ROUNDS), [rows, box]),
        ]:
            text = jax.jit(kernel).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
            assert "f64" in text and "xf32" not in text and "callback" not in text
