"""Turn each optional step off in turn, and see what that costs.

    python benchmarks/ablation.py [FOLDER] [--steps obbt screening] [--workers 2]

The sample is some small library cases, and any .nl, .mps, .smps or Python models in FOLDER. A step is tried
on the cases where it has the largest share of all successes. Times are processor seconds on one thread,
with the kernels cached. A solve is stopped at `--patience` times the time that it took with every step on.
"""

import argparse
import math
import sys
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import gossip_jax as gj
from gossip_jax.cli.loading import load_target
from gossip_jax.reporting.text import table

SAMPLE = """pooling1:1089 pooling2:81 pooling3:121 reliability1:1000 reliability2:125 pump1:25 sarawak2:121
tank_discrete1:4 refinery_discrete:10 refinery_continuous:10 pooling_contracts:8
trimloss1:2"""
MODELS = (".nl", ".mps", ".smps", ".py")
LEAST = 0.2  # seconds added to both sides of a ratio, so that the shortest solves count for little


class Run(NamedTuple):
    seconds: float
    closed: bool
    steps: dict[str, gj.StepStats]


def solve(case: str, off: tuple[str, ...], limit: float) -> Run:
    target, _, scenarios = (case, "", "") if Path(case).is_file() else case.partition(":")
    problem, solve = load_target(target, int(scenarios) if scenarios else None, None, {}), gj.solve
    start = time.process_time()
    result = solve(problem, off=off, threads=1, callback=lambda _: time.process_time() - start > limit)
    seconds = time.process_time() - start
    return Run(seconds, result.status in ("optimal", "infeasible"), result.stats.steps)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("folder", type=Path, nargs="?")
    add("--steps", nargs="+", metavar="STEP", help="only these")
    add("--cases", type=int, default=3, help="for each step (default: 3)")
    add("--seconds", type=float, default=30.0, help="a case that takes longer is left out (default: 30)")
    add("--patience", type=float, default=3.0)
    add("--workers", type=int, default=1)
    arguments = parser.parse_args()
    files = sorted(arguments.folder.glob("*")) if arguments.folder else []
    cases = SAMPLE.split() + [str(path) for path in files if path.suffix in MODELS]
    with ProcessPoolExecutor(arguments.workers, get_context("spawn")) as pool:
        for _ in range(2):  # the first round fills the cache of kernels
            runs = {case: pool.submit(solve, case, (), arguments.seconds) for case in cases}
            base = {case: run.result() for case, run in runs.items() if run.result().closed}
            cases = list(base)
        print(*(f"{Path(case).name} {run.seconds:.1f} s;" for case, run in base.items()), file=sys.stderr)
        trials = defaultdict(dict)
        for step in arguments.steps or next(iter(base.values())).steps:
            used = {case: run for case, run in base.items() if run.steps[step].calls}
            weight = {
                c: r.steps[step].successes / (1 + sum(s.successes for s in r.steps.values()))
                for c, r in used.items()
            }
            for case in sorted(used, key=lambda case: -weight[case])[: arguments.cases]:
                limit = arguments.patience * (used[case].seconds + LEAST) + 2
                trials[step][case] = pool.submit(solve, case, (step,), limit)
        lines = [["Step", "Cases", "Time without it", "At most", "In"]]
        for step, runs in trials.items():
            ratios = {
                c: (run.result().seconds + LEAST) / (base[c].seconds + LEAST) for c, run in runs.items()
            }
            worst = max(ratios, key=ratios.__getitem__)
            mean, stopped = math.prod(ratios.values()) ** (1 / len(ratios)), not runs[worst].result().closed
            most = "not closed" if stopped else f"{ratios[worst]:.2f}"
            lines.append(
                [
                    step,
                    str(len(ratios)),
                    f"{mean:.2f}",
                    most,
                    Path(worst).name.removesuffix(Path(worst).suffix),
                ]
            )
            print(step, *(f"{Path(c).name} {r:.2f}" for c, r in ratios.items()), file=sys.stderr, flush=True)
    print(table(lines, markdown=True))
    print(
        "\nNever ran:",
        ", ".join(s for s in arguments.steps or next(iter(base.values())).steps if s not in trials),
    )
    return 0


if __name__ == "__main__":
    sys.exit(main())
