"""A primal-dual interior-point method for semidefinite programs with many small blocks. It proves nothing.

It takes the direction of Helmberg et al. (1996), with Mehrotra's corrector. A linear inequality is a block of
order one.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gossip_jax.operations import Interval
from gossip_jax.runtime import Runtime, Work
from gossip_jax.solvers.highs import LinearRows, stacked

_MOST_ITERATIONS = 50
_ACCURACY = 1e-7  # of the scaled equations, and of the relative gap
_REGULARISATION = 1e-7  # which makes Newton's matrix quasi-definite, so that it needs no pivoting
_TO_BOUNDARY = 0.95  # share of the way that a step goes
_THIN = 1e-9  # a scaled row whose sides are this near has no interior, and counts as an equation
_FAR = 1e6  # a bound or a scaled side beyond this is as good as none


def likely_size(reach: np.ndarray) -> np.ndarray:
    """Return the nearest power of two, or 1 for a bound too extreme to say anything of usual values."""
    return 2.0 ** np.round(np.log2(np.where((reach > 1 / _FAR) & (reach < _FAR), reach, 1.0)))


class Blocks(NamedTuple):
    """Symmetric matrices of one order that must be positive semidefinite: `matrix @ x + constant`."""

    matrix: sparse.csr_array  # (blocks * order * order, columns)
    constant: np.ndarray  # (blocks, order, order)

    def change(self, step: np.ndarray) -> np.ndarray:
        return (self.matrix @ step).reshape(self.constant.shape)


class _Point(NamedTuple):
    """An iterate, or a step from one."""

    x: np.ndarray  # (columns,)
    y: np.ndarray  # (equations,)
    slacks: list[np.ndarray]  # (blocks, order, order), for each `Blocks`
    duals: list[np.ndarray]

    @property
    def gap(self) -> float:
        return float(sum(map(np.vdot, self.slacks, self.duals)))

    def moved(self, step: "_Point") -> "_Point":
        """Take as much of the step as keeps the slacks, and the duals, inside their cones."""
        primal = min(map(_longest_step, self.slacks, step.slacks))
        dual = min(map(_longest_step, self.duals, step.duals))
        return _Point(
            self.x + primal * step.x,
            self.y + dual * step.y,
            [now + primal * change for now, change in zip(self.slacks, step.slacks, strict=True)],
            [now + dual * change for now, change in zip(self.duals, step.duals, strict=True)],
        )


def _longest_step(matrices: np.ndarray, change: np.ndarray) -> float:
    if matrices.shape[1] == 1:
        rates = change / matrices
    else:
        root = np.linalg.inv(np.linalg.cholesky(matrices))
        rates = np.linalg.eigvalsh(root @ change @ root.swapaxes(1, 2))
    return _TO_BOUNDARY / max(_TO_BOUNDARY, -rates.min(initial=0.0))


def _hessian(cone: Blocks, inverse: np.ndarray, dual: np.ndarray) -> sparse.csr_array:
    count, order, _ = dual.shape
    kronecker = np.einsum("bik,bjl->bijkl", inverse, dual).reshape(count, order**2, order**2)
    diagonal = sparse.bsr_array((kronecker, np.arange(count), np.arange(count + 1)))
    return cone.matrix.T @ (diagonal.tocsr() @ cone.matrix)


class _Newton:
    """The equations for a step from one point, factorised."""

    def __init__(self, cost: np.ndarray, equations: LinearRows, cones: list[Blocks], point: _Point) -> None:
        from scipy.sparse.linalg import splu  # which is slow to import

        self._cones = cones
        self._point = point
        self._inverses = list(map(np.linalg.inv, point.slacks))
        self._misses = [c.change(point.x) + c.constant - s for c, s in zip(cones, point.slacks, strict=True)]
        self._unmet = equations.lo - equations.matrix @ point.x
        self._unpriced = cost - equations.matrix.T @ point.y - self._gathered(point.duals)
        residuals = self._unmet, self._unpriced, *self._misses
        self.error = max(np.abs(residual).max(initial=0.0) for residual in residuals)
        hessian = sum(map(_hessian, cones, self._inverses, point.duals))
        matrix = sparse.block_array([[hessian, equations.matrix.T], [equations.matrix, None]], format="csc")
        signs = np.repeat([1.0, -1.0], [len(point.x), len(point.y)])
        matrix += sparse.diags_array(_REGULARISATION * signs)
        self._factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        self._matrix = matrix

    def _gathered(self, matrices: list[np.ndarray]) -> np.ndarray:
        parts = zip(self._cones, matrices, strict=True)
        return np.sum([cone.matrix.T @ own.ravel() for cone, own in parts], axis=0)

    def _dual_steps(self, targets: list[np.ndarray], slack_steps: list[np.ndarray]) -> list[np.ndarray]:
        parts = zip(self._inverses, targets, slack_steps, self._point.duals, strict=True)
        steps = [inverse @ (target - change @ dual) - dual for inverse, target, change, dual in parts]
        return [(step + step.swapaxes(1, 2)) / 2 for step in steps]

    def step(self, targets: list[np.ndarray]) -> _Point:
        """Return the step that aims to make each product of a slack and its dual the target."""
        pull = self._gathered(self._dual_steps(targets, self._misses)) - self._unpriced
        side = np.append(pull, self._unmet)
        solution = self._factors.solve(side)
        solution += self._factors.solve(side - self._matrix @ solution)
        x, y = np.split(solution, [len(pull)])
        slacks = [cone.change(x) + miss for cone, miss in zip(self._cones, self._misses, strict=True)]
        return _Point(x, -y, slacks, self._dual_steps(targets, slacks))


def _iterates(cost: np.ndarray, equations: LinearRows, cones: list[Blocks]) -> Iterator[_Point]:
    eyes = [np.eye(cone.constant.shape[1]) + 0 * cone.constant for cone in cones]
    sizes = [1 + np.abs(cone.constant).max(axis=(1, 2), keepdims=True) for cone in cones]
    slacks = list(map(np.multiply, eyes, sizes))
    point = _Point(0 * cost, 0 * equations.lo, slacks, list(map(np.divide, eyes, sizes)))
    order = point.gap
    yield point
    for _ in range(_MOST_ITERATIONS):
        newton = _Newton(cost, equations, cones, point)
        if newton.error < _ACCURACY and point.gap < _ACCURACY * (1 + abs(cost @ point.x)):
            return
        affine = newton.step([0 * eye for eye in eyes])
        level = point.gap / order * min(1.0, point.moved(affine).gap / point.gap) ** 2
        parts = zip(eyes, affine.slacks, affine.duals, strict=True)
        point = point.moved(newton.step([level * eye - slack @ dual for eye, slack, dual in parts]))
        if not point.gap < _FAR * order:  # the program is infeasible or unbounded
            return
        yield point


def _standard_form(rows: LinearRows, box: Interval, unit: np.ndarray) -> tuple[LinearRows, Blocks]:
    """Return the equations and the inequalities, bounds included, scaled and in the columns' units."""
    matrix, lo, hi = stacked([rows, LinearRows(sparse.eye_array(len(unit), format="csr"), *box)])
    matrix = matrix @ sparse.diags_array(unit)
    scale = 1 / np.sqrt(matrix.power(2).sum(axis=1))
    scale[~np.isfinite(scale)] = np.nan  # which drops an empty row
    matrix = sparse.csr_array(sparse.diags_array(scale) @ matrix)
    lo, hi = lo * scale, hi * scale
    equal = hi - lo < _THIN
    floored = ~equal & (lo > -_FAR)
    capped = ~equal & (hi < _FAR)
    signed = sparse.vstack([matrix[floored], -matrix[capped]], format="csr")
    inequalities = Blocks(signed, np.append(-lo[floored], hi[capped])[:, None, None])
    return LinearRows(matrix[equal], lo[equal], lo[equal]), inequalities


def dual_matrices(
    cost: np.ndarray, rows: LinearRows, box: Interval, cones: list[Blocks], runtime: Runtime
) -> list[np.ndarray]:
    """Minimise the cost, and return the cones' multipliers at the last iterate."""
    unit = likely_size(np.maximum(-box.lo, box.hi))
    equations, inequalities = _standard_form(rows, box, unit)
    scaled = [Blocks(cone.matrix @ sparse.diags_array(unit), cone.constant) for cone in cones]
    cost = cost * unit
    duals: list[np.ndarray] = []
    with suppress(np.linalg.LinAlgError, RuntimeError):  # the matrices may become singular
        for point in _iterates(cost / (np.abs(cost).max() or 1.0), equations, [*scaled, inequalities]):
            duals = point.duals[:-1]
            runtime.counters.add(Work.NEWTON_ROUND)
            if runtime.limits.expired():
                break
    return duals
