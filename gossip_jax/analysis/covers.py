"""How many boxes cover the hard regions around a minimiser, after Kannan (2018), section 5.3.

A scheme is a pair (order, prefactor). Growth is "linear", with a rate L in the 1-norm, or "quadratic", with a
rate gamma in the 2-norm.
"""

import math
from collections.abc import Sequence
from typing import Any

from gossip_jax.analysis.arguments import number, positive
from gossip_jax.errors import OptionError
from gossip_jax.model.validation import checked_count

POWERS = {"linear": 1, "quadratic": 2}  # of each kind of growth, which is the order that it needs
_LARGEST_LOG = 700  # exp overflows a little above this


def _power(growth: str) -> int:
    if not isinstance(growth, str) or growth not in POWERS:
        raise OptionError(f"growth is {growth!r}; it must be 'linear' or 'quadratic'")
    return POWERS[growth]


def _scheme(name: str, given: Any) -> tuple[float, float]:
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise OptionError(f"{name} is {given!r}; it must be a pair (order, prefactor)")
    return positive(f"the order of {name}", given[0]), positive(f"the prefactor of {name}", given[1])


def _ceil(x: float) -> int:
    return max(1, math.ceil(x * (1 - 1e-12)))  # so that rounding does not add a layer of boxes


def _ball(n: int, power: int, log_ratio: float) -> int:
    """Count the boxes that cover a ball in the `power`-norm, given log(its radius / their width)."""
    if log_ratio > _LARGEST_LOG / power:
        raise OptionError("the number of boxes is too large to compute; check the order and the prefactor")
    ratio = math.exp(log_ratio)
    m = _ceil((2 * ratio) ** power)
    if m == 1 or n == 0:
        return 1
    if m <= min(n, 5 if power == 1 else 18):
        return sum(2**i * math.comb(n, i) for i in range(m)) + 2 * n * math.ceil((m - 3**power) / 3**power)
    core = ratio * 2 ** (1 - 1 / power)  # the side of a central box, which only one coordinate can pass
    return _ceil(core) ** (n - 1) * (_ceil(core) + 2 * n * _ceil(ratio - core / 2))


def feasible_cover(
    tolerance: float,
    dimensions: int,
    growth: str,
    rate: float,
    *,
    scheme: tuple[float, float],
    slopes: Sequence[float] = (),
) -> int:
    """Count the boxes that cover X5, the nearly optimal feasible points: Theorems 5.3.11 and 5.3.21.

    If equalities determine some of the `dimensions` variables from the others, `slopes` holds the norm of the
    gradient of each: Corollaries 5.3.14 and 5.3.24.
    """
    tolerance = positive("tolerance", tolerance)
    power = _power(growth)
    rate = positive("rate", rate)
    order, prefactor = _scheme("scheme", scheme)
    if isinstance(slopes, str) or not hasattr(slopes, "__len__"):
        raise OptionError(f"slopes is {slopes!r}; it must be a list of numbers, one for each equality")
    free = checked_count("dimensions", dimensions, max(1, len(slopes))) - len(slopes)
    stretch = math.prod(_ceil(abs(number("a slope", slope)) * math.sqrt(free)) for slope in slopes)
    log_ratio = math.log(2 * tolerance / rate) / power - math.log(tolerance / prefactor) / order
    return stretch * _ball(free, power, log_ratio)


def infeasible_cover(
    tolerance: float,
    dimensions: int,
    growth: str,
    violation_rate: float,
    objective_rate: float,
    *,
    scheme: tuple[float, float],
    infeasible: tuple[float, float],
    objective: tuple[float, float],
) -> tuple[int, int]:
    """Count the boxes that cover X3, the nearly feasible points of low cost: Theorems 5.3.31 and 5.3.35.

    `scheme` and `infeasible` are the scheme's convergence at feasible and infeasible points, and `objective`
    that of the objective's relaxation. Returns the boxes discarded as infeasible and those discarded by cost.
    """
    tolerance = positive("tolerance", tolerance)
    n = checked_count("dimensions", dimensions)
    power = _power(growth)
    violation_rate = positive("violation_rate", violation_rate)
    order, prefactor = _scheme("scheme", scheme)
    log_width = math.log(tolerance / prefactor) / order

    def log_radius(order: float, prefactor: float, rate: float) -> float:
        return (math.log(2 * prefactor / rate) + order * log_width) / power

    order, prefactor = _scheme("infeasible", infeasible)
    log_narrow = (math.log(violation_rate / (2 ** (power + 1) * prefactor)) + power * log_width) / order
    by_violation = log_radius(order, prefactor, violation_rate) - log_narrow
    by_cost = log_radius(*_scheme("objective", objective), positive("objective_rate", objective_rate))
    return _ball(n, power, by_violation), _ball(n, power, by_cost - log_width)
