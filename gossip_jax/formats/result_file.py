"""The JSON form of a result, which follows the fields of `Findings` and their declared types.

A change to those needs a new format version, and the old versions must still load.
"""

from dataclasses import is_dataclass
from functools import cache
from types import UnionType
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

import numpy as np

from gossip_jax.errors import StorageError
from gossip_jax.formats import storage
from gossip_jax.runtime import Findings, Status

FORMAT = "gossip-jax result"
VERSION = 3


def save(result: Findings, path: storage.PathLike) -> None:
    """Write the result, and its gap for the benefit of other programs."""
    heading = {"format": FORMAT, "format_version": VERSION, "gap": storage.encode_float(result.gap)}
    storage.write_json(path, heading | _encode(result, Findings))


def load(path: storage.PathLike) -> Findings:
    data = storage.read_json(path)
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise StorageError(f"{path} is not a saved result of gossip-jax")
    version = data.get("format_version")
    if version not in range(1, VERSION + 1):
        raise StorageError(
            f"{path} has format version {version!r:.20}, but this release reads only "
            f"versions 1 to {VERSION}: upgrade gossip-jax"
        )
    with storage.decoding(path):
        result = _decode(_upgraded(data), Findings, "result")
        scenarios = len(result.probabilities)
        names = result.scenario_names
        if names is not None and len(names) != scenarios:
            raise ValueError(f"it has {len(names)} names for its {scenarios} scenarios")
        data_by_scenario = [array for array in result.parameters.values() if array.ndim]
        for array in (*result.recourse.values(), *data_by_scenario, result.scenario_objectives):
            if array is not None and array.shape[:1] != (scenarios,):
                raise ValueError(f"an array of shape {array.shape} does not match its {scenarios} scenarios")
    return result


def _upgraded(data: dict[str, Any]) -> dict[str, Any]:
    """Add the entries that an older version lacks."""
    version = data["format_version"]
    if version < 2:
        added = {"steps": {}, "kernel_seconds": 0.0, "compile_seconds": 0.0, "lane_fill": 0.0}
        data = {**data, "rel_gap": None, "stats": {**data["stats"], **added}}
    if version < 3:
        data = {**data, "scenario_names": None, "parameters": {}}
    return data


@cache
def _type_parts(kind: Any) -> tuple[Any, Any]:
    """Return a generic type's origin and arguments, or `NamedTuple` and the field types of any record."""
    if is_dataclass(kind) or hasattr(kind, "_fields"):
        return NamedTuple, get_type_hints(kind)
    return get_origin(kind), get_args(kind)


def _encode(value: Any, kind: Any) -> Any:
    """Return the JSON form of a value whose declared type is `kind`."""
    if kind is np.ndarray:
        return storage.encode_array(value)
    origin, parts = _type_parts(kind)
    if origin is UnionType:  # X | None
        return None if value is None else _encode(value, parts[0])
    if origin is dict:
        return {key: _encode(item, parts[1]) for key, item in value.items()}
    if origin is tuple:
        return [_encode(item, parts[0]) for item in value]
    if origin is NamedTuple:
        return {name: _encode(getattr(value, name), part) for name, part in parts.items()}
    return storage.encode_float(value) if kind is float else kind(value)


def _decode(entry: Any, kind: Any, key: str) -> Any:
    """Return the value of type `kind` that the entry named `key` holds."""
    if kind is np.ndarray:
        return storage.decode_array(entry)
    origin, parts = _type_parts(kind)
    if origin is UnionType:
        return None if entry is None else _decode(entry, parts[0], key)
    if origin is dict:
        return {name: _decode(item, parts[1], name) for name, item in _decode(entry, dict, key).items()}
    if origin is tuple:
        return tuple(_decode(item, parts[0], key) for item in _decode(entry, list, key))
    if origin is NamedTuple:
        return kind(**{name: _decode(entry[name], part, name) for name, part in parts.items()})
    if kind is float:
        return storage.decode_float(entry)
    if kind is not Status and type(entry) is not kind:
        raise TypeError(f"its entry {key!r} is not of type {kind.__name__}")
    return Status(entry) if kind is Status else entry
