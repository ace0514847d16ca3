"""The process that a benchmark times: `python -m gossip_jax.cli.bench.worker JOB.json ANSWER.json`."""

import re
import sys
import time
from pathlib import Path
from typing import Any

import gossip_jax as gj
from gossip_jax.cli.bench.runs import Job
from gossip_jax.cli.loading import load_target
from gossip_jax.formats.storage import encode_float, read_json, write_json
from gossip_jax.runtime import Options


def _megabytes() -> float | None:
    status = Path("/proc/self/status")  # Linux's getrusage would count the parent's peak too
    if status.exists() and (found := re.search(rb"VmHWM:\s*(\d+)", status.read_bytes())):
        return int(found[1]) * 1024 / 1e6
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return None


def _answer(job: Job) -> dict[str, Any]:
    problem = load_target(job.target, job.scenarios, job.seed, job.options)
    solve = gj.solve  # imported before the clock starts
    start = time.perf_counter()
    if job.method == "scip":
        from gossip_jax.solvers.scip_baseline import solve_extensive, solve_file

        limits = (job.rel_gap, Options.abs_gap, job.time_limit)
        method = "scip"
        if job.target.endswith((".nl", ".mps")):
            status, objective, bound = solve_file(job.target, *limits)
        else:
            status, objective, bound = solve_extensive(problem, *limits)
    else:
        result = solve(problem, job.method, rel_gap=job.rel_gap, time_limit=job.time_limit)
        status = result.status
        objective = result.objective
        bound = result.bound
        method = result.method
    return {
        "status": str(status),
        "scenarios": problem.scenarios,
        "maximize": problem.maximize,
        "objective": objective,
        "bound": encode_float(bound),
        "method": method,
        "solve_seconds": time.perf_counter() - start,
        "megabytes": _megabytes(),
    }


def main(question: str, answer: str) -> None:
    try:
        write_json(answer, _answer(Job(**read_json(question))))
    except Exception as error:
        cause = error if isinstance(error, gj.GossipError) else repr(error)
        sys.exit(" ".join(str(cause).split()))  # on one line, since only the last is reported


if __name__ == "__main__":
    main(*sys.argv[1:])
