"""Measure the project's speed targets, each in a new process. They are set for two idle cores.

    python benchmarks/targets.py                       # list them
    python benchmarks/targets.py core 'tank_*' --draws refinery_scenarios.json
    python benchmarks/targets.py all --output rows.json --markdown table.md

A selector is a group, a name or a pattern of names. The exit code is 1 if a target is missed.
"""

import argparse
import re
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from fnmatch import fnmatch
from functools import partial
from pathlib import Path
from typing import NamedTuple

from gossip_jax.cli.bench import report
from gossip_jax.cli.bench.runs import FAILED, Job, Outcome, Row, compare, timed
from gossip_jax.errors import GossipError
from gossip_jax.formats.storage import check_writable, decoding, read_json
from gossip_jax.reporting.text import percent, table

README = Path(__file__).parents[1] / "README.md"


class Speed(NamedTuple):
    group: str
    case: str
    scenarios: int
    seconds: float
    thesis: str  # the best in Kannan (2018), on other hardware
    gap: float = 1e-3
    published: bool = False  # uses the published refinery draws


SPEEDS = [
    Speed("core", "pooling1", 1089, 10, "34 s"),
    Speed("core", "reliability1", 3375, 10, "326 s"),
    Speed("core", "pump1", 49, 20, "131 s"),
    Speed("core", "sarawak1", 16, 30, "121 s"),
    Speed("continuous", "refinery_continuous", 10, 60, ""),
    Speed("continuous", "refinery_continuous", 10, 60, "9.5% gap", published=True),
    Speed("continuous", "refinery_continuous", 120, 300, "", gap=3e-3),
    Speed("continuous", "refinery_continuous", 120, 300, "no solution", gap=3e-3, published=True),
    Speed("continuous", "tank_continuous", 5, 60, "2,451 s"),
    Speed("continuous", "tank_continuous", 21, 400, "8,231 s"),
    Speed("continuous", "pooling_contracts", 27, 200, ""),
    Speed("library", "pooling2", 1089, 70, "695 s"),
    Speed("library", "pooling3", 1089, 340, "3,418 s"),
    Speed("library", "sarawak1", 169, 120, "8,254 s"),
    Speed("library", "sarawak2", 1089, 170, "1,677 s"),
    Speed("library", "sarawak3", 1089, 170, "289 s"),
    Speed("library", "pump1", 625, 120, "6,934 s"),
    Speed("library", "pump2", 81, 120, "9,470 s"),
    Speed("library", "reliability2", 2197, 60, "13% gap"),
    Speed("library", "tank_discrete1", 50, 230, "2,309 s"),
    Speed("library", "refinery_discrete", 120, 120, "662 s"),
    Speed("library", "pooling1", 100_000, 300, ""),
]
MEGABYTES = 4000
# SCIP with ten times our time must not close these.
AHEAD = [
    ("pooling1", 169),
    ("tank_continuous", 5),
    ("pooling3", 25),
    ("sarawak2", 25),
    ("pump2", 16),
    ("refinery_discrete", 20),
]
# After the same time we must have a point, and a gap no worse than SCIP's.
HARD = [
    ("pooling4", 4),
    ("pooling5", 4),
    ("tank_discrete2", 4),
    ("trimloss1", 10),
    ("trimloss2", 5),
    ("knapsack", 20),
]
HARD_SECONDS = 120
OTHER_SECONDS = 300  # the limit of a run whose target is not a time


class Measured(NamedTuple):
    met: bool
    text: str
    rows: tuple[Row, ...] = ()


class Target(NamedTuple):
    group: str
    name: str
    goal: str
    measure: Callable[[argparse.Namespace], Measured]
    thesis: str = ""


def published_draws(path: str, scenarios: int) -> dict[str, list]:
    """The file's `draws[count][scenario]` is ten sulphur contents, then ten residue yields."""
    data = read_json(path)
    with decoding(path):
        rows = data["draws"][str(scenarios)]
        return {"sulphur": [row[:10] for row in rows], "residue_yield": [row[10:] for row in rows]}


def describe(run: Outcome | None) -> str:
    if run is None or run.status == FAILED:
        return "not run" if run is None else f"failed ({run.message})"
    closing = "" if run.status == "optimal" else f"{percent(run.gap)} gap after "
    return f"{closing}{run.seconds:.1f} s, {run.megabytes or 0:,.0f} MB"


def solved(run: Outcome, megabytes: float = MEGABYTES) -> bool:
    return run.status == "optimal" and (run.megabytes or 0) < megabytes


def speed(target: Speed, arguments: argparse.Namespace) -> Measured:
    if target.published and arguments.draws is None:
        return Measured(False, "not run: needs --draws")
    options = published_draws(arguments.draws, target.scenarios) if target.published else {}
    limit = arguments.patience * target.seconds
    row = compare(Job(target.case, target.scenarios, arguments.seed, options, "auto", target.gap, limit))
    return Measured(solved(row.ours) and row.ours.seconds <= target.seconds, describe(row.ours), (row,))


def scaling(arguments: argparse.Namespace) -> Measured:
    rows = tuple(compare(Job("pooling1", n, arguments.seed, time_limit=OTHER_SECONDS)) for n in (1089, 10890))
    small, large = (row.ours for row in rows)
    met = solved(small) and solved(large, 2000) and large.seconds <= 12 * small.seconds
    return Measured(met, f"{large.seconds / small.seconds:.1f} times: {describe(large)}", rows)


def beside_scip(met: Callable[[Outcome, Outcome], bool], row: Row) -> Measured:
    text = "; ".join([describe(row.ours), f"SCIP {describe(row.scip)}", *report.problems(row)])
    return Measured(not report.problems(row) and met(row.ours, row.scip), text, (row,))


def ahead(case: str, scenarios: int, arguments: argparse.Namespace) -> Measured:
    row = compare(Job(case, scenarios, arguments.seed, time_limit=OTHER_SECONDS), scip_factor=10)
    return beside_scip(lambda ours, scip: solved(ours) and scip.status == "time_limit", row)


def hard(case: str, scenarios: int, arguments: argparse.Namespace) -> Measured:
    row = compare(Job(case, scenarios, arguments.seed, time_limit=HARD_SECONDS), scip_limit=HARD_SECONDS)
    return beside_scip(
        lambda ours, scip: solved(ours) or (ours.objective is not None and ours.gap <= scip.gap), row
    )


def mpi(arguments: argparse.Namespace) -> Measured:
    job = Job(arguments.mpi_case[0], int(arguments.mpi_case[1]), arguments.seed, time_limit=2 * OTHER_SECONDS)
    rows = tuple(compare(replace(job, ranks=ranks)) for ranks in (1, 2))
    one, two = (row.ours for row in rows)
    text = f"{one.seconds / two.seconds:.2f} times: {describe(one)} against {describe(two)}"
    return Measured(solved(one) and solved(two) and one.seconds >= 1.6 * two.seconds, text, rows)


def start_up(seconds: float, example: bool, cached: bool, arguments: argparse.Namespace) -> Measured:
    """The median of three runs, after one that fills the caches."""
    found = re.search(r"```python\n(.*?)```", README.read_text(encoding="utf-8"), re.DOTALL)
    if example and not found:
        return Measured(False, "not run: the README has no example")
    command = [sys.executable, "-c", found[1] if example else "import gossip_jax"]
    with tempfile.TemporaryDirectory() as folder:
        cache = {
            "JAX_ENABLE_COMPILATION_CACHE": str(cached),
            "JAX_COMPILATION_CACHE_DIR": folder,
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        }
        runs = [timed(command, OTHER_SECONDS, **cache) for _ in range(4)]
    if failure := next((failure for _, failure in runs if failure), None):
        return Measured(False, f"failed ({failure})")
    median = sorted(time for time, _ in runs[1:])[1]
    return Measured(median < seconds, f"{median:.2f} s")


def targets() -> list[Target]:
    found = [
        Target(
            s.group,
            f"{s.case}:{s.scenarios}" + ":published" * s.published,
            f"{percent(s.gap)} in {s.seconds} s",
            partial(speed, s),
            s.thesis,
        )
        for s in SPEEDS
    ]
    found.append(Target("core", "scaling", "10 times pooling1:1089 in 12 times the time, 2 GB", scaling))
    goal = "SCIP is open after 10 times our time"
    found += [Target("ahead", f"ahead:{c}:{n}", goal, partial(ahead, c, n)) for c, n in AHEAD]
    goal = f"a gap no worse than SCIP's after {HARD_SECONDS} s"
    found += [Target("hard", f"hard:{c}:{n}", goal, partial(hard, c, n)) for c, n in HARD]
    return [
        *found,
        Target("mpi", "mpi", "two one-core ranks 1.6 times as fast as one", mpi),
        Target("start-up", "import", "1.5 s", partial(start_up, 1.5, False, False)),
        Target("start-up", "example", "5 s", partial(start_up, 5, True, False)),
        Target("start-up", "example:cached", "2.5 s", partial(start_up, 2.5, True, True)),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("selectors", nargs="*")
    add("--draws", metavar="FILE", help="the published refinery draws")
    add("--seed", type=int)
    add("--patience", type=float, default=1.5, help="a run's time limit over its target (default: 1.5)")
    add("--mpi-case", nargs=2, default=("pooling1", "100000"), metavar=("CASE", "SCENARIOS"))
    add("--output", metavar="FILE", help="every run as JSON, written after each target")
    add("--markdown", metavar="FILE", help="the table, written after each target")
    arguments = parser.parse_intermixed_args()
    if not arguments.selectors:
        print(table([("group", "name", "target"), *(target[:3] for target in targets())]))
        return 0
    chosen: dict[str, Target] = {}
    for selector in arguments.selectors:
        matches = {t.name: t for t in targets() if selector in ("all", t.group) or fnmatch(t.name, selector)}
        chosen |= matches or parser.error(f"no target matches {selector}")
    for path in filter(None, (arguments.output, arguments.markdown)):
        check_writable(path)

    lines, rows = [("name", "target", "measured", "met", "Kannan (2018)")], []
    for target in chosen.values():
        measured = target.measure(arguments)
        lines.append(
            (target.name, target.goal, measured.text, "yes" if measured.met else "no", target.thesis)
        )
        rows += measured.rows
        print(" | ".join(lines[-1][:4]), file=sys.stderr, flush=True)
        if arguments.output:
            report.save(rows, arguments.output)
        if arguments.markdown:
            Path(arguments.markdown).write_text(f"{table(lines, markdown=True)}\n\n{report.hardware()}\n")
    print(f"{table(lines)}\n\n{report.hardware()}")
    return int(any(line[3] == "no" for line in lines))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except GossipError as error:
        sys.exit(f"error: {error}")
