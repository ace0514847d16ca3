"""The options of `solve`. Each is declared once, with what it may be, and is checked against that."""

import difflib
import math
import numbers
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

import numpy as np

from gossip_jax.errors import OptionError
from gossip_jax.runtime.records import Findings, Progress

Method = Literal["auto", "ngbd", "lr", "mlr", "noa", "extensive"]
DeviceName = Literal["auto", "cpu", "gpu"]
Subsolver = Literal["forest", "scip"]
_HUGE = 1e300  # a limit from which a number counts as having none


class _Rule(NamedTuple):
    accepts: Callable[[Any], bool]
    words: str  # what the option must be


def _between(least: float, most: float = math.inf, kind: Any = numbers.Real) -> _Rule:
    noun = "an integer" if kind is numbers.Integral else "a number"
    span = f"of at least {least}" if most >= _HUGE else f"from {least} to {most}"
    return _Rule(
        lambda x: isinstance(x, kind) and not isinstance(x, bool) and least <= x <= most, f"{noun} {span}"
    )


_whole = partial(_between, kind=numbers.Integral)
_SWITCH = _Rule(lambda x: isinstance(x, numbers.Integral | np.bool_), "True or False")
_FUNCTION = _Rule(callable, "a function of one argument")
_PLAN = _Rule(
    lambda x: isinstance(x, Mapping | Findings), "a mapping from first-stage names to values, or a result"
)
_PATH = _Rule(lambda x: isinstance(x, str | os.PathLike), "a path")
_NAMES = _Rule(
    lambda x: isinstance(x, Collection) and all(isinstance(n, str) for n in x), "a list of steps' names"
)
_RANKS = _Rule(lambda x: hasattr(x, "allgather"), "an mpi4py communicator")


@dataclass(frozen=True)
class Options:
    method: Method = "auto"
    rel_gap: Annotated[float, _between(0, 1)] = 1e-3
    abs_gap: Annotated[float, _between(0, _HUGE)] = 1e-9
    time_limit: Annotated[float | None, _between(0)] = None
    verbose: Annotated[bool | None, _SWITCH] = None
    node_limit: Annotated[int | None, _whole(0)] = None
    memory_limit: Annotated[float | None, _between(1e-3)] = None
    callback: Annotated[Callable[[Progress], object] | None, _FUNCTION] = None
    start: Annotated[Mapping[str, Any] | Findings | None, _PLAN] = None
    checkpoint: Annotated[str | os.PathLike | None, _PATH] = None
    checkpoint_interval: Annotated[float, _between(0)] = 30.0
    comm: Annotated[Any, _RANKS] = None
    threads: Annotated[int | None, _whole(1, 1024)] = None
    device: DeviceName = "auto"
    space: Literal["auto", "full", "reduced"] = "auto"
    subsolver: Subsolver = "forest"
    lp_engine: Literal["auto", "jax", "highs"] = "auto"
    ipopt: Annotated[bool, _SWITCH] = True
    preset: Literal["default", "thesis"] = "default"
    off: Annotated[Collection[str], _NAMES] = ()
    rlt: Annotated[bool, _SWITCH] = True
    tightening: Annotated[bool, _SWITCH] = True
    benders: Annotated[bool, _SWITCH] = True
    fbbt_rounds: Annotated[int, _whole(0)] = 0
    abt_rounds: Annotated[int, _whole(0)] = 0
    dual_iterations: Annotated[int, _whole(1)] = 30
    widest_every: Annotated[int, _whole(1)] = 6
    branch_weight: Annotated[float, _between(0, 0.99)] = 0.75
    lower_gap_share: Annotated[float, _between(1e-6, 0.99)] = 0.3
    upper_gap_share: Annotated[float, _between(1e-6, 0.99)] = 0.1


# Kannan (2018), section 4.2.4.
_THESIS = {
    "space": "full",
    "rlt": False,
    "benders": False,
    "dual_iterations": 5,
    "widest_every": 2,
    "lower_gap_share": 1 / 1.2,
}
_THESIS_BY_METHOD = {
    "ngbd": {"fbbt_rounds": 5},
    "lr": {"fbbt_rounds": 2},
    "mlr": {"fbbt_rounds": 2, "abt_rounds": 3},
}


def _rule(annotation: Any) -> _Rule:
    if get_origin(annotation) is not Literal:
        return annotation.__metadata__[0]
    choices = get_args(annotation)
    return _Rule(lambda x: isinstance(x, str) and x in choices, f"one of {', '.join(map(repr, choices))}")


_RULES = {option.name: _rule(option.type) for option in fields(Options)}


def checked_options(given: dict[str, Any]) -> Options:
    for name, value in given.items():
        if name not in _RULES:
            close = difflib.get_close_matches(name, _RULES, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"the options are {', '.join(_RULES)}"
            raise OptionError(f"there is no option {name!r}; {hint}")
        is_unset = value is None and getattr(Options, name) is None
        if not (is_unset or _RULES[name].accepts(value)):
            raise OptionError(f"{name} is {value!r}; it must be {_RULES[name].words}")
    if given.get("preset") == "thesis":
        given = {**_THESIS, **_THESIS_BY_METHOD.get(given["method"], {}), **given}
    off = given.get("off", ())
    return Options(**{**given, "off": (off,) if isinstance(off, str) else tuple(off)})
