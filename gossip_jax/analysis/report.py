"""Whether branch-and-bound will cluster at a solution, and what would help, in plain words."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gossip_jax.analysis import local
from gossip_jax.analysis.arguments import positive, quiet
from gossip_jax.analysis.covers import POWERS, feasible_cover
from gossip_jax.analysis.fitting import LEAST_ORDER, Convergence
from gossip_jax.analysis.growth import CostGrowth, growth_at
from gossip_jax.analysis.neighbourhoods import spans
from gossip_jax.analysis.orders import STARTS, WIDTHS, measure, shrinking, with_integers_fixed
from gossip_jax.analysis.schemes import Scheme
from gossip_jax.bounding.schemes.program import Program
from gossip_jax.errors import OptionError
from gossip_jax.model import Model, Problem, as_problem
from gossip_jax.operations import Interval
from gossip_jax.reporting.text import printable
from gossip_jax.result import Result

_REACH = 0.05  # how far from the given point a minimiser still counts as near, in units of the ranges
_OUTSIDE = 1e-3  # how far from the minimiser the violation's order is measured, in units of the ranges
_OUTSIDE_WIDTHS = _OUTSIDE * WIDTHS / 16  # so that those boxes stay well clear of the feasible set
_MANY = 10_000  # boxes worth a warning even if their number does not grow
_NEARLY_HALF = 0.1  # an order this close to a multiple of 1/2 is taken to be that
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
    """Return the local minimiser that a descent from the point reaches, and whether it is near."""
    root = with_integers_fixed(program, point)
    reach = _REACH * spans(root, point)
    box = Interval(np.fmax(root.lo, point - reach), np.fmin(root.hi, point + reach))
    cost, found = local.least(program.functions, box, point, starts=STARTS)
    if cost == np.inf:
        raise OptionError("no feasible point was found near at; give a solution, such as a result")
    found = local.least(program.functions, root, found, starts=0)[1]
    return found, not (np.abs(found - point) > 1.01 * reach).any()


def _nominal(convergence: Convergence) -> tuple[float, float]:
    """Return the order, rounded to a half if it is close to one, and the prefactor that goes with it."""
    half = round(2 * convergence.order) / 2
    nominal = half if abs(convergence.order - half) <= _NEARLY_HALF else convergence.order
    width = convergence.widths[convergence.gaps > 0][-1]
    return nominal, convergence.prefactor * width ** (convergence.order - nominal)


def _suffices(convergence: Convergence, growth: CostGrowth) -> bool | None:
    if convergence.exact:
        return True
    if not convergence.trusted or growth.kind == "irregular":
        return None
    order = _nominal(convergence)[0]
    if growth.kind == "flat":
        return False if order <= 2 else None
    return order >= POWERS[growth.kind]


def _alternatives(scheme: Scheme) -> Iterator[tuple[str, Scheme]]:
    if scheme.name in ("interval", "centered"):
        scheme = replace(scheme, name="mccormick")
        yield "McCormick's relaxations (scheme='mccormick')", scheme
    if scheme.reduced:
        using = f" with the {scheme.name} scheme"
        if not scheme.propagate:
            yield f"constraint propagation (propagate=True){using}", replace(scheme, propagate=True)
        full_space = replace(scheme, branched=np.ones_like(scheme.branched))
        yield f"branching on all variables (branch=None){using}", full_space


def _growth(scheme: Scheme, point: np.ndarray) -> CostGrowth:
    root = with_integers_fixed(scheme.program, point)
    return growth_at(scheme.program.functions, point, root, scheme.branched)


def _remedies(scheme: Scheme, point: np.ndarray) -> str:
    found = []
    for words, other in _alternatives(scheme):
        convergence = measure(other, point)
        if _suffices(convergence, _growth(other, point)):
            verdict = "exact" if convergence.exact else f"of order {_nominal(convergence)[0]:.2g}"
            found.append(f"{words}, which is {verdict} here")
    if found:
        return f"What would help: {'; or '.join(found)}."
    return (
        "What would help: a looser tolerance, fewer repetitions of a variable within an expression, or "
        "a sharper minimum, as without symmetric or redundant variables."
    )


def _describe(growth: CostGrowth, exact: bool) -> str:
    along = f"along {growth.dimensions} feasible direction{'s' if growth.dimensions > 1 else ''}"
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


def _unrefuted(scheme: Scheme, point: np.ndarray, growth: CostGrowth, tolerance: float) -> int:
    """Count the boxes of each width on which a first-order scheme cannot see the violation."""
    if growth.outward is None or not growth.violation_rate > 0:
        return 0
    root, _, unit = shrinking(scheme.program, point, scheme.branched)
    outside = measure(scheme, np.clip(point + _OUTSIDE * growth.outward, *root), unit * _OUTSIDE_WIDTHS)
    if outside.feasible or outside.exact or not outside.trusted or _nominal(outside)[0] != 1:
        return 0
    rate = 2 * growth.violation_rate
    return feasible_cover(tolerance, growth.dimensions, "linear", rate, scheme=_nominal(outside))


def _estimate(
    scheme: Scheme, point: np.ndarray, convergence: Convergence, growth: CostGrowth, tolerance: float
) -> tuple[float, int, list[str]]:
    """Return the exponent of the count of boxes, the count, and the sentences that say so."""
    nominal = _nominal(convergence)
    scalars = growth.dimensions + len(growth.slopes)
    exponent = growth.dimensions * max(1 / nominal[0] - 1 / POWERS[growth.kind], 0.0)
    boxes = feasible_cover(tolerance, scalars, growth.kind, growth.rate, scheme=nominal, slopes=growth.slopes)
    factor = f"{10**exponent:.2g}" if exponent < 2 else f"1e{exponent:.0f}"
    trend = f"each further digit multiplies that by {factor}" if exponent else "a finer one needs no more"
    lines = [
        f"At tolerance {tolerance:g}, the nearly optimal points take about {_count(boxes)} of the narrowest "
        f"width, and {trend}."
    ]
    more = _unrefuted(scheme, point, growth, tolerance) if nominal[0] == 1 else 0
    if more > boxes:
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
    chosen = Scheme.of(model, scheme, branch, propagate)
    program = chosen.program
    tolerance = positive("tolerance", tolerance)
    point, near = _minimiser(program, program.point(at, chosen.branched | program.group.integer))
    objective = float(program.functions.linearise(point)[0][0]) * (-1 if as_problem(model).maximize else 1)
    convergence = measure(chosen, point)
    growth = _growth(chosen, point)
    enough = _suffices(convergence, growth)

    lines = [_VERDICTS[enough], _describe(growth, convergence.exact), f"Measured for {convergence}."]
    if not near:
        lines.insert(1, f"This is for a minimiser some way from the given point, of value {objective:.8g}.")
    boxes: int | None
    if convergence.exact:
        exponent, boxes = 0.0, 1
    elif enough is not None and growth.kind in POWERS and convergence.order >= LEAST_ORDER:
        exponent, boxes, sentences = _estimate(chosen, point, convergence, growth, tolerance)
        lines += sentences
    else:
        exponent, boxes = np.nan, None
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
