"""The bundle method's master LP, by an interior-point method that works scenario by scenario.

    maximise    sum_h w_h theta_h
    subject to  theta_h <= error_hk + slope_hk . u_h,   -1 <= u_h <= 1,   sum_h w_h u_h = 0 if balanced

Only the last rows join the scenarios, so a Newton step is a batch of small dense systems and one Schur
complement: its work is linear in the scenarios, which a simplex method's is not. Every iterate is feasible,
and the limit is the centre of the optimal face, so a coordinate that gains nothing does not move.
No bound rests on this solution; it only says where to look next.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_MAX_ITERATIONS = 60  # a guard against a stall; the best point so far is returned
_ABSOLUTE_GAP = 1e-10  # the data are scaled to order 1
_REGULARISATION = 1e-13  # of each diagonal entry; the Newton matrices become singular on a degenerate face
_TO_BOUNDARY = 0.995  # the share of the longest step that is taken, so that iterates stay inside
_EXHAUSTED = 0.01  # under this share of the wanted gap, complementarity leaves only rounding to gain


class MasterLp(NamedTuple):
    weights: np.ndarray  # (scenarios,), positive, summing to 1
    error: np.ndarray  # (scenarios, cuts), each row's least being 0
    slope: np.ndarray  # (scenarios, cuts, dimension)
    balanced: bool


class _Point(NamedTuple):
    """An iterate or a direction. Rows are the cuts, then u <= 1, then -1 <= u."""

    u: np.ndarray  # (scenarios, dimension)
    slack: np.ndarray  # (scenarios, rows)
    dual: np.ndarray  # (scenarios, rows)
    price: np.ndarray  # (dimension,): the dual of the balance


def solve_master(master: MasterLp, shortfall: float, deadline: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the best u found and the cuts' shares (scenarios, cuts), which sum to 1 in each scenario.

    The optimum is at most `1 + shortfall` times the value at u, unless time or precision ran out.
    """
    point = _start(master)
    u, low = point.u, 0.0
    shares, high = _shares(master, point), np.inf
    for _ in range(_MAX_ITERATIONS):
        try:
            with np.errstate(all="ignore"):
                point = _mehrotra_step(master, point)
                primal, dual = _objectives(master, point)
        except np.linalg.LinAlgError:
            break
        if primal > low:
            u, low = point.u, primal
        if dual < high:
            shares, high = _shares(master, point), dual
        wanted = shortfall * low + _ABSOLUTE_GAP
        exhausted = not _complementarity(master, point.slack, point.dual) > _EXHAUSTED * wanted  # or NaN
        if high - low <= wanted or exhausted or time.perf_counter() >= deadline:
            break
    return u, shares


def _start(master: MasterLp) -> _Point:
    scenarios, _, n = master.slope.shape
    slack = master.error + 1
    share = 1 / slack / (1 / slack).sum(axis=1, keepdims=True)
    mean = np.vecmat(share, master.slope)
    price = master.weights @ mean if master.balanced else np.zeros(n)
    margin = (share * slack).mean(axis=1, keepdims=True)
    dual = np.hstack([share, np.maximum(mean - price, 0) + margin, np.maximum(price - mean, 0) + margin])
    return _Point(np.zeros((scenarios, n)), np.hstack([slack, np.ones((scenarios, 2 * n))]), dual, price)


def _shares(master: MasterLp, point: _Point) -> np.ndarray:
    share = point.dual[:, : master.error.shape[1]]
    return share / share.sum(axis=1, keepdims=True)


def _objectives(master: MasterLp, point: _Point) -> tuple[float, float]:
    """Return a value that the point attains and one that no point exceeds."""
    share = _shares(master, point)
    primal = (master.error + np.matvec(master.slope, point.u)).min(axis=1)
    dual = np.vecdot(share, master.error) + abs(np.vecmat(share, master.slope) - point.price).sum(axis=1)
    return master.weights @ primal, master.weights @ dual


def _complementarity(master: MasterLp, slack: np.ndarray, dual: np.ndarray) -> float:
    return master.weights @ np.vecdot(slack, dual)


def _mehrotra_step(master: MasterLp, point: _Point) -> _Point:
    newton = _newton_solver(master, point)
    products = point.slack * point.dual
    predictor = newton(-products)
    reached = _advance(point, predictor)
    gap = _complementarity(master, point.slack, point.dual)
    centring = (_complementarity(master, reached.slack, reached.dual) / gap) ** 2
    target = centring * gap / products.shape[1]
    return _advance(point, newton(target - products - predictor.slack * predictor.dual))


def _advance(point: _Point, direction: _Point) -> _Point:
    primal = _TO_BOUNDARY / max(-(direction.slack / point.slack).min(), _TO_BOUNDARY)
    dual = _TO_BOUNDARY / max(-(direction.dual / point.dual).min(), _TO_BOUNDARY)
    lengths = (primal, primal, dual, dual)
    return _Point(*(x + t * dx for x, t, dx in zip(point, lengths, direction, strict=True)))


def _newton_solver(master: MasterLp, point: _Point) -> Callable[[np.ndarray], _Point]:
    """Factorise once; the result maps a wanted change in slack * dual to the direction that makes it."""
    _, cuts, n = master.slope.shape
    cut, upper, lower = slice(cuts), slice(cuts, cuts + n), slice(cuts + n, None)
    scaling = point.dual / point.slack
    total = scaling[:, cut].sum(axis=1, keepdims=True)
    # Measuring the slopes from their mean, weighted by `scaling`, eliminates theta.
    mean = np.vecmat(scaling[:, cut] / total, master.slope)
    centred = master.slope - mean[:, None]
    hessian = (centred * scaling[:, cut, None]).mT @ centred
    diagonal = np.einsum("hii->hi", hessian)
    diagonal += _REGULARISATION * diagonal + scaling[:, upper] + scaling[:, lower]
    inverse = np.linalg.inv(hessian)
    schur = np.tensordot(master.weights, inverse, 1)
    missing_share = 1 - point.dual[:, cut].sum(axis=1, keepdims=True)

    def direction(change: np.ndarray) -> _Point:
        shift = change / point.slack
        aim = point.dual + shift
        rhs = np.vecmat(aim[:, cut], centred) + mean - aim[:, upper] + aim[:, lower] - point.price
        du = np.matvec(inverse, rhs)
        dprice = np.zeros(n)
        if master.balanced:
            dprice = np.linalg.solve(schur, master.weights @ du)
            du -= inverse @ dprice
            du -= master.weights @ du
        rise = (missing_share - shift[:, cut].sum(axis=1, keepdims=True)) / total
        dslack = np.hstack([np.matvec(centred, du) - rise, -du, du])
        return _Point(du, dslack, shift - scaling * dslack, dprice)

    return direction
