"""Check the solver on this machine's GPU, and time it beside the CPU, all within twelve minutes.

    python benchmarks/device.py
    python benchmarks/device.py --beside ../old    # also the GPU form of that checkout of b047e89
    python benchmarks/device.py --emulate          # without a GPU: small sizes, whose times mean nothing

A row is TARGET:SCENARIOS[:SEED][:KEY=VALUE...], where the target is a library case or a Python file.
The checks come first, and may take half the time. Meanwhile each large row is solved on a core that is kept
for it. Every other timed solve then runs alone. Times are those of `gj.solve`, with a warm cache unless the
line says otherwise. Needs the `test` and `cuda` extras.
Exits with 1 if a check fails, or two solves disagree about an optimum.
"""

import argparse
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from device_runs import HERE, Run, Runner
from library import GAPS, ROWS

from gossip_jax.cli.bench.runs import overlap
from gossip_jax.kernels.gpu import cuda
from gossip_jax.reporting.text import table
from gossip_jax.runtime.devices import FORM_VARIABLE

LARGE = "pump1:50000", "pooling3:100000", "pooling1:1000000"
REDUCED = {
    "surrogate:100": 1e-3,
    "pid_tuning:100": 1e-2,
}  # with their gaps; to be closed in the reduced space
HARD = ("pooling4:4",)
SMALL = "pooling1:1089", "pooling1:10890", "pump1:625"  # these also go to `auto`, a cold cache and `--beside`
TESTS = (
    "tests/operations/test_operations.py",
    "tests/kernels/test_lane_kernels.py",
    "tests/kernels/gpu/test_launch.py",
)
JAX_TESTS = (
    "tests/bounding/test_compositions.py",
    "tests/bounding/test_tightness.py",
    "tests/forest/test_reduced.py",
)
_SHARING = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}  # or JAX takes most of the GPU's memory
_DIFFERENTIAL_JOBS = 4
_ENGINE_MINUTES = 4  # beside `--minutes`
_MODELS = 4  # of each such job; nearly every one is compiled afresh
_ON_GPU = {FORM_VARIABLE: "gpu"}  # every batch goes there

Check = Callable[[], tuple[bool, str]]


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("--small", nargs="*", default=SMALL, metavar="ROW")
    add("--large", nargs="*", default=LARGE, metavar="ROW", help="to be closed")
    add("--hard", nargs="*", default=HARD, metavar="ROW", help="whose nodes a second are counted")
    add("--hard-seconds", type=float, default=10)
    add("--library", nargs="*", default=ROWS.split(), metavar="ROW", help="whose bounds are compared")
    add(
        "--reduced", nargs="*", default=list(REDUCED), metavar="ROW", help="closed on the GPU within a minute"
    )
    add("--beside", type=Path, metavar="FOLDER")
    add("--no-tests", action="store_true", help="only solve")
    add("--minutes", type=float, default=8)
    add("--emulate", action="store_true")
    if "--emulate" in sys.argv:
        parser.set_defaults(
            small=["pooling1:16"],
            large=["pump1:4"],
            reduced=["surrogate:1"],
            library=["sarawak1:4"],
            hard_seconds=4,
        )
    return parser.parse_args()


def tests(runner: Runner, workers: int) -> dict[str, Check]:
    python, scripts = sys.executable, HERE / "benchmarks"
    pytest = [python, "-m", "pytest", "-q", "-n", workers, *(HERE / path for path in TESTS)]
    checks: dict[str, Check] = {
        "the rules' properties, and the kernels": partial(runner.command, pytest, JAX_PLATFORMS="cpu"),
        "transcendental functions": partial(
            runner.command, [python, scripts / "function_errors.py"], JAX_PLATFORMS="cpu"
        ),
    }
    bounds = [python, "-m", "pytest", "-q", *(HERE / path for path in JAX_TESTS)]
    checks["the relaxation engine's properties, in JAX"] = partial(runner.command, bounds, **_SHARING)
    for seed in range(_DIFFERENTIAL_JOBS):
        words = [
            python,
            scripts / "differential.py",
            "--first-seed",
            seed,
            "--models",
            _MODELS,
            "--seconds",
            60,
        ]
        checks[f"differential test, seed {seed}"] = partial(runner.command, words, **_ON_GPU)
    return checks


def sanitized(runner: Runner) -> tuple[bool, str]:
    if not shutil.which("compute-sanitizer"):
        return False, "it is not on the path"
    run = runner.solve("pump1:2", {}, prefix=("compute-sanitizer", "--error-exitcode=1"), **_ON_GPU)
    return not run.failed, str(run)


def compared(runner: Runner, row: str) -> tuple[bool, str]:
    options = {"rel_gap": GAPS.get(row, 1e-3), "threads": 1}
    gpu, cpu = (runner.solve(row, options | {"device": device}) for device in ("gpu", "cpu"))
    agree = gpu.status == cpu.status == "optimal" and overlap(gpu.bracket, cpu.bracket)
    return agree, f"GPU {gpu}, with {gpu.gpu_lanes} lanes there; CPU {cpu}"


def checked(runner: Runner, given: argparse.Namespace, cores: int) -> bool:
    """Runs the checks on so many cores, and says whether all passed. They also fill the cache."""
    checks = {} if given.no_tests else tests(runner, max(1, cores // 2))
    if not given.emulate:
        checks["compute-sanitizer"] = partial(sanitized, runner)
    checks |= {row: partial(compared, runner, row) for row in given.library}
    for row in [*given.small, *given.large, *given.hard]:
        target, _, *rest = row.split(":")
        few = ":".join([target, "4", *rest])
        checks[f"compiling for {target}"] = partial(warmed, runner, few)
    for row in given.small if given.beside else ():
        checks[f"compiling for {row} beside"] = lambda row=row: (True, str(beside(runner, row, given)))
    passed = True
    with ThreadPoolExecutor(max(1, cores // 2)) as pool:
        for name, (succeeded, output) in zip(
            checks, pool.map(lambda check: check(), checks.values()), strict=True
        ):
            whole = not succeeded or name == "transcendental functions"
            shown = f"\n{output[-3000:]}" if whole else output.rpartition("\n")[2]
            print(f"{'ok' if succeeded else 'FAILED'}  {name}: {shown}", flush=True)
            passed &= succeeded
    return passed


def warmed(runner: Runner, row: str) -> tuple[bool, str]:
    run = runner.solve(row, {"node_limit": 2000}, **_ON_GPU)
    return not run.failed, str(run)


def beside(runner: Runner, row: str, given: argparse.Namespace) -> Run:
    settings = _ON_GPU | _SHARING
    return runner.solve(
        row, {"time_limit": 3 * given.hard_seconds}, checkout=given.beside.resolve(), **settings
    )


def timed(
    runner: Runner, row: str, options: dict, one_core: Run | None, given: argparse.Namespace
) -> dict[str, Run]:
    runs = {
        "one core": one_core or runner.solve(row, options | {"device": "cpu"}, min(os.sched_getaffinity(0)))
    }
    runs["GPU"] = runner.solve(row, options | {"device": "gpu"})
    runs["all cores"] = runner.solve(row, options | {"device": "cpu"})
    if row not in given.hard:
        runs["auto"] = runner.solve(row, options)
    if row == next(iter(given.small), None):
        runs["GPU, cold cache"] = runner.solve(row, options | {"device": "gpu"}, GOSSIP_JAX_CACHE="off")
    if row in given.small and given.beside:
        runs["GPU form beside"] = beside(runner, row, given)
    return runs


def report(row: str, runs: dict[str, Run], by_nodes: bool) -> bool:
    """Prints the runs of one row, and says whether they all ended and agree."""

    def pace(run: Run) -> float:
        return (run.nodes if by_nodes else 1) / run.seconds

    lines = [
        [row, "result", "times one core", "nodes a second", "compiling, s", "in kernels, s", "GPU lanes"]
    ]
    for name, run in runs.items():
        ratio = pace(run) / (pace(runs["one core"]) or float("nan"))
        seconds = f"{run.compile_seconds:.1f}", f"{run.kernel_seconds:.1f}"
        lines.append(
            [name, str(run), f"{ratio:.2f}", f"{run.nodes / run.seconds:.0f}", *seconds, str(run.gpu_lanes)]
        )
    print(f"\n{table(lines)}", flush=True)
    return not any(run.failed for run in runs.values()) and overlap(*(run.bracket for run in runs.values()))


def engine_rows(runner: Runner, given: argparse.Namespace) -> bool:
    """Time the relaxation engine in JAX, alone and in the reduced space."""
    passed, output = runner.command(
        [sys.executable, HERE / "benchmarks" / "bounds.py", "--rows", "throughput"]
    )
    print(f"\n{output}", flush=True)
    for row in given.reduced:
        options = {"device": "gpu", "rel_gap": REDUCED.get(row, 1e-3), "time_limit": 60}
        run = runner.solve(row, options, **_SHARING)
        print(f"{row}: {run}, {run.nodes} nodes", flush=True)
        passed &= not run.failed
    return passed


def main() -> int:
    given = arguments()
    cores = sorted(os.sched_getaffinity(0))
    if given.emulate:
        os.environ |= _ON_GPU
    else:
        cuda.gpu_count()
    print(f"{'The emulator' if given.emulate else cuda.gpu(0).name}, and {len(cores)} cores", flush=True)
    rows: dict[str, dict] = {row: {} for row in given.small}
    rows |= {row: {"time_limit": given.hard_seconds} for row in given.hard}
    rows |= {row: {} for row in given.large}
    with tempfile.TemporaryDirectory() as cache, ThreadPoolExecutor() as pool:
        runner = Runner(60 * given.minutes, Path(cache))
        runner.solve("pump1:4", {"device": "cpu"})  # which compiles the CPU's kernels
        kept = dict(zip(given.large, reversed(cores[1:]), strict=False))
        started = {row: pool.submit(runner.solve, row, {"device": "cpu"}, core) for row, core in kept.items()}
        others = cores[: len(cores) - len(kept)]
        os.sched_setaffinity(0, others)
        passed = checked(Runner(30 * given.minutes, Path(cache)), given, len(others))
        os.sched_setaffinity(0, cores)
        one_core = {row: future.result() for row, future in started.items()}
        for row, options in rows.items():
            passed &= report(row, timed(runner, row, options, one_core.get(row), given), row in given.hard)
        passed &= engine_rows(Runner(60 * _ENGINE_MINUTES, Path(cache)), given)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
