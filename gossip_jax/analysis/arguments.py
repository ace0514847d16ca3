"""Checks that the public functions share."""

import functools
import numbers
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

from gossip_jax.errors import OptionError
from gossip_jax.model.user_arrays import as_numbers

P = ParamSpec("P")
R = TypeVar("R")


def quiet(function: Callable[P, R]) -> Callable[P, R]:
    """Silence NumPy's warnings, since infinities and NaN are ordinary values in bounds."""

    @functools.wraps(function)
    def quietly(*args: P.args, **kwargs: P.kwargs) -> R:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            return function(*args, **kwargs)

    return quietly


def number(name: str, given: Any) -> float:
    if isinstance(given, bool) or not isinstance(given, numbers.Real) or not np.isfinite(float(given)):
        raise OptionError(f"{name} is {given!r}; it must be a finite number")
    return float(given)


def positive(name: str, given: Any) -> float:
    if number(name, given) <= 0:
        raise OptionError(f"{name} is {given!r}; it must be positive")
    return float(given)


def decreasing(name: str, given: Any, fewest: int) -> np.ndarray:
    """Return the distinct values, largest first."""
    values = np.unique(as_numbers(name, given, ()))[::-1]
    if len(values) < fewest or not (np.isfinite(values) & (values > 0)).all():
        raise OptionError(f"{name} must be {fewest} or more different positive numbers, not {given!r:.80}")
    return values
