"""Checks the accelerator form of the kernels on the default JAX device, and times it beside the CPU form.

    python benchmarks/device.py [--boxes N] [--scenarios N] [CASE ...]

Each library case gives random boxes, of which half lie around a feasible point. The device's bound on a box
must not pass the cost of a point in it, nor the CPU's LP value over the box that it has propagated. Then each
form solves the case, and neither bound may pass the other's objective. The exit status is 1 if a check fails.
"""

import argparse
import os
import sys
import time
from contextlib import closing
from typing import Any, NamedTuple

import jax
import numpy as np

import gossip_jax as gj
from gossip_jax.bounding.lp.programs import Outcome
from gossip_jax.bounding.operations.record import Interval
from gossip_jax.model import as_problem
from gossip_jax.runtime.budget import Budget
from gossip_jax.runtime.devices import FORM_VARIABLE
from gossip_jax.spatial.kernels import Kernels
from gossip_jax.spatial.lifting import lift
from gossip_jax.spatial.system import System
from gossip_jax.spatial.tightening.obbt import propagated

_SCENARIOS = 4
_ROOM = 1e-4  # relative: points are feasible, and LPs solved, only to a tolerance


class Run(NamedTuple):
    bounds: np.ndarray  # (boxes,)
    values: np.ndarray  # of the LPs' points; inf where none was found
    boxes: Interval  # after propagation
    seconds: float
    stats: gj.Stats


def bounded(system: System, members: np.ndarray, boxes: Interval, form: str, device: Any) -> Run:
    os.environ[FORM_VARIABLE] = form
    with jax.default_device(device), closing(Budget()) as budget:
        kernels = Kernels(system.structure, budget, "jax")

        def bound(index: np.ndarray) -> tuple[np.ndarray, np.ndarray, Interval]:
            rows, offset = system.rows(members[index]), system.offset[members[index]]
            box, empty = kernels.propagate(rows, Interval(boxes.lo[index].T, boxes.hi[index].T))
            proof = kernels.solve(kernels.query(rows, box, cost := system.cost(rows)))
            value = np.where(empty | (proof.outcome != Outcome.OPTIMAL), np.inf, (cost * proof.x).sum(axis=0))
            return np.where(empty, np.inf, proof.bound + offset), value + offset, Interval(box.lo.T, box.hi.T)

        kernels.map(bound, 1)
        start = time.perf_counter()
        return Run(*kernels.map(bound, len(members)), time.perf_counter() - start, budget.stats({}))


def check(case: str, count: int) -> int:
    """Prints a line, and returns the number of false bounds."""
    problem, rng = as_problem(gj.testlib.load(case, _SCENARIOS)), np.random.default_rng(0)
    group, result = problem.groups[0], gj.solve(problem, rel_gap=0.2, verbose=False, lp_engine="highs")
    with closing(Budget()) as budget:
        system = lift(problem, group, np.arange(len(group.scenarios)))
        system = propagated(system, Kernels(system.structure, budget, "highs"))
    members = rng.integers(system.members, size=count)
    scenario, lo, hi = system.scenarios[members], system.lo[members], system.hi[members]
    first = np.concatenate([result.first_stage[v.name].ravel() for v in problem.first_stage])
    recourse = [result.recourse[v.name][scenario].reshape(count, -1) for v in group.recourse]
    inputs = np.hstack([np.tile(first, (count, 1)), *recourse])

    known = np.arange(count) % 2 == 0
    cut = np.flatnonzero(system.origin.columns < inputs.shape[1])
    point, width = inputs[:, system.origin.columns[cut]], np.minimum(hi - lo, 1e6)[:, cut]
    point = point + 0.1 * width * rng.normal(size=width.shape) * ~known[:, None]
    below, above = width * rng.uniform(0.01, 1, (2, *width.shape))
    lo[:, cut], hi[:, cut] = np.maximum(lo[:, cut], point - below), np.minimum(hi[:, cut], point + above)

    device = jax.devices()[0]
    cpu = bounded(system, members, Interval(lo, hi), "cpu", jax.devices("cpu")[0])
    gpu = bounded(system, members, Interval(lo, hi), "gpu", device)
    # The two forms stop propagating at different boxes, and only LPs over the same box can be compared.
    same = np.where(gpu.bounds[:, None] < np.inf, gpu.boxes, (lo, hi))
    values = bounded(system, members, Interval(*same), "cpu", jax.devices("cpu")[0]).values
    del os.environ[FORM_VARIABLE]
    costs = result.scenario_objectives[scenario] * (-1 if result.maximize else 1)
    ceiling = np.minimum(values, np.where(known, costs, np.inf))
    false = int(np.sum(~(gpu.bounds <= ceiling + _ROOM * (1 + np.abs(ceiling)))))
    redone = gpu.stats.counts.get("second tries", 0)
    print(
        f"{case}: {false} false bounds of {count}, {redone} LPs redone by HiGHS; "
        f"µs per box: {1e6 * gpu.seconds / count:.0f} in the accelerator form on {device.device_kind}, "
        f"{1e6 * cpu.seconds / count:.0f} in the CPU form"
    )
    return false + (gpu.stats.kernel_seconds == 0)


def solved(case: str, scenarios: int, form: str, device: Any) -> gj.Result:
    os.environ[FORM_VARIABLE] = form
    with jax.default_device(device):
        result = gj.solve(gj.testlib.load(case, scenarios), rel_gap=1e-3, lp_engine="jax", verbose=False)
    del os.environ[FORM_VARIABLE]
    stats = result.stats
    seconds = stats.seconds - stats.compile_seconds
    print(
        f"  {form.upper()} form: {result.status} in {seconds:.1f} s, "
        f"and {stats.compile_seconds:.1f} s of compilation; "
        f"{1 - stats.kernel_seconds / seconds:.0%} on the host, {stats.lane_fill:.0%} of the lanes in use"
    )
    return result


def disagree(case: str, scenarios: int) -> bool:
    print(f"{case} with {scenarios} scenarios")
    both = [
        solved(case, scenarios, "gpu", jax.devices()[0]),
        solved(case, scenarios, "cpu", jax.devices("cpu")[0]),
    ]
    if any(result.status != "optimal" for result in both):
        return True
    sign = -1 if both[0].maximize else 1
    best = min(sign * result.objective for result in both)
    return not max(sign * result.bound for result in both) <= best + _ROOM * (1 + abs(best))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=["pooling1", "pump1", "reliability1"], metavar="CASE")
    parser.add_argument("--boxes", type=int, default=2**14)
    parser.add_argument("--scenarios", type=int, default=1089, help="of the solves")
    arguments = parser.parse_args()
    with np.errstate(all="ignore"):
        faults = [check(case, arguments.boxes) for case in arguments.cases]
    sys.exit(any(faults + [disagree(case, arguments.scenarios) for case in arguments.cases]))
