"""Turn each optional step off in turn, and see what that costs in time, in bounds and in points.

    python benchmarks/ablation.py [CASE ...] [--steps obbt screening] [--workers 2]

A case is TARGET[:SCENARIOS[:KEY=VALUE ...]], where the target is a library case or a model file. They join
some small library cases. A step is tried where it succeeds most and where it costs most, on cases that close
and on cases that stay open. Times are processor seconds on one thread, with the kernels cached.
"""

import argparse
import json
import math
import sys
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from itertools import chain, repeat, zip_longest
from multiprocessing import get_context
from statistics import geometric_mean
from typing import NamedTuple

import gossip_jax as gj
from gossip_jax.cli.loading import load_target
from gossip_jax.reporting.text import table

SAMPLE = """pooling1:1089 pooling2:81 pooling3:1089 pooling4:9 reliability1:1000 reliability2:125 pump1:25
sarawak2:121 tank_discrete1:4 refinery_discrete:10 refinery_continuous:10 pooling_contracts:8 trimloss1:2
trimloss2:2 knapsack:20"""
PADDING = 0.2  # seconds added to both sides of a ratio, so that the shortest solves count for little
POINT_MARGIN = 0.01  # of the cost: points that differ by less count as equal
BOUND_MARGIN = 0.1  # of the gap: bounds that differ by less count as equal


class Run(NamedTuple):
    seconds: float
    closed: bool
    cost: float  # of the minimised objective; infinite with no point
    bound: float
    steps: dict[str, gj.StepStats]


def load(case: str) -> gj.Problem:
    target, scenarios, *pairs = (case + ":" * (":" not in case)).split(":")
    options = dict(pair.split("=") for pair in pairs)
    return load_target(target, int(scenarios) if scenarios else None, None, options)


def solve(problem: gj.Problem, off: tuple[str, ...], limit: float) -> Run:
    start = time.process_time()

    def is_late(_: gj.Progress) -> bool:
        return time.process_time() - start > limit

    try:
        result = gj.solve(problem, off=off, threads=1, abs_gap=1e-6, time_limit=2 * limit, callback=is_late)
    except gj.ModelError:  # a step of presolve supplied a bound that the model needs
        return Run(limit, False, math.inf, -math.inf, {})
    sign = -1 if result.maximize else 1
    cost = math.inf if result.objective is None else sign * result.objective
    closed = result.status in ("optimal", "infeasible")
    return Run(time.process_time() - start, closed, cost, sign * result.bound, result.stats.steps)


def trials(case: str, steps: list[str | None], limit: float) -> list[Run]:
    """Solve a case once without each of the steps, where None leaves all on."""
    problem = load(case)
    runs = [solve(problem, (step,) if step else (), limit) for step in steps]
    for step, run in zip(steps, runs, strict=True):
        print(json.dumps([case, step, *run]), file=sys.stderr, flush=True)
    return runs


def telling_cases(step: str, base: dict[str, Run], count: int) -> list[str]:
    """Choose cases in turn by the step's successes and by its time, among the closed and among the open."""

    def successes(case: str) -> float:
        steps = base[case].steps
        return steps[step].successes / (1 + sum(stats.successes for stats in steps.values()))

    def seconds(case: str) -> float:
        return base[case].steps[step].seconds / (base[case].seconds + PADDING)

    used = [case for case, run in base.items() if step in run.steps and run.steps[step].calls]
    rankings = [
        sorted((case for case in used if base[case].closed == closed), key=measure, reverse=True)
        for measure in (successes, seconds)
        for closed in (True, False)
    ]
    return [case for case in dict.fromkeys(chain(*zip_longest(*rankings))) if case][:count]


def has_better_point(run: Run, other: Run) -> bool:
    return not other.closed and run.cost + POINT_MARGIN * abs(run.cost) + 1e-6 < other.cost


def has_better_bound(run: Run, other: Run) -> bool:
    cost = min(run.cost, other.cost)
    gap = abs(run.bound) if math.isinf(cost) else cost - run.bound
    return not other.closed and run.bound - BOUND_MARGIN * gap - 1e-6 > other.bound


def closes_alone(run: Run, other: Run) -> bool:
    return run.closed and not other.closed


def scores(pairs: list[tuple[Run, Run]]) -> list[str]:
    """Summarise pairs of runs, each with a step and without it."""
    ratios = [
        (off.seconds + PADDING) / (on.seconds + PADDING) for on, off in pairs if on.closed and off.closed
    ]
    cells = [str(len(pairs)), f"{geometric_mean(ratios):.2f}" if ratios else ""]
    for wins in (closes_alone, has_better_point, has_better_bound):
        gained = sum(wins(on, off) for on, off in pairs)
        lost = sum(wins(off, on) for on, off in pairs)
        cells.append(f"+{gained} -{lost}" if gained or lost else "")
    return cells


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE")
    parser.add_argument("--steps", nargs="+", metavar="STEP", help="only these")
    parser.add_argument("--count", type=int, default=4, help="of cases for each step (default: 4)")
    parser.add_argument("--seconds", type=float, default=10.0, help="for each solve (default: 10)")
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    cases = SAMPLE.split() + arguments.cases
    limits = repeat(arguments.seconds)
    with ProcessPoolExecutor(arguments.workers, get_context("spawn")) as pool:
        base = dict(zip(cases, chain(*pool.map(trials, cases, repeat([None]), limits)), strict=True))
        steps = arguments.steps or list(base[cases[0]].steps)
        plan = defaultdict(list)
        for step in steps:
            for case in telling_cases(step, base, arguments.count):
                plan[case].append(step)
        # A case that closed is timed again, because its first solve may have compiled kernels.
        orders = [[None, *offs] if base[case].closed else offs for case, offs in plan.items()]
        pairs = defaultdict(list)
        for case, order, runs in zip(plan, orders, pool.map(trials, plan, orders, limits), strict=True):
            without = dict(zip(order, runs, strict=True))
            for step in plan[case]:
                pairs[step].append((without.get(None, base[case]), without[step]))
    header = ["Step", "Cases", "Time without it", "Closed", "Points", "Bounds"]
    print(table([header, *([f"`{step}`", *scores(pairs[step])] for step in pairs)], markdown=True))
    print("\nNever ran:", ", ".join(step for step in steps if step not in pairs))
    return 0


if __name__ == "__main__":
    sys.exit(main())
