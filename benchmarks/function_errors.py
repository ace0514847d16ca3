"""Measure the error of a GPU's transcendental functions, and of the CPU's, beside their pads.

    python benchmarks/function_errors.py

Without a GPU the emulator stands in for it, with the CPU's functions. Needs the `test` extra.
Exits with 1 if an error reaches a quarter of its pad.
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from gpu_routines import on_gpu
from operation_samples import LIBRARY_CASES, by_routine, exact_value

from gossip_jax.kernels.rules import rules
from gossip_jax.operations import FUNCTIONS, power
from gossip_jax.operations.record import Operation
from gossip_jax.operations.rounding import EPS, LIBRARY
from gossip_jax.reporting.text import table

_POINTS = 4000
_SAFE = 0.25  # share of its pad


def errors(op: Operation, param: tuple[float, ...], low: float, high: float) -> list[float]:
    """Returns the largest relative error on the GPU and on the CPU, in units of the machine's epsilon."""
    x = np.random.default_rng(0).uniform(low, high, (1, _POINTS))
    true = exact_value(op, param, x)
    routines = rules(op, len(param))
    given = routines.evaluate, param, 2, x
    found = on_gpu([routines.evaluate], *given)[0], by_routine(*given)[0]
    return [float(np.max(np.abs((true - values.astype(object)) / true))) / EPS for values in found]


def main() -> int:
    cases = [(name, FUNCTIONS[name], (), low, high, pad) for name, low, high, pad in LIBRARY_CASES]
    cases += [(f"x**{c}", power(c), (c,), 0, 50, LIBRARY) for c in (0.3, 1.7, -2.5, 7.0)]
    lines = [["function", "pad, eps", "GPU", "CPU"]]
    faults = 0
    for name, op, param, low, high, pad in cases:
        found = errors(op, param, low, high)
        faults += not all(error < _SAFE * pad / EPS for error in found)
        lines.append([name, f"{pad / EPS:.0f}", *(f"{error:.2f}" for error in found)])
    print(table(lines))
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
