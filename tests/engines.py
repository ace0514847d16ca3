"""Backends that send every batch to one engine. "gpu" is the machine's, or else the emulator."""

import os
from contextlib import contextmanager
from unittest import mock

import numpy as np

from gossip_jax.kernels.backend import Backend
from gossip_jax.kernels.gpu.choice import device_for
from gossip_jax.kernels.gpu.device import Device, Policy
from gossip_jax.runtime.context import Runtime
from gossip_jax.runtime.devices import FORM_VARIABLE

EVERY_BATCH = Policy(fewest_lanes=1, price=0)


@contextmanager
def backend_for(engine="cpu", threads=None):
    """The engine is "cpu", "highs", "gpu", or a driver."""
    with Runtime(threads=threads) as runtime, np.errstate(all="ignore"):
        gpu = None
        if engine == "gpu":
            with mock.patch.dict(os.environ, {FORM_VARIABLE: "gpu"}):
                gpu = device_for("gpu", runtime)
        elif not isinstance(engine, str):
            gpu = Device(lambda: engine, EVERY_BATCH, runtime)
        yield Backend(runtime, gpu, only_highs=engine == "highs")
