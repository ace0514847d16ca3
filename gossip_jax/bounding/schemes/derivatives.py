"""Symbolic differentiation of a tape.

Derivatives are further columns made of the same operations, so an interval sweep encloses them with the
engine's own outward rounding, and only the entries that are not structurally zero cost anything.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.schemes.symbols import Symbol
from gossip_jax.errors import ModelError
from gossip_jax.model.tape import Affine, Sums, Tape, Terms
from gossip_jax.operations import ABS, FUNCTIONS, PRODUCT, QUOTIENT, power
from gossip_jax.operations.record import Interval, Operation

MOST_COLUMNS = 400_000

# The first and second derivatives of |x|. A range that holds the kink gets every slope and curvature of it.
_SIGN = replace(
    ABS,
    name="sign",
    derivative=lambda f, x, w: f.kink(x),
    value=lambda xp, x, c: xp.sign(x[0]),
    interval=lambda xp, r, c: Interval(xp.where(r[0].lo > 0, 1.0, -1.0), xp.where(r[0].hi < 0, -1.0, 1.0)),
)
_KINK = replace(
    ABS,
    name="kink",
    value=lambda xp, x, c: 0 * x[0],
    interval=lambda xp, r, c: Interval(
        xp.zeros_like(r[0].lo), xp.where((r[0].lo > 0) | (r[0].hi < 0), 0.0, np.inf)
    ),
)


class _Column(NamedTuple):
    op: Operation | None  # None for a sum
    args: tuple[int, ...]
    numbers: tuple  # a term's parameters; a sum's coefficients and then its constant, each (scenarios or 1,)


def _sum_rows(affine: Affine) -> list[_Column]:
    spans = map(slice, affine.indptr[:-1], affine.indptr[1:])
    return [
        _Column(None, tuple(affine.indices[span].tolist()), (*affine.values[:, span].T, constant))
        for span, constant in zip(spans, affine.constant.T, strict=True)
    ]


def _table(columns: Sequence[np.ndarray | float]) -> np.ndarray:
    table = np.empty((max(map(np.size, columns), default=1), len(columns)))
    for k, column in enumerate(columns):
        table[:, k] = column
    return table


class Derivatives:
    """A tape that grows as it is differentiated. Its steps do not define consecutive columns."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        self._columns = [_Column(None, (), ())] * tape.columns
        for step in tape.steps:
            if isinstance(step, Sums):
                columns = _sum_rows(step.affine)
            else:
                parts = zip(step.args.T.tolist(), step.param.T.tolist(), strict=True)
                columns = [_Column(step.op, tuple(args), tuple(param)) for args, param in parts]
            for out, column in zip(step.out, columns, strict=True):
                self._columns[out] = column
        self._known = {column: k for k, column in enumerate(self._columns) if column.op}
        self._one = self._add(_Column(None, (), (1.0,)))
        table = [*FUNCTIONS.values(), _SIGN, _KINK]
        self._functions = SimpleNamespace(**{op.name: partial(self._call, op) for op in table})
        self._gradients = [{k: self._one} for k in range(tape.inputs)]

    def define(self, affine: Affine) -> list[int]:
        """A column for each row."""
        return [self._add(column) for column in _sum_rows(affine)]

    def gradient(self, column: int) -> dict[int, int]:
        """The column of the derivative in each input on which `column` depends."""
        while len(self._gradients) <= column:
            self._gradients.append(self._differentiate(len(self._gradients)))
        return self._gradients[column]

    def constants(self, columns: Sequence[int]) -> np.ndarray:
        """(scenarios or 1, columns): the exact values of those that are plain numbers, and NaN for others."""
        return _table(
            [
                np.nan if self._columns[k].args or k < self._tape.inputs else self._columns[k].numbers[0]
                for k in columns
            ]
        )

    def tape(self) -> Tape:
        """The original steps, then all the columns made so far, grouped by depth and operation."""
        depth, batches = [0] * self._tape.columns, defaultdict(list)
        for k in range(self._tape.columns, len(self._columns)):
            op, args, _ = self._columns[k]
            depth.append(1 + max((depth[a] for a in args), default=0))
            batches[depth[k], op].append(k)
        steps = [self._step(op, batches[level, op]) for level, op in sorted(batches, key=lambda key: key[0])]
        return Tape(self._tape.inputs, len(self._columns), (*self._tape.steps, *steps))

    def _step(self, op: Operation | None, out: list[int]) -> Sums | Terms:
        _, args, numbers = zip(*(self._columns[k] for k in out), strict=True)
        if op:
            return Terms(op, np.array(out), np.array(args).T, np.array(numbers, float).T)
        indptr, indices = np.cumsum([0, *map(len, args)]), np.array([a for row in args for a in row], int)
        values, constant = _table([v for row in numbers for v in row[:-1]]), _table([r[-1] for r in numbers])
        return Sums(np.array(out), Affine(indptr, indices, values, constant))

    def _add(self, column: _Column) -> int:
        if len(self._columns) >= MOST_COLUMNS:
            raise ModelError(
                f"the model's derivatives need more than {MOST_COLUMNS} terms; choose a scheme that does "
                "without them, such as 'mccormick' or 'lp' in gj.lower_bounds"
            )
        self._columns.append(column)
        return len(self._columns) - 1

    def sum(self, parts: Sequence[tuple[np.ndarray | float, int]], constant: float = 0.0) -> int:
        coefficients, args = zip(*parts, strict=True)
        if len(args) == 1 and not constant:
            if np.all(coefficients[0] == 1):
                return args[0]
            if args[0] == self._one:
                return self._add(_Column(None, (), coefficients))
        return self._add(_Column(None, args, (*coefficients, constant)))

    def _term(self, op: Operation, *args: int, param: tuple[float, ...] = ()) -> int:
        column = _Column(op, args, param)
        if column not in self._known:
            self._known[column] = self._add(column)
        return self._known[column]

    def power(self, a: int, c: float) -> int:
        return a if c == 1 else self._term(power(c), a, param=(c,))

    def quotient(self, a: int, b: int) -> int:
        return self._term(QUOTIENT, a, b)

    def _product(self, a: int, b: int) -> int:
        if self._one in (a, b):
            return b if a == self._one else a
        return self.power(a, 2.0) if a == b else self._term(PRODUCT, min(a, b), max(a, b))

    def _differentiate(self, w: int) -> dict[int, int]:
        op, args, numbers = self._columns[w]
        factors = self._partials(w) if op else [(number, self._one) for number in numbers[:-1]]
        parts = defaultdict(list)
        for a, (coefficient, factor) in zip(args, factors, strict=True):
            for variable, derivative in self._gradients[a].items():
                parts[variable].append((coefficient, self._product(factor, derivative)))
        return {variable: self.sum(parts[variable]) for variable in sorted(parts)}

    def _partials(self, w: int) -> list[tuple[float, int]]:
        """A term's derivative in each operand, as a number times a column."""
        op, (a, *rest), param = self._columns[w]
        assert op is not None
        if op is PRODUCT:
            return [(1.0, rest[0]), (1.0, a)]
        if op is QUOTIENT:
            return [(1.0, self.power(rest[0], -1.0)), (-1.0, self._term(QUOTIENT, w, rest[0]))]
        if op.derivative is None:
            assert param and op is power(param[0]), f"no derivative for {op.name}"
            exact = Fraction(param[0]) - 1 == param[0] - 1
            return [(param[0], self.power(a, param[0] - 1) if exact else self._term(QUOTIENT, w, a))]
        slopes = op.derivative(self._functions, *(Symbol(self, 1.0, k) for k in (a, *rest, w)))
        return [(slope.weight, slope.base) for slope in (slopes if rest else [slopes])]

    def _call(self, op: Operation, x: Symbol) -> Symbol:
        return Symbol(self, 1.0, self._term(op, x.column))


def defined_throughout(tape: Tape, columns: Interval) -> np.ndarray:
    """(boxes,): whether every term is defined, and so continuous, over the whole range of its operands."""
    defined = (columns.lo <= columns.hi)[: tape.columns].all(axis=0)
    for step in (step for step in tape.steps if isinstance(step, Terms)):
        ranges = [Interval(columns.lo[a], columns.hi[a]) for a in step.args]
        defined &= step.op.continuous(ranges, step.param[:, :, None]).all(axis=0)
    return defined
