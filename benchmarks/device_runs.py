"""The solves and commands of `device.py`, each in a process of its own and under one deadline."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).resolve().parents[1]
# It uses only what the release b047e89 has too.
PROGRAM = """import json, os, sys, time, warnings
row, options, core = json.loads(sys.argv[1])
if core is not None:
    os.sched_setaffinity(0, {core})
import gossip_jax as gj
from gossip_jax.cli.loading import load_target
warnings.filterwarnings("error", "the solve goes on")
target, scenarios, *rest = row.split(":")
seed = int(rest.pop(0)) if rest and rest[0].isdigit() else None
problem = load_target(target, int(scenarios), seed, dict(pair.split("=") for pair in rest))
start = time.perf_counter()
r = gj.solve(problem, verbose=False, **options)
seconds, sign, s = time.perf_counter() - start, -1 if r.maximize else 1, r.stats
bracket = sign * r.bound, float("inf") if r.objective is None else sign * r.objective
shares = s.compile_seconds, s.kernel_seconds, s.counts.get("GPU lanes", 0)
print(json.dumps([str(r.status), seconds, bracket, r.gap, s.nodes, *shares]))
"""


class Run(NamedTuple):
    status: str  # or why it failed
    seconds: float = float("nan")  # of `gj.solve`
    bracket: tuple[float, float] = (-float("inf"), float("inf"))  # of the minimised objective
    gap: float = float("nan")
    nodes: int = 0
    compile_seconds: float = 0.0
    kernel_seconds: float = 0.0
    gpu_lanes: int = 0

    @property
    def failed(self) -> bool:
        return self.seconds != self.seconds

    def __str__(self) -> str:
        if self.failed:
            return self.status
        ending = "" if self.status == "optimal" else f", {self.gap:.2%} gap"
        return f"{self.seconds:.1f} s{ending}"


class Runner:
    def __init__(self, seconds: float, cache: Path) -> None:
        self._deadline = time.monotonic() + seconds
        self._cache = cache

    def command(self, words: list[Any], checkout: Path = HERE, **settings: str) -> tuple[bool, str]:
        """Returns whether it succeeded, and what it printed."""
        left = self._deadline - time.monotonic()
        if left <= 0:
            return False, "no time was left"
        path = os.pathsep.join(filter(None, [str(checkout), os.environ.get("PYTHONPATH")]))
        environment = os.environ | {"PYTHONPATH": path, "GOSSIP_JAX_CACHE": str(self._cache)} | settings
        try:
            done = subprocess.run(
                [*map(str, words)], env=environment, capture_output=True, text=True, timeout=left
            )
        except subprocess.TimeoutExpired:
            return False, "the time ran out"
        return not done.returncode, (done.stdout + done.stderr if done.returncode else done.stdout).strip()

    def solve(
        self,
        row: str,
        options: dict[str, Any],
        core: int | None = None,
        checkout: Path = HERE,
        prefix: tuple[str, ...] = (),
        **settings: str,
    ) -> Run:
        words = [*prefix, sys.executable, "-P", "-c", PROGRAM, json.dumps([row, options, core])]
        succeeded, output = self.command(words, checkout, **settings)
        if not succeeded:
            return Run(f"failed: {output[-300:]}")
        return Run(*json.loads(next(line for line in output.splitlines() if line.startswith("["))))
