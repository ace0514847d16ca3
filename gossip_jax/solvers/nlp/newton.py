"""The Newton step on the barrier problem's first-order conditions."""

from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.sparsity import Segments
from gossip_jax.solvers.nlp.equations import Equations
from gossip_jax.solvers.nlp.iterate import SIGNS, Iterate
from gossip_jax.solvers.nlp.saddle import Saddle

_LEAST_SHIFT, _DUAL_SHIFT = 1e-6, 1e-9  # of the diagonal, so that no pivot vanishes
_MOST_SHIFTS = 14


class Step(NamedTuple):
    v: np.ndarray
    y: np.ndarray
    z_lo: np.ndarray
    z_hi: np.ndarray
    slope: np.ndarray  # (lanes,): of the barrier function along the step
    found: np.ndarray  # (lanes,)


class Newton:
    def __init__(self, equations: Equations) -> None:
        self._equations = e = equations
        n, m = len(e.columns), len(e.side_lo)
        self._by_col = Segments(e.jacobian_col, n)
        self._constraining = k = np.flatnonzero(e.jacobian_row < m)
        row, col = (
            np.append(e.hessian_row, n + e.jacobian_row[k]),
            np.append(e.hessian_col, e.jacobian_col[k]),
        )
        self._saddle = Saddle(row, col, n + m)

    def gradient(self, it: Iterate, jacobian: np.ndarray) -> np.ndarray:
        """Of the objective less `y @ constraints`, in the unknowns."""
        columns = self._by_col.sum(np, jacobian * it.weights[self._equations.jacobian_row])
        return np.vstack([columns, it.y, it.y, -it.y])

    def step(self, it: Iterate, jacobian: np.ndarray, gradient: np.ndarray) -> Step:
        """The slacks, `over` and `under` are condensed into the diagonal."""
        e, n = self._equations, len(it.x)
        below, above = 1 / (it.v - it.lo), 1 / (it.hi - it.v)
        barrier = (it.linear() - it.mu * (below - above)) * it.free
        residual = (barrier + gradient) * it.free
        stiffness, metric = it.z_lo * below + it.z_hi * above, it.unit / it.size**2
        give = it.slacks(it.free) / (it.slacks(stiffness) + _LEAST_SHIFT * it.slacks(metric))
        condensed = np.sum(SIGNS * give * it.slacks(residual), axis=0) - it.misses(it.v, it.values)
        corner = give.sum(axis=0) + _DUAL_SHIFT * it.reach**2 / np.maximum(it.unit, np.abs(it.y) * it.reach)
        hessian = e.hessian(it.x, it.weights, it.lanes) * (it.free[e.hessian_row] & it.free[e.hessian_col])
        entries, right = (
            np.vstack([hessian, jacobian[self._constraining]]),
            np.vstack([-residual[:n], condensed]),
        )

        # The step is one of descent once there are as many negative pivots as constraints.
        solution, found = np.zeros_like(right), np.zeros(len(it.lanes), bool)
        it.shift = np.maximum(it.shift / 5, _LEAST_SHIFT)
        for _ in range(_MOST_SHIFTS):
            k = np.flatnonzero(~found)
            diagonal = np.vstack([stiffness[:n, k] + it.shift[k] * metric[:n, k], -corner[:, k]])
            trial, negative = self._saddle.solve(entries[:, k], diagonal, right[:, k])
            found[k] = negative == len(it.y)
            solution[:, k] = np.where(found[k], trial, 0.0)
            if found.all():
                break
            it.shift *= np.where(found, 1, np.where(it.shift < 1e-3, 100, 10))

        dy = -solution[n:]
        dv = np.vstack([solution[:n] * it.free[:n], *(give * (SIGNS * dy - it.slacks(residual)))])
        dz_lo, dz_hi = (it.mu - it.z_lo * dv) * below - it.z_lo, (it.mu + it.z_hi * dv) * above - it.z_hi
        slope = np.sum(barrier * dv, axis=0) + e.jacobian_rows.sum(np, jacobian * dv[e.jacobian_col])[-1]
        return Step(dv, dy, dz_lo, dz_hi, slope, found)
