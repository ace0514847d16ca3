"""A group's row coefficients. Most are the same in all scenarios, so their table is never laid out whole."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from gossip_jax.model.formulation import table
from gossip_jax.model.graph import Number


class Numbers(np.lib.mixins.NDArrayOperatorsMixin):
    """Reads as `table(numbers)` does, but holds only the numbers. Indices select rows and columns apart."""

    def __init__(self, numbers: Sequence[Number]) -> None:
        self._numbers = list(numbers)
        self.varying = np.flatnonzero([isinstance(number, np.ndarray) for number in numbers])  # columns
        self.shape = len(numbers[self.varying[0]]) if len(self.varying) else 1, len(numbers)
        shared = self._numbers.copy()
        for k in self.varying:
            shared[k] = 0.0
        self._shared = np.array(shared, dtype=float)
        self._places = np.arange(len(numbers))
        self._varies = np.zeros(len(numbers), bool)
        self._varies[self.varying] = True
        self.size = self.shape[0] * self.shape[1]

    def __len__(self) -> int:
        return self.shape[0]

    def varying_of(self, members: np.ndarray) -> list[np.ndarray]:
        """These rows of each column that varies."""
        return [cast(np.ndarray, self._numbers[k])[members] for k in self.varying]

    def times(self, factors: np.ndarray) -> "Numbers":
        """With each column multiplied by its factor."""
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
        if (varies := self._varies[chosen]).any():
            found = np.repeat(found, len(members), axis=0)
            found[:, varies] = table([cast(np.ndarray, self._numbers[k])[members] for k in chosen[varies]])
        shape = (len(members),) * (isinstance(rows, slice) or np.ndim(rows)) + places.shape
        return np.broadcast_to(found, (len(members), places.size)).reshape(shape)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return table(self._numbers).astype(dtype, copy=False)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return getattr(ufunc, method)(*map(np.asarray, inputs), **options)
