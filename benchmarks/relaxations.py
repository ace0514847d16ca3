"""Throughput, tightness, compile time and memory of gj.relax, beside MC++ and plain evaluation.

    python benchmarks/relaxations.py [--seconds S]

It runs on the default JAX device, so with `jax[cuda12]` installed it measures the GPU. MC++ (`pip install
pymcpp`) evaluates its graph in C++; without it those columns are left out. Our times are from NumPy arrays to
NumPy arrays, with checks and transfers. The times of MC++ leave out building its arguments.
"""

import argparse
import resource
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import gossip_jax as gj
from gossip_jax.bounding.devices import cores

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


def seconds(call: Callable[[], Any]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def per_box(call: Callable[[], Any], count: int, budget: float) -> float:
    """The best of at least three runs, in seconds per box."""
    times: list[float] = []
    while len(times) < 3 or sum(times) < budget:
        times.append(seconds(call))
    return min(times) / count


def mcpp(case: Case, lo: np.ndarray, hi: np.ndarray, x: np.ndarray, subgradients: bool) -> Callable[[], Any]:
    """A call that relaxes the function on all the boxes in C++, on one thread."""

    class Elementwise:
        exp, log = np.frompyfunc(pymcpp.exp, 1, 1), np.frompyfunc(pymcpp.log, 1, 1)

    graph = pymcpp.FFGraph()
    graph.options.MAXTHREAD = 1
    variables = [pymcpp.FFVar(graph, f"x{k}") for k in range(case.n)]
    outputs = [case.function(Elementwise, np.array(variables, dtype=object))]
    operations = graph.subgraph(outputs)

    def argument(box: int, k: int) -> Any:
        relaxed = pymcpp.McCormick(pymcpp.Interval(lo[box, k], hi[box, k]), x[box, k])
        return relaxed.sub(case.n, k) if subgradients else relaxed

    arguments = [[argument(box, k) for k in range(case.n)] for box in range(len(lo))]
    return lambda: graph.veval(operations, outputs, variables, arguments)


def measure(case: Case, budget: float) -> dict[str, str]:
    lo, hi, x = boxes(case.n, count := 2**21 // case.n)
    start = time.perf_counter()
    f = gj.relax(lambda x: case.function(jnp, x), case.n)
    f.mccormick(lo[:1], hi[:1], x[:1])
    first = time.perf_counter() - start
    values = per_box(lambda: f.mccormick(lo, hi, x, subgradients=False), count, budget)
    gradients = per_box(lambda: f.mccormick(lo, hi, x), count, budget)
    with jax.enable_x64(True):
        plain, on_device = jax.jit(jax.vmap(lambda x: case.function(jnp, x))), jnp.asarray(x)
        floor = per_box(lambda: plain(on_device).block_until_ready(), count, budget)
    row = {
        "function": case.name,
        "n": str(case.n),
        "first call, s": f"{first:.2f}",
        "relaxations, µs/box": f"{1e6 * values:.3g}",
        "with subgradients": f"{1e6 * gradients:.3g}",
        "times plain jit": f"{values / floor:.1f}, {gradients / floor:.1f}",
    }
    if pymcpp is None:
        return row
    few = [a[: 4000 // case.n] for a in (lo, hi, x)]
    calls = [mcpp(case, *few, subgradients) for subgradients in (False, True)]
    theirs = [per_box(call, len(few[0]), budget) for call in calls]
    ours = f.mccormick(*few)
    width = np.mean((ours.cc - ours.cv) / [r.cc - r.cv for (r,) in calls[0]()])
    return row | {
        "MC++, µs/box": ", ".join(f"{1e6 * t:.4g}" for t in theirs),
        "speed-up": f"{theirs[0] / values:.0f}",
        "with subgradients ": f"{theirs[1] / gradients:.0f}",
        "width / MC++": f"{width:.4f}",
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
    took = seconds(lambda: f.mccormick(lo, hi, x, subgradients=False))
    return (
        f"A million boxes of {case.name} took {took:.1f} s. Peak memory went from {before:.0f} MB after 8,000 "
        f"boxes to {peak_megabytes():.0f} MB; the results take 31 MB."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=1.0, help="time spent on each measurement")
    budget = parser.parse_args().seconds
    print(f"jax {jax.__version__} on {jax.devices()[0].device_kind}, {cores()} cores; MC++ on one thread\n")
    print(million_boxes(CASES[-2]), end="\n\n")
    for k, case in enumerate(CASES):
        row = measure(case, budget)
        if k == 0:
            print("| " + " | ".join(row) + " |\n" + "| --- " * len(row) + "|")
        print("| " + " | ".join(row.values()) + " |", flush=True)


if __name__ == "__main__":
    main()
