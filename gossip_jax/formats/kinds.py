"""Which format a file is in, by its name. Nothing here is slow to import."""

from pathlib import Path
from typing import Literal

from gossip_jax.errors import StorageError
from gossip_jax.formats.smps import files
from gossip_jax.formats.source import split_name

_MPS = (".mps", ".qps", ".fmps")
_SMPS = (*files.ROLES, files.INDEX)
_FOREIGN = (".lp", ".gms", ".mod", ".osil", ".bar", ".cip", ".col", ".row", ".sol", ".zip", ".bz2", ".xz")


def is_data(path: Path) -> bool:
    """Whether the name is that of a data file, readable or not, and so not of a Python script."""
    return path.suffix.lower() == ".gz" or split_name(path)[1] in (".nl", *_MPS, *_SMPS, *_FOREIGN)


def kind(path: Path) -> Literal["NL", "MPS", "SMPS"]:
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


def parts(path: Path) -> list[Path]:
    """The files that hold the model."""
    return [path, *files.find(path)] if is_data(path) and kind(path) == "SMPS" else [path]
