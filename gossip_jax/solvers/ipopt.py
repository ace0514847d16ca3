"""Ipopt as a local solver for one lifted problem, with derivatives from the operations' records."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from gossip_jax.bounding.tape import Terms
from gossip_jax.solvers.highs_models import LinearRows

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "bound_relax_factor": 0.0,  # or its points lie just outside the bounds
    "tol": 1e-8,
    "constr_viol_tol": 1e-8,
    "max_iter": 150,
    "mu_strategy": "adaptive",
}
_STEP = 1e-7  # of the differences that give second derivatives
_one_at_a_time = threading.Lock()  # MUMPS is not thread-safe


@functools.cache
def installed() -> bool:
    try:
        import cyipopt  # noqa: F401
    except (ImportError, OSError):
        return False
    return True


class _Callbacks:
    """The constraints are the linear rows, then `op(args) - out = 0` for each term."""

    def __init__(
        self, matrix: Any, terms: tuple[Terms, ...], cost: np.ndarray, stop: Callable[[], bool]
    ) -> None:
        self._matrix, self._terms, self._cost, self._stop = scipy.sparse.coo_array(matrix), terms, cost, stop
        starts = matrix.shape[0] + np.cumsum([0, *(len(t.out) for t in terms)])
        self._rows = [start + np.arange(len(t.out)) for start, t in zip(starts, terms, strict=False)]
        self._pairs = [
            (k, i, j) for k, t in enumerate(terms) for i in range(len(t.args)) for j in range(i + 1)
        ]

    def objective(self, x: np.ndarray) -> float:
        return self._cost @ x

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self._cost

    def constraints(self, x: np.ndarray) -> np.ndarray:
        errors = [t.op.value(np, list(x[t.args]), t.param) - x[t.out] for t in self._terms]
        return np.nan_to_num(np.concatenate([np.atleast_1d(self._matrix @ x), *errors]), nan=1e20)

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        rows = [np.tile(r, len(t.args) + 1) for r, t in zip(self._rows, self._terms, strict=True)]
        columns = [np.concatenate([t.args.ravel(), t.out]) for t in self._terms]
        return np.concatenate([self._matrix.row, *rows]), np.concatenate([self._matrix.col, *columns])

    def _slopes(self, t: Terms, operands: np.ndarray) -> np.ndarray:
        slopes = [np.broadcast_to(g, t.out.shape) for g in t.op.gradient(np, list(operands), t.param)]
        return np.clip(np.nan_to_num(slopes), -1e12, 1e12)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        parts = [
            np.concatenate([self._slopes(t, x[t.args]).ravel(), -np.ones(len(t.out))]) for t in self._terms
        ]
        return np.concatenate([self._matrix.data, *parts])

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        ends = np.concatenate([self._terms[k].args[[i, j]] for k, i, j in self._pairs], axis=1)
        return ends.max(axis=0), ends.min(axis=0)

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, objective_factor: float) -> np.ndarray:
        parts = []
        for k, i, j in self._pairs:
            t = self._terms[k]
            here, there = x[t.args], x[t.args]
            there[j] += (step := _STEP * (1e-3 + np.abs(here[j])))
            parts.append(
                multipliers[self._rows[k]] * (self._slopes(t, there)[i] - self._slopes(t, here)[i]) / step
            )
        return np.concatenate(parts)

    def intermediate(self, *progress: Any) -> bool:
        return not self._stop()


def local_minimum(
    rows: LinearRows,
    terms: tuple[Terms, ...],
    lo: np.ndarray,
    hi: np.ndarray,
    cost: np.ndarray,
    start: np.ndarray,
    stop: Callable[[], bool],
) -> np.ndarray:
    """Wherever Ipopt ends, or `start` if it fails; only the checker can say whether that is feasible."""
    import cyipopt

    zeros = np.zeros(sum(len(t.out) for t in terms))
    sides = np.concatenate([rows.lo, zeros]), np.concatenate([rows.hi, zeros])
    with _one_at_a_time:
        try:
            problem = cyipopt.Problem(
                len(lo), len(sides[0]), _Callbacks(rows.matrix, terms, cost, stop), lo, hi, *sides
            )
            for name, value in _OPTIONS.items():
                problem.add_option(name, value)
            x = problem.solve(start)[0]
        except Exception:  # a heuristic that fails has merely found nothing
            return start
    return np.clip(x, lo, hi) if np.isfinite(x).all() else start
