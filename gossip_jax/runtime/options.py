"""The options of `solve`, checked once."""

import difflib
import math
import numbers
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, TypedDict, get_args

import numpy as np

from gossip_jax.errors import OptionError
from gossip_jax.runtime.records import Progress

Method = Literal["auto", "ngbd", "lr", "mlr", "noa", "extensive"]
Preset = Literal["default", "thesis"]
Subsolver = Literal["forest", "scip"]
Space = Literal["auto", "full", "reduced"]
DeviceName = Literal["auto", "cpu", "gpu"]
LpEngine = Literal["auto", "jax", "highs"]


class Keywords(TypedDict, total=False):
    """What `solve` takes beyond its named arguments."""

    node_limit: int | None
    memory_limit: float | None
    callback: Callable[[Progress], object] | None
    start: Mapping[str, Any] | None
    checkpoint: str | os.PathLike | None
    checkpoint_interval: float
    comm: Any
    threads: int | None
    device: DeviceName
    space: Space
    subsolver: Subsolver
    lp_engine: LpEngine
    ipopt: bool
    preset: Preset
    off: Collection[str]
    rlt: bool
    tightening: bool
    benders: bool
    fbbt_rounds: int
    abt_rounds: int
    dual_iterations: int
    widest_every: int
    branch_weight: float
    lower_gap_share: float
    upper_gap_share: float


@dataclass(frozen=True)
class Options:
    method: Method = "auto"
    rel_gap: float = 1e-3
    abs_gap: float = 1e-9
    time_limit: float | None = None
    verbose: bool | None = None
    node_limit: int | None = None
    memory_limit: float | None = None
    callback: Callable[[Progress], object] | None = None
    start: Mapping[str, Any] | None = None
    checkpoint: str | os.PathLike | None = None
    checkpoint_interval: float = 30.0
    comm: Any = None
    threads: int | None = None
    device: DeviceName = "auto"
    space: Space = "auto"
    subsolver: Subsolver = "forest"
    lp_engine: LpEngine = "auto"
    ipopt: bool = True
    preset: Preset = "default"
    off: Collection[str] = ()
    rlt: bool = True
    tightening: bool = True
    benders: bool = True
    fbbt_rounds: int = 0
    abt_rounds: int = 0
    dual_iterations: int = 30
    widest_every: int = 6
    branch_weight: float = 0.75
    lower_gap_share: float = 0.3
    upper_gap_share: float = 0.1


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

_CHOICES = {
    "method": Method,
    "preset": Preset,
    "space": Space,
    "subsolver": Subsolver,
    "lp_engine": LpEngine,
    "device": DeviceName,
}
_SWITCHES = ("verbose", "ipopt", "rlt", "tightening", "benders")
_RANGES = {  # kind, least, most
    "rel_gap": (numbers.Real, 0, 1),
    "abs_gap": (numbers.Real, 0, 1e300),
    "time_limit": (numbers.Real, 0, math.inf),
    "node_limit": (numbers.Integral, 0, math.inf),
    "memory_limit": (numbers.Real, 1e-3, math.inf),
    "checkpoint_interval": (numbers.Real, 0, math.inf),
    "threads": (numbers.Integral, 1, 1024),
    "fbbt_rounds": (numbers.Integral, 0, math.inf),
    "abt_rounds": (numbers.Integral, 0, math.inf),
    "dual_iterations": (numbers.Integral, 1, math.inf),
    "widest_every": (numbers.Integral, 1, math.inf),
    "branch_weight": (numbers.Real, 0, 0.99),
    "lower_gap_share": (numbers.Real, 1e-6, 0.99),
    "upper_gap_share": (numbers.Real, 1e-6, 0.99),
}
_KINDS: dict[str, tuple[Any, str]] = {
    "callback": (callable, "a function of one argument"),
    "start": (lambda value: isinstance(value, Mapping), "a mapping from first-stage names to values"),
    "checkpoint": (lambda value: isinstance(value, str | os.PathLike), "a path"),
    "off": (
        lambda value: isinstance(value, Collection) and all(isinstance(name, str) for name in value),
        "a list of steps' names",
    ),
    "comm": (lambda value: hasattr(value, "allgather"), "an mpi4py communicator"),
}


def _requirement(name: str, value: Any) -> str | None:
    """What the option must be, if `value` is not that."""
    if name in _CHOICES:
        allowed = get_args(_CHOICES[name])
        return (
            None if isinstance(value, str) and value in allowed else f"one of {', '.join(map(repr, allowed))}"
        )
    if name in _SWITCHES:
        return None if isinstance(value, numbers.Integral | np.bool_) else "True or False"
    if name in _RANGES:
        kind, least, most = _RANGES[name]
        if isinstance(value, kind) and not isinstance(value, bool) and least <= value <= most:  # type: ignore[operator]
            return None
        span = f"of at least {least}" if most >= 1e300 else f"from {least} to {most}"
        return f"{'an integer' if kind is numbers.Integral else 'a number'} {span}"
    return None if _KINDS[name][0](value) else _KINDS[name][1]


def checked_options(given: dict[str, Any]) -> Options:
    defaults = {field.name: field.default for field in fields(Options)}
    for name, value in given.items():
        if name not in defaults:
            close = difflib.get_close_matches(name, defaults, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"the options are {', '.join(defaults)}"
            raise OptionError(f"there is no option {name!r}; {hint}")
        if not (value is None and defaults[name] is None) and (wanted := _requirement(name, value)):
            raise OptionError(f"{name} is {value!r}; it must be {wanted}")
    if given.get("preset") == "thesis":
        given = {**_THESIS, **_THESIS_BY_METHOD.get(given["method"], {}), **given}
    off = given.get("off", ())
    return Options(**{**given, "off": (off,) if isinstance(off, str) else tuple(off)})
