"""The checkpoint file: a saved state, in an envelope that names the format and holds a checksum."""

import hashlib
import json
import os
from typing import Any

from gossip_jax.checkpoints.digest import fingerprint
from gossip_jax.errors import StorageError
from gossip_jax.formats import storage
from gossip_jax.model import Problem

FORMAT = "gossip-jax checkpoint"
VERSION = 2


def _checksum(state: Any) -> str:
    return hashlib.sha256(json.dumps(state, sort_keys=True).encode()).hexdigest()


def write(path: str | os.PathLike, model: str, state: dict[str, Any]) -> None:
    state = {"model": model, **state}
    data = {"format": FORMAT, "version": VERSION, "checksum": _checksum(state), "state": state}
    storage.write_json(path, data)


def read(path: str | os.PathLike, given: Problem, solved: Problem) -> dict[str, Any] | None:
    """Return the saved state, or None if there is no file yet."""
    storage.check_writable(path)
    if not os.path.exists(path):
        return None
    data = storage.read_json(path)
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise StorageError(f"{path} is not a gossip-jax checkpoint; choose another path")
    if data.get("version") not in (1, VERSION):
        raise StorageError(
            f"{path} has checkpoint version {data.get('version')!r:.20}; this release reads 1 and {VERSION}"
        )
    if data.get("checksum") != _checksum(data.get("state")):
        raise StorageError(f"{path} is damaged: its checksum does not match; delete it to start afresh")
    with storage.decoding(path):
        saved = str(data["state"]["model"])
    if saved == fingerprint(given, solved):
        return data["state"]
    from gossip_jax.checkpoints import migration

    if saved not in migration.fingerprints(data["version"], given, solved):
        raise StorageError(f"{path} is a checkpoint of another model, or of other data; choose another path")
    return data["state"]
