"""The convergence order of a lower bounding scheme at a point, after Kannan (2018), Definition 6.3.12."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gossip_jax.analysis import global_solve, local
from gossip_jax.analysis.arguments import decreasing, quiet
from gossip_jax.analysis.fitting import Convergence, fit
from gossip_jax.analysis.neighbourhoods import around, cubes, placements, spans
from gossip_jax.analysis.schemes import Scheme
from gossip_jax.bounding.schemes.lagrangian import lanes_of
from gossip_jax.bounding.schemes.program import Program
from gossip_jax.bounding.schemes.table import SCHEMES, check_name
from gossip_jax.errors import ModelError, OptionError
from gossip_jax.methods.dual_bound import dual_bound
from gossip_jax.model import Model, Problem, as_problem
from gossip_jax.operations import Interval
from gossip_jax.result import Result
from gossip_jax.tolerances import FEASIBILITY

WIDTHS = 2.0 ** -np.arange(4, 12)  # in units of the narrowest range
NOISE = 2e-12  # of a bound and a local solve, relative to the magnitude of the function
_NARROWER = 64.0  # the second attempt's widths are the first's over this, so that two of them overlap
_DOUBTFUL_ORDER = 0.5  # a lower one may only mean that the boxes are still too wide
_DECOMPOSITIONS = ("lr", "mlr")
_DECOMPOSITION_WIDTHS = 2.0 ** -np.arange(3, 7)  # fewer, since each costs global solves
_DECOMPOSITION_NOISE, _LEAST_NOISE = 1e-8, 1e-12  # those solves' relative and absolute error
STARTS = 4  # local solves from sampled points, where a wrong minimum would spoil all that follows


def with_integers_fixed(program: Program, point: np.ndarray) -> Interval:
    return Interval(*(np.where(program.group.integer, point, ends) for ends in program.root))


def shrinking(
    program: Program, point: np.ndarray, branched: np.ndarray
) -> tuple[Interval, np.ndarray, float]:
    """Return the box with the integers fixed, the scalars that shrink in it, and their narrowest range."""
    root = with_integers_fixed(program, point)
    shrunk = branched & (root.lo < root.hi)
    if not shrunk.any():
        raise ModelError("no continuous variable is branched on, so there is no box to shrink")
    return root, shrunk, float(spans(root, point)[shrunk].min())


def _locate(
    program: Program, point: np.ndarray, root: Interval, shrunk: np.ndarray, reach: float
) -> tuple[np.ndarray, bool]:
    """Complete the point in the other scalars, and say whether it is feasible.

    A point within `reach` of a feasible one is moved there: no box could tell them apart.
    """

    def least(reach: float, cost: local.Cost) -> tuple[float, np.ndarray]:
        box = Interval(*np.where(shrunk, around(point, reach, root), root))
        return local.least(program.functions, box, point, cost, STARTS)

    def distance(x: np.ndarray, *_: np.ndarray) -> tuple[float, np.ndarray]:
        offset = np.where(shrunk, x - point, 0.0)
        return float(offset @ offset), 2 * offset

    for within, cost in (0.0, local.objective), (reach, distance), (0.0, local.violation):
        value, found = least(within, cost)
        if value < np.inf:
            return found, cost is not local.violation
    raise OptionError("the model's functions are not defined at the point")


def least_over(program: Program, boxes: Interval, point: np.ndarray, cost: local.Cost) -> np.ndarray:
    pairs = zip(boxes.lo.T, boxes.hi.T, strict=True)
    return np.array([local.least(program.functions, Interval(*pair), point, cost)[0] for pair in pairs])


def noise(program: Program, point: np.ndarray, boxes: Interval) -> np.ndarray:
    """Return the numerical error to expect of each function's minimum over the last and narrowest box."""
    lo, hi = program.functions.ranges(Interval(boxes.lo[:, -1:], boxes.hi[:, -1:]))
    size = local.magnitudes(program.functions, point)
    return NOISE * (size + np.fmin((hi - lo)[:, 0], local.WIDEST * (1 + size))) + local.NONZERO


def _fit_around(
    scheme: Scheme, point: np.ndarray, feasible: bool, root: Interval, widths: np.ndarray
) -> Convergence:
    program = scheme.program
    shrunk = scheme.branched & (root.lo < root.hi)
    boxes = cubes(point, root, shrunk, widths, placements(shrunk.sum()))
    floors = noise(program, point, boxes)
    floor = floors[0] if feasible else floors[1:].sum()
    if feasible:
        found = scheme.bound(boxes)
        truth = np.full_like(found.value, program.functions.linearise(point)[0][0])
        unsure = truth - found.value > floor + 2 * found.error  # elsewhere the point itself meets the bound
        lower = least_over(program, lanes_of(boxes, unsure), point, local.objective)
        truth[unsure] = np.minimum(truth[unsure], lower)
    else:
        found = scheme.distance(boxes)
        truth = least_over(program, scheme.tighten(boxes)[0], point, local.violation)
    # Even a feasible point is so only up to rounding, so a box that just touches it may be proven empty.
    gaps = np.where(found.value == np.inf, 0.0, truth - found.value).reshape(len(widths), -1)
    return fit(scheme.label, widths, gaps, found.error.reshape(gaps.shape), floor, feasible)


def measure(scheme: Scheme, point: np.ndarray, given: np.ndarray | None = None) -> Convergence:
    """Measure the order. Without `given` widths, try an unsettled fit once more on narrower boxes."""
    root, shrunk, unit = shrinking(scheme.program, point, scheme.branched)
    widths = unit * WIDTHS if given is None else given
    point, feasible = _locate(scheme.program, point, root, shrunk, widths[-1])
    first = _fit_around(scheme, point, feasible, root, widths)
    if given is not None or not first.gaps[-1] or (first.trusted and first.order >= _DOUBTFUL_ORDER):
        return first
    second = _fit_around(scheme, point, feasible, root, widths / _NARROWER)
    return second if second.trusted else first


def _measure_decomposition(problem: Problem, method: str, at: Any, widths: np.ndarray | None) -> Convergence:
    """Solve each scenario globally at the point, and follow that solution over the boxes locally."""
    program = Program.of(problem)
    first = np.arange(program.scalars) < len(problem.first_stage_integer)
    point = program.point(at, first)
    reach = np.where(problem.first_stage_integer, 0.0, FEASIBILITY * (1 + np.abs(point[first])))
    solution = global_solve.solve(problem, point[first] - reach, point[first] + reach)
    if solution.objective is None:
        raise OptionError(
            f"the order of {method!r} needs a feasible first stage, and solving there ended {solution.status}"
        )
    point = np.where(first, point, program.point(solution, first))
    root, shrunk, unit = shrinking(program, point, first)
    widths = unit * _DECOMPOSITION_WIDTHS if widths is None else widths
    point, _ = _locate(program, point, root, shrunk, widths[-1])
    boxes = cubes(point, root, shrunk, widths, placements(shrunk.sum())[:1])
    truth = least_over(program, boxes, point, local.objective)
    size = local.magnitudes(program.functions, point)[0] + np.ptp(truth)
    floor = _DECOMPOSITION_NOISE * size + _LEAST_NOISE
    pairs = zip(boxes.lo[first].T, boxes.hi[first].T, strict=True)
    bounds = [dual_bound(problem, lo, hi, method, floor) for lo, hi in pairs]
    return fit(method, widths, (truth - bounds)[:, None], 0.0, floor)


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
    chosen = Scheme.of(model, scheme, branch, propagate)
    return measure(chosen, chosen.program.point(at, chosen.branched | chosen.program.group.integer), widths)
