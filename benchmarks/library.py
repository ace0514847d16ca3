"""Time the library's cases as whole processes with an empty cache, perhaps beside another checkout.

    python benchmarks/library.py                           # every row, on all cores
    python benchmarks/library.py 'pump*' --beside ../old   # each row here, then in that clone
    python benchmarks/library.py pump1:4 --methods ngbd noa
    python benchmarks/library.py --workers 2               # two runs at a time, on one core each (Linux)
    python benchmarks/library.py --hard --seconds 120      # the cases that stay open
    python benchmarks/library.py --mpi pooling1:30000      # one rank of one core against two

Exits with 1 if a run fails, or if two runs disagree about an optimum.
"""

import argparse
import os
import shutil
import statistics
import sys
import tempfile
from fnmatch import fnmatch
from pathlib import Path

from cores import on_each_core

from gossip_jax.cli.bench import report, runs
from gossip_jax.cli.bench.runs import FAILED, Run
from gossip_jax.formats.storage import decode_float, read_json
from gossip_jax.reporting.text import percent, table

HERE = Path(__file__).resolve().parents[1]
ROWS = """pooling1:1089 pooling1:10890 pooling1:100000 pooling2:1089 pooling3:1089 reliability1:3375
reliability2:2197 pump1:49 pump1:625 pump2:81 sarawak1:16 sarawak1:169 sarawak2:1089 sarawak3:1089
tank_discrete1:50 tank_continuous:5 tank_continuous:21 refinery_discrete:120 refinery_continuous:10
refinery_continuous:120 pooling_contracts:27"""
HARD = "pooling4:4 pooling5:4 trimloss2:5 knapsack:20"
GAPS = {"refinery_continuous:120": 3e-3}  # as in Kannan (2018); any other is 0.1%
# Only the public interface, so that any release can run it.
PROGRAM = """import os, sys
row, method, gap, seconds, ranks, path = sys.argv[1:]
comm = None
if int(ranks):
    from mpi4py.MPI import COMM_WORLD as comm
    if hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, {cores[comm.rank % len(cores)]})
import gossip_jax as gj
case, *numbers = row.split(":")
model = gj.testlib.load(case, **dict(zip(["scenarios", "seed"], map(int, numbers))))
result = gj.solve(model, method, rel_gap=float(gap), time_limit=float(seconds), comm=comm)
if comm is None or comm.rank == 0:
    type(result)(**{**vars(result), "recourse": {}}).save(path)
"""


def mpiexec() -> str:
    found = shutil.which("mpiexec", path=os.path.dirname(sys.executable)) or shutil.which("mpiexec")
    return found or sys.exit("there is no mpiexec on the path: pip install mpich")


def measure(row: str, checkout: Path, method: str, seconds: float, ranks: int = 0) -> Run:
    """Time one process or, if `ranks` is not 0, that many MPI ranks of one core each."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "result.json")
        arguments = [row, method, GAPS.get(row, 1e-3), seconds, ranks, path]
        command = [sys.executable, "-P", "-c", PROGRAM, *map(str, arguments)]
        if ranks:
            command = [mpiexec(), "-n", str(ranks), *command]
        time, failure = runs.timed(command, 2 * seconds + 60, PYTHONPATH=str(checkout), XDG_CACHE_HOME=folder)
        if failure:
            return Run(FAILED, time, message=failure)
        data = read_json(path)
    return Run(data["status"], time, None, data["maximize"], data["objective"], decode_float(data["bound"]))


def described(run: Run) -> str:
    if run.status == FAILED:
        return f"failed ({run.message})"
    return ("" if run.status == "optimal" else f"{percent(run.gap)} gap after ") + f"{run.seconds:.1f} s"


def on_ranks(row: str, seconds: float) -> int:
    one, two = (measure(row, HERE, "auto", seconds, ranks) for ranks in (1, 2))
    print(f"{row}: {described(one)} on one rank, {described(two)} on two\n\n{report.hardware()}")
    return int(FAILED in (one.status, two.status))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("patterns", nargs="*", help="of rows; or CASE:SCENARIOS[:SEED], for any other")
    compared = parser.add_mutually_exclusive_group()
    compared.add_argument("--beside", type=Path, metavar="FOLDER")
    compared.add_argument("--methods", nargs="+", default=["auto"], metavar="METHOD")
    add("--hard", action="store_true")
    add("--mpi", metavar="CASE:SCENARIOS")
    add("--seconds", type=float, default=600.0, help="each run's time limit (default: 600)")
    add("--workers", type=int)
    arguments = parser.parse_args()
    if arguments.mpi:
        return on_ranks(arguments.mpi, arguments.seconds)
    known = (HARD if arguments.hard else ROWS).split()
    rows = [row for p in arguments.patterns or ["*"] for row in [r for r in known if fnmatch(r, p)] or [p]]
    columns = {method: (HERE, method) for method in arguments.methods}
    if arguments.beside:
        columns = {"here": (HERE, "auto"), "beside": (arguments.beside.resolve(), "auto")}

    def run(job: tuple[str, Path, str]) -> Run:
        return measure(*job, arguments.seconds)

    jobs = [(row, *column) for row in rows for column in columns.values()]
    outcomes = on_each_core(run, jobs, arguments.workers) if arguments.workers else map(run, jobs)
    lines, ratios, faults = [["row", *columns]], [], 0
    for row in rows:
        found = [next(outcomes) for _ in columns]
        faults += any(run.status == FAILED for run in found) or not runs.overlap(
            *(run.bracket for run in found)
        )
        ratios.append(found[-1].seconds / found[0].seconds)
        lines.append([row, *map(described, found)])
        print("  ".join(lines[-1]), file=sys.stderr, flush=True)
    print(table(lines))
    if arguments.beside:
        print(f"\n{statistics.geometric_mean(ratios):.2f} times as fast on average; least {min(ratios):.2f}")
    print(f"\n{report.hardware()}")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
