"""Where the kernels of a solve run."""

from typing import NamedTuple

from gossip_jax.kernels.gpu.device import Device
from gossip_jax.runtime import Runtime


class Backend(NamedTuple):
    runtime: Runtime
    gpu: Device | None = None
    only_highs: bool = False  # HiGHS solves every LP, even in presolve
