"""Whether branch-and-bound will cluster at a solution, and what would help, in plain words."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gossip_jax.analysis import local
from gossip_jax.analysis.arguments import positive, quiet
from gossip_jax.analysis.covers import feasible_cover
from gossip_jax.analysis.fitting import Convergence
from gossip_jax.analysis.growth import Growth, growth_at
from gossip_jax.analysis.orders import WIDTHS, measure, natural_width, with_integers_fixed
from gossip_jax.analysis.schemes import Scheme
from gossip_jax.bounding.schemes.program import Program
from gossip_jax.errors import OptionError
from gossip_jax.model import Model, Problem, as_problem
from gossip_jax.operations.record import Interval
from gossip_jax.reporting.text import printable
from gossip_jax.result import Result

_REACH = 0.05  # how far from the given point a minimiser still counts as near, in units of the ranges
_OUTSIDE = 1e-3  # how far from the minimiser the violation's order is measured, in units of the ranges
_MANY = 10_000  # boxes worth a warning even if their number does not grow
_NEEDED = {"linear": 1, "quadratic": 2}
_VERDICTS = {
    True: "Expect no clustering.",
    False: "Expect clustering.",
    None: "Cannot tell whether to expect clustering.",
}


@dataclass(frozen=True, eq=False)
class ClusterReport:
    """Whether boxes cluster around the optimum, with the evidence. Printing it gives the findings."""

    clusters: bool | None  # whether the boxes multiply as the tolerance falls; None if that cannot be told
    growth: str  # of the cost: "linear", "quadratic", "flat" or "irregular"
    convergence: Convergence
    exponent: float  # boxes ~ tolerance ** -exponent; NaN if unknown
    boxes: int | None  # an estimate for the neighbourhood of the minimiser, at the given tolerance
    point: dict[str, np.ndarray]  # the minimiser, refined by a local solve
    objective: float  # its value, in the model's own sense
    text: str

    def __str__(self) -> str:
        return self.text


def _minimiser(program: Program, point: np.ndarray) -> tuple[np.ndarray, bool]:
    """The local minimiser that a descent from the point reaches, and whether it is near the point."""
    root = with_integers_fixed(program, point)
    reach = _REACH * np.where(np.isfinite(root.hi - root.lo), root.hi - root.lo, 1 + np.abs(point))
    box = Interval(np.fmax(root.lo, point - reach), np.fmin(root.hi, point + reach))
    cost, found = local.least(program.functions, box, point, starts=4)
    if cost == np.inf:
        raise OptionError("no feasible point was found near at; give a solution, such as a result")
    found = local.least(program.functions, root, found, starts=0)[1]
    return found, not (np.abs(found - point) > 1.01 * reach).any()


def _nominal(convergence: Convergence) -> tuple[float, float]:
    """The order, rounded to a half if it is that close to one, and the prefactor that goes with it."""
    order, half = convergence.order, round(2 * convergence.order) / 2
    nominal, width = half if abs(order - half) <= 0.1 else order, convergence.widths[convergence.gaps > 0][-1]
    return nominal, convergence.prefactor * width ** (order - nominal)


def _suffices(convergence: Convergence, growth: Growth) -> bool | None:
    if convergence.exact:
        return True
    if not convergence.trusted or growth.kind == "irregular":
        return None
    order = _nominal(convergence)[0]
    return order >= _NEEDED[growth.kind] if growth.kind in _NEEDED else (False if order <= 2 else None)


def _alternatives(scheme: Scheme) -> Iterator[tuple[str, Scheme]]:
    if scheme.name in ("interval", "centered"):
        scheme = replace(scheme, name="mccormick")
        yield "McCormick's relaxations (scheme='mccormick')", scheme
    if scheme.reduced:
        using = f" with the {scheme.name} scheme"
        if not scheme.propagate:
            yield f"constraint propagation (propagate=True){using}", replace(scheme, propagate=True)
        yield (
            f"branching on all variables (branch=None){using}",
            replace(scheme, branched=np.ones_like(scheme.branched)),
        )


def _growth(scheme: Scheme, point: np.ndarray) -> Growth:
    root = with_integers_fixed(scheme.program, point)
    return growth_at(scheme.program.functions, point, root, scheme.branched)


def _remedies(scheme: Scheme, point: np.ndarray) -> str:
    found = []
    for words, other in _alternatives(scheme):
        convergence = measure(other, point)
        if _suffices(convergence, _growth(other, point)):
            found.append(
                f"{words}, which is "
                + ("exact here" if convergence.exact else f"of order {_nominal(convergence)[0]:.2g} here")
            )
    if found:
        return f"What would help: {'; or '.join(found)}."
    return (
        "What would help: a looser tolerance, fewer repetitions of a variable within an expression, or "
        "a sharper minimum, as without symmetric or redundant variables."
    )


def _describe(growth: Growth, exact: bool) -> str:
    along = f"along {growth.dimensions} feasible direction{'s' * (growth.dimensions > 1)}"
    fact, consequence = {
        "linear": ("The cost rises linearly in every feasible direction", "a first-order bound is enough"),
        "quadratic": (f"The cost rises only quadratically {along}", "the bound must be of second order"),
        "flat": ("The cost is flat to second order in some direction", "a second-order bound is not enough"),
        "irregular": (
            "The point has a kink or no Lagrange multipliers",
            "derivatives do not tell the order needed",
        ),
    }[growth.kind]
    return f"{fact}." if exact else f"{fact}, so {consequence}."


def _count(boxes: int) -> str:
    if boxes >= 10**6:
        return f"1e{round(math.log10(boxes))} boxes"
    return f"{float(f'{boxes:.2g}'):,.0f} boxes" if boxes > 1 else "one box"


def _unrefuted(scheme: Scheme, point: np.ndarray, growth: Growth, tolerance: float) -> int:
    """The boxes of each width on which a first-order scheme cannot see that the constraints are violated."""
    if growth.outward is None or not growth.violation_rate > 0:
        return 0
    root = with_integers_fixed(scheme.program, point)
    unit = natural_width(root, point, scheme.branched & (root.lo < root.hi))
    outside = measure(
        scheme, np.clip(point + _OUTSIDE * growth.outward, *root), _OUTSIDE * unit * WIDTHS / 16
    )
    if outside.feasible or outside.exact or not outside.trusted or _nominal(outside)[0] != 1:
        return 0
    return feasible_cover(
        tolerance, growth.dimensions, "linear", 2 * growth.violation_rate, scheme=_nominal(outside)
    )


def _estimate(
    scheme: Scheme, point: np.ndarray, convergence: Convergence, growth: Growth, tolerance: float
) -> tuple[float, int, list[str]]:
    """The exponent of the count of boxes, the count, and the sentences that say so."""
    nominal, scalars = _nominal(convergence), growth.dimensions + len(growth.slopes)
    exponent = growth.dimensions * max(1 / nominal[0] - 1 / _NEEDED[growth.kind], 0.0)
    boxes = feasible_cover(tolerance, scalars, growth.kind, growth.rate, scheme=nominal, slopes=growth.slopes)
    factor = f"{10**exponent:.2g}" if exponent < 2 else f"1e{exponent:.0f}"
    trend = f"each further digit multiplies that by {factor}" if exponent else "a finer one needs no more"
    lines = [
        f"At tolerance {tolerance:g}, the nearly optimal points take about {_count(boxes)} of the narrowest "
        f"width, and {trend}."
    ]
    if nominal[0] == 1 and (more := _unrefuted(scheme, point, growth, tolerance)) > boxes:
        boxes += more
        lines.append(
            f"The constraints are bounded loosely: up to about {_count(more)} of every width are infeasible "
            "but cannot be discarded."
        )
    return exponent, boxes, lines


@quiet
def cluster_report(
    model: Model | Problem,
    at: Mapping[str, Any] | Result,
    scheme: str = "mccormick",
    *,
    branch: Sequence[str] | None = None,
    propagate: bool = False,
    tolerance: float = 1e-6,
) -> ClusterReport:
    """Compare the scheme's order at the minimiser near `at` with the growth of the cost there."""
    program, tolerance = Program.of(model), positive("tolerance", tolerance)
    chosen = Scheme(program, scheme, program.mask(branch), propagate)
    point, near = _minimiser(program, program.point(at, chosen.branched | program.group.integer))
    objective = float(program.functions.linearise(point)[0][0]) * (-1 if as_problem(model).maximize else 1)
    convergence, growth = measure(chosen, point), _growth(chosen, point)
    enough, exponent, boxes = _suffices(convergence, growth), np.nan, None

    lines = [_VERDICTS[enough], _describe(growth, convergence.exact), f"Measured for {convergence}."]
    if not near:
        lines.insert(1, f"This is for a minimiser some way from the given point, of value {objective:.8g}.")
    if convergence.exact:
        exponent, boxes = 0.0, 1
    elif enough is not None and growth.kind in _NEEDED and convergence.order >= 0.1:
        exponent, boxes, sentences = _estimate(chosen, point, convergence, growth, tolerance)
        lines += sentences
    if enough is None:
        lines.append("Count the boxes with gj.analysis.count_boxes to find out.")
    elif not enough or (boxes or 0) > _MANY:
        lines[0] = "Expect no clustering, but many boxes." if enough else lines[0]
        lines.append(_remedies(chosen, point))
    text = "\n".join(textwrap.fill(printable(line), 100) for line in lines)
    clusters = None if enough is None else not enough
    return ClusterReport(
        clusters, growth.kind, convergence, exponent, boxes, program.by_name(point), objective, text
    )
