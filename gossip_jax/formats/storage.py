"""Files of strict JSON, written atomically, and arrays inside them."""

import json
import math
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, NoReturn, TypeAlias

import numpy as np

from gossip_jax.errors import StorageError

PathLike: TypeAlias = str | os.PathLike[str]

_NOT_FINITE = ("inf", "-inf", "nan")  # strict JSON has no such numbers, so they are strings
# The JSON types that an array may hold, by its dtype's kind.
_ELEMENTS: dict[str, set[type]] = {"b": {bool}, "i": {int}, "u": {int}, "f": {float, int, str}}


class _BadEntry(StorageError):
    """A fault in an entry, raised where the file's name is not known."""


@contextmanager
def _beside(path: PathLike) -> Iterator[tuple[Path, Path]]:
    """Yield the file that `path` leads to, and a temporary name next to it that is gone afterwards."""
    try:
        target = Path(os.path.realpath(path))
        check_regular(Path(path))
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError("it is read-only")
    except (OSError, TypeError, ValueError) as error:
        raise StorageError(f"cannot write {path}: {reason(error)}") from None
    temporary = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")
    try:
        yield target, temporary
    except OSError as error:
        cause = reason(error) if target.parent.exists() else f"there is no folder {target.parent}"
        raise StorageError(f"cannot write {path}: {cause}") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def check_regular(path: Path) -> None:
    """Raise `OSError` if the path leads to a folder, a pipe or a device."""
    if os.path.exists(path) and not path.is_file():
        raise OSError("it is a folder" if path.is_dir() else "it is not a regular file")


def reason(error: Exception) -> str:
    """Return the error's message without the file's name."""
    return getattr(error, "strerror", None) or str(error)


def check_writable(path: PathLike) -> None:
    """Raise now the error that writing would raise later. An existing file is left as it is."""
    with _beside(path) as (_, temporary):
        temporary.touch(exist_ok=False)


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a new file that takes the place of `path` only once it is complete and on the disk."""
    with _beside(path) as (target, temporary):
        with open(temporary, "xb") as file:
            if target.exists():
                shutil.copymode(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)


def write_json(path: PathLike, data: Any) -> None:
    """Write strict JSON. Infinities and NaN must have gone through `encode_float` or `encode_array`."""
    try:
        text = json.dumps(data, allow_nan=False, default=_plain)
    except (TypeError, ValueError) as error:
        raise StorageError(f"cannot write {path}: {error}") from None
    with replacing(path) as file:
        file.write(text.encode() + b"\n")


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"a {type(value).__name__} has no JSON form")


def _refuse(constant: str) -> NoReturn:
    raise ValueError(f"{constant} is not JSON")


def read_json(path: PathLike) -> Any:
    try:
        content = Path(path).read_bytes()
    except (OSError, TypeError, ValueError) as error:
        raise StorageError(f"cannot read {path}: {reason(error)}") from None
    try:
        return json.loads(content, parse_constant=_refuse)
    except (ValueError, RecursionError) as error:
        raise StorageError(f"{path} is damaged or is not JSON: {error}") from None


@contextmanager
def decoding(path: PathLike) -> Iterator[None]:
    """Report a missing or ill-typed entry, met while taking a file's data apart, as damage to that file."""
    try:
        yield
    except KeyError as error:
        raise StorageError(f"{path} is damaged: it has no entry {error}") from None
    except (AttributeError, IndexError, OverflowError, TypeError, ValueError) as error:
        if type(error) is StorageError:  # it already says what is wrong
            raise
        raise StorageError(f"{path} is damaged: {error}") from None


def encode_float(value: float) -> float | str:
    return float(value) if math.isfinite(value) else str(float(value))


def decode_float(value: Any) -> float:
    if type(value) not in (float, int) and value not in _NOT_FINITE:
        raise _BadEntry(f"expected a number, found {value!r:.40}")
    return float(value)


def encode_array(array: np.ndarray) -> dict[str, Any]:
    """Return a lossless JSON form of a boolean, integer or real array."""
    array = np.asarray(array)
    if array.dtype.kind not in _ELEMENTS:
        raise StorageError(f"an array of {array.dtype} has no JSON form")
    data = array.ravel().tolist()
    for k in np.flatnonzero(~np.isfinite(array)).tolist():
        data[k] = str(data[k])
    return {"dtype": array.dtype.name, "shape": list(array.shape), "data": data}


def decode_array(entry: Any) -> np.ndarray:
    try:
        dtype = np.dtype(str(entry["dtype"]))
        shape = entry["shape"]
        data = entry["data"]
        types = set(map(type, data))
        if not isinstance(data, list) or not types <= _ELEMENTS.get(dtype.kind, set()):
            raise ValueError(f"its data are not of type {dtype}")
        if len(data) != math.prod(map(int, shape)):
            raise ValueError(f"{len(data)} numbers do not fill shape {shape}")
        return np.array(list(map(decode_float, data)) if str in types else data, dtype).reshape(shape)
    except KeyError as error:
        raise _BadEntry(f"an array has no entry {error}") from None
    except (OverflowError, SyntaxError, TypeError, ValueError) as error:
        raise _BadEntry(f"an array cannot be read: {error}") from None
