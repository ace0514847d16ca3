"""All the arithmetic on a batch of boxes in the reduced space, in NumPy or JAX."""

import weakref
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gossip_jax.engine.affine_forms import AffineArithmetic, Forms
from gossip_jax.engine.sweeps import Arrays
from gossip_jax.forest.reduced.branching import Errors, shares
from gossip_jax.forest.reduced.gpu import OnEitherDevice
from gossip_jax.forest.reduced.ordering import Ordering
from gossip_jax.forest.reduced.relaxation import relax, used
from gossip_jax.operations.record import Array
from gossip_jax.operations.rounding import HUGE
from gossip_jax.tolerances import FEASIBILITY, INTEGRALITY

_UNPRICED = 0.2  # weight of the errors that the relaxation puts no price on
_KNOWN: weakref.WeakKeyDictionary[Ordering, "BoxRules"] = weakref.WeakKeyDictionary()


class BoxResults(NamedTuple):
    """Each has its lanes last."""

    bound: Array  # +inf if the box is empty, and -inf if some column has no affine form
    lo: Array  # (the system's columns, lanes): what is left of the box
    hi: Array
    x: Array  # (free columns, lanes): the relaxation's minimiser
    values: Array  # (the system's columns, lanes): at that point, with its integers rounded
    satisfied: Array  # the rows hold there
    blamed: Array  # (free columns, lanes)


class BoxRules:
    def __init__(self, ordering: Ordering, whole: np.ndarray) -> None:
        """`whole` marks the free columns that are integers."""
        self.circuit = ordering.circuit()
        self.run = OnEitherDevice(self._bound, self.circuit)
        self._free = ordering.free
        self._values = replace(ordering).values  # of a copy, or `_KNOWN` would keep its own key alive
        self._columns = ordering.columns
        self._whole = whole[:, None]
        self._errors = Errors(self.circuit, ordering.free)

    @staticmethod
    def of(ordering: Ordering, whole: np.ndarray) -> "BoxRules":
        if ordering not in _KNOWN:
            _KNOWN[ordering] = BoxRules(ordering, whole)
        return _KNOWN[ordering]

    def _bound(self, arrays: Arrays, by_tree: Array, tree: Array, lo: Array, hi: Array) -> BoxResults:
        """Bound boxes (columns, lanes). `by_tree` is from `Ordering.ranges`, and `tree` is each lane's."""
        xp = arrays.xp
        own = np.arange(len(lo))
        ranges = arrays.put(xp.take(by_tree, tree, axis=2), own, xp.stack([lo, -hi], axis=1))
        limits = xp.array(ranges[: self._columns])
        arithmetic = AffineArithmetic(arrays, self.circuit)
        forms = Forms(*(table[: self._columns] for table in arithmetic.sweep(ranges)))
        found = relax(arithmetic, forms, self._free, self._errors.of_free)

        left = xp.where(self._whole[..., None], xp.ceil(found.ranges - INTEGRALITY), found.ranges)
        bound = xp.where((forms.slop <= HUGE).all(axis=0) | (found.bound == np.inf), found.bound, -np.inf)
        bound = xp.where((left[:, 0] > -left[:, 1]).any(axis=0), np.inf, bound)
        x = xp.clip(found.x, left[:, 0], -left[:, 1])
        values = self._values(arrays, ranges, xp.where(self._whole, x.round(), x))
        miss = xp.maximum(limits[:, 0] - values, limits[:, 1] + values)
        violated = ~(miss <= FEASIBILITY * (1 + xp.abs(values)))

        # The errors that matter are the bound's, and less so the objective's and the broken limits'.
        counted = violated | (np.arange(self._columns) == self._columns - 1)[:, None]
        rows = used(xp, counted)
        unpriced = (counted[rows, None] * shares(xp, forms.table[rows][:, self._errors.of_terms])).sum(axis=0)
        prices = shares(xp, found.form[self._errors.of_terms]) + _UNPRICED * shares(xp, unpriced)
        blamed = self._errors.blamed(xp, forms.table, prices)
        box = arrays.put(forms.ranges[own], self._free, left)
        satisfied = ~violated[len(own) : -1].any(axis=0)
        return BoxResults(bound, box[:, 0], -box[:, 1], x, values[own], satisfied, blamed)
