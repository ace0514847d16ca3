"""One structure's kernels on the devices: the steps run eagerly at first, and compiled once that pays."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from gossip_jax.bounding.gpu_form import Abreast
from gossip_jax.bounding.lanes import joined, lanes
from gossip_jax.bounding.lp import simplex
from gossip_jax.bounding.structure import Structure
from gossip_jax.runtime.budget import Budget
from gossip_jax.runtime.options import LpEngine
from gossip_jax.spatial.device.compiling import Form, Plan, shelf_of

T = TypeVar("T")

_DENSEST = 700  # columns up to which the dense inverse beats HiGHS's sparse factors
_ABREAST, _ABREAST_ON_A_CPU = 4096, 128  # lanes


class DeviceKernels:
    def __init__(self, structure: Structure, budget: Budget, engine: LpEngine) -> None:
        self._budget, self._shelf, self._forced = budget, shelf_of(budget), engine == "jax"
        widest = _ABREAST_ON_A_CPU if getattr(budget.device, "platform", "") == "cpu" else _ABREAST
        self._lanes = min(widest, 1 + 2**27 // structure.columns**2)
        by_highs = engine == "highs" or sum(structure.relaxed.shape) > simplex.MOST_CONSTRAINTS
        names = [] if structure.columns > _DENSEST else ["propagate"] if by_highs else ["propagate", "lp"]
        self._forms = {name: Abreast(name, structure, self._lanes) for name in names}

    @property
    def width(self) -> int:
        """The lanes in which LPs are solved in lock step; 0 if they never will be."""
        return self._lanes if "lp" in self._forms else 0

    @property
    def solves(self) -> bool:
        return "lp" in self._forms and self._shelf.kernels(self._forms["lp"]) is not None

    def plans(self, coming: dict[str, int]) -> list[Plan]:
        """`coming` has the lanes of each step."""
        return [(form, coming[name], self._forced) for name, form in self._forms.items() if coming[name]]

    def expect(self, coming: dict[str, int], others: list[Plan] | None = None) -> None:
        self._shelf.prepare(self._budget, self.plans(coming) + (others or []))

    def compiled(self, form: Form, count: int) -> dict[Any, Callable] | None:
        """A further kernel, by device, once the `count` lanes that are coming make it worth compiling."""
        self._shelf.prepare(self._budget, [(form, count, self._forced)])
        self._shelf.charge(form, count)
        return self._shelf.kernels(form)

    def fail(self, error: Exception) -> None:
        self._shelf.fail(f"the device reported {error}")

    def step(self, name: str, count: int, eager: Callable[..., T], *arguments: Any) -> T:
        """A step on `count` lanes, by its kernel if it has one."""
        if (form := self._forms.get(name)) and count:
            self._shelf.charge(form, count)
            try:
                if kernels := self._shelf.kernels(form):
                    parts = np.split(np.arange(count), range(self._lanes, count, self._lanes))
                    return joined([self._call(kernels[self._budget.device], arguments, p) for p in parts], -1)
            except jax.errors.JaxRuntimeError as error:
                self.fail(error)
        return eager(*arguments)

    def _call(self, kernel: Callable[..., Any], arguments: tuple, part: np.ndarray) -> Any:
        """The idle lanes repeat the others."""
        clock, padded = self._budget.kernel_clock, lanes(arguments, np.resize(part, self._lanes))
        clock.count(len(part), self._lanes)
        with clock.running():
            found = jax.device_get(kernel(*padded))
        return jax.tree.map(lambda table: table[..., : len(part)].copy(), found)
