"""A group's row coefficients. Most are the same in all scenarios, so their table is never laid out whole."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gossip_jax.model.formulation import shared_part, table
from gossip_jax.model.graph import Number


class Numbers(np.lib.mixins.NDArrayOperatorsMixin):
    """Reads as `table(numbers)` does, but holds only the numbers. Indices select rows and columns apart."""

    def __init__(self, numbers: Sequence[Number]) -> None:
        self._numbers = list(numbers)
        self._shared = shared_part(numbers)
        self._varies = np.array([isinstance(number, np.ndarray) for number in numbers], bool)
        self._places = np.arange(len(numbers))
        self.varying = np.flatnonzero(self._varies)  # the columns that differ by scenario
        self.shape = len(numbers[self.varying[0]]) if len(self.varying) else 1, len(numbers)
        self.size = self.shape[0] * self.shape[1]

    def __len__(self) -> int:
        return self.shape[0]

    def varying_of(self, members: np.ndarray) -> list[np.ndarray]:
        """Return these rows of each column that varies."""
        return [self._numbers[k][members] for k in self.varying]

    def times(self, factors: np.ndarray) -> "Numbers":
        """Multiply each column by its factor."""
        pairs = zip(self._numbers, factors.tolist(), strict=True)
        return Numbers([number if factor == 1 else number * factor for number, factor in pairs])

    def __getitem__(self, index: Any) -> np.ndarray:
        rows, columns = index if isinstance(index, tuple) else (index, slice(None))
        if rows is None or columns is None:
            raise IndexError("an index adds no axis here")
        places = self._places[columns]
        members = np.atleast_1d(rows) if not isinstance(rows, slice) else np.arange(len(self))[rows]
        chosen = places.ravel()
        found = self._shared[None, chosen]
        varies = self._varies[chosen]
        if varies.any():
            found = np.repeat(found, len(members), axis=0)
            found[:, varies] = table([self._numbers[k][members] for k in chosen[varies]])
        shape = (len(members), *places.shape) if isinstance(rows, slice) or np.ndim(rows) else places.shape
        return np.broadcast_to(found, (len(members), places.size)).reshape(shape)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return table(self._numbers).astype(dtype, copy=False)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return getattr(ufunc, method)(*map(np.asarray, inputs), **options)
