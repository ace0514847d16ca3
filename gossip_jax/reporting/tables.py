"""A result as a table with one row for each scenario."""

import csv
import io
import re
from typing import Any

import numpy as np

from gossip_jax.errors import require
from gossip_jax.formats.storage import PathLike, replacing
from gossip_jax.model.problem import element_names
from gossip_jax.runtime import Findings

_ROWS_AT_ONCE = 4096  # in a file, so that its text is never held whole
# A spreadsheet takes any other cell for a formula, a number, a truth value or a date.
_STAYS_TEXT = re.compile(
    r"(?!(true|false)\s*$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d)[^\W\d]", re.IGNORECASE
)


def _columns(result: Findings) -> tuple[list[str], np.ndarray]:
    """Return the names and the numbers (scenarios, columns) of the parameters and the variables."""
    count = len(result.probabilities)
    shared = {name: values for name, values in result.parameters.items() if not values.ndim}
    arrays = result.parameters | result.first_stage | result.recourse
    for name, values in (shared | result.first_stage).items():
        arrays[name] = np.broadcast_to(values, (count, *np.shape(values)))
    names = [element for name, values in arrays.items() for element in element_names(name, values.shape[1:])]
    tables = [values.reshape(count, values.size // count) for values in arrays.values()]
    return names, np.hstack([np.empty((count, 0)), *tables])


def _headings(taken: list[str]) -> list[str]:
    """Name the columns that every table begins with. They give way to the user's names."""
    headings = ["scenario", "probability", "feasible", "objective"]
    for k in range(len(headings)):
        while headings[k] in taken:
            headings[k] += "_"
    return headings


def _objectives(result: Findings) -> np.ndarray:
    found = result.scenario_objectives
    return np.full(len(result.probabilities), np.nan) if found is None else found


def as_frame(result: Findings) -> Any:
    pandas = require("pandas", "pandas")
    names, table = _columns(result)
    scenario, *headings = _headings(names)
    index = pandas.Index(result.scenario_names or range(len(table)), name=scenario)
    ours = dict(zip(headings, (result.probabilities, result.feasible, _objectives(result)), strict=True))
    return pandas.concat([pandas.DataFrame(ours, index), pandas.DataFrame(table, index, names)], axis=1)


def _as_text(name: str) -> str:
    return name if _STAYS_TEXT.match(name) else f"'{name}"


def _cells(numbers: np.ndarray) -> np.ndarray:
    """Leave empty what is not finite, for which a spreadsheet has no number."""
    cells = numbers.astype(object)
    cells[~np.isfinite(numbers)] = None
    return cells


def write_csv(result: Findings, path: PathLike) -> None:
    names, table = _columns(result)
    headings = [*_headings(names), *map(_as_text, names)]
    labels = list(map(_as_text, result.scenario_names or ()))
    # Excel reads UTF-8 only after a byte-order mark, which some other readers keep.
    encoding = "utf-8" if "".join(headings + labels).isascii() else "utf-8-sig"
    scenarios = np.array(labels or range(len(table)), dtype=object)
    ours = (
        scenarios,
        _cells(result.probabilities),
        result.feasible.astype(object),
        _cells(_objectives(result)),
    )
    with replacing(path) as file:
        text = io.TextIOWrapper(file, encoding, "backslashreplace", newline="")
        writer = csv.writer(text)
        writer.writerow(headings)
        for start in range(0, len(table), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            writer.writerows(
                np.column_stack([*(column[rows] for column in ours), _cells(table[rows])]).tolist()
            )
        text.detach()
