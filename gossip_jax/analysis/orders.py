"""The convergence order of a lower bounding scheme at a point, after Kannan (2018), Definition 6.3.12."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gossip_jax.analysis import engine, local
from gossip_jax.analysis.arguments import decreasing, quiet
from gossip_jax.analysis.fitting import Convergence, fit
from gossip_jax.analysis.schemes import Scheme
from gossip_jax.bounding.schemes.lagrangian import lanes_of
from gossip_jax.bounding.schemes.program import Program
from gossip_jax.bounding.schemes.table import SCHEMES, check_name
from gossip_jax.errors import ModelError, OptionError
from gossip_jax.methods.dual_bound import dual_bound
from gossip_jax.model import Model, Problem, as_problem
from gossip_jax.operations.record import Interval
from gossip_jax.result import Result

WIDTHS = 2.0 ** -np.arange(4, 12)  # in units of the narrowest range
_NARROWER = 64.0
_NOISE = 2e-12  # of a bound and a local solve, relative to the magnitude of the function
_DECOMPOSITIONS = ("lr", "mlr")
_DECOMPOSITION_WIDTHS = 2.0 ** -np.arange(3, 7)
_DECOMPOSITION_NOISE = 1e-8


def placements(dimensions: int) -> np.ndarray:
    """(placements, dimensions): where the point lies in the unit box; the middle comes first."""
    rng = np.random.default_rng(0)
    corners = (
        list(itertools.product((0, 1), repeat=dimensions))
        if dimensions <= 2
        else rng.integers(2, size=(4, dimensions))
    )
    return np.vstack([np.full(dimensions, 0.5), corners, rng.uniform(0.15, 0.85, (2, dimensions))])


def boxes_around(
    point: np.ndarray, root: Interval, shrunk: np.ndarray, widths: np.ndarray, places: np.ndarray
) -> Interval:
    """(scalars, widths * placements): cubes in the `shrunk` scalars that hold the point and lie in `root`."""
    lo, hi = (np.tile(ends, (len(widths), len(places), 1)) for ends in root)
    width, x, least, most = widths[:, None, None], point[shrunk], root.lo[shrunk], root.hi[shrunk]
    start = np.maximum(np.minimum(x - places * width, most - width), least)
    lo[..., shrunk], hi[..., shrunk] = np.minimum(start, x), np.clip(start + width, x, most)
    return Interval(*(ends.reshape(-1, len(point)).T for ends in (lo, hi)))


def with_integers_fixed(program: Program, point: np.ndarray) -> Interval:
    return Interval(*(np.where(program.group.integer, point, ends) for ends in program.root))


def natural_width(root: Interval, point: np.ndarray, shrunk: np.ndarray) -> float:
    if not shrunk.any():
        raise ModelError("no continuous variable is branched on, so there is no box to shrink")
    ranges = (root.hi - root.lo)[shrunk]
    return float(np.where(np.isfinite(ranges), ranges, 1 + np.abs(point[shrunk])).min())


def locate(
    program: Program, point: np.ndarray, root: Interval, shrunk: np.ndarray, reach: float
) -> tuple[np.ndarray, bool]:
    """Complete the point in the other scalars, and say whether it is feasible.

    A point within `reach` of a feasible one is moved there: no box could tell them apart.
    """

    def within(reach: float) -> Interval:
        return Interval(
            *(np.where(shrunk, np.clip(point + side * reach, *root), root[side > 0]) for side in (-1, 1))
        )

    def distance(x: np.ndarray, *_: np.ndarray) -> tuple[float, np.ndarray]:
        offset = np.where(shrunk, x - point, 0.0)
        return float(offset @ offset), 2 * offset

    f = program.functions
    for box, cost in (within(0.0), local.objective), (within(reach), distance):
        value, found = local.least(f, box, point, cost, starts=4)
        if value < np.inf:
            return found, True
    value, found = local.least(f, within(0.0), point, local.violation, starts=4)
    if value == np.inf:
        raise OptionError("the model's functions are not defined at the point")
    return found, False


def least_over(program: Program, boxes: Interval, point: np.ndarray, cost: local.Cost) -> np.ndarray:
    pairs = zip(boxes.lo.T, boxes.hi.T, strict=True)
    return np.array([local.least(program.functions, Interval(*pair), point, cost)[0] for pair in pairs])


def noise(program: Program, point: np.ndarray, boxes: Interval) -> np.ndarray:
    """(functions,): the numerical error to expect of a minimum over the last and narrowest box."""
    lo, hi = program.functions.ranges(Interval(boxes.lo[:, -1:], boxes.hi[:, -1:]))
    size = local.magnitudes(program.functions, point)
    return _NOISE * (size + np.fmin((hi - lo)[:, 0], 1e2 * (1 + size))) + 1e-300


def _fit_around(
    scheme: Scheme, point: np.ndarray, feasible: bool, root: Interval, widths: np.ndarray
) -> Convergence:
    program, shrunk = scheme.program, scheme.branched & (root.lo < root.hi)
    boxes = boxes_around(point, root, shrunk, widths, placements(shrunk.sum()))
    floors = noise(program, point, boxes)
    if feasible:
        found, floor = scheme.bound(boxes), floors[0]
        truth = np.full_like(found.value, program.functions.linearise(point)[0][0])
        unsure = truth - found.value > floor + 2 * found.error  # elsewhere the point itself meets the bound
        lower = least_over(program, lanes_of(boxes, unsure), point, local.objective)
        truth[unsure] = np.minimum(truth[unsure], lower)
    else:
        found, floor = scheme.distance(boxes), floors[1:].sum()
        truth = least_over(program, scheme.tighten(boxes)[0], point, local.violation)
    # Even a feasible point is so only up to rounding, so a box that just touches it may be proven empty.
    gaps, shape = np.where(found.value == np.inf, 0.0, truth - found.value), (len(widths), -1)
    return fit(scheme.label, widths, gaps.reshape(shape), found.error.reshape(shape), floor, feasible)


def measure(scheme: Scheme, point: np.ndarray, given: np.ndarray | None = None) -> Convergence:
    """Without `given` widths, a fit that has not settled is tried once more on narrower boxes."""
    root = with_integers_fixed(scheme.program, point)
    shrunk = scheme.branched & (root.lo < root.hi)
    unit = natural_width(root, point, shrunk)
    widths = unit * WIDTHS if given is None else given
    point, feasible = locate(scheme.program, point, root, shrunk, widths[-1])
    first = _fit_around(scheme, point, feasible, root, widths)
    if given is not None or not first.gaps[-1] or (first.trusted and first.order >= 0.5):
        return first
    second = _fit_around(scheme, point, feasible, root, widths / _NARROWER)
    return second if second.trusted else first


def _measure_decomposition(problem: Problem, method: str, at: Any, widths: np.ndarray | None) -> Convergence:
    """Each scenario is solved globally at the point, and that solution is followed over the boxes locally."""
    program, count = Program.of(problem), len(problem.first_stage_integer)
    first = np.arange(program.scalars) < count
    point = program.point(at, first)
    reach = np.where(problem.first_stage_integer, 0.0, 1e-6 * (1 + np.abs(point[first])))
    solution = engine.solve(problem, point[first] - reach, point[first] + reach)
    if solution.objective is None:
        raise OptionError(
            f"the order of {method!r} needs a feasible first stage, and solving there ended {solution.status}"
        )
    point = np.where(first, point, program.point(solution, first))
    root = with_integers_fixed(program, point)
    shrunk = first & (root.lo < root.hi)
    unit = natural_width(root, point, shrunk)
    widths = unit * _DECOMPOSITION_WIDTHS if widths is None else widths
    point, _ = locate(program, point, root, shrunk, widths[-1])
    boxes = boxes_around(point, root, shrunk, widths, placements(shrunk.sum())[:1])
    truth = least_over(program, boxes, point, local.objective)
    floor = _DECOMPOSITION_NOISE * (local.magnitudes(program.functions, point)[0] + np.ptp(truth)) + 1e-12
    bounds = [
        dual_bound(problem, lo[first], hi[first], method, floor)
        for lo, hi in zip(boxes.lo.T, boxes.hi.T, strict=True)
    ]
    gaps = (truth - bounds)[:, None]
    return fit(method, widths, gaps, np.zeros_like(gaps), floor)


@quiet
def convergence_order(
    model: Model | Problem,
    at: Mapping[str, Any] | Result,
    scheme: str = "mccormick",
    *,
    branch: Sequence[str] | None = None,
    propagate: bool = False,
    widths: Any = None,
) -> Convergence:
    """Measure how fast a scheme's bound approaches the true minimum over boxes that shrink to the point `at`.

    With `branch`, only those variables shrink. At an infeasible point the gap is that in the least violation
    of the constraints. The schemes "lr" and "mlr" shrink the first stage of a two-stage model.
    """
    check_name(scheme, [*SCHEMES, *_DECOMPOSITIONS])
    widths = None if widths is None else decreasing("widths", widths, fewest=3)
    if scheme in _DECOMPOSITIONS:
        if branch is not None or propagate:
            raise OptionError(
                f"scheme {scheme!r} branches on the first stage; it takes no branch or propagate"
            )
        return _measure_decomposition(as_problem(model), scheme, at, widths)
    program = Program.of(model)
    chosen = Scheme(program, scheme, program.mask(branch), propagate)
    return measure(chosen, program.point(at, chosen.branched | program.group.integer), widths)
