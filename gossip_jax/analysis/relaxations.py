"""The Hausdorff and pointwise orders of a relaxed function: Kannan (2018), Definitions 6.3.3 and 6.3.4."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from gossip_jax.analysis import local
from gossip_jax.analysis.arguments import decreasing, quiet
from gossip_jax.analysis.fitting import Convergence, fit
from gossip_jax.analysis.neighbourhoods import cubes, placements
from gossip_jax.analysis.orders import NOISE, WIDTHS, least_over, noise
from gossip_jax.bounding.relax import relax
from gossip_jax.bounding.schemes.program import Program
from gossip_jax.bounding.schemes.table import SCHEMES, check_name
from gossip_jax.errors import OptionError
from gossip_jax.model import Affine, Group
from gossip_jax.model.jax.tracing import TracedFunction, trace
from gossip_jax.model.user_arrays import as_numbers
from gossip_jax.operations import Interval

_SAMPLES = 128  # points of each box at which the relaxations are compared with the function

# Below the function and above it: the gap in range, its error and the largest gap at a point, each (boxes,).
# Then the error to expect of any gap, which is NaN if the function is not defined at the point.
Gaps = tuple[list[tuple[np.ndarray, np.ndarray, np.ndarray]], float]


class RelaxationOrders(NamedTuple):
    """How fast a relaxation converges, in range and point by point."""

    hausdorff: Convergence  # of the relaxations' range against the function's
    pointwise: Convergence  # of their largest distance from the function

    def __str__(self) -> str:
        return f"{self.hausdorff}\n{self.pointwise}"


def _unconstrained(traced: TracedFunction, sign: float) -> Program:
    n = traced.tape.inputs
    outputs = traced.outputs
    none = np.zeros((1, 0))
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


def _samples(boxes: Interval, corners: int) -> np.ndarray:
    """Return points (boxes, samples, scalars), of which so many are random corners."""
    n = len(boxes.lo)
    rng = np.random.default_rng(0)
    shares = np.vstack([placements(n), rng.random((_SAMPLES, n)), rng.integers(2, size=(corners, n))])
    lo, hi = (ends.T[:, None] for ends in boxes)
    return np.clip(lo + (hi - lo) * shares, lo, hi)


def _explicit_gaps(traced: TracedFunction, point: np.ndarray, scheme: str, boxes: Interval) -> Gaps:
    programs = [_unconstrained(traced, sign) for sign in (1.0, -1.0)]
    floor = noise(programs[0], point, boxes)[0]
    if np.isnan(floor):
        return [], floor
    x = _samples(boxes, corners=0)
    lanes = np.repeat(np.arange(len(x)), x.shape[1])
    points = x.reshape(len(lanes), -1).T
    rules = SCHEMES[scheme].rules
    assert rules.under is not None
    sides = []
    for program in programs:
        found = rules.bound(program, boxes)
        gap = least_over(program, boxes, point, local.objective) - found.value
        distance = program.functions.at(points)[0] - rules.under(program, boxes)(lanes, points)[0]
        sides.append((gap, found.error, np.nanmax(distance.reshape(len(x), -1), axis=1)))
    return sides, floor


def _implicit_gaps(function: Callable[..., Any], point: np.ndarray, scheme: str, boxes: Interval) -> Gaps:
    """Measure `gj.relax` of a function that calls `gj.implicit`, whose range is taken from the samples."""
    if scheme not in ("interval", "mccormick"):
        raise OptionError(f"an implicit function has the schemes 'interval' and 'mccormick', not {scheme!r}")

    def scalar(x: jax.Array) -> jax.Array:
        return jax.numpy.asarray(function(x)).reshape(())

    x = _samples(boxes, corners=_SAMPLES)
    with jax.enable_x64(True):
        values = np.asarray(jax.jit(jax.vmap(scalar))(np.vstack([point, *x])))
    floor = NOISE * (1 + abs(values[0]))
    if np.isnan(floor):
        return [], floor
    values = values[1:].reshape(x.shape[:2])
    found = relax(scalar, len(point)).mccormick(
        boxes.lo.T[:, None], boxes.hi.T[:, None], x, subgradients=False
    )
    under, over = (found.lo, found.hi) if scheme == "interval" else (found.cv, found.cc)
    return [
        (np.nanmin(f, axis=1) - below.min(axis=1), np.zeros(len(x)), np.nanmax(f - below, axis=1))
        for f, below in ((values, under), (-values, -over))
    ], floor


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
    traced = trace(function, len(point))
    if np.prod(traced.shape) != 1:
        raise OptionError(f"the function must return one number, not an array of shape {traced.shape}")
    widths = WIDTHS if widths is None else decreasing("widths", widths, fewest=3)
    n = len(point)
    everywhere = Interval(np.full(n, -np.inf), np.full(n, np.inf))
    boxes = cubes(point, everywhere, np.ones(n, bool), widths, placements(n))
    if traced.equations is None:
        sides, floor = _explicit_gaps(traced, point, scheme, boxes)
    else:
        sides, floor = _implicit_gaps(function, point, scheme, boxes)
    if np.isnan(floor):
        raise OptionError(f"the function is not defined at {point}")
    ranges, errors, distances = np.concatenate(np.reshape(sides, (2, 3, len(widths), -1)), axis=-1)
    hausdorff = fit(f"{scheme}, Hausdorff", widths, ranges, errors, floor)
    return RelaxationOrders(hausdorff, fit(f"{scheme}, pointwise", widths, distances, 0.0, floor))
