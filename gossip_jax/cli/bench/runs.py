"""Running one job in a new process, timed from the outside."""

import math
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

from gossip_jax.formats.storage import decode_float, read_json, write_json
from gossip_jax.runtime import Options, relative_gap
from gossip_jax.runtime.options import Method

FAILED = "failed"  # the status of a process that gave no answer

_GRACE = 300.0  # seconds past twice its limit at which a process is killed
_LONGEST_WAIT = 1e6  # seconds; the system's timer overflows not far beyond
_AGREEMENT = 1e-5  # relative slack between brackets, for the solvers' feasibility tolerances


@dataclass(frozen=True)
class Job:
    target: str
    scenarios: int | None = None
    seed: int | None = None
    options: dict[str, Any] = field(default_factory=dict)  # of the case; JSON values
    method: Method | Literal["scip"] = "auto"
    rel_gap: float = Options.rel_gap
    time_limit: float | None = None


class Run(NamedTuple):
    status: str
    seconds: float  # the whole process, imports and compilation included
    scenarios: int | None = None
    maximize: bool = False
    objective: float | None = None
    bound: float = -math.inf
    method: str = ""
    megabytes: float | None = None  # the peak resident memory
    message: str = ""
    solve_seconds: float | None = None  # without imports and the model's loading

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)

    @property
    def bracket(self) -> tuple[float, float]:
        """Return the range in which the optimum lies."""
        if self.status == FAILED:
            return -math.inf, math.inf
        if self.maximize:
            return -math.inf if self.objective is None else self.objective, self.bound
        return self.bound, math.inf if self.objective is None else self.objective


class Comparison(NamedTuple):
    job: Job
    ours: Run
    scip: Run | None = None


def overlap(*brackets: tuple[float, float]) -> bool:
    lo, hi = max(lo for lo, _ in brackets), min(hi for _, hi in brackets)
    return lo <= hi or math.isclose(lo, hi, rel_tol=_AGREEMENT, abs_tol=_AGREEMENT)


def timed(command: list[str], timeout: float | None = None, **environment: str) -> tuple[float, str | None]:
    """Return a command's wall time and, if it failed, why. The compilation cache is off unless asked for."""
    environment = {**os.environ, "JAX_ENABLE_COMPILATION_CACHE": "false", **environment}
    start = time.perf_counter()
    failure = None
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, env=environment, timeout=timeout
        )
        if done.returncode:
            last_line = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            failure = f"exit code {done.returncode}: {last_line}".removesuffix(": ")
    except subprocess.TimeoutExpired:
        failure = "killed for overrunning its time limit"
    return time.perf_counter() - start, failure


def measure(job: Job) -> Run:
    """Run the job in a new process."""
    timeout = None if job.time_limit is None else min(2 * job.time_limit + _GRACE, _LONGEST_WAIT)
    with tempfile.TemporaryDirectory() as folder:
        question = Path(folder, "job.json")
        answer = Path(folder, "answer.json")
        write_json(question, asdict(job))
        command = [sys.executable, "-m", "gossip_jax.cli.bench.worker", str(question), str(answer)]
        seconds, failure = timed(command, timeout)
        if failure or not answer.exists():
            return Run(FAILED, seconds, job.scenarios, message=failure or "it gave no answer")
        data = read_json(answer)
    return Run(seconds=seconds, **data | {"bound": decode_float(data["bound"])})


def compare(job: Job, scip_limit: float | None = None, scip_factor: float | None = None) -> Comparison:
    """Run the job and, given a limit in seconds or as a multiple of the job's time, SCIP after it."""
    ours = measure(job)
    limit = scip_limit if scip_factor is None else scip_factor * ours.seconds
    if limit is None or ours.status == FAILED:
        return Comparison(job, ours)
    return Comparison(job, ours, measure(replace(job, method="scip", time_limit=limit)))
