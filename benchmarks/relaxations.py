"""Throughput, tightness, compile time and memory of gj.relax, beside MC++ and plain evaluation.

    python benchmarks/relaxations.py [--seconds S]

It runs on the default JAX device, so with `jax[cuda12]` installed it measures the GPU. MC++ (`pip install
pymcpp`) evaluates its graph in C++; without it those columns are left out. Our times are from NumPy arrays to
NumPy arrays, with checks and transfers, on all cores. MC++ runs on one thread, and its times leave out
building its arguments; the speed-up in CPU time compares core with core.
"""

import argparse
import resource
import sys
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import gossip_jax as gj
from gossip_jax.runtime.devices import cores

try:
    import pymcpp
except ImportError:
    pymcpp = None


class Case(NamedTuple):
    name: str
    n: int
    function: Callable[[Any, Any], Any]  # (namespace with exp and log, x)


def trilinear(n: int, terms: int) -> Case:
    rng = np.random.default_rng(terms)
    triples = np.unique(np.sort(rng.random((3 * terms, n)).argsort(axis=1)[:, :3]), axis=0)
    i, j, k = rng.permutation(triples)[:terms].T
    c = rng.normal(size=terms)
    return Case(f"{terms:,} trilinear terms", n, lambda xp, x: (c * (x[i] * x[j] * x[k])).sum())


def mixed(n: int, terms: int) -> Case:
    """Equally many terms x y, (x - y)^2, x exp(y), x log(y) and x / y."""
    rng = np.random.default_rng(terms)
    pairs = rng.permutation(np.argwhere(~np.eye(n, dtype=bool)))[:terms]
    i, j = pairs.T.reshape(2, 5, -1)
    c = rng.normal(size=i.shape)

    def function(xp: Any, x: Any) -> Any:
        a, b = x[i], x[j]
        parts = a[0] * b[0], (a[1] - b[1]) ** 2, a[2] * xp.exp(b[2]), a[3] * xp.log(b[3]), a[4] / b[4]
        return sum((weights * part).sum() for weights, part in zip(c, parts, strict=True))

    return Case(f"{terms:,} mixed terms", n, function)


CASES = [
    Case("exp(x/y) - x y^2", 2, lambda xp, x: xp.exp(x[0] / x[1]) - x[0] * x[1] ** 2),
    trilinear(20, 100),
    mixed(20, 100),
    trilinear(100, 1000),
    mixed(100, 1000),
]


def boxes(n: int, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    lo, width = rng.uniform(0.5, 2.0, (count, n)), rng.uniform(0.01, 1.0, (count, n))
    return lo, lo + width, lo + width * rng.random((count, n))


class Cost(NamedTuple):
    wall: float  # seconds
    cpu: float  # seconds, over all threads


def timed(call: Callable[[], Any]) -> Cost:
    wall, cpu = time.perf_counter(), time.process_time()
    call()
    return Cost(time.perf_counter() - wall, time.process_time() - cpu)


def per_box(call: Callable[[], Any], count: int, budget: float) -> Cost:
    """The best of at least three runs."""
    runs: list[Cost] = []
    while len(runs) < 3 or sum(run.wall for run in runs) < budget:
        runs.append(timed(call))
    return Cost(*np.min(runs, axis=0) / count)


def plain_jit(case: Case, x: np.ndarray, budget: float) -> float:
    """Seconds per point to evaluate the function itself on the device, in the faster of two layouts."""

    def with_points_along(axis: int) -> float:
        function = jax.jit(jax.vmap(lambda x: case.function(jnp, x), axis))
        points = jnp.asarray(np.moveaxis(x, 0, axis))
        function(points).block_until_ready()
        return per_box(lambda: function(points).block_until_ready(), len(x), budget / 2).wall

    with jax.enable_x64(True):
        return min(with_points_along(0), with_points_along(1))


def mcpp(case: Case, lo: np.ndarray, hi: np.ndarray, x: np.ndarray, subgradients: bool) -> Callable[[], Any]:
    """A call that relaxes the function on all the boxes in C++, on one thread."""

    class Elementwise:
        exp, log = np.frompyfunc(pymcpp.exp, 1, 1), np.frompyfunc(pymcpp.log, 1, 1)

    graph = pymcpp.FFGraph()
    graph.options.MAXTHREAD = 1
    variables = [pymcpp.FFVar(graph, f"x{k}") for k in range(case.n)]
    with np.errstate(invalid="ignore"):
        outputs = [case.function(Elementwise, np.array(variables, dtype=object))]
    operations = graph.subgraph(outputs)

    def argument(box: int, k: int) -> Any:
        relaxed = pymcpp.McCormick(pymcpp.Interval(lo[box, k], hi[box, k]), x[box, k])
        return relaxed.sub(case.n, k) if subgradients else relaxed

    arguments = [[argument(box, k) for k in range(case.n)] for box in range(len(lo))]
    return lambda: graph.veval(operations, outputs, variables, arguments)


def pair(numbers: Iterable[float], style: str) -> str:
    return " / ".join(format(number, style) for number in numbers)


def measure(case: Case, budget: float) -> dict[str, str]:
    lo, hi, x = boxes(case.n, count := (2**20 if jax.default_backend() == "cpu" else 2**24) // case.n)
    first, ours = [], []
    for subgradients in False, True:
        start = time.perf_counter()
        relaxed = partial(gj.relax(partial(case.function, jnp), case.n).mccormick, subgradients=subgradients)
        relaxed(lo[:1], hi[:1], x[:1])
        first.append(time.perf_counter() - start)
        ours.append(per_box(partial(relaxed, lo, hi, x), count, budget))
    floor = plain_jit(case, x, budget)
    row = {
        "function": case.name,
        "n": str(case.n),
        "trace and compile, s": pair(first, ".2f"),
        "µs per box": pair((1e6 * cost.wall for cost in ours), ".3g"),
        "times plain jit": pair((cost.wall / floor for cost in ours), ".1f"),
    }
    if pymcpp is None:
        return row
    few = [a[: 4000 // case.n] for a in (lo, hi, x)]
    calls = [mcpp(case, *few, subgradients) for subgradients in (False, True)]
    theirs = [per_box(call, len(few[0]), budget) for call in calls]
    ratios, found = np.divide(theirs, ours), relaxed(*few)
    width = np.mean((found.cc - found.cv) / [r.cc - r.cv for (r,) in calls[0]()])
    return row | {
        "MC++, µs per box": pair((1e6 * cost.wall for cost in theirs), ".4g"),
        "speed-up": pair(ratios[:, 0], ".0f"),
        "speed-up in CPU time": pair(ratios[:, 1], ".0f"),
        "mean width / MC++": f"{width:.4f}",
    }


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def million_boxes(case: Case) -> str:
    """The boxes are a grid of 1,000 lower by 1,000 upper corners, so that the arguments take no room."""
    f = gj.relax(lambda x: case.function(jnp, x), case.n)
    lo, hi, x = boxes(case.n, 1000)
    lo, hi, x = lo[:, None], hi + 1.5, x[:, None].clip(max=2.0)
    f.mccormick(lo[:8], hi, x[:8], subgradients=False)
    before = peak_megabytes()
    took = timed(lambda: f.mccormick(lo, hi, x, subgradients=False)).wall
    return (
        f"A million boxes of {case.name} took {took:.1f} s. Peak memory went from {before:.0f} MB after "
        f"8,000 boxes to {peak_megabytes():.0f} MB; the results take 31 MB."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=0.5, help="time spent on each measurement")
    budget = parser.parse_args().seconds
    jax.config.update("jax_enable_compilation_cache", False)
    print(f"jax {jax.__version__} on {jax.devices()[0].device_kind}, {cores()} cores; MC++ on one thread\n")
    print(million_boxes(CASES[-2]), end="\n\n")
    print("Pairs are without / with subgradients.\n")
    for k, case in enumerate(CASES):
        row = measure(case, budget)
        if k == 0:
            print("| " + " | ".join(row) + " |\n" + "| --- " * len(row) + "|")
        print("| " + " | ".join(row.values()) + " |", flush=True)


if __name__ == "__main__":
    main()
