"""The cores at hand, the device that the environment forces, and the guard against JAX after a fork."""

import os

from gossip_jax.errors import GossipError, OptionError

FORM_VARIABLE = "GOSSIP_JAX_KERNELS"  # "cpu" or "gpu" forces that form of the kernels on any device
FORKED = (
    "this process was forked after JAX had started, so JAX would hang in it; "
    'start workers with multiprocessing.get_context("spawn")'
)
_users: list[int] = []  # the process in which we first used JAX


def use_jax() -> None:
    """Refuse a forked process. Call this before anything that may compile or run JAX code."""
    if _users and _users[0] != os.getpid():
        raise GossipError(FORKED)
    _users[:] = [os.getpid()]


def forced_form() -> str:
    """Return "cpu" or "gpu" if the environment forces that form, and otherwise the empty string."""
    forced = os.environ.get(FORM_VARIABLE, "")
    if forced not in ("", "cpu", "gpu"):
        raise OptionError(f"{FORM_VARIABLE} is {forced!r}; it must be 'cpu' or 'gpu'")
    return forced


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
