"""`gossip-jax bench`."""

import re
import sys
from argparse import Namespace

from gossip_jax.cli.bench import report
from gossip_jax.cli.bench.runs import Comparison, Job, compare
from gossip_jax.cli.disk_checks import check_outputs
from gossip_jax.cli.exits import Exit
from gossip_jax.cli.loading import check_target
from gossip_jax.errors import OptionError, require
from gossip_jax.formats.storage import replacing
from gossip_jax.reporting.text import printable

_SCIP_FACTOR = 10.0  # SCIP's default time limit, as a multiple of our time


def run(arguments: Namespace) -> Exit:
    jobs = [job for target in arguments.targets for job in _jobs(target, arguments)]
    outputs = {"output": arguments.output, "markdown": arguments.markdown, "plot": arguments.plot}
    check_outputs([job.target for job in jobs], **outputs)
    limit = arguments.scip_limit
    factor = arguments.scip_factor
    if arguments.scip and limit is None and factor is None:
        factor = _SCIP_FACTOR
    if limit is not None or factor is not None:
        require("pyscipopt", "scip")
    rows: list[Comparison] = []
    try:
        for job in jobs:
            row = compare(job, limit, factor)
            rows.append(row)
            _write(rows, arguments)
            name = f"{report.label(job)}, {row.ours.scenarios or 'default'} scenarios"
            for news in report.problems(row) or [f"{row.ours.status} in {row.ours.seconds:.1f} s"]:
                print(f"[{len(rows)}/{len(jobs)}] {name}: {printable(news)}", file=sys.stderr, flush=True)
    finally:  # an interrupt keeps the rows so far
        if rows:
            if arguments.plot is not None:
                report.plot(rows, arguments.plot)
            print(f"{report.as_table(rows)}\n\n{report.hardware()}")
    return Exit.failed if any(map(report.problems, rows)) else Exit.solved


def _jobs(target: str, arguments: Namespace) -> list[Job]:
    sizes = arguments.scenarios or [None]
    if found := re.fullmatch(r"(.+):([0-9]+(?:,[0-9]+)*)", target):
        target = found[1]
        sizes = [int(size) for size in found[2].split(",")]
    if 0 in sizes:
        raise OptionError(f"{target} needs at least one scenario")
    check_target(target)
    settings = {name: getattr(arguments, name) for name in ("seed", "method", "rel_gap", "time_limit")}
    return [Job(target, size, options=dict(arguments.option), **settings) for size in sizes]


def _write(rows: list[Comparison], arguments: Namespace) -> None:
    if arguments.output is not None:
        report.save(rows, arguments.output)
    if arguments.markdown is not None:
        with replacing(arguments.markdown) as file:
            file.write(f"{report.as_table(rows, markdown=True)}\n\n{report.hardware()}\n".encode())
