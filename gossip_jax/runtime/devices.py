"""The devices and cores at hand, and the form of kernel that suits them."""

import os
import platform
from typing import Any

import jax

from gossip_jax.errors import GossipError, OptionError
from gossip_jax.runtime.communicator import Communicator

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
    """The device chosen with `jax.default_device`, or else every local one."""
    use_jax()
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def gpu_form() -> bool:
    """Whether kernels take the form for accelerators: wide tiles, and no branch that needs the host."""
    forced = os.environ.get(FORM_VARIABLE, "")
    if forced not in ("", "cpu", "gpu"):
        raise OptionError(f"{FORM_VARIABLE} is {forced!r}; it must be 'cpu' or 'gpu'")
    return forced == "gpu" if forced else not forked() and devices()[0].platform != "cpu"


def devices_of(comm: Communicator) -> list[Any]:
    """Where this rank's kernels run: the ranks on one machine deal its devices out among themselves."""
    machines = comm.gather(platform.node())
    if forked():
        return []
    found, mine = devices(), machines[comm.rank]
    own = found[machines[: comm.rank].count(mine) % len(found) :: machines.count(mine)]
    return own if gpu_form() else own[:1]  # the CPU form is shared out over threads


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
