"""The table of lower-bounding schemes, for `gj.lower_bounds` and for the analysis."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from gossip_jax.bounding.schemes import forms, lanes, rules
from gossip_jax.errors import OptionError


class Entry(NamedTuple):
    rules: rules.Rules  # for a small model as one program, over boxes of all its variables
    by_scenario: lanes.GroupBounds | None  # for each scenario apart, over boxes of the first stage
    in_jax: bool = False  # the latter takes JAX arrays too


SCHEMES = {
    "interval": Entry(rules.INTERVAL, lanes.by_intervals, in_jax=True),
    "centered": Entry(rules.CENTERED, partial(lanes.by_derivatives, forms.centered_bounds, False)),
    "mccormick": Entry(rules.MCCORMICK, lanes.by_multipliers, in_jax=True),
    "lp": Entry(rules.LP, lanes.by_lps),
    "alphabb": Entry(rules.ALPHABB, partial(lanes.by_derivatives, forms.alphabb_bounds, True)),
    "dual": Entry(rules.DUAL, None),
}


def check_name(name: str, allowed: Sequence[str]) -> None:
    if not isinstance(name, str) or name not in allowed:
        raise OptionError(f"scheme is {name!r}; it must be one of {', '.join(map(repr, allowed))}")
