"""A set's three files as one core, whose random entries are arrays over the scenarios."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gossip_jax.formats.mps.core import Core
from gossip_jax.formats.mps.parser import read_core
from gossip_jax.formats.smps.factors import enumerated, sampled
from gossip_jax.formats.smps.files import Files
from gossip_jax.formats.smps.periods import read_periods
from gossip_jax.formats.smps.stoch import read_distribution
from gossip_jax.formats.source import Source


class Stochastic(NamedTuple):
    core: Core
    first_stage: set[str]  # its columns
    probabilities: np.ndarray  # (scenarios,)
    names: Sequence[str]  # empty unless the stoch file lists the scenarios


def read_set(files: Files, sample: int | None, seed: int) -> Stochastic:
    core = read_core(Source(files.core))
    periods = read_periods(Source(files.time), core)
    source = Source(files.stoch)
    distribution = read_distribution(source, core, periods)
    table = (
        enumerated(source, distribution) if sample is None else sampled(source, distribution, sample, seed)
    )
    for entry, values in table.values.items():
        early = entry.row in periods.rows if entry.row else entry.column in periods.columns
        if early and (values != values[0]).any():
            raise source.refused(f"{entry} belongs to the first stage, but differs between scenarios", 0)
        entry.put(core, values)
    return Stochastic(
        core, periods.columns, table.probabilities, distribution.names if sample is None else []
    )
