"""The bounds, initial values and integrality of Pyomo variables."""

import math
from typing import Any

from gossip_jax.errors import ModelError
from gossip_jax.tolerances import FEASIBILITY


def numbers(variable: Any) -> tuple[float, float, float]:
    """Return the lower bound, the upper bound, and the initial value or NaN."""
    start = variable.value
    if not variable.fixed:
        return *_declared(variable), start if isinstance(start, int | float) else math.nan
    if start is None:
        raise ModelError(f"variable {variable.name} is fixed but has no value")
    return start, start, math.nan


def _declared(variable: Any) -> tuple[float, float]:
    try:
        lo, hi = variable.bounds
    except (TypeError, ValueError) as error:
        raise ModelError(f"variable {variable.name} has an invalid bound: {error}") from error
    return -math.inf if lo is None else lo, math.inf if hi is None else hi


def check_fixed(variable: Any) -> None:
    """Refuse a variable that is fixed outside its bounds, since Pyomo's writers disagree on it."""
    lo, hi = _declared(variable)
    number = variable.value
    if max(lo - number, number - hi) > FEASIBILITY * max(abs(number), 1):
        raise ModelError(
            f"variable {variable.name} is fixed at {number:.12g}, outside its bounds "
            f"{lo:.12g} and {hi:.12g}: change the value or the bounds"
        )


def integrality(variables: list[Any]) -> tuple[bool, ...]:
    known: dict[int, bool | None] = {}
    for variable in variables:
        domain = id(variable.domain)
        if domain not in known:
            known[domain] = _is_integer(variable)
        if known[domain] is None and not (variable.fixed and variable.value in variable.domain):
            raise ModelError(f"the domain of variable {variable.name} is not a range: use binary variables")
    return tuple(bool(known[id(variable.domain)]) for variable in variables)


def _is_integer(variable: Any) -> bool | None:
    """Tell whether the variable is integer, or return None if its domain is not a range."""
    try:
        return True if variable.is_integer() else False if variable.is_continuous() else None
    except (IndexError, TypeError):  # an empty set, or one of other things than numbers
        return None
