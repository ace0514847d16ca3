"""A first stage given by name, as one flat vector."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gossip_jax.errors import OptionError
from gossip_jax.model.problem import Problem, Variable
from gossip_jax.model.scales.units import Units
from gossip_jax.model.validation import as_reals
from gossip_jax.tolerances import FEASIBILITY, INTEGRALITY


def first_stage_vector(problem: Problem, mapping: Mapping[str, Any]) -> np.ndarray:
    """Return the values in declaration order, as one vector. Bounds and integrality are not checked."""
    if not isinstance(mapping, Mapping):
        raise OptionError(
            "a first stage is a dict from names to values, such as result.first_stage; "
            f"got {type(mapping).__name__}"
        )
    names = dict.fromkeys(variable.name for variable in problem.first_stage)
    if unknown := [repr(name) for name in mapping if name not in names]:
        known = some(list(names)) or "none"
        raise OptionError(f"no first-stage variable is named {some(unknown)}; the model has {known}")
    if missing := [name for name in names if name not in mapping]:
        raise OptionError(f"the first stage has no value for {some(missing)}")
    return np.concatenate([[], *(_values(x, mapping[x.name]) for x in problem.first_stage)])


def allowed_first_stage(problem: Problem, values: np.ndarray) -> np.ndarray:
    """Move values within tolerance of a bound or an integer onto it, and refuse any further off."""
    lo, hi = problem.first_stage_bounds
    integer = problem.first_stage_integer
    point = np.clip(np.where(integer, np.rint(values), values), lo, hi)
    origin, unit = (table[: len(values)] for table in problem.groups[0].units or Units.plain(len(values)))
    slack = np.where(integer, INTEGRALITY, FEASIBILITY * np.maximum(abs(values - origin), unit))
    for k in np.flatnonzero(abs(point - values) > slack).tolist():
        allowed = f"{'an integer' if integer[k] else 'a number'} from {lo[k]:.12g} to {hi[k]:.12g}"
        name = problem.groups[0].column_names[k]
        raise OptionError(f"first-stage variable {name} must be {allowed}, not {values[k]:.12g}")
    return point


def some(names: Sequence[str], most: int = 8) -> str:
    """Join the first few names, for a message."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def _values(variable: Variable, given: Any) -> np.ndarray:
    what = f"the value of first-stage variable {variable.name}"
    if isinstance(given, str | bytes | None):
        raise OptionError(f"{what} must hold real numbers, not {given!r:.60}")
    values = as_reals(given, what)
    if values.shape != variable.shape and not values.size == math.prod(variable.shape) == 1:
        raise OptionError(f"{what} has shape {values.shape}, but the variable has shape {variable.shape}")
    if not np.isfinite(values).all():
        raise OptionError(f"{what} holds {'NaN' if np.isnan(values).any() else 'an infinity'}")
    return values.ravel()
