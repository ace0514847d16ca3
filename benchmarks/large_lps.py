"""Time our simplex method beside HiGHS on the relaxation of a case's extensive form.

    python benchmarks/large_lps.py refinery_continuous 5 10 20 40

Each solves the root from a cold start, and then children from the root's basis, on one thread.
Exits with 1 if they disagree.
"""

import argparse
import sys
import time

import numpy as np

import gossip_jax as gj
from gossip_jax.kernels import launch
from gossip_jax.kernels.backend import Backend
from gossip_jax.kernels.batch.single_steps import Query, solve
from gossip_jax.kernels.batch.tightening import propagated
from gossip_jax.lifted.extensive_form import extensive_form
from gossip_jax.lifted.lift import lift
from gossip_jax.lifted.system import System
from gossip_jax.model import as_problem
from gossip_jax.operations.record import Interval
from gossip_jax.reporting.text import table
from gossip_jax.runtime.context import Runtime

_CHILDREN = 16


def timed(system: System, only_highs: bool) -> tuple[np.ndarray, float, float]:
    """All the bounds, and the milliseconds for the root and for a child."""
    with Runtime(threads=1) as runtime:
        backend = Backend(runtime, only_highs=only_highs)
        kernels, members = launch.Kernels(system.structure, backend), np.zeros(_CHILDREN, int)
        rows, box = system.rows(members[:1]), Interval(system.lo.T, system.hi.T)
        query = Query(rows, box, system.cost(rows))
        solve(kernels, query)  # which compiles
        start = time.perf_counter()
        root = solve(kernels, query)
        cold = time.perf_counter() - start

        rows, box = system.rows(members), Interval(system.lo[members].T, system.hi[members].T)
        wide = np.flatnonzero(system.structure.operands & (system.hi[0] - system.lo[0] > 1e-6))
        split = np.random.default_rng(0).choice(wide, _CHILDREN), np.arange(_CHILDREN)
        box.hi[split] = 0.5 * (box.lo[split] + box.hi[split])
        query = Query(rows, box, system.cost(rows))
        start = time.perf_counter()
        bounds = np.append(root.bound, solve(kernels, query, root.basis[:, members]).bound)
        return bounds, 1e3 * cold, 1e3 * (time.perf_counter() - start) / _CHILDREN


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("case")
    parser.add_argument("scenarios", nargs="+", type=int)
    arguments, agree = parser.parse_args(), True
    launch.LARGEST = sys.maxsize
    lines = [["scenarios", "columns", "rows", "root, ms: ours", "HiGHS", "child, ms: ours", "HiGHS"]]
    for scenarios in arguments.scenarios:
        problem = as_problem(gj.testlib.load(arguments.case, scenarios))
        parts = [lift(problem, group, np.arange(len(group.scenarios))) for group in problem.groups]
        system = extensive_form(parts, problem.probabilities)[0]
        with Runtime() as runtime:
            system = propagated(system, launch.Kernels(system.structure, Backend(runtime)))
        ours, highs = timed(system, only_highs=False), timed(system, only_highs=True)
        agree &= np.allclose(ours[0], highs[0], rtol=1e-5, atol=1e-6)
        times = (f"{own[k]:.2f}" for k in (1, 2) for own in (ours, highs))
        lines.append([*map(str, (scenarios, *system.structure.relaxed.shape[::-1])), *times])
    print(table(lines))
    return int(not agree)


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        sys.exit(main())
