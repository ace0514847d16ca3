"""A set of scenarios, and one made of a table's rows."""

import os
import warnings
from collections.abc import Mapping, Sequence
from numbers import Integral
from random import Random
from typing import Any, NamedTuple

import numpy as np

from gossip_jax.errors import OptionError
from gossip_jax.model.validation import as_reals, checked_count

_FEWEST_SUMMED = 4  # rows; among fewer, as in 1, 2, 3, a sum is likely by chance


class Scenarios(NamedTuple):
    """A scenario set: `values` is for `Model.parameter`, and `probabilities` for `Model.probabilities`."""

    values: np.ndarray  # (scenarios, quantities)
    probabilities: np.ndarray  # (scenarios,)


def stream(key: str, count: int) -> np.ndarray:
    """Draw uniform numbers on [0, 1). Python keeps this sequence across versions; NumPy does not."""
    return np.fromiter(iter(Random(key).random, None), float, count)


def checked_seed(seed: object) -> str:
    if not isinstance(seed, Integral | str):
        raise OptionError(f"seed must be an integer or a string, not {seed!r}")
    return str(seed)


def generator_of(seed: object) -> np.random.Generator:
    return np.random.default_rng(Random(checked_seed(seed)).getrandbits(128))


def from_table(
    table: Any,
    columns: str | Sequence[str] | None = None,
    *,
    weights: Any = None,
    scenarios: int | None = None,
    seed: int | str = 0,
) -> Scenarios:
    """Make a scenario of each row of a `DataFrame`, of a dict of columns or of an array.

    `weights` is a column's name, or a number for each row, to which the probabilities are proportional.
    `columns` defaults to all the others; a single name outside a list gives values of shape (scenarios,).
    With `scenarios`, so many rows are drawn instead, independently and with replacement.
    """
    if isinstance(table, str | os.PathLike):
        raise OptionError(f"from_table takes a table, not a path: pass pandas.read_csv({os.fspath(table)!r})")
    if isinstance(table, Mapping) or hasattr(table, "columns"):
        values = _named_columns(table, columns, weights if isinstance(weights, str) else None)
        weights = _column(table, weights) if isinstance(weights, str) else weights
    elif columns is not None or isinstance(weights, str):
        raise OptionError(
            "this table's columns have no names: pass a DataFrame or a dict, or slice the array"
        )
    else:
        values = _numbers(table, "the table")
    if (
        len(values) >= _FEWEST_SUMMED
        and values[-1].any()
        and np.allclose(values[:-1].sum(axis=0), values[-1], atol=0)
    ):
        warnings.warn("the table's last row is the sum of the others: drop it if it is a total", stacklevel=2)
    weights = np.ones(len(values)) if weights is None else _numbers(weights, "weights")
    if weights.shape != (len(values),) or weights.min() < 0 or not weights.any():
        raise OptionError(
            f"weights must be {len(values)} numbers of at least 0, one for each row, and not all 0"
        )
    probabilities = weights / weights.sum()
    if scenarios is None:
        return Scenarios(values, probabilities)
    checked_count("scenarios", scenarios)
    rows = generator_of(seed).choice(len(values), scenarios, p=probabilities)
    return Scenarios(values[rows], np.full(scenarios, 1 / scenarios))


def _named_columns(table: Any, columns: str | Sequence[str] | None, left_out: str | None) -> np.ndarray:
    if isinstance(columns, str):
        return _column(table, columns)
    names = [name for name in table if name != left_out] if columns is None else columns
    found = [_column(table, name) for name in names]
    if len(lengths := {len(column) for column in found}) != 1:
        raise OptionError(f"the table needs columns of one length, but has lengths {sorted(lengths)}")
    return np.column_stack(found)


def _column(table: Any, name: str) -> np.ndarray:
    if name not in table:
        raise OptionError(f"the table has no column {name!r}; it has {', '.join(map(repr, table))}")
    return _numbers(table[name], f"column {name!r}")


def _numbers(given: Any, what: str) -> np.ndarray:
    """Return finite numbers, with a row for each scenario."""
    values = as_reals(given, what)
    if not values.ndim or not len(values):
        raise OptionError(f"{what} has no rows")
    if not np.isfinite(values).all():
        row = np.argwhere(~np.isfinite(values))[0, 0]
        raise OptionError(f"{what} has a missing or infinite value in row {row}, counted from 0")
    return values
