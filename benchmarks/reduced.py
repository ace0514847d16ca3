"""The surrogate and PID tuning cases, and MAiNGO in its reduced space on the same surrogate.

    python benchmarks/reduced.py [--seeds 0 1 2] [--rows surrogate1 surrogate10 pid100]

MAiNGO (`pip install maingopy`) branches on the network's inputs only and runs on one thread, as we do with
one scenario; without it that comparison is left out. Times leave out imports and building the model.
"""

import argparse
import os
import time
from typing import Any, NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import gossip_jax as gj
from gossip_jax.testlib import surrogate

try:
    import maingopy
except ImportError:
    maingopy = None


class Row(NamedTuple):
    case: str
    scenarios: int
    threads: int
    gap: float
    limit: float  # seconds


ROWS = {
    "surrogate1": Row("surrogate", 1, 1, 1e-3, 120),
    "surrogate10": Row("surrogate", 10, 2, 1e-3, 60),
    "pid100": Row("pid_tuning", 100, 2, 1e-2, 120),
}


def by_maingo(row: Row, seed: int) -> tuple[float, str]:
    """The seconds that it takes on one scenario of the surrogate, and its answer."""
    layers, conditions = surrogate.drawn_layers(seed, 20), surrogate.drawn_conditions(1, seed)[0].tolist()

    class Network(maingopy.MAiNGOmodel):
        def get_variables(self) -> list:
            return [maingopy.OptimizationVariable(maingopy.Bounds(-2, 2), f"x{k}") for k in range(4)]

        def evaluate(self, chosen: list) -> Any:
            x = [*chosen, *conditions]
            for depth, (matrix, bias) in enumerate(layers):
                x = [maingopy.tanh(value) for value in x] if depth else x
                rows = zip(matrix.tolist(), bias.tolist(), strict=True)
                x = [sum((w * value for w, value in zip(ws, x, strict=True)), b) for ws, b in rows]
            result = maingopy.EvaluationContainer()
            result.objective = 5 + x[0] + 0.1 * sum(maingopy.sqr(value) for value in chosen)
            return result

    solver = maingopy.MAiNGO(model := Network())
    settings = {"epsilonR": row.gap, "epsilonA": 1e-9, "maxTime": row.limit}
    for name, value in (settings | {"loggingDestination": 0, "writeResultFile": 0}).items():
        solver.set_option(name, value)
    start = time.perf_counter()
    status = solver.solve()
    seconds = time.perf_counter() - start
    del model  # the solver holds no reference of its own
    answer = f"objective {solver.get_objective_value():.6g}, bound {solver.get_final_LBD():.6g}"
    return seconds, f"{status.name}, {answer}, {solver.get_iterations():.0f} nodes"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--rows", choices=ROWS, nargs="+", default=list(ROWS))
    arguments, solve = parser.parse_args(), gj.solve  # which imports the solver
    for name in arguments.rows:
        for seed in arguments.seeds:
            row = ROWS[name]
            model, start = gj.testlib.load(row.case, row.scenarios, seed), time.perf_counter()
            result = solve(model, rel_gap=row.gap, time_limit=row.limit, threads=row.threads, verbose=False)
            seconds = time.perf_counter() - start
            print(f"{name}, seed {seed}: {seconds:.1f} s, {result!r}, {result.stats.nodes} nodes", flush=True)
            if maingopy and name == "surrogate1":
                other, answer = by_maingo(row, seed)
                print(f"  MAiNGO: {other:.1f} s, {other / seconds:.1f} times ours, {answer}", flush=True)


if __name__ == "__main__":
    main()
