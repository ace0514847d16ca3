"""Budgets that send every batch to one engine. "gpu" is the machine's, or else the emulator."""

import os
from contextlib import closing, contextmanager
from unittest import mock

import numpy as np

from gossip_jax.gpu.choice import device_for
from gossip_jax.gpu.device import Device, Policy
from gossip_jax.runtime.budget import Budget
from gossip_jax.runtime.devices import FORM_VARIABLE

EVERY_BATCH = Policy(fewest_lanes=1, price=0)


@contextmanager
def budget_for(engine, **limits):
    """The engine is "cpu", "highs", "gpu", or a driver."""
    with closing(Budget(**limits)) as budget, np.errstate(all="ignore"):
        budget.only_highs = engine == "highs"
        if engine == "gpu":
            with mock.patch.dict(os.environ, {FORM_VARIABLE: "gpu"}):
                budget.gpu = device_for("gpu", budget)
        elif not isinstance(engine, str):
            budget.gpu = Device(lambda: engine, EVERY_BATCH, budget)
        yield budget
