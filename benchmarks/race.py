"""Race SCIP on every model in a folder: each solver in a new process on one core, to a 0.1% gap.

    python benchmarks/race.py FOLDER --seconds 10 --workers 2

A model is a .nl, .mps, .smps or Python file, as `gossip-jax solve` takes it. SCIP reads the first two itself,
and gets the extensive form of the others. Times include compilation, but not imports or loading. Needs the
`scip` extra and Linux. Exits with 1 if a solve fails or the two disagree about an optimum.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from cores import on_each_core

from gossip_jax.cli.bench import report, runs
from gossip_jax.cli.bench.runs import Comparison, Job, Run
from gossip_jax.reporting.text import number, percent, printable, table

MODELS = (".nl", ".mps", ".smps", ".py")
POOR = 0.01  # a point this much worse than the other solver's


def closed(run: Run) -> bool:
    return run.status in ("optimal", "infeasible")


def poor(run: Run, other: Run) -> bool:
    if other.objective is None or run.objective is None:
        return other.objective is not None
    return (run.objective - other.objective) * (-1 if run.maximize else 1) > POOR * abs(
        other.objective
    ) + 1e-6


def cells(run: Run) -> list[str]:
    outcome = f"{run.solve_seconds or 0:.1f} s" if closed(run) else f"{percent(run.gap)} gap"
    return [run.status if run.status == runs.FAILED else outcome, number(run.objective)]


def race(job: Job) -> Comparison:
    return Comparison(job, runs.measure(job), runs.measure(replace(job, method="scip")))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("folder", type=Path)
    add("--seconds", type=float, default=10.0, help="for each solver and model (default: 10)")
    add("--scenarios", type=int, help="for the Python files")
    add("--workers", type=int, default=1, help="models at a time, each on its own core")
    add("--output", metavar="FILE", help="every run as JSON, written after each model")
    arguments = parser.parse_args()
    paths = sorted(path for path in arguments.folder.glob("*") if path.suffix in MODELS)
    if not paths:
        parser.error(f"{arguments.folder} holds no {', '.join(MODELS)} file")
    jobs = [
        Job(str(p), arguments.scenarios if p.suffix == ".py" else None, time_limit=arguments.seconds)
        for p in paths
    ]
    rows, lines = [], [["model", "gossip-jax", "objective", "SCIP", "objective"]]
    for row in on_each_core(race, jobs, arguments.workers):
        rows.append(row)
        lines.append([Path(row.job.target).name, *cells(row.ours), *cells(row.scip)])
        print(printable("  ".join(lines[-1] + report.problems(row))), file=sys.stderr, flush=True)
        if arguments.output:
            report.save(rows, arguments.output)
    print(table(lines))
    pairs = [(row.ours, row.scip) for row in rows]
    for title, counts in (
        (f"Closed, of {len(rows)}", lambda run, other: closed(run)),
        ("No point, or a poor one", poor),
    ):
        ours, scip = sum(counts(a, b) for a, b in pairs), sum(counts(b, a) for a, b in pairs)
        print(f"{title}: gossip-jax {ours}, SCIP {scip}")
    print(report.hardware())
    return int(any(map(report.problems, rows)))


if __name__ == "__main__":
    sys.exit(main())
