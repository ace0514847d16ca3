"""The Hausdorff and pointwise orders of a relaxed function: Kannan (2018), Definitions 6.3.3 and 6.3.4."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gossip_jax.analysis import local
from gossip_jax.analysis.arguments import decreasing, quiet
from gossip_jax.analysis.fitting import Convergence, fit
from gossip_jax.analysis.implicit import implicit_orders
from gossip_jax.analysis.orders import WIDTHS, boxes_around, least_over, noise, placements
from gossip_jax.bounding.schemes.program import Program
from gossip_jax.bounding.schemes.table import SCHEMES, check_name
from gossip_jax.errors import OptionError
from gossip_jax.model.jax.tracing import Traced, trace
from gossip_jax.model.problem import Group
from gossip_jax.model.tape import Affine
from gossip_jax.model.user_arrays import as_numbers

_SAMPLES = 128  # points of each box at which the relaxations are compared with the function


class RelaxationOrders(NamedTuple):
    """How fast a relaxation converges, in range and point by point."""

    hausdorff: Convergence  # of the relaxations' range against the function's
    pointwise: Convergence  # of their largest distance from the function

    def __str__(self) -> str:
        return f"{self.hausdorff}\n{self.pointwise}"


def _unconstrained(traced: Traced, sign: float) -> Program:
    n, outputs, none = traced.tape.inputs, traced.outputs, np.zeros((1, 0))
    group = Group(
        scenarios=np.zeros(1, int),
        recourse=(),
        tape=traced.tape,
        lo=np.full((1, n), -np.inf),
        hi=np.full((1, n), np.inf),
        integer=np.zeros(n, bool),
        objective=outputs._replace(values=sign * outputs.values, constant=sign * outputs.constant),
        rows=Affine(np.zeros(1, int), np.zeros(0, int), none, none),
        row_lo=none,
        row_hi=none,
        hulls=(),
        column_names=[f"x[{k}]" for k in range(n)],
        row_names=(),
        check=lambda members, points: (np.full(len(points), np.inf),) * 2,  # nothing is ever solved
    )
    return Program(group, {})


@quiet
def relaxation_order(
    function: Callable[..., Any], at: Any, scheme: str = "mccormick", *, widths: Any = None
) -> RelaxationOrders:
    """Measure how fast the relaxations of a scalar `jax.numpy` function converge on boxes around `at`."""
    check_name(scheme, [name for name, entry in SCHEMES.items() if entry.rules.under])
    if not callable(function):
        raise OptionError(f"relaxation_order needs a function, not {type(function).__name__}")
    point = np.asarray(as_numbers("at", at, ()), float)
    if point.ndim != 1 or not len(point) or not np.isfinite(point).all():
        raise OptionError(f"at must be a vector of finite numbers, not {at!r:.80}")
    traced, n = trace(function, len(point)), len(point)
    if traced.outputs.rows != 1:
        raise OptionError(f"the function must return one number, not an array of shape {traced.shape}")
    widths = WIDTHS if widths is None else decreasing("widths", widths, fewest=3)
    if traced.equations is not None:
        return RelaxationOrders(*implicit_orders(function, point, scheme, widths))
    sides = [_unconstrained(traced, sign) for sign in (1.0, -1.0)]
    boxes = boxes_around(point, sides[0].root, np.ones(n, bool), widths, placements(n))
    floor = noise(sides[0], point, boxes)[0]
    if np.isnan(floor):
        raise OptionError(f"the function is not defined at {point}")

    shares = np.vstack([placements(n), np.random.default_rng(0).random((_SAMPLES, n))])
    lanes = np.repeat(np.arange(boxes.lo.shape[1]), len(shares))
    lo, hi = boxes.lo[:, lanes], boxes.hi[:, lanes]
    points = np.clip(lo + (hi - lo) * np.tile(shares.T, boxes.lo.shape[1]), lo, hi)
    bound, under = SCHEMES[scheme].rules.bound, SCHEMES[scheme].rules.under
    assert under is not None
    ranges, errors, distances = [], [], []
    for side in sides:
        found = bound(side, boxes)
        ranges.append(least_over(side, boxes, point, local.objective) - found.value)
        errors.append(found.error)
        distance = side.functions.at(points)[0] - under(side, boxes)(lanes, points)[0]
        distances.append(np.nanmax(distance.reshape(-1, len(shares)), axis=1))
    gaps, error, pointwise = (
        np.hstack([side.reshape(len(widths), -1) for side in a]) for a in (ranges, errors, distances)
    )
    return RelaxationOrders(
        fit(f"{scheme}, Hausdorff", widths, gaps, error, floor),
        fit(f"{scheme}, pointwise", widths, pointwise, np.zeros_like(pointwise), floor),
    )
