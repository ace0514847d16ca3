"""What the engine knows about one elementary operation `w = op(a, ...)`.

Every rule takes the array namespace `xp` (`numpy`, `jax.numpy` or the compiler's) first, so the same code
runs eagerly and compiled. Rules are elementwise: operands are arrays of one shape, usually (terms, boxes),
and `param` is (parameters, terms, 1). No bound is NaN. An empty interval has lo > hi.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np

# What is done with an array is checked as if it were NumPy's. The `Any` lets in those that imitate it: JAX's
# arrays and tracers, the compiler's values, symbols, and plain numbers, which broadcast.
Array: TypeAlias = np.ndarray | Any
Namespace: TypeAlias = ModuleType

TANGENT_POINTS = 3  # how many movable linearisation points a box carries for each curved operand


class Interval(NamedTuple):
    """Lower and upper bounds, element by element."""

    lo: Array
    hi: Array


EVERYWHERE = Interval(-np.inf, np.inf)
NONNEGATIVE = Interval(0.0, np.inf)


class Curvature(NamedTuple):
    """What is known of an operation's shape over the part of a box inside its domain. False says nothing."""

    convex: Array  # either of these two also says that this part is a convex set
    concave: Array
    rising: tuple[Array, ...]  # by operand: the result never falls as the operand grows
    falling: tuple[Array, ...]


class Estimator(NamedTuple):
    """The inequality `sum(args[i] * a_i) + out * w <= rhs`, valid in exact arithmetic over the box.

    Coefficients are finite. Where no inequality holds (an infinite box, a pole), `rhs` is +inf.
    """

    args: tuple[Array, ...]
    out: Array
    rhs: Array


class Relaxed(NamedTuple):
    """A quantity's range over a box, and its convex and concave relaxations at one point of the box."""

    lo: Array
    hi: Array
    cv: Array
    cc: Array


class Plane(NamedTuple):
    """An affine underestimator in the operands, chosen to be highest at the point."""

    slopes: tuple[Array, ...]
    value: Array  # rounded down, with each operand at cv or cc by its slope's sign; NaN or -inf if none holds


def _not_on_a_tape(*arguments: object) -> NoReturn:
    raise TypeError("this operation only adds estimators to a factorisation of its term")


@dataclass(frozen=True, eq=False)
class Operation:
    """The rules of one operation."""

    name: str
    arity: int
    # (xp, operands, param) -> w; NaN outside the domain
    value: Callable[[Namespace, Sequence[Array], Array], Array]
    # (xp, operands, w, param) -> dw/da_i for each operand. It also runs on symbols, to enclose derivatives.
    derivative: Callable[[Namespace, Sequence[Array], Array, Array], tuple[Array, ...]]
    # (xp, operand ranges, param) -> outward-rounded range of w over the part of the box inside the domain
    interval: Callable[[Namespace, Sequence[Interval], Array], Interval]
    # (xp, operand ranges, range of w, param) -> ranges that keep every operand value able to give such a w
    reverse: Callable[[Namespace, Sequence[Interval], Interval, Array], tuple[Interval, ...]]
    # (xp, operand ranges, range of w, points, param) -> always the same number of estimators, in the same
    # order. points[i] is (TANGENT_POINTS, terms, boxes): finite places for operand i where tangents are
    # wanted, not necessarily inside the box. It is None unless `curved`.
    estimators: Callable[[Namespace, Sequence[Interval], Interval, Array, Array], Sequence[Estimator]]
    curved: bool = False  # some estimators are tangents at `points`

    # Terms that only ever add estimators to a factorisation, the hulls, lack the next three.
    # (xp, operands, param) -> the symmetric matrix of second derivatives, as rows; entries broadcast with w
    hessian: Callable[[Namespace, Sequence[Array], Array], Sequence[Sequence[Array]]] = _not_on_a_tape
    # (xp, operand ranges, param) -> convexity and monotonicity over each box
    curvature: Callable[[Namespace, Sequence[Interval], Array], Curvature] = _not_on_a_tape
    # (xp, relaxed operands, side, param) -> the McCormick relaxation of side * w, for side 1 or -1
    plane: Callable[[Namespace, Sequence[Relaxed], float, Array], Plane] | None = None
    # Replaces `derivative` on symbols, where that is arranged against cancellation and so encloses badly.
    interval_derivative: Callable[[Namespace, Sequence[Array], Array, Array], tuple[Array, ...]] | None = None

    domain: Interval = EVERYWHERE  # the closure of what the last operand may be
    poles: tuple[float, ...] = ()  # the points of `domain` at which there is no value
    # (operand ranges, param) -> whether the box may hold a discontinuity that `poles` does not list
    breaks: Callable[[Sequence[Interval], Array], Array] | None = None
    integral: bool = False  # w is a whole number

    # In the rest, `f` has each function of one operand by name, for symbols with arithmetic.
    names: tuple[str, ...] = ()  # by which models call it; NumPy's spelling comes first
    # For solvers that have only exp, log, sin, cos, abs and powers, one of:
    formula: Callable[..., Any] | None = None  # (f, operands...) -> w
    relation: Callable[..., tuple[float, Any, float]] | None = None  # (f, a, w, param) -> lo <= body <= hi

    def gradient(self, xp: Namespace, x: Sequence[Array], param: Array) -> tuple[Array, ...]:
        """Return the derivative in each operand at the points `x`."""
        return self.derivative(xp, x, self.value(xp, x, param), param)

    def continuous(self, ranges: Sequence[Interval], param: Array) -> Array:
        """Tell whether the operation is defined and continuous on the whole of each box, in NumPy."""
        lo, hi = ranges[-1]
        whole = (lo >= self.domain.lo) & (hi <= self.domain.hi)
        for pole in self.poles:
            whole = whole & ((lo > pole) | (hi < pole))
        return whole if self.breaks is None else whole & ~self.breaks(ranges, param)
