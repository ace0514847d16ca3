"""The errors that the package raises."""

from importlib import import_module
from typing import Any


class GossipError(Exception):
    """The base class of every error that gossip-jax raises."""


class ModelError(GossipError, ValueError):
    """The model cannot be solved as written; the message names the variable, constraint or scenario."""


class OptionError(GossipError, ValueError):
    """An option or argument is unknown or out of range."""


class DeviceError(GossipError):
    """The GPU that was asked for is missing, or has failed."""


class StorageError(GossipError, ValueError):
    """A file cannot be written or read, is damaged, or is not of the kind expected."""


def require(module: str, extra: str) -> Any:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except (ImportError, RuntimeError) as error:  # mpi4py raises the latter without an MPI library
        reason = str(error).partition("\n")[0]
        raise GossipError(f'cannot import {module} ({reason}): pip install "gossip-jax[{extra}]"') from error
