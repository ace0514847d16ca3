"""Whole solves on a GPU, and on one that is missing, full or broken."""

import os
import subprocess
import sys
import textwrap
import warnings
from types import SimpleNamespace

import jax
import pytest
from sketches import native
from solving_cases import DISCRETE, MIXED, assert_solved

import gossip_jax as gj
from gossip_jax.bounding import batches
from gossip_jax.errors import DeviceError
from gossip_jax.forest.tree_batch import TreeBatch
from gossip_jax.kernels.gpu import choice, cuda
from gossip_jax.kernels.gpu.device import Policy
from gossip_jax.kernels.gpu.emulator import Emulator
from gossip_jax.runtime import devices
from gossip_jax.runtime.context import Runtime

pytestmark = pytest.mark.filterwarnings("error:the solve goes on")


@pytest.fixture
def install(monkeypatch):
    """Puts so many of some driver in the place of the machine's GPUs."""

    def install(driver, count=1):
        monkeypatch.delenv(devices.FORM_VARIABLE, raising=False)
        monkeypatch.setattr(cuda, "is_installed", lambda: True)
        monkeypatch.setattr(cuda, "gpu_count", lambda: count)
        monkeypatch.setattr(cuda, "gpu", driver if callable(driver) else lambda ordinal: driver)

    return install


def course(result):
    return result.objective, result.bound, result.stats.nodes, result.stats.counts


def assert_agree(one, other):
    assert one.status == other.status == "optimal"
    assert max(one.bound, other.bound) <= min(one.objective, other.objective)


@pytest.mark.parametrize(("sketch", "method"), [(DISCRETE, "ngbd"), (MIXED, "mlr"), (MIXED, "extensive")])
def test_every_batch_can_go_to_the_gpu(sketch, method, monkeypatch):
    monkeypatch.setenv(devices.FORM_VARIABLE, "gpu")
    result = gj.solve(native(sketch), method)
    assert_solved(sketch, result)
    assert result.stats.counts["GPU lanes"] >= result.stats.nodes / 2 and 0 < result.stats.lane_fill < 1


def test_a_solve_repeats_whatever_the_order_of_the_threads_and_the_memory_for_them(install):
    model, found = gj.testlib.load("pooling1", 400), []
    for driver in Emulator(seed=1), Emulator(seed=2, memory=2**23):
        install(driver)
        found.append(gj.solve(model, lp_engine="jax"))
    assert course(found[0]) == course(found[1])
    assert_agree(found[0], gj.solve(model, device="cpu"))


def test_auto_gives_the_gpu_wide_batches_once_it_pays_and_the_nodes_follow(install, monkeypatch):
    model, on_gpu, expand = gj.testlib.load("pooling1", 400), [], TreeBatch.expand

    def watched(batch, *arguments, **keywords):
        made = expand(batch, *arguments, **keywords)
        on_gpu.append(batch.store.slots.lo._buffer is not None)
        return made

    install(Emulator())
    small = gj.solve(model)
    assert "GPU lanes" not in small.stats.counts
    monkeypatch.setattr(choice, "_WHEN_IT_PAYS", Policy(fewest_lanes=401, price=1e6))  # more than the roots
    monkeypatch.setattr(TreeBatch, "expand", watched)
    mixed = gj.solve(model)
    assert_agree(small, mixed)
    assert mixed.stats.counts["GPU lanes"] > 0 and True in on_gpu and False in on_gpu


@pytest.mark.parametrize("reason", ["does not start", "is too old"])
def test_a_gpu_that_fails_to_start_costs_a_warning_or_if_it_was_asked_for_an_error(reason, install):
    def refuse(ordinal):
        raise DeviceError(reason)

    install(refuse)
    with pytest.warns(RuntimeWarning, match=f"without the GPU: {reason}") as caught:
        assert_solved(DISCRETE, gj.solve(native(DISCRETE), lp_engine="jax"))
    assert len(caught) == 1
    with pytest.raises(gj.GossipError, match=f"device is 'gpu', but {reason}"):
        gj.solve(native(DISCRETE), device="gpu")


@pytest.mark.parametrize("operation", ["allocate", "is_idle", "download"])
@pytest.mark.parametrize("calls", [1, 9, 40])
def test_a_gpu_that_fills_up_or_fails_midway_leaves_the_solve_to_the_cpu(
    operation, calls, install, monkeypatch
):
    driver, seen = choice.emulator(), []
    working = getattr(driver, operation)

    def failing(*arguments):
        seen.append(0)
        if len(seen) > calls * (9 if operation == "allocate" else 1):
            raise DeviceError("injected")
        return working(*arguments)

    install(driver)
    monkeypatch.setattr(driver, operation, failing)
    with pytest.warns(RuntimeWarning, match="without the GPU: injected") as caught:
        result = gj.solve(gj.testlib.load("pooling1", 9), lp_engine="jax")
    assert len(caught) == 1
    assert_agree(result, gj.solve(gj.testlib.load("pooling1", 9), device="cpu"))


def test_a_failure_of_the_gpus_compiler_leaves_the_solve_to_the_cpu(install, monkeypatch):
    def refuse(source):
        raise OSError("injected")

    install(driver := Emulator())
    monkeypatch.setenv("GOSSIP_JAX_CACHE", "off")
    monkeypatch.setattr(driver, "compile", refuse)
    with pytest.warns(RuntimeWarning, match="without the GPU: compiling failed with OSError: injected"):
        assert_solved(DISCRETE, gj.solve(native(DISCRETE), lp_engine="jax"))


def test_a_machine_without_a_gpu_says_so_only_if_one_is_asked_for(monkeypatch):
    monkeypatch.delenv(devices.FORM_VARIABLE, raising=False)
    if choice._has_gpu():
        pytest.skip("this machine has a GPU")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_solved(DISCRETE, gj.solve(native(DISCRETE), lp_engine="jax"))
    with pytest.raises(gj.GossipError, match=r"device is 'gpu', but (no NVIDIA driver|cannot import|the NV)"):
        gj.solve(native(DISCRETE), device="gpu")
    with pytest.raises(gj.OptionError, match="device is 'tpu'"):
        gj.solve(native(DISCRETE), device="tpu")


def test_the_cpu_can_be_chosen_in_three_ways(install, monkeypatch):
    install(Emulator())
    assert choice.device_for("auto", Runtime()) and choice.device_for("cpu", Runtime()) is None
    with jax.default_device(jax.devices("cpu")[0]):
        assert choice.device_for("auto", Runtime()) is None
    monkeypatch.setenv(devices.FORM_VARIABLE, "cpu")
    assert choice.device_for("auto", Runtime()) is None


@pytest.mark.parametrize(
    ("machines", "count", "ordinals"), [("a", 3, [0]), ("abab", 2, [0, 0, 1, 1]), ("aaa", 2, [0, 1, 0])]
)
def test_ranks_on_a_machine_deal_out_its_gpus(install, machines, count, ordinals):
    chosen = []
    install(chosen.append, count)
    for rank in range(len(machines)):
        runtime = Runtime()
        runtime.comm = SimpleNamespace(
            rank=rank, gather=lambda _: list(machines), sharing_errors=runtime.comm.sharing_errors
        )
        choice.device_for("gpu", runtime)
    assert chosen == ordinals


def test_a_tpu_is_no_gpu(monkeypatch):
    cpu, tpu = jax.local_devices(backend="cpu"), [SimpleNamespace(platform="tpu")]
    monkeypatch.delenv(devices.FORM_VARIABLE, raising=False)
    monkeypatch.setattr(jax, "local_devices", lambda backend: cpu if backend == "cpu" else tpu)
    assert batches.devices() == cpu and not batches.gpu_form()


@pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's prctl")
def test_denied_executable_memory_is_a_clear_error():
    program = """
        import ctypes, gossip_jax as gj
        model = gj.testlib.load("pooling1", 1)
        if ctypes.CDLL(None).prctl(65, 1, 0, 0, 0):  # PR_SET_MDWE, as systemd's MemoryDenyWriteExecute does
            print("unsupported")
            raise SystemExit
        try:
            gj.solve(model)
        except gj.GossipError as error:
            print(error)
    """
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-c", textwrap.dedent(program)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    if done.stdout.strip() == "unsupported":
        pytest.skip("this kernel cannot deny executable memory")
    assert not done.returncode and "may not make memory executable" in done.stdout, done.stderr
