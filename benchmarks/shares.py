"""Print the share of each solve that runs outside the kernels, compilation aside.

    python benchmarks/shares.py pooling1:30000 pump1:2500

Each row is solved in a new process.
"""

import argparse
import multiprocessing

import gossip_jax as gj
from gossip_jax.reporting.text import table


def measured(row: str, threads: int) -> list[str]:
    case, *numbers = row.split(":")
    result = gj.solve(gj.testlib.load(case, *map(int, numbers)), threads=threads, verbose=False)
    stats = result.stats
    outside = stats.seconds - stats.compile_seconds - stats.kernel_seconds
    seconds = (f"{value:.2f}" for value in (stats.compile_seconds, stats.kernel_seconds, outside))
    share = outside / (outside + stats.kernel_seconds)
    return [row, str(result.status), *seconds, f"{share:.1%}", f"{stats.lane_fill:.0%}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rows", nargs="+", metavar="CASE:SCENARIOS[:SEED]")
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        lines = [pool.apply(measured, (row, arguments.threads)) for row in arguments.rows]
    print(
        table(
            [["row", "status", "compiling, s", "kernels, s", "outside, s", "share", "lanes in use"], *lines]
        )
    )
