"""Benchmark rows as a table, as JSON and as a plot."""

import platform
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gossip_jax.cli.bench.runs import FAILED, Comparison, Job, Run, overlap
from gossip_jax.formats.storage import PathLike, encode_float, write_json
from gossip_jax.reporting.figures import PLAIN, drawing
from gossip_jax.reporting.text import number, percent, printable, table, version
from gossip_jax.runtime import Status
from gossip_jax.runtime.devices import cores

_HEADING = ["case", "scenarios", "method", "status", "objective", "gap", "seconds", "MB"]
_SCIP_HEADING = ["SCIP status", "SCIP objective", "SCIP gap", "SCIP seconds", "SCIP MB"]


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    software = f"{platform.system()}, Python {platform.python_version()}, JAX {version('jax')}"
    return f"{found[1] if found else platform.machine()}, {cores()} cores, {software}"


def label(job: Job) -> str:
    words = [f"given {name}" if isinstance(v, list) else f"{name}={v}" for name, v in job.options.items()]
    words += [f"seed={job.seed}"] if job.seed else []
    return printable(f"{job.target} ({', '.join(words)})" if words else job.target)


def problems(row: Comparison) -> list[str]:
    """List what makes a row unfit to publish."""
    named = (("gossip-jax", row.ours), ("SCIP", row.scip))
    found = [f"{name} failed: {run.message}" for name, run in named if run and run.status == FAILED]
    if row.scip and not overlap(row.ours.bracket, row.scip.bracket):
        found.append(f"our bracket {row.ours.bracket} and SCIP's {row.scip.bracket} do not overlap")
    return found


def _cells(run: Run | None) -> list[str]:
    if run is None:
        return [""] * len(_SCIP_HEADING)
    memory = "" if run.megabytes is None else f"{run.megabytes:,.0f}"
    return [run.status, number(run.objective), percent(run.gap), f"{run.seconds:.1f}", memory]


def as_table(rows: Sequence[Comparison], markdown: bool = False) -> str:
    lines = [_HEADING + _SCIP_HEADING]
    for job, ours, scip in rows:
        scenarios = f"{ours.scenarios:,}" if ours.scenarios else ""
        lines.append([label(job), scenarios, ours.method, *_cells(ours), *_cells(scip)])
    if not any(row.scip for row in rows):
        lines = [line[: len(_HEADING)] for line in lines]
    return table(lines, markdown)


def _entry(run: Run | None) -> dict[str, Any] | None:
    if run is None:
        return None
    return run._asdict() | {"bound": encode_float(run.bound), "gap": encode_float(run.gap)}


def save(rows: Sequence[Comparison], path: PathLike) -> None:
    entries = [asdict(job) | {"ours": _entry(ours), "scip": _entry(scip)} for job, ours, scip in rows]
    data = {"format": "gossip-jax benchmark", "format_version": 1, "hardware": hardware(), "rows": entries}
    write_json(path, data)


def plot(rows: Sequence[Comparison], path: PathLike) -> None:
    """Draw time against scenarios. A cross marks a run that stopped with its gap open."""
    series: dict[tuple[str, bool], list[Run]] = defaultdict(list)
    for row in rows:
        for is_scip, run in ((False, row.ours), (True, row.scip)):
            if run and run.status != FAILED:
                series[label(row.job), is_scip].append(run)
    colours = {name: f"C{k}" for k, name in enumerate(dict.fromkeys(name for name, _ in series))}
    with drawing(path, (8.5, 4.8)) as figure:
        from matplotlib.ticker import LogLocator

        axes = figure.subplots()
        keys = []
        for (name, is_scip), runs in series.items():
            runs.sort(key=lambda run: run.scenarios or 0)
            points = [run.scenarios or 0 for run in runs], [run.seconds for run in runs]
            closed = [run.status == Status.optimal for run in runs]
            style = "s--" if is_scip else "o-"
            (line,) = axes.plot(*points, style, color=colours[name], markevery=closed)
            still_open = [not done for done in closed]
            axes.plot(*points, "x", color=colours[name], markevery=still_open, markersize=9)
            keys.append((line, f"{name}, SCIP" if is_scip else name))
        axes.set(xlabel="scenarios", ylabel="seconds, whole process", title="Time against scenarios")
        if keys:
            keys.append((axes.plot([], [], "kx")[0], "gap still open"))
            axes.set(xscale="log", yscale="log")
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_locator(LogLocator(subs=(1, 3)))
                axis.set_major_formatter("{x:,g}")
                axis.set_minor_formatter("")
            axes.grid(alpha=0.3)
            for text in figure.legend(*zip(*keys, strict=True), loc="outside right upper").get_texts():
                text.set(**PLAIN)
