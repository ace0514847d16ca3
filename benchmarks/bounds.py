"""The relaxation engine's tightness, compile time and throughput, on the CPU and on JAX's default device.

    python benchmarks/bounds.py [--rows tightness loops throughput] [--scale S]

`benchmarks/device.py` runs the throughput rows on a GPU. There, the CPU's times are from NumPy arrays on all
cores, and the device's from arrays that lie on it. `--scale` multiplies the batches, of up to ten million.
"""

import argparse
import itertools
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import jax
import jax.numpy as jnp
import numpy as np
from networks import crown, network
from relaxations import CASES, boxes, per_box, timed

import gossip_jax as gj
from gossip_jax.model import as_problem


def van_der_pol(x: Any, steps: int, h: float = 0.05) -> Any:
    def rate(x: Any) -> Any:
        return jnp.stack([x[1], (1 - x[0] ** 2) * x[1] - x[0]])

    def runge_kutta(x: Any, _: None) -> tuple[Any, None]:
        a = rate(x)
        b = rate(x + h / 2 * a)
        c = rate(x + h / 2 * b)
        return x + h / 6 * (a + 2 * b + 2 * c + rate(x + h * c)), None

    return jax.lax.scan(runge_kutta, x, length=steps)[0]


def report(name: str, function: Callable[..., Any], lo: np.ndarray, hi: np.ndarray, reference: Any) -> None:
    found = []
    traced = timed(lambda: found.append(gj.relax(function, lo.shape[1])))
    first = timed(lambda: found.append(found[0].lower_bound(lo, hi)))
    second = timed(lambda: found.append(found[0].upper_bound(lo, hi)))
    ratios = (found[2] - found[1]) / reference
    print(
        f"{name}: median {np.median(ratios):.3f}, worst {ratios.max():.3f}. CPU time: {traced.cpu:.2f} s "
        f"to trace, {first.cpu - second.cpu:.1f} s to compile, {1e3 * second.cpu / len(lo):.2f} ms a box",
        flush=True,
    )


def tightness(scale: float) -> None:
    rng = np.random.default_rng(0)
    sizes = itertools.pairwise([5, 30, 30, 30, 30, 1])
    layers = [(rng.normal(0, (2 / a) ** 0.5, (b, a)), rng.normal(0, 0.1, b)) for a, b in sizes]
    lo = rng.uniform(-1, 1, (480, 5))
    widths = [crown(layers, corner, corner + 0.1) for corner in lo]
    report("ReLU network, over CROWN's width", partial(network, layers=layers), lo, lo + 0.1, widths)


def loops(scale: float) -> None:
    rng = np.random.default_rng(0)
    lo = rng.uniform(-2, 2, (24, 2))
    starts = lo[:, None] + 0.04 * rng.uniform(-0.5, 1.5, (400, 2)).clip(0, 1)
    for steps, h in (40, 0.05), (400, 0.005):
        function = partial(van_der_pol, steps=steps, h=h)
        widths = np.ptp(np.asarray(jax.vmap(jax.vmap(function))(starts)), axis=1)
        report(f"Van der Pol, {steps} steps of {h}, over the sampled width", function, lo, lo + 0.04, widths)


def compare(name: str, call: Callable[..., Any], *arrays: np.ndarray, each: int = 1) -> None:
    """Time a call on NumPy arrays on the CPU, and under `jit` on the default device."""
    count = len(arrays[0]) * each
    with jax.default_device(jax.devices("cpu")[0]):
        few = [a[: 1 + len(a) // 8] for a in arrays]
        cpu = per_box(partial(call, *few), len(few[0]) * each, 0.5).wall
    compiled, given = jax.jit(call), jax.device_put(arrays)
    start = time.perf_counter()
    jax.block_until_ready(compiled(*given))
    first = time.perf_counter() - start
    device = per_box(lambda: jax.block_until_ready(compiled(*given)), count, 0.5).wall
    times = f"{1e9 * device:.3g} ns each on the device, {cpu / device:.1f} times the CPU's pace"
    print(f"{name}, {count:,} at once: {times}; the first call took {first:.1f} s", flush=True)


def throughput(scale: float) -> None:
    for case, count in (CASES[0], 10**7), (CASES[-2], 2**18), (CASES[-1], 2**18):
        f = gj.relax(partial(case.function, jnp), case.n)
        compare(f"mccormick with subgradients, {case.name}", f.mccormick, *boxes(case.n, int(scale * count)))
    model = gj.testlib.load("pooling1", scenarios=100)
    least, most = model.first_stage_bounds
    lo = least + (most - least) * np.random.default_rng(0).uniform(0, 0.5, (int(scale * 10**4), len(least)))
    hi = lo + 0.5 * (most - least)
    whole = as_problem(model).first_stage_integer
    lo[:, whole], hi[:, whole] = least[whole], most[whole]  # or the boxes would hold no whole number
    for scheme in "interval", "mccormick":
        call = partial(gj.lower_bounds, model, scheme=scheme)
        compare(f"gj.lower_bounds, {scheme}, pairs", call, lo, hi, each=100)


ROWS = {row.__name__: row for row in (tightness, loops, throughput)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rows", choices=ROWS, nargs="+", default=list(ROWS))
    parser.add_argument("--scale", type=float, default=1 if jax.default_backend() == "gpu" else 0.01)
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    print(f"jax {jax.__version__} on {jax.devices()[0].device_kind}", flush=True)
    for name in arguments.rows:
        ROWS[name](arguments.scale)


if __name__ == "__main__":
    main()
