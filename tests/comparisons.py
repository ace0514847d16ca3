"""Every method, front end and twin of a random problem, compared with a reference and with each other."""

import math
import traceback
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple

import exact
import numpy as np
import random_cuts
import random_designs
import random_edges
import random_kinds
import random_links
import random_models
import random_open
import twins
from random_models import out_of_time
from sketches import Sketch, at_point, by_scip, faults, native, through_jax, through_pyomo

import gossip_jax as gj

KINDS = {
    "general": random_models.generate,
    "special": random_kinds.generate,
    "open": random_open.generate,
    "ties": random_edges.ties,
    "domains": random_edges.domains,
    "powers": random_edges.powers,
    "cuts": random_cuts.generate,
    "links": random_links.generate,
    "designs": random_designs.generate,
}
_SETTINGS = {"cuts": random_cuts.at_any_size, "designs": random_designs.taking_turns_at_once}
TWINS = {"rescaled": twins.rescaled, "shifted": twins.shifted}
VARIANTS = (
    {"preset": "thesis"},
    {"tightening": False},
    {"lp_engine": "highs", "ipopt": False},
    {"benders": False, "rlt": False},
    {"fbbt_rounds": 2, "abt_rounds": 1},
    {"subsolver": "scip"},
)
_GAP = 1e-5  # absolute, in the objective's unit
_WORTH = 1e-5  # of the objective: what the feasibility tolerance can gain
_ROUNDING = 1e-9  # of an objective, between two ways of adding it up
_TWIN_ROUNDING = 1e-6  # the same with an offset of 1e7 in its terms, or an ulp of a unit under a square root


class Verdict(NamedTuple):
    wrong: list  # a false bound, point or status, or an exception
    open: list  # a solve that ended without closing its gap
    solves: int
    reference: str  # "enumeration", "grid", "SCIP", "SCIP refuted" or "none"
    infeasible: bool


class _Run(NamedTuple):
    judged: Sketch  # what the result is held against
    front_end: Callable
    method: str
    options: dict
    twin: twins.Twin | None = None  # what is solved in its place
    label: str = ""

    @property
    def name(self):
        return f"{self.label} {self.method} {self.options} {self.front_end.__name__}".strip()


def _importer(sketch):
    """A model for each scenario has no place for a constraint across them."""
    return native if sketch.links else through_pyomo


def _runs(sketch, seed, compiled):
    """Every method once: one through Pyomo with the scenarios reordered, and one with other options.

    Then one of them in the reduced space.
    """
    rng, methods = np.random.default_rng([seed, 1]), sketch.distinct_methods
    imported, varied = rng.integers(len(methods)), rng.integers(1, len(methods) + 1)
    for k, method in enumerate(methods):
        options = VARIANTS[rng.integers(len(VARIANTS))] if k == varied else {}
        if k == imported:
            reordered = sketch.reordered(rng.permutation(sketch.scenarios))
            yield _Run(reordered, _importer(sketch), method, options)
        else:
            yield _Run(sketch, native, method, options)
    yield _Run(sketch, native, methods[rng.integers(len(methods))], {"space": "reduced"})
    if sketch.links:
        yield _Run(sketch, native, "auto", {})
    if compiled:
        yield _Run(sketch, native, "auto", {"lp_engine": "jax"})


def _twin_run(sketch, seed, label):
    """Half the twins are left to the default method."""
    rng = np.random.default_rng([seed, 6, list(TWINS).index(label)])
    front_end = rng.choice([native, native, _importer(sketch), through_jax])
    method = "auto" if rng.random() < 0.5 else str(rng.choice(sketch.distinct_methods))
    return _Run(sketch, front_end, method, {}, TWINS[label](sketch, rng), label)


def _solved(run, gap, seconds):
    twin = run.twin or twins.unchanged(run.judged)
    model = run.front_end(twin.sketch)
    late = out_of_time(seconds)
    result = gj.solve(model, run.method, abs_gap=gap * twin.cost_unit, callback=late, **run.options)
    if result.status == "interrupted" and not late(None):
        raise KeyboardInterrupt  # the solve took the signal
    return twin.restored(result)


def _faults(run, result, attained):
    """A twin's point is judged in the original's units, and a point of integers in exact fractions."""
    rounding = _TWIN_ROUNDING if run.twin else _ROUNDING
    found = faults(run.judged, result, attained, rounding)
    is_whole = result.objective is not None and run.judged.is_discrete
    if is_whole and not exact.is_feasible(run.judged, result.first_stage | result.recourse):
        found.append("the point fails in exact arithmetic")
    return [f"{run.name}: {fault}" for fault in found]


def _reference(case, seconds):
    """Its name, its lower bound and the value that it attains, of the objective to be minimised."""
    sketch, sign = case.sketch, case.sketch.sign
    if sketch.is_discrete:
        optimum = sign * (random_links if sketch.links else exact).by_enumeration(sketch)
        return "enumeration", optimum, optimum
    if case.on_grid:
        return "grid", -math.inf, sign * exact.by_enumeration(sketch)
    unscaled = replace(sketch, objective=f"({sketch.objective})/{case.unit}")
    if case.box:
        ends = -case.box, case.box
        boxed = {
            name: tuple(far if end is None else end for end, far in zip(own, ends, strict=True))
            for name, own in sketch.variables.items()
        }
        unscaled = replace(unscaled, variables=boxed)
    floor, point, finished = by_scip(unscaled, seconds)
    value, violation = (math.inf, math.inf) if point is None else at_point(sketch, point)
    attained = sign * value if violation <= 1e-6 else math.inf
    return "SCIP" if finished else "none", sign * floor * case.unit, attained


def compare(seed, seconds=20.0, compiled=False, kind="general", with_twins=()):
    """Solve one random problem in several ways, each within `seconds` of processor time."""
    case = KINDS[kind](seed)
    sketch, sign, gap = case.sketch, case.sketch.sign, _GAP * case.unit
    runs = [*_runs(sketch, seed, compiled), *(_twin_run(sketch, seed, label) for label in with_twins)]
    reference, floor, best = _reference(case, seconds / 4)
    results, wrong, left_open = [], [], []
    for run in runs:
        try:
            with _SETTINGS.get(kind, nullcontext)():
                result = _solved(run, gap, seconds)
        except gj.ModelError as error:
            wrong.append(f"{run.name}: refused, as {error}")
            continue
        except Exception:
            wrong.append(f"{run.name}: {traceback.format_exc()}")
            continue
        if found := _faults(run, result, math.inf):
            wrong += found
            continue
        results.append((run, result))
        if result.objective is not None:
            best = min(best, sign * result.objective)

    slack = 2 * gap + _WORTH * abs(best) if best < math.inf else 0.0
    if best + slack < floor and reference == "enumeration":
        wrong.append(f"{best} is below the enumerated optimum {floor}")
    elif best + slack < floor:
        reference = "SCIP refuted"
    for run, result in results:
        wrong += _faults(run, result, sign * (best + slack))
        # Here the work is exponential in all scenarios' variables.
        slow = run.method == "extensive" and run.options == {"space": "reduced"}
        # So few scenarios leave a wide duality gap, which only the extensive form closes quickly.
        slow |= bool(sketch.links) and run.method not in ("auto", "extensive") and result.status != "stalled"
        if result.status not in ("optimal", "infeasible") and not slow:
            left_open.append(f"{run.name}: {result!r}, against {sign * best}")
    return Verdict(wrong, left_open, len(runs), reference, best == math.inf)
