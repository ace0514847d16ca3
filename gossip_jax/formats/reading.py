"""Reading a model file of any format as a `Problem`."""

import difflib
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

from gossip_jax.errors import ModelError, OptionError, StorageError
from gossip_jax.formats.mps.conversion import as_scalar_model
from gossip_jax.formats.mps.parser import read_core
from gossip_jax.formats.nl.reader import read_nl
from gossip_jax.formats.smps import files
from gossip_jax.formats.smps.reader import read_smps
from gossip_jax.formats.source import Refusal, SourceFile, split_name
from gossip_jax.model import Problem
from gossip_jax.model.validation import checked_count

_MPS = (".mps", ".qps", ".fmps")
_SMPS = (*files.ROLES, files.INDEX)
_FOREIGN = (".lp", ".gms", ".mod", ".osil", ".bar", ".cip", ".col", ".row", ".sol", ".zip", ".bz2", ".xz")


def read(
    path: str | os.PathLike[str],
    first_stage: Iterable[str] | None = None,
    *,
    scenarios: int | None = None,
    seed: int = 0,
) -> Problem:
    """Read an .nl file, an MPS file, or a two-stage SMPS set by any of its files. Each may be gzipped.

    `first_stage` names the first-stage variables of an .nl or MPS file; "x" stands for every "x[...]" too.
    `scenarios` draws a sample of that size, from `seed`, in place of an SMPS set's whole distribution.
    """
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"read takes a file's path, not a {type(path).__name__}")
    scenarios = None if scenarios is None else checked_count("scenarios", scenarios)
    seed = checked_count("seed", seed, least=0)
    path = Path(path)
    kind = _format(path)
    if kind == "SMPS" and first_stage is not None:
        raise OptionError(f"{path} takes no first_stage: an SMPS set's time file gives it")
    if kind != "SMPS" and scenarios is not None:
        raise OptionError(f"{path} has no distribution to draw scenarios from; only an SMPS set has")
    try:
        if kind == "SMPS":
            return read_smps(path, scenarios, seed)
        source = SourceFile(path)
        if kind == "NL":
            model = read_nl(source)
        else:
            core = read_core(source)
            model = as_scalar_model(core, core.name or split_name(path)[0], core.columns)
        if first_stage is not None:
            model.stage_hint = _chosen(path, [x.name for x in model.inputs], first_stage)
        return model.flat()
    except Refusal:
        raise
    except ModelError as error:  # a fault of the model as a whole, which does not name the file yet
        raise ModelError(f"{path}: {error}") from None


def is_data(path: Path) -> bool:
    """Tell whether the name is that of a data file, readable or not, and so not of a Python script."""
    return path.suffix.lower() == ".gz" or split_name(path)[1] in (".nl", *_MPS, *_SMPS, *_FOREIGN)


def _format(path: Path) -> Literal["NL", "MPS", "SMPS"]:
    suffix = split_name(path)[1]
    if suffix == ".nl":
        return "NL"
    if suffix in _MPS and not (suffix in _SMPS and files.is_core(path)):
        return "MPS"
    if suffix in _SMPS:
        return "SMPS"
    raise StorageError(
        f"cannot read {path}: its name must end in .nl, .mps, or for SMPS in .cor, .tim, .sto or .smps, "
        "with or without .gz"
    )


def model_files(path: Path) -> list[Path]:
    """List the files that hold the model."""
    return [path, *files.find(path)] if is_data(path) and _format(path) == "SMPS" else [path]


def _chosen(path: Path, names: Sequence[str], wanted: Iterable[str]) -> tuple[str, ...]:
    """Return the variables that `wanted` names, singly or by family, in the file's order."""
    families = defaultdict(list)
    for name in names:
        families[name].append(name)
        if indexed := re.fullmatch(r"(.+)(\[[^\[]*\]|\([^(]*\))", name):
            families[indexed[1]].append(name)
    chosen = set()
    for name in wanted if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]:
        if not isinstance(name, str) or name not in families:
            close = difflib.get_close_matches(str(name), families, 1)
            hint = f"did you mean {close[0]!r}?" if close else f"its names begin with {', '.join(names[:3])}"
            raise OptionError(f"first_stage names {name!r}, which is no variable of {path}; {hint}")
        chosen.update(families[name])
    return tuple(name for name in names if name in chosen)
