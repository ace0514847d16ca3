"""One program in the form that Ipopt and Uno ask for: vectors, and sparse matrices with no place twice."""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler.entry_points import bound
from gossip_jax.nlp.functions import CompiledEquations, choose_lane, evaluate
from gossip_jax.nlp.program import finite
from gossip_jax.nlp.smooth_form import SmoothForm

_UNDEFINED = 1e20  # a value that no line search accepts


class LastIterate(NamedTuple):
    x: np.ndarray  # (free columns,)
    y: np.ndarray  # (constraints,): the Lagrangian is the objective less `y @ constraints`
    converged: bool
    iterations: int


class _Places:
    def __init__(self, row: np.ndarray, col: np.ndarray, width: int) -> None:
        places, self._place = np.unique(row * width + col, return_inverse=True)
        self.row, self.col = np.divmod(places, width)

    def summed(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._place, values, len(self.row))


class Callbacks:
    """The functions that the interior-point method evaluates, for a program of one lane."""

    def __init__(self, form: SmoothForm) -> None:
        self.lo, self.hi = form.lo[:, 0], form.hi[:, 0]
        self.side_lo, self.side_hi = form.side_lo[:, 0], form.side_hi[:, 0]
        self._f = f = CompiledEquations(form)
        bound(choose_lane, f, 0)()
        self._priced = f.jacobian_row == f.m
        self.slopes = _Places(f.jacobian_row[~self._priced], f.jacobian_col[~self._priced], f.n)
        self.curvatures = _Places(f.hessian_row, f.hessian_col, f.n)

    def _evaluate(self, x: np.ndarray) -> np.ndarray:
        x = np.array(x, float)
        values = np.empty(self._f.m + 1)
        bound(evaluate, self._f, x, values)()
        return np.where(np.isfinite(values), values, _UNDEFINED)

    def _first_derivatives(self, x: np.ndarray) -> np.ndarray:
        self._evaluate(x)
        return self._f.coefficients[0, self._f.jacobian_entry] * self._f.slopes[self._f.jacobian_slope]

    def objective(self, x: np.ndarray) -> float:
        return float(self._evaluate(x)[-1])

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self._evaluate(x)[:-1]

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return np.bincount(self._f.jacobian_col, self._first_derivatives(x) * self._priced, len(x))

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self.slopes.summed(self._first_derivatives(x)[~self._priced])

    def hessian(self, x: np.ndarray, y: np.ndarray, weight: float) -> np.ndarray:
        """Return the lower triangle of the Hessian of `weight * objective + y @ constraints`."""
        self._evaluate(x)
        f = self._f
        by_item = np.bincount(f.item, f.coefficients[0] * np.append(y, weight)[f.row], f.item_count)
        return self.curvatures.summed(finite(by_item[f.hessian_item] * f.curvatures[f.hessian_curvature]))
