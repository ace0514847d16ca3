"""Check our answers against recorded optima: the two brackets around each optimum must overlap.

    python benchmarks/agreement.py OPTIMA [--models FOLDER] [--draws FILE] [--case 'pooling*']

OPTIMA is a folder of .jsonl files. A line has `case`, `scenarios`, `objective` and `bound`, and may have
`enumerated` (the exact optimum) and `known_feasible` or `best_known` (costs of feasible points). With
--models, FOLDER/`model`.py, in mpi-sppy's convention, is also solved with the line's `kwargs`. The refinery's
lines use the published draws. The exit code is 1 if any line disagrees or fails.
"""

import argparse
import json
import math
import sys
from collections import Counter
from collections.abc import Iterator
from fnmatch import fnmatch
from pathlib import Path

from gossip_jax.cli.bench.runs import FAILED, Job, measure, overlap
from gossip_jax.errors import GossipError
from gossip_jax.formats.storage import decoding, read_json
from gossip_jax.reporting.text import percent
from gossip_jax.testlib.catalog import CASES


def published_draws(path: str, scenarios: int) -> dict[str, list]:
    """The file's `draws[count][scenario]` is ten sulphur contents, then ten residue yields."""
    data = read_json(path)
    with decoding(path):
        rows = data["draws"][str(scenarios)]
        return {"sulphur": [row[:10] for row in rows], "residue_yield": [row[10:] for row in rows]}


def recorded(line: dict) -> tuple[float, float]:
    lows = [line.get(key) for key in ("bound", "enumerated")]
    highs = [line.get(key) for key in ("objective", "enumerated", "known_feasible", "best_known")]
    return (
        max((low for low in lows if low is not None), default=-math.inf),
        min((high for high in highs if high is not None), default=math.inf),
    )


def jobs(line: dict, arguments: argparse.Namespace) -> Iterator[tuple[str, Job | None]]:
    """Each way of solving a line; None if its data are missing."""
    kwargs, known = line.get("kwargs", {}), CASES[line["case"]].options
    common = {
        "scenarios": line["scenarios"],
        "seed": kwargs.get("seed"),
        "method": arguments.method,
        "rel_gap": arguments.gap,
        "time_limit": arguments.time_limit,
    }
    options = {name: value for name, value in kwargs.items() if name in known}
    if "sulphur" not in known or kwargs.get("draws") == "sampled":
        yield "native", Job(line["case"], options=options, **common)
    elif arguments.draws:
        options |= published_draws(arguments.draws, line["scenarios"])
        yield "native", Job(line["case"], options=options, **common)
    else:
        yield "native", None
    if arguments.models:
        yield "pyomo", Job(str(arguments.models / f"{line['model']}.py"), options=kwargs, **common)


def judge(job: Job | None, expected: tuple[float, float]) -> tuple[str, str]:
    if job is None:
        return "skipped", "needs --draws"
    run = measure(job)
    if run.status == FAILED:
        return "FAILED", run.message
    verdict = (
        "DISAGREES" if not overlap(run.bracket, expected) else "closed" if run.status == "optimal" else "open"
    )
    ours, theirs = ("[{:.9g}, {:.9g}]".format(*bracket) for bracket in (run.bracket, expected))
    return verdict, f"{ours} against {theirs}; {run.status}, gap {percent(run.gap)}, {run.seconds:.1f} s"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("optima", type=Path)
    add("--models", type=Path, metavar="FOLDER")
    add("--draws", metavar="FILE", help="the published refinery draws")
    add("--case", default="*", metavar="PATTERN")
    add("--max-scenarios", type=int, default=sys.maxsize, metavar="N")
    add("--method", default="auto", help="one of ours, or scip to check the instances themselves")
    add("--gap", type=float, default=1e-3)
    add("--time-limit", type=float, default=60.0, metavar="SECONDS")
    arguments = parser.parse_args()
    files = sorted(arguments.optima.glob("*.jsonl"))
    lines = [json.loads(text) for file in files for text in file.read_text().splitlines() if text.strip()]
    lines = [
        x for x in lines if fnmatch(x["case"], arguments.case) and x["scenarios"] <= arguments.max_scenarios
    ]
    if not lines:
        parser.error(f"no line in {arguments.optima} matches")
    counts: Counter[str] = Counter()
    for line in lines:
        for route, job in jobs(line, arguments):
            verdict, details = judge(job, recorded(line))
            counts[verdict] += 1
            print(f"{verdict:9} {line['case']}:{line['scenarios']} {route}: {details}", flush=True)
    print(", ".join(f"{count} {verdict.lower()}" for verdict, count in counts.items()))
    return int(counts["DISAGREES"] + counts["FAILED"] > 0)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except GossipError as error:
        sys.exit(f"error: {error}")
