"""One program in the form that host solvers ask for: vectors, and sparse matrices with no place twice."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gossip_jax.nlp.equations import Equations

_ONLY = np.zeros(1, int)
_UNDEFINED = 1e20  # a miss that no line search accepts


class Ending(NamedTuple):
    x: np.ndarray
    y: np.ndarray  # the Lagrangian is the objective less `y @ constraints`
    converged: bool
    iterations: int


class Places:
    def __init__(self, row: np.ndarray, col: np.ndarray, width: int) -> None:
        places, self._place = np.unique(row.astype(np.int64) * width + col, return_inverse=True)
        self.row, self.col = np.divmod(places, width)

    def summed(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._place, values, len(self.row))


class Callbacks:
    def __init__(self, equations: Equations, stop: Callable[[], bool]) -> None:
        self._equations, self.stop, width = equations, stop, len(equations.columns)
        self.lo, self.hi = equations.lo[:, 0], equations.hi[:, 0]
        self.side_lo, self.side_hi = equations.side_lo[:, 0], equations.side_hi[:, 0]
        self._priced = equations.jacobian_row == len(self.side_lo)
        self.slopes = Places(
            equations.jacobian_row[~self._priced], equations.jacobian_col[~self._priced], width
        )
        self.curvatures = Places(equations.hessian_row, equations.hessian_col, width)
        self._values, self._jacobian = _remembering(equations.values), _remembering(equations.jacobian)

    def objective(self, x: np.ndarray) -> float:
        return float(self._values(x)[-1])

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self._values(x)[:-1]

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return np.bincount(
            self._equations.jacobian_col[self._priced], self._jacobian(x)[self._priced], len(x)
        )

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self.slopes.summed(self._jacobian(x)[~self._priced])

    def hessian(self, x: np.ndarray, y: np.ndarray, weight: float) -> np.ndarray:
        """Of `weight * objective + y @ constraints`."""
        weights = np.append(y, weight)[:, None]
        return self.curvatures.summed(self._equations.hessian(x[:, None], weights, _ONLY)[:, 0])


def _remembering(
    function: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> Callable[[np.ndarray], np.ndarray]:
    """Solvers ask for the objective's part and the constraints' part one after the other."""

    @functools.lru_cache(maxsize=1)
    def at(point: bytes) -> np.ndarray:
        values = function(np.frombuffer(point)[:, None], _ONLY)[:, 0]
        return np.where(np.isfinite(values), values, _UNDEFINED)

    return lambda x: at(x.tobytes())
