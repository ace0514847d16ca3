"""Symbolic differentiation of a tape, by the chain rule and each operation's `derivative`.

Derivatives are further columns made of the same operations, so an interval sweep encloses them with the
engine's own outward rounding, and only the entries that are not structurally zero cost anything.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gossip_jax.bounding.schemes.symbols import SYMBOLIC, Symbol
from gossip_jax.errors import ModelError
from gossip_jax.model.tape import Affine, Sums, Tape, Terms
from gossip_jax.operations import PRODUCT, power
from gossip_jax.operations.record import Interval, Operation

MOST_COLUMNS = 400_000  # each is made in Python and swept for every box; beyond this, refuse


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
    """Set numbers and arrays (scenarios or 1,) side by side."""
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
        self._gradients = [{k: self._one} for k in range(tape.inputs)]

    def define(self, affine: Affine) -> list[int]:
        """Add a column for each row, and return their numbers."""
        return [self._add(column) for column in _sum_rows(affine)]

    def gradient(self, column: int) -> dict[int, int]:
        """Return the column of the derivative in each input on which `column` depends."""
        while len(self._gradients) <= column:
            self._gradients.append(self._differentiate(len(self._gradients)))
        return self._gradients[column]

    def constants(self, columns: Sequence[int]) -> np.ndarray:
        """Return the exact values (scenarios or 1, columns) of the plain numbers, and NaN for the others."""
        return _table([self._constant(k) for k in columns])

    def _constant(self, k: int) -> np.ndarray | float:
        return np.nan if k < self._tape.inputs or self._columns[k].args else self._columns[k].numbers[0]

    def tape(self) -> Tape:
        """Return the original steps, then all the columns made so far, grouped by depth and operation."""
        depth = [0] * self._tape.columns
        batches = defaultdict(list)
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
        indptr = np.cumsum([0, *map(len, args)])
        indices = np.array([a for row in args for a in row], int)
        values = _table([value for row in numbers for value in row[:-1]])
        constant = _table([row[-1] for row in numbers])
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
        """Return a column that adds up the pairs (coefficient, column) and the constant."""
        coefficients, args = zip(*parts, strict=True)
        if len(args) == 1 and not constant:
            if np.all(coefficients[0] == 1):
                return args[0]
            if args[0] == self._one:
                return self._add(_Column(None, (), coefficients))
        return self._add(_Column(None, args, (*coefficients, constant)))

    def term(self, op: Operation, *args: int, param: tuple[float, ...] = ()) -> int:
        """Return the column of this term, which is added unless it exists."""
        column = _Column(op, args, param)
        if column not in self._known:
            self._known[column] = self._add(column)
        return self._known[column]

    def as_power(self, column: int) -> tuple[int, float]:
        """Return a column's base and exponent. One that is no power is its own base."""
        op, args, param = self._columns[column]
        if op and param and not op.integral:  # only powers and jumps have a parameter
            return args[0], param[0]
        return column, 1.0

    def _product(self, a: int, b: int) -> int:
        if self._one in (a, b):
            return b if a == self._one else a
        if a == b:
            return self.term(power(2.0), a, param=(2.0,))
        return self.term(PRODUCT, min(a, b), max(a, b))

    def _differentiate(self, w: int) -> dict[int, int]:
        op, args, numbers = self._columns[w]
        if op:
            rule = op.interval_derivative or op.derivative
            slopes: Sequence[Any] = rule(SYMBOLIC, [Symbol(self, a) for a in args], Symbol(self, w), numbers)
            partials = [slope.factors() for slope in slopes]
        else:
            partials = [(coefficient, self._one) for coefficient in numbers[:-1]]
        parts = defaultdict(list)
        for a, (coefficient, factor) in zip(args, partials, strict=True):
            for variable, derivative in self._gradients[a].items():
                parts[variable].append((coefficient, self._product(factor, derivative)))
        return {variable: self.sum(parts[variable]) for variable in sorted(parts)}


def defined_throughout(tape: Tape, columns: Interval) -> np.ndarray:
    """Tell for each box whether every term is defined and continuous over all of its operands' ranges."""
    defined = (columns.lo <= columns.hi)[: tape.columns].all(axis=0)
    for step in (step for step in tape.steps if isinstance(step, Terms)):
        ranges = [Interval(columns.lo[a], columns.hi[a]) for a in step.args]
        defined &= step.op.continuous(ranges, step.param[:, :, None]).all(axis=0)
    return np.asarray(defined)
