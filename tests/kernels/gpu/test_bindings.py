"""Our calls of NVIDIA's bindings, with a stand-in for the driver's library beneath them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("cc"), reason="the stand-in needs Linux and a C compiler"
)

PROGRAM = """
import ctypes, gc, struct, sys, warnings
import gossip_jax as gj
from gossip_jax.kernels.gpu.cuda import Cuda
from gossip_jax.kernels.gpu.emulator import Emulator
from gossip_jax.compiler import machine

engines = []

def compile(driver, source):
    code = Emulator().compile(source)
    with machine.background:
        engines.append(engine := machine.new_engine())
        machine.add_code(engine, code)
        return struct.pack("qq", engine.get_function_address("entry"), len(source.parameters))

Cuda.compile = compile
with warnings.catch_warnings(record=True) as caught:
    result = gj.solve(gj.testlib.load("pooling1", 9), lp_engine="jax", threads=1)
gc.collect()
blocks = ctypes.CDLL("libcuda.so.1").blocks_in_use()
print(result.status, round(result.objective), "GPU lanes" in result.stats.counts, blocks)
print(*(warning.message for warning in caught))
"""


@pytest.fixture(scope="module")
def solve(tmp_path_factory):
    folder, source = tmp_path_factory.mktemp("driver"), Path(__file__).with_name("stand_in_driver.c")
    flags = "-shared", "-fPIC", "-Wl,-soname,libcuda.so.1"
    subprocess.run(["cc", *flags, source, "-o", folder / "libcuda.so.1"], check=True)

    def solve(**settings):
        settings |= {"LD_LIBRARY_PATH": str(folder), "PYTHONPATH": os.pathsep.join(sys.path)}
        settings |= {"GOSSIP_JAX_CACHE": "off", "GOSSIP_JAX_KERNELS": ""}
        command = [sys.executable, "-c", PROGRAM]
        done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True, timeout=300)
        assert not done.returncode, done.stderr
        return done.stdout.splitlines()

    return solve


def test_a_solve_runs_through_the_driver_and_releases_all_its_memory(solve):
    assert solve() == ["optimal -376 True 0", ""]


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"INIT_STATUS": "803"}, "the NVIDIA driver does not start: CUDA_ERROR_SYSTEM_DRIVER_MISMATCH"),
        ({"MAJOR": "5"}, "the Stand-in is too old: its compute capability is 5.0, and 6.0 is needed"),
        ({"INIT_STATUS": "100"}, ""),  # there is no GPU
    ],
)
def test_the_cpu_solves_if_the_gpu_cannot(solve, settings, warning):
    assert solve(**settings) == [
        "optimal -376 False 0",
        warning and f"the solve goes on without the GPU: {warning}",
    ]
