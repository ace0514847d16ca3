"""Checks of a model's numbers, shared by the front ends."""

import math
from collections.abc import Collection, Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from gossip_jax.errors import GossipError, ModelError, OptionError
from gossip_jax.model import graph
from gossip_jax.model.formulation import Formulation, Input
from gossip_jax.model.graph import Node
from gossip_jax.model.guards import guarded
from gossip_jax.runtime import paced
from gossip_jax.tolerances import CROSSED_BOUNDS, PROBABILITY_SUM


def checked_count(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"{name} must be an integer of at least {least}, not {value!r}")
    return int(value)


def as_reals(given: Any, what: str, error: type[GossipError] = OptionError) -> np.ndarray:
    """Return a float64 copy. Complex numbers and times, which NumPy would convert, are refused."""
    try:
        if (dtype := np.asarray(given).dtype).kind in "cmM":
            raise TypeError(f"it holds {dtype}")
        return np.array(given, dtype=float)
    except (OverflowError, TypeError, ValueError) as cause:
        raise error(f"{what} must hold real numbers: {cause}") from None


def real_array(values: Any, what: str) -> np.ndarray:
    """Return a float64 copy of finite numbers whose leading axis is the scenario."""
    array = as_reals(values, what, ModelError)
    if not array.ndim or not len(array):
        raise ModelError(f"{what} must have a leading axis with one entry for each scenario")
    if not np.isfinite(array).all():
        index = tuple(np.argwhere(~np.isfinite(array))[0])
        raise ModelError(f"{what}: {_word(array[index])} in scenario {index[0]}")
    return array


def checked_probabilities(values: Any, scenarios: int | None) -> np.ndarray:
    array = real_array(values, "probabilities")
    if array.ndim != 1 or scenarios not in (None, len(array)):
        count = "" if scenarios is None else f"{scenarios} "
        raise ModelError(f"probabilities have shape {array.shape}; give one for each of the {count}scenarios")
    if array.min() < 0:
        raise ModelError(f"probabilities must not be negative: scenario {array.argmin()} has {array.min():g}")
    if abs(array.sum() - 1) > PROBABILITY_SUM:
        raise ModelError(f"probabilities sum to {array.sum():.12g}, not 1")
    return array


def _word(value: float) -> str:
    return "NaN" if np.isnan(value) else f"an infinite value ({value})"


def _first(bad: Any, names: Sequence[str]) -> tuple[Any, str]:
    """Return the index of the first offending member, and the words that name it."""
    if not np.ndim(bad):
        return (), ""
    member = int(np.argmax(bad))
    return member, f" in scenario {names[member]}"


def uncrossed(variable: Input) -> Input:
    """Return the variable, fixed at its upper bound where rounding has put the lower one just above."""
    if graph.always(variable.lo <= variable.hi):
        return variable
    slack = CROSSED_BOUNDS * np.clip(abs(variable.hi), 1.0, 1e300)  # finite, so that -inf + slack is no NaN
    crossed = (variable.lo > variable.hi) & (variable.lo <= variable.hi + slack)
    return variable._replace(lo=graph.compact(np.where(crossed, variable.hi, variable.lo)))


def _check_bounds(variable: Input, names: Sequence[str]) -> None:
    variable = uncrossed(variable)
    good = (variable.lo <= variable.hi) & (variable.lo < np.inf) & (variable.hi > -np.inf)
    if not graph.always(good):
        member, where = _first(np.logical_not(good), names)
        lo, hi = (bound[member] for bound in np.broadcast_arrays(variable.lo, variable.hi))
        fault = "crossed bounds" if lo > hi else "no finite value"
        if np.isnan([lo, hi]).any():
            fault = "a NaN bound"
        raise ModelError(f"variable {variable.name} has {fault}{where}: lower {lo:.15g}, upper {hi:.15g}")


def _fault(node: Node, variables: Collection[Node], names: Sequence[str]) -> str | None:
    if node.kind == "variable":
        return None if node in variables else f"uses {node.data}, a variable of another model"
    if node.kind == "sum":
        return next((f"has {_word(w)} as a coefficient" for w in node.data if not math.isfinite(w)), None)
    if node.kind == "constant":
        if not graph.is_float(node) and len(node.data) != len(names):
            return f"uses a parameter of another model, with {len(node.data)} scenarios"
        good = abs(node.data) < np.inf
        if not graph.always(good):
            member, where = _first(np.logical_not(good), names)
            return f"has {_word(np.asarray(node.data)[member])}{where}: check its data and their functions"
    elif node.kind == "div" and node.args[1].kind == "constant" and np.any(node.args[1].data == 0):
        return f"divides by zero{_first(node.args[1].data == 0, names)[1]}"
    return None


def check_formulation(formulation: Formulation, names: Sequence[str]) -> None:
    """Raise a ModelError at the first fault. `names` are those of the members."""
    for variable in paced(formulation.inputs):
        _check_bounds(variable, names)
    rows = *formulation.rows, *formulation.links
    owners = ["the objective", *(f"constraint {row.name}" for row in rows for _ in range(2))]
    check_graph(owners, formulation.roots, {variable.node for variable in formulation.inputs}, names)


def check_graph(
    owners: Sequence[str], roots: Sequence[Node], variables: Collection[Node], names: Sequence[str]
) -> None:
    """Refuse undefined constants and foreign variables under the roots. `owners` name those in messages."""

    def faults(roots: Sequence[Node]) -> Iterator[str]:
        seen: set[Node] = set()
        for owner, root in zip(owners, roots, strict=True):
            for node in graph.walk(root, seen):
                if fault := _fault(node, variables, names):
                    yield f"{owner} {fault}"

    if any(faults(roots)):
        for fault in faults(guarded(roots)):  # data may be undefined in a branch that is not taken
            raise ModelError(fault)
