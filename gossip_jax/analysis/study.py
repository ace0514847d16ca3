"""Plain branch-and-bound over a range of tolerances, and the regions in which it spends its boxes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gossip_jax.analysis import global_solve, local
from gossip_jax.analysis.arguments import decreasing, number, positive, quiet
from gossip_jax.analysis.orders import with_integers_fixed
from gossip_jax.analysis.schemes import Scheme
from gossip_jax.bounding.schemes.lagrangian import lanes_of
from gossip_jax.bounding.schemes.program import Program
from gossip_jax.errors import ModelError, OptionError
from gossip_jax.model import Model, Problem, as_problem
from gossip_jax.model.points import sign_of
from gossip_jax.model.user_arrays import as_numbers
from gossip_jax.model.validation import checked_count
from gossip_jax.operations import Interval
from gossip_jax.result import Status
from gossip_jax.tolerances import NARROWEST_BOX


@dataclass(frozen=True, eq=False)
class BoxCounts:
    """How many boxes a search needs at each tolerance."""

    label: str
    tolerances: np.ndarray  # decreasing
    counts: np.ndarray  # boxes bounded at each tolerance; inf where the search did not finish
    names: tuple[str, ...] = field(repr=False)  # of the branched scalars
    lo: np.ndarray = field(repr=False)  # (boxes, branched scalars): all those of the last finished tolerance
    hi: np.ndarray = field(repr=False)

    @property
    def exponent(self) -> float:
        """Fit the p of `counts ~ tolerance ** -p` to the finer half of the finished tolerances."""
        finished = np.flatnonzero(np.isfinite(self.counts))
        finer = finished[max(len(finished) - 1, 0) // 2 :]
        if len(finer) < 2:
            return np.nan
        return float(np.polyfit(-np.log(self.tolerances[finer]), np.log(self.counts[finer]), 1)[0])

    def __str__(self) -> str:
        lines = [
            f"{t:>10.3g}  {f'{n:.0f}' if n < np.inf else 'unfinished':>10}"
            for t, n in zip(self.tolerances, self.counts, strict=True)
        ]
        return "\n".join([self.label, f"{'tolerance':>10}  {'boxes':>10}", *lines])


def _least_cost(problem: Problem, optimum: float | None) -> float:
    """Return the optimum of the minimised cost: as given, or from a global solve and a local polish."""
    sign = sign_of(problem.maximize)
    if optimum is not None:
        return sign * number("optimum", optimum)
    program = Program.of(problem)
    result = global_solve.solve(problem)
    if result.status != Status.optimal or result.objective is None:
        raise ModelError(
            f"solving model {problem.name} ended {result.status}; pass its optimum= if it has one"
        )
    point = program.point(result, program.group.integer)
    polished = local.least(program.functions, with_integers_fixed(program, point), point)[0]
    return polished if polished < np.inf else sign * result.objective


def _bisect(box: Interval, variable: np.ndarray, integer: np.ndarray) -> Interval:
    lanes = np.arange(len(variable))
    lo, hi = (np.tile(ends, 2) for ends in box)
    cut = 0.5 * box.lo[variable, lanes] + 0.5 * box.hi[variable, lanes]
    hi[variable, lanes] = np.where(integer[variable], np.floor(cut), cut)
    lo[variable, len(lanes) + lanes] = np.where(integer[variable], np.floor(cut) + 1, cut)
    return Interval(lo, hi)


@quiet
def count_boxes(
    model: Model | Problem,
    tolerances: Any,
    scheme: str = "mccormick",
    *,
    branch: Sequence[str] | None = None,
    propagate: bool = False,
    optimum: float | None = None,
    max_boxes: int = 200_000,
) -> BoxCounts:
    """Count the boxes that bisection of the widest side visits, for each absolute tolerance.

    The optimum is known from the start, so the order of the search does not matter, and the tree of the
    finest tolerance contains all the others.
    """
    chosen = Scheme.of(model, scheme, branch, propagate)
    program = chosen.program
    tolerances = decreasing("tolerances", tolerances, fewest=1)
    max_boxes = checked_count("max_boxes", max_boxes)
    branched = chosen.branched[:, None]
    box = Interval(*(ends[:, None] for ends in program.root))
    program.require_bounds(Interval(*(np.where(branched, ends, 0.0) for ends in box)))
    narrowest = NARROWEST_BOX * np.where(branched, box.hi - box.lo, 0.0).max()
    cutoffs = _least_cost(as_problem(model), optimum) - tolerances

    # A box is visited at the tolerances whose cutoff lies above the bound of its parent.
    counts = np.ones(len(cutoffs))
    inherited = np.full(1, -np.inf)
    levels = []
    while len(inherited):
        levels.append((box, inherited))
        bound = np.maximum(inherited, chosen.bound(box).value)
        widths = np.where(branched, box.hi - box.lo, 0.0)
        survives = bound < cutoffs[:, None]
        counts += 2 * survives.sum(axis=1)
        counts[(counts > max_boxes) | survives[:, widths.max(axis=0) <= narrowest].any(axis=1)] = np.inf
        split = survives[np.isfinite(counts)].any(axis=0)
        box = _bisect(lanes_of(box, split), widths[:, split].argmax(axis=0), program.group.integer)
        inherited = np.tile(bound[split], 2)

    last = cutoffs[np.isfinite(counts)].max(initial=-np.inf)
    visited = np.concatenate([np.stack(box)[..., parent < last] for box, parent in levels], axis=2)
    lo, hi = visited[:, chosen.branched]
    names = tuple(program.group.column_names[j] for j in np.flatnonzero(chosen.branched).tolist())
    return BoxCounts(chosen.label, tolerances, counts, names, lo.T, hi.T)


@quiet
def regions(
    model: Model | Problem,
    points: Any,
    tolerance: float,
    *,
    feasibility: float | None = None,
    optimality: float | None = None,
    optimum: float | None = None,
) -> np.ndarray:
    """Return the region, 1 to 5, of each point (..., scalars), after Kannan (2018), section 5.2.

    Infeasible points are in 1 if their violation exceeds `feasibility`, else in 2 if their cost exceeds the
    optimum by more than `optimality`, else in 3. Feasible points are in 5 if within `tolerance` of the
    optimum, else in 4. Both keywords default to `tolerance`.
    """
    program = Program.of(model)
    tolerance = positive("tolerance", tolerance)
    feasibility = tolerance if feasibility is None else positive("feasibility", feasibility)
    optimality = tolerance if optimality is None else positive("optimality", optimality)
    points = np.asarray(as_numbers("points", points, (program.scalars,)), float)
    flat = points.reshape(-1, program.scalars)
    inside = (program.root.lo <= flat) & (flat <= program.root.hi)
    if not inside.all():
        k, j = np.argwhere(~inside)[0]
        name = program.group.column_names[j]
        raise OptionError(f"point {k} has {name} = {flat[k, j]:g}, which is outside its bounds")
    f = program.functions
    values, slopes = f.at(flat.T)
    excess = values[0] - _least_cost(as_problem(model), optimum)
    size = f.pattern.by_row.sum(np.nan_to_num(np.abs(slopes * flat.T[f.pattern.col]), posinf=0.0))
    feasible = (values[1:] - f.limits.T <= local.ROUNDING * (size + np.abs(values))[1:]).all(axis=0)
    infeasible = np.where(f.violation(values) > feasibility, 1, np.where(excess > optimality, 2, 3))
    region = np.where(feasible, np.where(excess > tolerance, 4, 5), infeasible)
    return np.where(np.isnan(excess), 1, region).reshape(points.shape[:-1])
