import json
import os

import numpy as np
import pytest

import gossip_jax as gj
from gossip_jax.formats import storage


@pytest.mark.parametrize(
    "array",
    [
        np.array([[np.inf, -np.inf, np.nan], [-0.0, 5e-324, 0.1 + 0.2]]),
        np.array([[1.0, np.inf], [3.0, 4.0]]).T,
        np.array(np.nan),
        np.empty((0, 3)),
        np.array([2**63 - 1, -7]),
        np.array([True, False]),
        np.array([0.1, np.inf], dtype=np.float32),
    ],
)
def test_arrays_come_back_bit_for_bit(array, tmp_path):
    storage.write_json(tmp_path / "a.json", storage.encode_array(array))
    again = storage.decode_array(storage.read_json(tmp_path / "a.json"))
    assert (again.dtype, again.shape, again.tobytes()) == (array.dtype, array.shape, array.tobytes())


@pytest.mark.parametrize(
    "change",
    [
        {"dtype": "object"},
        {"dtype": "int64"},
        {"dtype": None},
        {"shape": [3]},
        {"shape": [-1, -2]},
        {"data": [1.5, None]},
        {"data": [1.5, "2"]},
        {"data": [[1.5], [2.0]]},
        {"data": [1.5, 10**400]},
    ],
)
def test_a_damaged_array_is_refused(change):
    with pytest.raises(gj.StorageError):
        storage.decode_array(storage.encode_array(np.array([1.5, 2.0])) | change)


@pytest.mark.parametrize(
    "content", [b"", b'{"a": 1', b'{"a": NaN}', b"\x80\x04\x95", b"[" * 100_000], ids=len
)
def test_what_is_not_strict_json_is_refused(content, tmp_path):
    (tmp_path / "a.json").write_bytes(content)
    with pytest.raises(gj.StorageError, match=r"a\.json is damaged"):
        storage.read_json(tmp_path / "a.json")


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "a.json"
    storage.write_json(path, [np.int64(1)])
    with pytest.raises(gj.StorageError, match="cannot write"):
        storage.write_json(path, [np.nan])
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(gj.StorageError, match="No space left"):
        storage.write_json(path, [2])
    assert json.loads(path.read_text()) == [1]
    assert list(tmp_path.iterdir()) == [path]


def test_a_write_follows_links_and_keeps_permissions(tmp_path):
    target, link = tmp_path / "target.json", tmp_path / "link.json"
    target.touch(mode=0o600)
    link.symlink_to(target)
    storage.write_json(link, 1)
    assert link.is_symlink() and target.read_text() == "1\n" and target.stat().st_mode & 0o777 == 0o600


def test_unwritable_paths_are_named_in_advance(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, cause in {
        ".": "is a folder",
        "absent/a.json": "no folder",
        "pipe": "not a regular file",
    }.items():
        with pytest.raises(gj.StorageError, match=cause):
            storage.check_writable(tmp_path / name)
    storage.check_writable(tmp_path / "a.json")
    assert [path.name for path in tmp_path.iterdir()] == ["pipe"]
