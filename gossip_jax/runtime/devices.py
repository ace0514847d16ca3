"""The devices and cores at hand, and the form of kernel that suits them."""

import functools
import os
import pkgutil
import platform
import sys
from contextlib import ExitStack
from importlib import metadata, util
from typing import Any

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
    import jax

    use_jax()
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


@functools.cache
def _has_plugin() -> bool:
    """JAX finds its accelerators in these places, so without them it need not be imported to ask."""
    package = util.find_spec("jax_plugins")
    inside = package and any(pkgutil.iter_modules(package.submodule_search_locations or []))
    return bool(inside or util.find_spec("libtpu") or metadata.entry_points(group="jax_plugins"))


def _may_have_accelerator() -> bool:
    started = "jax" in sys.modules and (
        bool(_users) or sys.modules["jax"].config.jax_default_device is not None
    )
    return started or "PJRT_NAMES_AND_LIBRARY_PATHS" in os.environ or _has_plugin()


def form_is_forced() -> bool:
    return bool(os.environ.get(FORM_VARIABLE))


def form_is_possible() -> bool:
    """Whether `gpu_form` may hold, as far as can be told without JAX."""
    return os.environ.get(FORM_VARIABLE, "") != "cpu" and (form_is_forced() or _may_have_accelerator())


def gpu_form() -> bool:
    """Whether kernels take the form for accelerators: wide tiles, and no branch that needs the host."""
    forced = os.environ.get(FORM_VARIABLE, "")
    if forced not in ("", "cpu", "gpu"):
        raise OptionError(f"{FORM_VARIABLE} is {forced!r}; it must be 'cpu' or 'gpu'")
    if forced:
        return forced == "gpu"
    return not forked() and _may_have_accelerator() and devices()[0].platform != "cpu"


def devices_of(comm: Communicator) -> list[Any]:
    """This rank's, in the GPU form: the ranks on one machine deal its devices out among themselves."""
    machines = comm.gather(platform.node())
    if forked() or not gpu_form():
        return []
    found, mine = devices(), machines[comm.rank]
    return found[machines[: comm.rank].count(mine) % len(found) :: machines.count(mine)]


def on_device(device: Any) -> ExitStack:
    """JAX's settings for this thread; none if there is no device."""
    stack = ExitStack()
    if device is not None:
        import jax

        stack.enter_context(jax.enable_x64(True))
        stack.enter_context(jax.default_device(device))
    return stack


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
