"""Launching on a GPU: arguments, workspaces, tables, memory and limits."""

import gc
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest
from engines import backend_for

from gossip_jax.compiler import gpu_source
from gossip_jax.compiler.arguments import PerThread, Record, Workspace, constant
from gossip_jax.compiler.dialects import CUDA
from gossip_jax.compiler.entry_points import kernel
from gossip_jax.compiler.layouts import Bytes, FloatRows, Floats, Halt, Ints
from gossip_jax.kernels.gpu.emulator import Emulator
from gossip_jax.kernels.gpu.moving_table import MovingTable


class Factors(Record):
    count: int
    values: Floats


class Inner(Workspace):
    marks: Bytes
    total: float

    def __init__(self):
        self.marks, self.total = np.zeros(5, np.int8), 0.0


class Outer(Workspace):
    inner: Inner
    factors: Factors
    halt: Halt
    table: FloatRows

    def __init__(self, factors):
        self.inner, self.factors, self.halt, self.table = (
            Inner(),
            factors,
            np.zeros(1, np.int8),
            np.zeros((2, 3)),
        )


class Pair(NamedTuple):
    table: FloatRows
    shift: Floats


@kernel
def _put(out: Floats, k: int, value: float) -> None:
    out[k] = value


@kernel
def weigh(w: Outer, given: Pair, out: Floats, first: int, last: int) -> int:
    for lane in range(first, last):
        w.table[1][:3] = given.table[lane]
        w.inner.marks[:5] = 1
        w.inner.marks[lane & 3] = 0
        w.inner.total = given.shift[0] + w.halt[0]
        for k in range(w.factors.count):
            w.inner.total += w.factors.values[k] * w.table[1, k] * w.inner.marks[k] + w.table[0, k]
        _put(out[lane:], 0, w.inner.total)
    return last - first


@kernel
def count_up(out: Ints, first: int, last: int) -> int:
    """Its lanes depend on each other, as no real kernel's may."""
    for lane in range(first, last):
        out[lane + 1] = out[lane] + 1
    return 0


@kernel
def double(table: FloatRows, first: int, last: int) -> int:
    for lane in range(first, last):
        table[lane, 0] *= 2
    return 0


def workspaces():
    factors = Factors()
    factors.count, factors.values = 3, np.array([1.0, 10, 100])
    return PerThread(partial(Outer, factors))


def weighed(backend, rooms, given):
    out = np.zeros(len(given.table))
    assert backend.gpu.attempt(weigh, len(out), (rooms, given, out)) == len(out)
    return out


def expected(given):
    marks = np.arange(3) != np.arange(len(given.table))[:, None] % 4
    return given.shift[0] + (given.table * marks) @ [1, 10, 100]


def pair(lanes):
    return Pair(np.random.default_rng(lanes).integers(9, size=(lanes, 5)).astype(float)[:, :3], np.ones(1))


def test_each_thread_has_its_own_workspace_for_any_number_of_lanes():
    with backend_for("gpu") as backend:
        rooms = workspaces()
        for lanes in 1, 33, 5, 300, 300_001:
            np.testing.assert_array_equal(weighed(backend, rooms, pair(lanes)), expected(pair(lanes)))


def test_only_what_a_kernel_may_write_comes_back():
    source = gpu_source.source(weigh, [], CUDA)
    assert [k for k, written in enumerate(source.written) if written] == [6]  # `out`, through `_put`


def test_the_emulator_shuffles_its_threads():
    with backend_for(Emulator()) as backend:
        backend.gpu.attempt(count_up, 100, (out := np.zeros(101, np.int64),))
    assert 1 < out.max() < 10


def test_a_constant_group_is_copied_once_and_released_with_its_arrays(monkeypatch):
    driver, sizes = Emulator(), []
    upload = driver.upload
    monkeypatch.setattr(driver, "upload", lambda at, array: sizes.append(array.nbytes) or upload(at, array))
    with backend_for(driver) as backend:
        rooms, given = workspaces(), constant(pair(1000))
        for _ in range(3):
            np.testing.assert_array_equal(weighed(backend, rooms, given), expected(given))
        assert sizes.count(given.table.nbytes) == 1
        before, size = driver.free_bytes(), given.table.nbytes
        del given
        assert driver.free_bytes() >= before + size
    gc.collect()
    assert driver.free_bytes() == Emulator().free_bytes()


def test_short_memory_means_fewer_threads_and_then_the_cpu():
    given = pair(200)
    with backend_for(Emulator(threads=256, memory=60_000)) as backend:
        np.testing.assert_array_equal(weighed(backend, workspaces(), given), expected(given))
    with backend_for(Emulator(threads=256, memory=9000)) as backend:
        with pytest.warns(RuntimeWarning, match="without the GPU.*is full"):
            assert backend.gpu.attempt(weigh, 200, (workspaces(), given, np.zeros(200))) is None
        assert not backend.gpu.takes(10**6, 1e30)


def test_a_limit_reaches_a_running_kernel(monkeypatch):
    driver, started = Emulator(), []
    with backend_for(driver) as backend:
        rooms, given = workspaces(), pair(9)
        weighed(backend, rooms, given)
        launch, looks = driver.launch, iter([False, False, True])

        def is_idle():
            backend.runtime.limits.interrupted = True
            if idle := next(looks):
                launch(*started)
            return idle

        monkeypatch.setattr(driver, "launch", lambda *arguments: started.extend(arguments))
        monkeypatch.setattr(driver, "is_idle", is_idle)
        np.testing.assert_array_equal(weighed(backend, rooms, given), expected(given) + 1)


@pytest.mark.parametrize("dtype", [float, np.int8])
def test_rows_of_a_table_are_read_and_written_where_it_lies(dtype):
    plain = np.arange(60).reshape(20, 3).astype(dtype)
    rows, mask = np.array([7, 2, 19]), np.arange(20) % 3 == 0
    with backend_for("gpu") as backend:
        table = MovingTable(backend.gpu, plain.shape, dtype)
        table[:] = plain
        buffer = table.on_gpu()
        for target in table, plain:
            target[rows] = -target[rows[::-1]]
            target[mask] = 5
        np.testing.assert_array_equal(table.take(rows, axis=0), plain[rows])
        assert table[rows[:0]].shape == (0, 3) and table.on_gpu() is buffer
        np.testing.assert_array_equal(table, plain)
        table.on_gpu()
        with pytest.raises(IndexError):
            table[np.array([20])]


def test_a_table_follows_its_kernels():
    with backend_for("gpu") as backend:
        table = MovingTable(backend.gpu, (4, 2), float)
        np.asarray(table)[:] = 1
        for _ in range(2):
            backend.gpu.attempt(double, 4, (table,))
            backend.gpu.attempt(double, 2, (table,))
            np.asarray(table)[:] += 1
        np.testing.assert_array_equal(table, [[21, 3], [21, 3], [7, 3], [7, 3]])


def test_an_array_of_another_type_is_refused():
    with backend_for(Emulator()) as backend, pytest.raises(TypeError, match="not of the kernel's layout"):
        backend.gpu.attempt(double, 4, (np.ones((4, 2), np.float32),))
