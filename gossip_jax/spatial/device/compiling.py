"""When a solve compiles a kernel for its devices, and when it changes over to it.

Work that the CPU does meanwhile is charged as a loss. Once the loss is some share of a compilation,
that starts in the background. At a larger share the solve changes over, waiting if need be. Work is counted,
never timed, so a solve takes the same course whatever the cache holds and however long XLA takes.
"""

import warnings
from collections import Counter
from collections.abc import Hashable
from concurrent.futures import Future, wait
from typing import Any, Protocol
from weakref import WeakKeyDictionary

from gossip_jax.bounding.structure import Structure
from gossip_jax.runtime import compilation
from gossip_jax.runtime.budget import Budget
from gossip_jax.runtime.devices import FORKED

_SHARES = 0.8, 0.9  # an early start would slow the solves that never change over
_BESIDE = 0.1, 0.1  # for propagation, while the solve waits for an LP's kernel anyway
_SECONDS_NEEDED = 3  # with less time left, nothing is compiled
_WAIT = 0.1  # seconds between looks at the limits


class Form(Protocol):
    """A step on one structure, as something that can be compiled."""

    name: str  # "propagate", "lp", "cuts" or "search"
    structure: Structure
    key: Hashable

    def compile(self) -> Any: ...


Plan = tuple[Form, int, bool]  # with the lanes that are coming, and whether it must be compiled at once


def _price(form: Form) -> float:
    """Of a compilation. This and the losses are rough estimates, in microseconds of one core."""
    return (
        1e6
        * {"propagate": 1, "lp": 3, "cuts": 4, "search": 5}[form.name]
        * (1 + len(form.structure.terms) / 4)
    )


def _loss(form: Form, lanes: int) -> int:
    """What the CPU's kernels take."""
    pattern = form.structure.pattern if form.name == "propagate" else form.structure.relaxed
    return lanes * pattern.entries // 50


class Shelf:
    """The kernels of one solve. Only `kernels` and `fail` may be called on a worker thread."""

    def __init__(self) -> None:
        self._ready: dict[Hashable, dict[Any, Any]] = {}
        self._failed = False
        self._pending: dict[Hashable, Form] = {}  # the forms that the CPU has stood in for
        self._started: dict[Hashable, list[Future]] = {}
        self._losses: Counter[Hashable] = Counter()

    def kernels(self, form: Form) -> dict[Any, Any] | None:
        """By device."""
        return None if self._failed else self._ready.get(form.key)

    def charge(self, form: Form, lanes: int) -> None:
        self._losses[form.key] += _loss(form, lanes)
        self._pending.setdefault(form.key, form)

    def fail(self, reason: object) -> None:
        if not self._failed:
            self._failed = True
            warnings.warn(f"the solve goes on without the device's kernels: {reason}", RuntimeWarning, 2)

    def prepare(self, budget: Budget, plans: list[Plan]) -> None:
        """Compile, side by side, whatever the plans make worthwhile."""
        due = [plan[0] for plan in plans if self._due(budget, *plan)]
        if any(form.name == "lp" for form in due):
            coming = {form.key: lanes for form, lanes, _ in plans}
            others = self._pending | {form.key: form for form, _, _ in plans}
            for form in (others[key] for key in sorted(others, key=repr)):
                if form.name == "propagate" and self._due(
                    budget, form, coming.get(form.key, 0), False, _BESIDE
                ):
                    due.append(form)
        if due:
            with budget.compiling():
                for form in due:
                    self._fetch(budget, form.key)

    def _due(
        self, budget: Budget, form: Form, lanes: int, forced: bool, shares: tuple[float, float] = _SHARES
    ) -> bool:
        if self._failed or form.key in self._ready or not (forced or budget.seconds_left > _SECONDS_NEEDED):
            return False
        loss = self._losses[form.key] + _loss(form, lanes)
        start, due = (forced or loss >= share * _price(form) for share in shares)
        if form.key not in self._started and (due or (start and budget.threads > 1)):
            if not budget.devices:
                self.fail(FORKED)
                return False
            self._started[form.key] = [compilation.started(form.key, d, form.compile) for d in budget.devices]
        return due

    def _fetch(self, budget: Budget, key: Hashable) -> None:
        futures = self._started[key]
        while wait(futures, _WAIT).not_done:
            if budget.expired():
                return
            budget.on_wait()
        if error := next(filter(None, map(Future.exception, futures)), None):
            self.fail(f"compilation failed with {type(error).__name__}: {error}")
        else:
            self._ready[key] = dict(zip(budget.devices, map(Future.result, futures), strict=True))


_shelves: WeakKeyDictionary[Budget, Shelf] = WeakKeyDictionary()


def shelf_of(budget: Budget) -> Shelf:
    return _shelves.setdefault(budget, Shelf())
