"""CPU time and peak memory of `gj.read`, for each format at one size and at ten times that size."""

import argparse
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterable
from pathlib import Path

from gossip_jax import read


def _write(path: Path, *parts: Iterable[str]) -> Path:
    path.write_text("".join(f"{line}\n" for part in parts for line in part))
    return path


def mps(folder: Path, n: int, name: str = "chain.mps") -> Path:
    """A ring of n rows and n columns."""
    return _write(
        folder / name,
        ["NAME", "ROWS", " N cost", *(f" G r{k}" for k in range(n)), "COLUMNS"],
        (f" x{k} cost 1 r{k} 2\n x{k} r{(k - 1) % n or k} 1" if k > 1 else f" x{k} r{k} 2" for k in range(n)),
        ["RHS", *(f" b r{k} 1" for k in range(n)), "ENDATA"],
    )


def _nl(folder: Path, n: int, rows: int, body: Iterable[str]) -> Path:
    header = ["g3 1 1 0 #", f"{n} {rows} 1", f"{rows} 1", "0 0", f"{n} 0 0", "0 0", "0 0 0 0 0", "0 0", "0 0"]
    return _write(folder / "m.nl", header, ["0 0 0 0 0"], body, ["r", *["1 1"] * rows, "b", *["0 0 2"] * n])


def nl(folder: Path, n: int) -> Path:
    """A ring of n products."""
    return _nl(folder, n, n, [*(f"C{k}\no2\nv{k}\nv{(k + 1) % n}" for k in range(n)), "O0 0", "v0"])


def nested_nl(folder: Path, n: int) -> Path:
    """A sum of n terms, nested n deep."""
    return _nl(folder, n, 0, ["O0 0", *(f"o0\no44\nv{k}" for k in range(n)), "n0"])


def _smps(folder: Path, lines: Iterable[str]) -> Path:
    _write(folder / "m.tim", ["TIME", "PERIODS", " x0 r0 now", " x1 r1 later", "ENDATA"])
    _write(folder / "m.sto", ["STOCH"], lines, ["ENDATA"])
    return mps(folder, 20, "m.cor")


def listed_smps(folder: Path, n: int) -> Path:
    """n scenarios of 10 entries."""
    outcomes = ([f" SC s{s} ROOT {1 / n}", *(f" b r{k} {s + k}" for k in range(1, 11))] for s in range(n))
    return _smps(folder, ["SCENARIOS", *map("\n".join, outcomes)])


def combined_smps(folder: Path, n: int) -> Path:
    """50 n scenarios, from three independent entries."""
    sizes = {1: 50, 2: 10, 3: n // 10}
    return _smps(folder, ["INDEP", *(f" b r{k} {v} {1 / m}" for k, m in sizes.items() for v in range(m))])


def measure(make: Callable[[Path, int], Path], n: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        path = make(Path(folder), n)
        start = time.process_time()
        read(path)
        seconds = time.process_time() - start
        tracemalloc.start()
        read(path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return f"n = {n:<7,} {seconds:6.2f} s {peak / 1e6:7.1f} MB"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=2000, help="the smaller n, a multiple of 10")
    size = parser.parse_args().size
    for make in (mps, nl, nested_nl, listed_smps, combined_smps):
        print(f"{make.__name__:<14}", measure(make, size), "  ", measure(make, 10 * size), flush=True)
