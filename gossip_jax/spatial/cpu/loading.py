"""Getting the CPU's kernels ready, or doing without them."""

from gossip_jax.bounding.cpu.rules import key_of, rules
from gossip_jax.bounding.cpu.shape import Shape
from gossip_jax.bounding.structure import Structure
from gossip_jax.jit import kernel, machine
from gossip_jax.jit.readiness import compiled, start_compiling
from gossip_jax.runtime.budget import Budget

_SECONDS_NEEDED = 1  # with less time left, nothing is compiled


def _needed() -> list[str]:
    """The files with the loops over lanes. Other kernels are compiled once they have enough work."""
    return [module for module in kernel.modules() if module.split(".")[-2:-1] == ["cpu"]]


def start_loading(budget: Budget) -> None:
    """While the solve is being set up."""
    start_compiling(_needed(), budget)


def shape_of(structure: Structure, budget: Budget, insist: bool) -> Shape | None:
    """None if the kernels cannot be compiled, or if there is no time for that and it does not `insist`."""
    groups = [(t.op, len(t.param)) for t in structure.terms + structure.hulls]
    keys = [*_needed(), *(key_of(*group) for group in groups)]

    def load_rules() -> None:
        for group in groups:
            if not budget.expired():
                rules(*group)

    if not all(map(machine.is_loaded, keys)) and (insist or budget.seconds_left > _SECONDS_NEEDED):
        compiled(budget, _needed(), load_rules)
    return Shape(structure) if all(map(machine.is_loaded, keys)) else None
