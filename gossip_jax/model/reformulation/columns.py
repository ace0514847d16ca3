"""The numbered columns of a lifted model, each defined once, and linear forms over them."""

import hashlib
import math
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gossip_jax import operations
from gossip_jax.model import ties
from gossip_jax.model.formulation import Input
from gossip_jax.model.graph import Node, Number, always, compact, postorder
from gossip_jax.operations import Interval, Operation
from gossip_jax.runtime import paced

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
        """Return the record of a term, or None for an input or a sum."""
        if self.kind == "power":
            return operations.power(self.data)
        return _OPERATIONS.get(self.kind)

    @property
    def param(self) -> tuple[float, ...]:
        return () if self.data is None else (self.data,)


def is_constant(form: Form) -> bool:
    return not form or (len(form) == 1 and ONE in form)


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
    """Return a key that the multiples of a form share, and this form's multiple."""
    shared = [column for column, value in form.items() if not isinstance(value, np.ndarray)]
    lead = form[max(shared or form)]
    if not shared:  # a coefficient that varies may vanish in some scenarios, so only its sign is taken
        lead = math.copysign(1.0, lead[np.argmax(lead != 0)])
    return form_key({column: value / lead for column, value in form.items()}), lead


class Columns:
    """Defines columns on request and finds those already defined. Operands precede their users.

    With `exact`, coefficients are combined only when no rounding occurs; otherwise a new column keeps them
    apart. With `ramps`, minima and maxima are defined by max(x, 0) and not by |x|.
    """

    def __init__(self, inputs: Sequence[Input], exact: bool = False, ramps: bool = False) -> None:
        self.exact = exact
        self.ramps = ramps
        self.variables = inputs
        self.inputs = len(inputs)
        self.lo, self.hi = [x.lo for x in inputs], [x.hi for x in inputs]
        self.integers = {k for k, x in enumerate(inputs) if x.integer}
        self.definitions = [Definition("input", ())] * self.inputs
        self.monomials: dict[int, Monomial] = {}  # of the columns that are products of powers
        self.by_monomial: dict[Monomial, int] = {}
        self.excused: set[tuple[int, str]] = set()  # demands on operands that need no column to enforce them
        self.caps: dict[int, Form] = {}  # by column: a form that is not positive, which bounds it
        self.floors: Callable[[], dict[Hashable, Number]] = dict  # what linear rows say: see `ranges.sign_of`
        self.conditions: list[Form] = []  # which may not be negative, or else some function is undefined
        self.edges: dict[Node, set[float]] = {}  # of domains, by an operand that rounding may put beside them
        self.values: list[int] = []  # by column, as far as asked for: see `discrete.Discreteness`
        self.ranges: dict[int, Interval] = {}  # those asked for so far
        self._known: dict[Hashable, int] = {}
        self._directions: dict[Hashable, tuple[int, Number]] = {}

    def leaves(self) -> dict[Node, Form]:
        """Return the form of each variable: its column, or its value if it is fixed."""
        return {
            x.node: self.scale({ONE: 1.0}, x.lo) if always(x.lo == x.hi) else {k: 1.0}
            for k, x in enumerate(paced(self.variables))
        }

    def sum_error(self, a: Number, b: Number) -> Number:
        """Return how far `a + b` may be from what its author meant. A subclass may say more than 0."""
        return 0.0

    def with_squares(self, form: Form, signs: Collection[int] = (1, -1)) -> Form:
        """Return the form. A subclass writes its convex (1) or concave (-1) quadratic parts as squares."""
        return form

    def under(self, roots: Iterable[int], skip: Iterable[int] = ()) -> Iterator[int]:
        """Yield each column that the roots reach, once, with operands first. Stop at those to `skip`."""
        seen = set(skip)
        for root in roots:
            yield from postorder(root, lambda column: self.definitions[column].args, seen)

    def define(self, kind: str, args: tuple[int, ...], data: Any = None) -> int:
        key = form_key(data) if kind == "sum" else (kind, args, data)
        if key not in self._known:
            self._known[key] = len(self.definitions)
            self.definitions.append(Definition(kind, args, data))
        return self._known[key]

    def column(self, form: Form) -> int:
        if len(form) == 1 and ONE not in form and equals(form[max(form)], 1.0):
            return max(form)
        return self.define("sum", tuple(variable_part(form)), dict(form))

    def excuse(self, column: int, keep: Collection[int]) -> None:
        """Drop the domains of a rewritten column and of those under it, down to the ones to keep."""
        for below in self.under([column], keep):
            if self.definitions[below].operation:
                operand = self.definitions[below].args[-1]
                self.excused.update({(operand, "nonnegative"), (operand, "nonzero")})

    def known(self, form: Form) -> int | None:
        return self._known.get(form_key(form))

    def split(self, form: Form) -> tuple[Number, int]:
        """Write the form as a coefficient times a column, which its multiples share."""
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
        """Return the form that defines a sum; any other column stands for itself."""
        definition = self.definitions[column]
        return definition.data if definition.kind == "sum" else {column: 1.0}

    def add(self, total: Form, form: Form, weight: Number = 1.0) -> Form:
        """Add `weight * form` to `total`, in place."""
        if self.exact and not all(ties.exact_product(weight, value) for value in form.values()):
            form = {self.column(form): 1.0}
        unit = equals(weight, 1.0)
        for column, value in form.items():
            if not unit:
                value = weight if equals(value, 1.0) else weight * value
            while self.exact and column in total and not ties.exact_sum(total[column], value):
                column = self.define("sum", () if column == ONE else (column,), {column: value})
                value = 1.0
            if column in total:
                # What is left of a constant keeps its last digits, by which its row is widened.
                error = 0.0 if column == ONE else self.sum_error(total[column], value)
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
        return max(form, default=ONE) < self.inputs

    def range(self, form: Form) -> tuple[Number, Number]:
        """Return an affine form's range over the variables' bounds, without outward rounding."""
        lo = hi = form.get(ONE, 0.0)
        for column, value in variable_part(form).items():
            least, most = self.lo[column], self.hi[column]
            if isinstance(value, np.ndarray):
                lo = lo + value * np.where(value > 0, least, np.where(value < 0, most, 0.0))
                hi = hi + value * np.where(value > 0, most, np.where(value < 0, least, 0.0))
            else:
                lo = lo + value * (most if value < 0 else least)
                hi = hi + value * (most if value > 0 else least)
        return lo, hi

    def magnitude(self, column: int) -> Number:
        return np.maximum(abs(self.lo[column]), abs(self.hi[column]))

    def lowest(self, column: int) -> float:
        """Return a cheap lower bound over all scenarios, good for telling signs."""
        if self.definitions[column].kind == "exp":
            return float(np.finfo(float).tiny)
        form = self.expand(column)
        return float(np.min(self.range(form)[0])) if self.is_affine(form) else -math.inf
