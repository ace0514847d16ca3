"""Getting the CPU's kernels ready, or doing without them."""

import contextlib
import threading
import warnings
from weakref import WeakSet

from gossip_jax.bounding.cpu.rules import key_of, rules
from gossip_jax.bounding.cpu.shape import Shape
from gossip_jax.bounding.structure import Structure
from gossip_jax.jit import kernel, machine
from gossip_jax.runtime.budget import Budget

_SECONDS_NEEDED = 1  # with less time left, nothing is compiled
_failed: WeakSet[Budget] = WeakSet()


def start_loading(budget: Budget) -> None:
    """On a thread of its own, while the solve is being set up. Any error comes again where it is needed."""

    def work() -> None:
        with contextlib.suppress(Exception):
            for module in kernel.modules():
                if not budget.expired():
                    kernel.load(module)

    if not all(map(machine.is_loaded, kernel.modules())):
        threading.Thread(target=work, name="gossip-jax compiler").start()


def shape_of(structure: Structure, budget: Budget, insist: bool) -> Shape | None:
    """None if the kernels cannot be compiled, or if there is no time for that and it does not `insist`."""
    groups = [(t.op, len(t.param)) for t in structure.terms + structure.hulls]
    if not all(map(machine.is_loaded, [*kernel.modules(), *(key_of(*group) for group in groups)])):
        if budget in _failed or not (insist or budget.seconds_left > _SECONDS_NEEDED):
            return None
        try:
            with budget.phase("compilation"):
                for module in kernel.modules():
                    kernel.load(module)
                for group in groups:
                    if budget.expired():
                        return None
                    rules(*group)
        except (ImportError, OSError, RuntimeError) as error:
            _failed.add(budget)
            reason = f"compilation failed with {type(error).__name__}: {error}"
            warnings.warn(
                f"the solve goes on more slowly, without compiled kernels: {reason}", RuntimeWarning, 2
            )
            return None
    return Shape(structure)
