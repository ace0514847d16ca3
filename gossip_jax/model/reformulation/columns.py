"""The numbered columns of a lifted model, each defined once, and linear forms over them."""

import hashlib
import math
from collections.abc import Callable, Collection, Hashable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gossip_jax import operations
from gossip_jax.model import ties
from gossip_jax.model.graph import Node, Number, compact, postorder
from gossip_jax.operations.record import Interval, Operation

ONE = -1  # the key of a form's constant
Form: TypeAlias = dict[int, Number]  # column -> coefficient, never zero in all scenarios
Monomial: TypeAlias = tuple[tuple[int, float], ...]  # (column, exponent), by column

_OPERATIONS = operations.PAIRS | operations.FUNCTIONS


class Definition(NamedTuple):
    kind: str  # "input", "sum", "product", "quotient", "power", or a function of one argument
    args: tuple[int, ...]
    data: Any = None  # a sum's form, a power's exponent or a jump's margin

    @property
    def operation(self) -> Operation | None:
        """The record of a term."""
        if self.kind == "power":
            return operations.power(self.data)
        return _OPERATIONS.get(self.kind)

    @property
    def param(self) -> tuple[float, ...]:
        return () if self.data is None else (self.data,)


def is_constant(form: Form) -> bool:
    return len(form) == (ONE in form)


def variable_part(form: Form) -> Form:
    return {column: value for column, value in form.items() if column != ONE}


def equals(number: Number, value: float) -> bool:
    return not isinstance(number, np.ndarray) and number == value


def form_key(form: Form) -> Hashable:
    return tuple(
        (column, hashlib.sha256((value + 0.0).data).digest() if isinstance(value, np.ndarray) else value)
        for column, value in sorted(form.items())
    )


def direction(form: Form) -> tuple[Hashable, Number]:
    """A key that the multiples of a form share, and this form's multiple."""
    shared = [column for column, value in form.items() if not isinstance(value, np.ndarray)]
    lead = form[max(shared or form)]
    if not shared:  # a coefficient that varies may vanish in some scenarios, so only its sign is taken
        lead = math.copysign(1.0, lead[np.argmax(lead != 0)])
    return form_key({column: value / lead for column, value in form.items()}), lead


def exact_product(a: float, b: float) -> bool:
    return abs(a) == 1 or abs(b) == 1 or (math.isfinite(a * b) and Fraction(a) * Fraction(b) == a * b)


def exact_inverse(value: float) -> bool:
    return exact_product(value, 1 / value) and value * (1 / value) == 1


def exact_sum(a: float, b: float) -> bool:
    return (a + b) - a == b and (a + b) - b == a


class Columns:
    """Defines columns on request and finds those already defined. Operands precede their users.

    With `exact`, coefficients are combined only when no rounding occurs; otherwise a new column keeps them
    apart. With `ramps`, minima and maxima are defined by max(x, 0) and not by |x|.
    """

    def __init__(
        self, lo: Sequence[Number], hi: Sequence[Number], exact: bool = False, ramps: bool = False
    ) -> None:
        self.lo, self.hi, self.exact, self.ramps = lo, hi, exact, ramps
        self.inputs = len(lo)
        self.definitions = [Definition("input", ())] * self.inputs
        self.monomials: dict[int, Monomial] = {}  # of the columns that are products of powers
        self.by_monomial: dict[Monomial, int] = {}
        self.integers: set[int] = set()  # the inputs known to be whole
        self.rewrites = False  # see the package of that name, which alone uses the next three
        self.excused: set[tuple[int, str]] = set()  # demands on operands that need no column to enforce them
        self.caps: dict[int, Form] = {}  # by column: a form that is not positive, which bounds it
        self.floors: Callable[[], dict[Hashable, Number]] = dict  # what linear rows say: see `ranges.sign_of`
        self.conditions: list[Form] = []  # which may not be negative, or else some function is undefined
        self.edges: dict[Node, set[float]] = {}  # of domains, by an operand that rounding may put beside them
        self.values: list[int] = []  # by column, as far as asked for: see `discrete.Values`
        self.ranges: dict[int, Interval] = {}  # those asked for so far
        self._known: dict[Hashable, int] = {}
        self._directions: dict[Hashable, tuple[int, Number]] = {}

    def define(self, kind: str, args: tuple[int, ...], data: Any = None) -> int:
        key = form_key(data) if kind == "sum" else (kind, args, data)
        if key not in self._known:
            self._known[key] = len(self.definitions)
            self.definitions.append(Definition(kind, args, data))
        return self._known[key]

    def column(self, form: Form) -> int:
        """The column that equals the form."""
        if len(form) == 1 and ONE not in form and equals(form[max(form)], 1.0):
            return max(form)
        if self.rewrites and ONE in form:
            form = self.add(variable_part(form), {ONE: ties.as_meant(form[ONE])})
        return self.define("sum", tuple(variable_part(form)), dict(form))

    def excuse(self, column: int, keep: Collection[int]) -> None:
        """Drop the domains of a rewritten column and of those under it, down to the ones to keep."""
        for below in postorder(column, lambda c: self.definitions[c].args, set(keep)):
            for operand in self.definitions[below].args[-1:] if self.definitions[below].operation else ():
                self.excused.update({(operand, "nonnegative"), (operand, "nonzero")})

    def known(self, form: Form) -> int | None:
        return self._known.get(form_key(form))

    def split(self, form: Form) -> tuple[Number, int]:
        """The form as a coefficient times a column, which its multiples share."""
        if len(form) == 1 and ONE not in form:
            ((column, value),) = form.items()
            return value, column
        if self.exact or is_constant(form):
            return 1.0, self.column(form)
        key, lead = direction(form)
        if key not in self._directions:
            self._directions[key] = self.column(form), lead
        column, first_lead = self._directions[key]
        return lead / first_lead, column

    def expand(self, column: int) -> Form:
        """The form that defines a sum; any other column stands for itself."""
        definition = self.definitions[column]
        return definition.data if definition.kind == "sum" else {column: 1.0}

    def add(self, total: Form, form: Form, weight: Number = 1.0) -> Form:
        """Add `weight * form` to `total`, in place."""
        if self.exact and not all(exact_product(weight, value) for value in form.values()):
            form = {self.column(form): 1.0}
        unit = equals(weight, 1.0)
        for column, value in form.items():
            if not unit:
                value = weight if equals(value, 1.0) else weight * value
            while self.exact and column in total and not exact_sum(total[column], value):
                column, value = self.define("sum", (column,) * (column != ONE), {column: value}), 1.0
            if column in total:
                # What is left of a constant keeps its last digits, by which its row is widened.
                error = ties.sum_error(total[column], value) if self.rewrites and column != ONE else 0.0
                value = ties.tidied(total[column] + value, error)
            if isinstance(value, np.ndarray):
                value = compact(value)
            if equals(value, 0.0):
                total.pop(column, None)
            else:
                total[column] = value
        return total

    def scale(self, form: Form, weight: Number) -> Form:
        return self.add({}, form, weight)

    def is_affine(self, form: Form) -> bool:
        """Whether the form involves only inputs."""
        return max(form, default=ONE) < self.inputs

    def range(self, form: Form) -> tuple[Number, Number]:
        """An affine form's range over the variables' bounds, without outward rounding."""
        lo = hi = form.get(ONE, 0.0)
        for column, value in variable_part(form).items():
            ends = self.lo[column], self.hi[column]
            if isinstance(value, np.ndarray):
                lo = lo + value * np.where(value > 0, ends[0], np.where(value < 0, ends[1], 0.0))
                hi = hi + value * np.where(value > 0, ends[1], np.where(value < 0, ends[0], 0.0))
            else:
                lo, hi = lo + value * ends[int(value < 0)], hi + value * ends[int(value > 0)]
        return lo, hi

    def lowest(self, column: int) -> float:
        """A cheap lower bound over all scenarios, good for telling signs."""
        if self.definitions[column].kind == "exp":
            return float(np.finfo(float).tiny)
        form = self.expand(column)
        return float(np.min(self.range(form)[0])) if self.is_affine(form) else -math.inf
