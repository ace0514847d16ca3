"""Getting the CPU's kernels ready, or doing without them."""

import contextlib
import threading

from gossip_jax.bounding.cpu.rules import key_of, rules
from gossip_jax.bounding.cpu.shape import Shape
from gossip_jax.bounding.structure import Structure
from gossip_jax.jit import kernel, machine
from gossip_jax.jit.readiness import compiled
from gossip_jax.runtime.budget import Budget

_SECONDS_NEEDED = 1  # with less time left, nothing is compiled


def _needed() -> list[str]:
    """The files with the loops over lanes. Other kernels are compiled once they have enough work."""
    return [module for module in kernel.modules() if module.split(".")[-2:-1] == ["cpu"]]


def start_loading(budget: Budget) -> None:
    """On a thread of its own, while the solve is being set up. Any error comes again where it is needed."""

    def work() -> None:
        with contextlib.suppress(Exception):
            for module in _needed():
                if not budget.expired():
                    kernel.load(module)

    if not all(map(machine.is_loaded, _needed())):
        threading.Thread(target=work, name="gossip-jax compiler").start()


def shape_of(structure: Structure, budget: Budget, insist: bool) -> Shape | None:
    """None if the kernels cannot be compiled, or if there is no time for that and it does not `insist`."""
    groups = [(t.op, len(t.param)) for t in structure.terms + structure.hulls]
    keys = [*_needed(), *(key_of(*group) for group in groups)]

    def load() -> None:
        for module in _needed():
            kernel.load(module)
        for group in groups:
            if not budget.expired():
                rules(*group)

    if not all(map(machine.is_loaded, keys)) and (insist or budget.seconds_left > _SECONDS_NEEDED):
        compiled(budget, load)
    return Shape(structure) if all(map(machine.is_loaded, keys)) else None
