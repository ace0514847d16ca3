"""When a solve compiles a kernel, and when it changes over to it.

Work without the right kernel is charged what it loses by that. Once the loss is some share of a compilation,
that starts in the background. At a larger share the solve changes over, waiting if need be. Work is counted,
never timed, so a solve takes the same course whatever the cache holds and however long XLA takes.
"""

import threading
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable
from concurrent.futures import Future, wait
from typing import Any
from weakref import WeakKeyDictionary

from gossip_jax.bounding.forms import Form
from gossip_jax.bounding.padding import Capacity
from gossip_jax.runtime import compilation
from gossip_jax.runtime.budget import Budget
from gossip_jax.runtime.devices import FORKED

Key = tuple[Hashable, Capacity]

# The two shares, by what is in use until then. An early start would slow the solves that never change over.
_FROM_EAGER, _FROM_LARGER = (0.8, 0.9), (0.9, 1.4)
# The shares at which other kernels are compiled beside an LP's, while the solve waits for that anyway.
_BESIDE = {"propagate": 0.1, "estimate": 0.4}
_ROOMIER = 1.5  # times the size, of a structure in use that a new kernel is made to fit too
_SPARE_COLUMNS = 3  # a kernel with more than this many times the columns is no help
_SECONDS_NEEDED = 3  # with less time left, nothing is compiled
_WAIT = 0.1  # seconds between looks at the limits


def _price(form: Form) -> int:
    """Of a compilation. This and the losses are in microseconds, as roughly measured on one core."""
    groups, hulls = len(form.structure.terms), len(form.structure.hulls)
    prices = {"propagate": 550 + 100 * groups, "estimate": 300 * (groups + hulls), "lp": 1400, "search": 1400}
    return 1000 * prices[form.name]


def _loss(form: Form, used: Capacity | None, lanes: int) -> int:
    """Of one call, made eagerly or with a kernel that is too large."""
    structure, own = form.structure, form.capacity
    if used is not None:
        wider = (used.columns - own.columns) * (form.name == "lp")
        return lanes * (wider + (used.entries - own.entries) // 50)
    if form.name in ("lp", "search"):
        return 600 + lanes * (300 + structure.relaxed.entries // 2)
    if form.name == "propagate":
        return 2000 * (1 + len(structure.terms)) + lanes * (20 + structure.pattern.entries // 5)
    estimators = structure.relaxed.entries - structure.pattern.entries
    return 300 * len(structure.terms + structure.hulls) + lanes * estimators // 25


def _smallest(form: Form, among: Iterable[Key]) -> Capacity | None:
    sizes = [size for family, size in among if family == form.family and size.holds(form.capacity)]
    return min(
        (size for size in sizes if size.columns <= _SPARE_COLUMNS * form.capacity.columns), default=None
    )


class Shelf:
    """The kernels of one solve. Only `charge` and `fail` may be called on a worker thread."""

    def __init__(self) -> None:
        self.ready: dict[Key, dict[Any, Any]] = {}  # a kernel for each device
        self.failed = False
        self._wanted: dict[Key, Form] = {}
        self._eager: dict[Key, Form] = {}  # the forms that have run without a kernel
        self._started: dict[Key, list[Future]] = {}
        self._losses: Counter[Hashable] = Counter()
        self._lock = threading.Lock()

    def serving(self, form: Form) -> Capacity | None:
        return None if self.failed else _smallest(form, self.ready)

    def charge(self, form: Form, used: Capacity | None, lanes: int) -> None:
        with self._lock:
            self._losses[form.family, form.capacity, used] += _loss(form, used, lanes)
            if used is None:
                self._eager.setdefault((form.family, form.capacity), form)

    def fail(self, reason: object) -> None:
        if not self.failed:
            self.failed = True
            warnings.warn(
                f"the solve goes on more slowly, without compiled kernels: {reason}", RuntimeWarning, 2
            )

    def prepare(self, budget: Budget, plans: list[tuple[Form, int, bool]]) -> None:
        """Each plan is a form, the lanes that are coming, and whether it must be compiled at once."""
        plans = sorted(plans, key=lambda plan: plan[0].capacity, reverse=True)  # the largest may serve all
        due = [key for plan in plans if not self.failed and (key := self._due(budget, *plan))]
        if any(self._wanted[key].name == "lp" for key in due):
            coming = {(form.family, form.capacity): lanes for form, lanes, _ in plans}
            others = self._eager | {(form.family, form.capacity): form for form, _, _ in plans}
            for own in sorted(others, key=lambda own: (own[1], repr(own[0])), reverse=True):
                if (form := others[own]).name in _BESIDE and not self.serving(form):
                    key = self._due(budget, form, coming.get(own, 0), False, (_BESIDE[form.name],) * 2)
                    due += [key] if key else []
        if due:
            with budget.phase("compilation"):
                for key in due:
                    self._fetch(budget, key)

    def _due(
        self, budget: Budget, form: Form, lanes: int, forced: bool, shares: tuple[float, float] = _FROM_EAGER
    ) -> Key | None:
        used = self.serving(form)
        if used == form.capacity or not (forced or budget.seconds_left > _SECONDS_NEEDED):
            return None
        loss = self._losses[form.family, form.capacity, used] + (0 if used else _loss(form, None, lanes))
        start, change = _FROM_LARGER if used else (0, 0) if forced else shares
        if loss < start * _price(form):
            return None
        builder = form if used else self._roomiest(form)
        key = form.family, (None if used else _smallest(form, self._wanted)) or builder.capacity
        builder, due = self._wanted.setdefault(key, builder), loss >= change * _price(form)
        if key not in self._started and (due or budget.threads > 1):
            if not budget.devices:
                self.fail(FORKED)
                return None
            self._started[key] = [
                compilation.started(key, where, builder.compile) for where in budget.devices
            ]
        return key if due else None

    def _roomiest(self, form: Form) -> Form:
        most = Capacity(*(int(_ROOMIER * size) for size in form.capacity))
        fitting = [
            other
            for (family, size), other in self._eager.items()
            if family == form.family and size.holds(form.capacity) and most.holds(size)
        ]
        return max([form, *fitting], key=lambda other: other.capacity)

    def _fetch(self, budget: Budget, key: Key) -> None:
        futures = self._started[key]
        while wait(futures, _WAIT).not_done:
            if budget.expired():
                return
            budget.on_wait()
        if error := next(filter(None, map(Future.exception, futures)), None):
            self.fail(f"compilation failed with {type(error).__name__}: {error}")
        else:
            self.ready[key] = dict(zip(budget.devices, map(Future.result, futures), strict=True))


_shelves: WeakKeyDictionary[Budget, Shelf] = WeakKeyDictionary()


def shelf_of(budget: Budget) -> Shelf:
    return _shelves.setdefault(budget, Shelf())
