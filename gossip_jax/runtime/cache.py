"""Compiled kernels kept on disk, in a folder that only its owner can write to.

A file's name is a digest of all that its code depends on, and its contents are sealed with a second one. A
cache that is damaged, stale or unusable costs only a compilation.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import sys
import tempfile
import threading
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import numpy as np

VARIABLE = "GOSSIP_JAX_CACHE"  # another folder, or "off"
_KEPT = 400  # files, of a few hundred kB each
_JAX_FALSE = ("0", "n", "no", "f", "false", "off")
_SEAL_BYTES = hashlib.sha256().digest_size
_naming = threading.Lock()


def enabled() -> bool:
    """Say whether the cache is on. JAX's switch for its own cache is heeded too."""
    allowed = os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "1").lower() not in _JAX_FALSE
    if config := getattr(sys.modules.get("jax"), "config", None):
        allowed = config.values.get("jax_enable_compilation_cache", True)
    return allowed and os.environ.get(VARIABLE) != "off"


def folder() -> Path:
    chosen = os.environ.get(VARIABLE, "")
    if chosen not in ("", "off"):
        return Path(chosen)
    home = os.environ.get("XDG_CACHE_HOME", "")
    return Path(home if os.path.isabs(home) else os.path.expanduser("~/.cache"), "gossip-jax")


def private_folder() -> Path:
    """Make the folder. A shared one is an `OSError`, since whoever can write to it can run code here."""
    path = folder()
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    _check_private(path.stat())
    return path


def _check_private(status: os.stat_result) -> None:
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        raise OSError("other users can write to it")


@functools.cache
def _installation() -> bytes:
    """Return a digest of this package's source and of the versions beneath it."""
    digest = hashlib.sha256(repr((np.__version__, platform.python_version(), platform.machine())).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.digest()


def remembered(key: Hashable, build: Callable[[], Any]) -> Any:
    """Return what `build` does, or did before. `repr(key)` must name the compiler and the processor too."""
    if not enabled():
        return build()
    try:
        with _naming:  # or each thread would read the source, and the first to start might finish last
            name = hashlib.sha256(_installation() + repr(key).encode()).hexdigest()
        path = private_folder() / f"{name}.kernel"
    except OSError:
        return build()
    with contextlib.suppress(OSError):
        return pickle.loads(_read(path))
    kernel = build()
    with contextlib.suppress(OSError):
        _write(path, pickle.dumps(kernel))
    return kernel


def _seal(path: Path, data: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + data).digest()


def _read(path: Path) -> bytes:
    with path.open("rb") as file:
        _check_private(os.fstat(file.fileno()))
        seal = file.read(_SEAL_BYTES)
        data = file.read()
    if seal != _seal(path, data):
        raise OSError("the file is damaged")
    with contextlib.suppress(OSError):
        os.utime(path)
    return data


def _write(path: Path, data: bytes) -> None:
    """Write a file that other processes see whole or not at all, and delete the least recently used."""
    handle, draft = tempfile.mkstemp(".kernel", dir=path.parent)
    with open(handle, "wb") as file:
        file.write(_seal(path, data) + data)
    os.replace(draft, path)
    for old in sorted(path.parent.glob("*.kernel"), key=os.path.getmtime)[:-_KEPT]:
        old.unlink()
