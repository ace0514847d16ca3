"""One structure's kernels on the devices. They take the batches that fill enough of their lanes."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from gossip_jax.bounding.gpu_form import Abreast
from gossip_jax.bounding.lanes import joined, lanes
from gossip_jax.bounding.lp import simplex
from gossip_jax.bounding.structure import Structure
from gossip_jax.runtime.budget import Budget
from gossip_jax.runtime.devices import form_is_forced
from gossip_jax.spatial.device.compiling import Form, Plan, shelf_of
from gossip_jax.spatial.device.cuts import Cutting
from gossip_jax.spatial.system import System

T = TypeVar("T")

_DENSEST = 700  # columns up to which a dense inverse is affordable
_ABREAST, _ABREAST_ON_A_CPU = 4096, 128  # lanes
_FEWEST = 0.25  # share of them; a smaller batch stays with the CPU


class DeviceKernels:
    def __init__(self, structure: Structure, budget: Budget, insist: bool) -> None:
        """To `insist` is to compile at once, and to take every batch."""
        self._budget, self._shelf, self._at_once = budget, shelf_of(budget), insist or form_is_forced()
        widest = _ABREAST_ON_A_CPU if getattr(budget.device, "platform", "") == "cpu" else _ABREAST
        self.width = min(widest, 1 + 2**27 // structure.columns**2)
        self._fewest = 1 if insist else max(1, int(_FEWEST * self.width))
        fits = structure.columns <= _DENSEST and sum(structure.relaxed.shape) <= simplex.MOST_CONSTRAINTS
        self._forms = {name: Abreast(name, structure, self.width) for name in ("propagate", "lp") if fits}

    def takes(self, name: str, count: float = np.inf) -> bool:
        return count >= self._fewest and name in self._forms and bool(self._shelf.kernels(self._forms[name]))

    def plans(self, count: int, passes: dict[str, float]) -> list[Plan]:
        """For batches of `count` lanes, which take each step so many times."""
        forms = self._forms.items() if count >= self._fewest else []
        return [(form, int(count * passes[name]), self._at_once) for name, form in forms if passes[name]]

    def prepare(self, plans: list[Plan]) -> None:
        """Compile, side by side, whatever some structures' plans make worthwhile."""
        self._shelf.prepare(self._budget, plans)

    def charge(self, passes: dict[str, float], count: int) -> None:
        """For a batch that is about to run."""
        for form, coming, _ in self.plans(count, passes):
            self._shelf.charge(form, coming)

    def cutting(self, system: System) -> Cutting:
        return Cutting(system, self.width)

    def plan(self, form: Form, count: int, passes: float = 1) -> list[Plan]:
        """For a further kernel, if it is to take batches of `count` lanes."""
        fits = count >= self._fewest and self._forms and self.width >= 2
        return [(form, int(count * passes), self._at_once)] if fits else []

    def compiled(self, form: Form, count: int) -> dict[Any, Callable] | None:
        """A further kernel, by device, if it is to take the `count` lanes that are coming."""
        if not (plans := self.plan(form, count)):
            return None
        self.prepare(plans)
        self._shelf.charge(form, count)
        return self._shelf.kernels(form)

    def each(self, function: Callable[[np.ndarray], T], parts: list[np.ndarray]) -> list[T] | None:
        """`Budget.map`, for calls of a kernel; None if the device fails."""
        try:
            return self._budget.map(function, parts, brief=True)  # since no call can be cut short anyway
        except jax.errors.JaxRuntimeError as error:
            self._fail(error)
            return None

    def _fail(self, error: Exception) -> None:
        self._shelf.fail(f"the device reported {error}")

    def step(self, name: str, count: int, *arguments: Any) -> Any:
        """None if it does not take these lanes, or fails."""
        if self.takes(name, count) and (kernels := self._shelf.kernels(self._forms[name])):
            parts = np.split(np.arange(count), range(self.width, count, self.width))
            try:
                return joined([self._call(kernels[self._budget.device], arguments, p) for p in parts], -1)
            except jax.errors.JaxRuntimeError as error:
                self._fail(error)
        return None

    def _call(self, kernel: Callable[..., Any], arguments: tuple, part: np.ndarray) -> Any:
        """The idle lanes repeat the others."""
        whole = len(part) == self.width == jax.tree.leaves(arguments)[0].shape[-1]
        clock, padded = (
            self._budget.kernel_clock,
            arguments if whole else lanes(arguments, np.resize(part, self.width)),
        )
        clock.count(len(part), self.width)
        with clock:
            found = jax.device_get(kernel(*padded))
        return jax.tree.map(lambda table: table[..., : len(part)].copy(), found)
