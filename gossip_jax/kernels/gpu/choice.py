"""Which GPU a solve uses, if any, and for which batches."""

import platform
import sys
from typing import Any

from gossip_jax.errors import DeviceError, GossipError
from gossip_jax.kernels.gpu import cuda
from gossip_jax.kernels.gpu.device import Device, Policy
from gossip_jax.kernels.gpu.driver import GpuDriver
from gossip_jax.kernels.gpu.emulator import emulator
from gossip_jax.runtime import Runtime
from gossip_jax.runtime.devices import forced_form
from gossip_jax.runtime.options import DeviceName

# These are estimates. A GPU's thread is a few hundred times slower than a core, and starting it pays once
# a core has had about two seconds of LPs.
_WHEN_IT_PAYS = Policy(fewest_lanes=8192, price=1e8)
_ON_REQUEST = Policy(fewest_lanes=1024, price=0)
_ALWAYS = Policy(fewest_lanes=1, price=0)


def device_for(name: DeviceName, runtime: Runtime, every_batch: bool = False) -> Device | None:
    """Return the solve's GPU, if any. All ranks call this together, and share out each machine's GPUs."""
    machines = runtime.comm.gather(platform.node())
    neighbours = [rank for rank, machine in enumerate(machines) if machine == machines[runtime.comm.rank]]
    forced = forced_form()
    default = _jax_default_device()
    on_cpu = forced == "cpu" or getattr(default, "platform", default) == "cpu"
    if name == "cpu" or (name == "auto" and forced != "gpu" and (on_cpu or not cuda.is_installed())):
        return None

    def start() -> GpuDriver:
        if forced == "gpu" and not _has_gpu():
            return emulator()
        count = cuda.gpu_count()
        if getattr(default, "platform", None) == "gpu":
            return cuda.gpu(default.local_hardware_id)
        return cuda.gpu(neighbours.index(runtime.comm.rank) % count)

    with runtime.comm.sharing_errors():
        if name == "gpu":
            try:
                with runtime.phase("compilation"):
                    start()
            except GossipError as error:
                raise DeviceError(f"device is 'gpu', but {error}") from error
    policy = _ON_REQUEST if name == "gpu" else _WHEN_IT_PAYS
    if every_batch or forced == "gpu":
        policy = _ALWAYS
    return Device(start, policy, runtime, sharers=len(neighbours))


def _jax_default_device() -> Any:
    """Return what `jax.default_device` has named, without importing JAX."""
    return sys.modules["jax"].config.jax_default_device if "jax" in sys.modules else None


def _has_gpu() -> bool:
    try:
        return cuda.is_installed() and cuda.gpu_count() > 0
    except cuda.NoGpu:
        return False
