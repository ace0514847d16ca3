"""JAX's devices and the cores at hand, and the form of JAX's kernels that suits them."""

import os
from typing import Any

from gossip_jax.errors import GossipError, OptionError

FORM_VARIABLE = "GOSSIP_JAX_KERNELS"  # "cpu" or "gpu" forces that form of the kernels on any device
FORKED = (
    "this process was forked after JAX had started, so JAX would hang in it; "
    'start workers with multiprocessing.get_context("spawn")'
)
_users: list[int] = []  # the process in which we first used JAX


def forked() -> bool:
    return bool(_users) and _users[0] != os.getpid()


def use_jax() -> None:
    """To be called before anything that may compile or run JAX code."""
    if forked():
        raise GossipError(FORKED)
    _users[:] = [os.getpid()]


def devices() -> list[Any]:
    """Returns the device chosen with `jax.default_device`, or else every local one. A TPU has no float64."""
    import jax

    use_jax()
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    found = jax.local_devices(backend=chosen) if chosen is None or isinstance(chosen, str) else [chosen]
    return jax.local_devices(backend="cpu") if found[0].platform == "tpu" else found


def forced_form() -> str:
    """Returns "cpu" or "gpu" if the environment forces that form, and otherwise the empty string."""
    forced = os.environ.get(FORM_VARIABLE, "")
    if forced not in ("", "cpu", "gpu"):
        raise OptionError(f"{FORM_VARIABLE} is {forced!r}; it must be 'cpu' or 'gpu'")
    return forced


def gpu_form() -> bool:
    """Says whether JAX's kernels take the form for a GPU: wide tiles, and no branch that needs the host."""
    if forced := forced_form():
        return forced == "gpu"
    return not forked() and devices()[0].platform != "cpu"


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
