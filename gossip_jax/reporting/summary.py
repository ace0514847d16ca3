"""A result as one line, as text and as HTML."""

import sys
from html import escape
from typing import TypeAlias

import numpy as np

from gossip_jax.model.problem import Numbered
from gossip_jax.reporting.text import number, percent, printable
from gossip_jax.runtime import Findings

Rows: TypeAlias = list[tuple[str, str]]

_VARIABLES = 20  # the most that are listed
_SCENARIOS = 5  # likewise, of each kind
_ELEMENTS = 24  # a larger array is abridged


def as_line(result: Findings) -> str:
    return (
        f"<Result {result.name!r}: {result.status}, objective {number(result.objective)}, "
        f"bound {number(result.bound)}, gap {percent(result.gap)}>"
    )


def as_text(result: Findings, steps: bool = False) -> str:
    lines = [printable(result.message)]
    for heading, rows in _sections(result, steps):
        width = max(len(label) for label, _ in rows)
        lines += ["", heading]
        lines += [f"  {label:<{width}}  {value}" for label, value in rows]
    return "\n".join([_title(result), *lines])


def as_html(result: Findings) -> str:
    cell = '<td style="text-align: left; white-space: pre-wrap">{}</td>'.format
    parts = [f"<p><strong>{escape(_title(result))}</strong><br>{escape(printable(result.message))}</p>"]
    for heading, rows in _sections(result):
        head = f'<tr><th colspan="2" style="text-align: left">{heading}</th></tr>'
        body = "".join(f"<tr>{cell(escape(label))}{cell(escape(value))}</tr>" for label, value in rows)
        parts.append(f"<table>{head}{body}</table>")
    # The classes keep a notebook from typesetting a name that holds dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _title(result: Findings) -> str:
    return f"{printable(result.name)}: {result.status}"


def _sections(result: Findings, steps: bool = False) -> list[tuple[str, Rows]]:
    overview = [
        ("objective", number(result.objective)),
        ("upper bound" if result.maximize else "lower bound", number(result.bound)),
        ("gap", percent(result.gap)),
        ("method", printable(result.method)),
        ("scenarios", f"{len(result.probabilities):,}"),
        ("nodes", f"{result.stats.nodes:,}"),
        ("time", f"{result.stats.seconds:.2f} s"),
    ]
    sections = [
        ("First stage", _first_stage(result)),
        ("Scenarios", _failures(result)),
        ("Outcome", overview),
        ("Time by phase", _phases(result)),
        ("Steps", _steps(result) if steps else []),
    ]
    return [(heading, rows) for heading, rows in sections if rows]


def _first_stage(result: Findings) -> Rows:
    values = result.first_stage
    names = list(values) if len(values) <= _VARIABLES else [name for name in values if np.any(values[name])]
    rows = [(printable(name), _array(values[name])) for name in names[:_VARIABLES]]
    if rest := len(values) - len(rows):
        rows.append(("...", f"{rest:,} more" + (", all zero" if len(names) <= _VARIABLES else "")))
    return rows


def _failures(result: Findings) -> Rows:
    """Describe a plan that is not feasible in every scenario."""
    objectives = result.scenario_objectives
    if objectives is None or result.objective is not None:
        return []
    names = result.scenario_names or Numbered(len(objectives))
    kinds = {
        "feasible": result.feasible,
        "infeasible": np.isinf(objectives),
        "undecided": np.isnan(objectives),
    }
    rows = []
    for label, chosen in kinds.items():
        if len(found := np.flatnonzero(chosen)):
            listed = ", ".join(printable(names[k]) for k in found[:_SCENARIOS])
            more = ", ..." if len(found) > _SCENARIOS else ""
            probability = percent(result.probabilities[found].sum())
            rows.append((label, f"{len(found):,}, with probability {probability}: {listed}{more}"))
    return rows


def _array(values: np.ndarray) -> str:
    text = np.array2string(
        np.asarray(values, dtype=float),
        max_line_width=sys.maxsize,
        threshold=_ELEMENTS,
        edgeitems=3,
        formatter={"float_kind": lambda value: f"{value + 0.0:.6g}"},
    )
    return " ".join(text.split())


def _steps(result: Findings) -> Rows:
    """List the steps that ran, the slowest first."""
    steps = sorted(result.stats.steps.items(), key=lambda step: -step[1].seconds)
    rows = [
        (printable(name), f"{s.calls:7,}  {s.seconds:8.2f}  {s.successes:9,}") for name, s in steps if s.calls
    ]
    return [("", "  calls   seconds  successes"), *rows] if rows else []


def _phases(result: Findings) -> Rows:
    phases = sorted(result.stats.phase_seconds.items(), key=lambda phase: -phase[1])
    total = sum(seconds for _, seconds in phases) or 1.0
    width = len(f"{total:.2f}")
    return [(printable(name), f"{seconds:{width}.2f} s  {seconds / total:4.0%}") for name, seconds in phases]
