"""From gaps over shrinking boxes to an order of convergence, and whether to believe it."""

from dataclasses import dataclass, field

import numpy as np

_CLEAR = 30.0  # a gap counts once it is this many times its numerical error
_EXACT = 1e4  # the largest error under which a scheme may be called exact, in units of the usual one
_STEEPEST = 4  # a gap that falls faster than this power of the width has ended
_FEWEST, _MOST = 3, 5  # widths in a fit: enough to see a drift, and only the narrowest
LEAST_ORDER = 0.1  # a gap that falls more slowly does not converge
_DRIFT = 0.15  # how far the slopes between neighbouring widths may differ


@dataclass(frozen=True, eq=False)
class Convergence:
    """`gap <= prefactor * width ** order` on the narrowest boxes that could be measured."""

    label: str
    order: float  # inf if exact; NaN if nothing could be fitted
    prefactor: float
    trusted: bool
    message: str
    feasible: bool  # if not, the gaps are in the violation of the constraints and not in the cost
    widths: np.ndarray = field(repr=False)  # decreasing
    gaps: np.ndarray = field(repr=False)  # the largest at each width; zero where lost in the numerical error

    @property
    def exact(self) -> bool:
        return self.order == np.inf

    def __str__(self) -> str:
        return f"{self.label}: {self.message}"


def fit(
    label: str,
    widths: np.ndarray,
    gaps: np.ndarray,
    errors: np.ndarray | float,
    floor: float,
    feasible: bool = True,
) -> Convergence:
    """Fit a power law to gaps (widths, placements), whose errors are `errors` plus the usual `floor`."""
    errors = np.where(np.isfinite(gaps), errors, 0.0) + floor
    worst = np.where(gaps > _CLEAR * errors, gaps, 0.0).max(axis=1)
    hidden = np.where(gaps > _CLEAR * errors, 0.0, np.abs(gaps) + errors).max(axis=1)

    def result(order: float, prefactor: float, trusted: bool, message: str) -> Convergence:
        message += "" if feasible else " (of the violation, since the point is infeasible)"
        message = message if trusted else f"not to be trusted: {message}"
        return Convergence(label, float(order), float(prefactor), trusted, message, feasible, widths, worst)

    if np.isnan(gaps).any() or (gaps < -_CLEAR * errors).any():
        return result(np.nan, np.nan, False, "the true minimum over some box could not be computed")
    if worst[-1] == np.inf:
        return result(np.nan, np.nan, False, "the scheme gives no finite bound on the narrowest boxes")
    measured = np.flatnonzero((worst > hidden) & (worst < np.inf))[-_MOST:]
    # Gaps that sink into the error by degrees can be fitted. Gaps that drop out of sight have ended.
    after = 1 + np.flatnonzero((worst > 0) | (hidden > _EXACT * floor)).max(initial=-1)
    if after <= len(widths) - 2:
        expected = worst[:after] * (widths[after] / widths[:after]) ** _STEEPEST
        if not expected.any() or expected.max() > 2 * _CLEAR * hidden[after]:
            within = f"to within {hidden[after:].max():.1g}"
            return result(np.inf, 0.0, True, f"exact on boxes up to width {widths[after]:.3g}, {within}")
    if len(measured) < _FEWEST:
        return result(np.nan, np.nan, False, "too few gaps exceed the numerical error; try wider boxes")

    x, y = np.log(widths[measured]), np.log(worst[measured])
    order = np.polyfit(x, y, 1)[0]
    slopes = np.diff(y) / np.diff(x)
    prefactor = np.exp((y - order * x).max())
    if np.ptp(slopes) > _DRIFT:
        message = f"the slope varies from {slopes.min():.2f} to {slopes.max():.2f}; try narrower widths"
        return result(order, prefactor, False, message)
    if order < LEAST_ORDER:
        message = f"does not converge; the gap stays near {worst[measured[-1]]:.3g}"
        return result(order, prefactor, True, message)
    return result(order, prefactor, True, f"order {order:.2f} with prefactor {prefactor:.3g}")
