"""Reading the three files of a set as one problem."""

from collections.abc import Sequence
from pathlib import Path

from gossip_jax.formats.mps.conversion import as_scalar_model
from gossip_jax.formats.mps.parser import read_core
from gossip_jax.formats.smps.distributions import enumerated, sampled
from gossip_jax.formats.smps.files import find
from gossip_jax.formats.smps.periods import read_periods
from gossip_jax.formats.smps.stoch import read_distribution
from gossip_jax.formats.source import SourceFile, split_name
from gossip_jax.model import Problem
from gossip_jax.model.problem import Numbered


def read_smps(path: Path, sample: int | None, seed: int) -> Problem:
    """Read the set that `path` belongs to, with all its scenarios or with a sample of them."""
    files = find(path)
    core = read_core(SourceFile(files.core))
    periods = read_periods(SourceFile(files.time), core)
    source = SourceFile(files.stoch)
    distribution = read_distribution(source, core, periods)
    if sample is None:
        probabilities, table = enumerated(source, distribution)
    else:
        probabilities, table = sampled(source, distribution, sample, seed)
    for entry, values in table.items():
        is_first_stage = entry.row in periods.rows if entry.row else entry.column in periods.columns
        if is_first_stage and (values != values[0]).any():
            raise source.refused(f"{entry} belongs to the first stage, but differs between scenarios", 0)
        entry.put(core, values)
    names: Sequence[str] = distribution.names
    if sample is not None or not names:
        names = Numbered(len(probabilities))
    order = sorted(core.columns, key=lambda column: column not in periods.columns)
    model = as_scalar_model(core, core.name or split_name(path)[0], order)
    return model.staged(len(periods.columns), probabilities, names)
