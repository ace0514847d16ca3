"""A bounding step on one structure, as something that can be compiled."""

from collections.abc import Callable, Hashable
from typing import Any, Protocol

from gossip_jax.bounding.padding import Capacity
from gossip_jax.bounding.structure import Structure


class Form(Protocol):
    """A kernel of the form's `family` serves it, if the kernel's capacity holds the form's."""

    name: str  # "propagate", "estimate" or "lp"
    structure: Structure
    family: Hashable
    capacity: Capacity

    def compile(self) -> Any:
        """The kernel of this form's own capacity."""

    def bind(self, kernel: Any, capacity: Capacity, run: Callable[..., Any]) -> Callable[..., Any]:
        """A function of NumPy arrays (..., lanes). It calls compiled code through `KernelClock.run`."""
