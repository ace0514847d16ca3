"""A tape as runs of instructions, each of which applies a rule to a few cells of one memory.

The memory has two cells for each column and for a column of zeros, then as many for their adjoints, and then
those of the terms' slopes.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gossip_jax.bounding.mccormick import rules
from gossip_jax.model.tape import Affine, Sums, Tape, Terms, row_of_entry
from gossip_jax.operations import PRODUCT

_FANS = (2, 4, 8)  # the operands of one instruction of a sum; more would not fit in the registers


class Run(NamedTuple):
    """Consecutive instructions with one rule."""

    name: str  # of the rule
    rule: Callable[..., list[rules.Cell]]
    reads: np.ndarray  # (instructions, cells)
    writes: np.ndarray  # (instructions, cells)
    numbers: np.ndarray  # (instructions, numbers)


def _varying(table: np.ndarray) -> np.ndarray:
    return (table != table[:1]).any(axis=0)


def with_outputs(tape: Tape, outputs: Sequence[Affine]) -> tuple[Tape, np.ndarray]:
    """Return a tape whose last columns are the outputs' rows, and the data (scenarios or 1, count).

    Every number that varies by scenario becomes one more input, after the tape's own: a column of the data.
    """
    affines = [step.affine for step in tape.steps if isinstance(step, Sums)] + list(outputs)
    tables = [table[:, _varying(table)] for a in affines for table in (a.values, a.constant)]
    varying = [table for table in tables if table.size]
    data, source = np.unique(np.hstack(varying or [np.zeros((1, 0))]), axis=1, return_inverse=True)
    sources = iter(np.split(tape.inputs + source.ravel(), np.cumsum([table.shape[1] for table in tables])))
    inputs = tape.inputs + data.shape[1]
    columns = tape.columns + data.shape[1]
    number = np.r_[: tape.inputs, inputs:columns]
    steps: list[Sums | Terms] = []

    def shared(affine: Affine) -> Affine:
        nonlocal columns
        indices = number[affine.indices]
        scaled, shifted = _varying(affine.values), _varying(affine.constant)
        factors, constants = next(sources), next(sources)
        if len(factors):
            products = columns + np.arange(len(factors))
            operands = np.stack([indices[scaled], factors])
            steps.append(Terms(PRODUCT, products, operands, np.zeros((0, len(factors)))))
            indices[scaled] = products
            columns += len(factors)
        ends = affine.indptr[1:][shifted]
        values = np.insert(np.where(scaled, 1.0, affine.values[0]), ends, 1.0)
        indptr = affine.indptr + np.cumsum([0, *shifted])
        constant = np.where(shifted, 0.0, affine.constant[:1])
        return Affine(indptr, np.insert(indices, ends, constants), values[None], constant)

    for step in tape.steps:
        if isinstance(step, Sums):
            steps.append(Sums(number[step.out], shared(step.affine)))
        else:
            steps.append(step._replace(out=number[step.out], args=number[step.args]))
    for affine in list(map(shared, outputs)):
        steps.append(Sums(columns + np.arange(affine.rows), affine))
        columns += affine.rows
    return Tape(inputs, columns, tuple(steps)), data


def _cells(columns: np.ndarray, negated: np.ndarray | bool = False) -> np.ndarray:
    """Return both cells of each column in a table (instructions, ...), side by side."""
    lower = 2 * columns + negated
    return np.stack([lower, lower ^ 1], axis=-1).reshape(len(columns), -1)


def _sums(step: Sums, zero: int) -> Iterator[Run]:
    """A long row takes several instructions, and the last operand of each is the sum so far."""
    affine = step.affine
    row = row_of_entry(affine)
    lengths = np.diff(affine.indptr)
    place = np.arange(len(row)) - affine.indptr[row]
    fans = np.take(_FANS, np.searchsorted(_FANS, lengths), mode="clip")
    for fan in np.unique(fans).tolist():
        pieces = np.where(fans == fan, np.maximum(-(-(lengths - 1) // (fan - 1)), 1), 0)
        owner = np.repeat(np.arange(affine.rows), pieces)
        firsts = np.cumsum(pieces) - pieces
        later = np.arange(len(owner)) > firsts[owner]
        columns = np.full((len(owner), fan), zero)
        columns[later, -1] = step.out[owner[later]]
        weights = np.ones(columns.shape)
        entries = np.flatnonzero((fans == fan)[row] & (affine.values[0] != 0))
        piece, slot = np.divmod(place[entries] - 1, fan - 1)  # a row's first entry stands for the sum so far
        at = firsts[row[entries]] + np.maximum(piece, 0), np.where(piece < 0, fan - 1, slot)
        columns[at] = affine.indices[entries]
        weights[at] = affine.values[0, entries]
        constant = np.where(later, 0.0, affine.constant[0, owner])
        copy = (lengths[owner] <= 1) & (np.abs(weights[:, -1]) == 1) & (constant == 0)
        numbers = np.column_stack([np.where(copy, 0.0, rules.sum_error(fan)), constant, np.abs(weights)])
        yield Run("add", rules.add, _cells(columns, weights < 0), _cells(step.out[owner]), numbers)


class Instructions:
    """The forward sweep over a tape that all scenarios share, and with `record` the reverse sweep too."""

    def __init__(self, tape: Tape, record: bool) -> None:
        self.adjoints = 2 * (tape.columns + 1)  # the first of their cells
        self.cells = 2 * self.adjoints if record else self.adjoints
        self.forward: list[Run] = []
        self.reverse: list[Run] = []
        for step in tape.steps:
            if isinstance(step, Terms):
                self._add_terms(step, record)
                continue
            self.forward += _sums(step, zero=tape.columns)
            if record and len(step.affine.indices):
                self._pull_sums(step)
        self.reverse.reverse()

    def _add_terms(self, step: Terms, record: bool) -> None:
        writes = _cells(step.out)
        if record:
            slopes = self.cells + np.arange(step.args.size).reshape(-1, step.op.arity)
            self.cells += slopes.size
            writes = np.hstack([writes, slopes])
            own = self.adjoints + _cells(np.repeat(step.out, step.op.arity))
            operands = self.adjoints + _cells(step.args.T.ravel())
            reads = np.column_stack([slopes.ravel(), own, operands])
            self.reverse.append(Run("pull_term", rules.pull_term, reads, operands, np.zeros((len(reads), 0))))
        rule = partial(rules.term, step.op, record)
        self.forward.append(Run(step.op.name, rule, _cells(step.args.T), writes, step.param.T))

    def _pull_sums(self, step: Sums) -> None:
        weights = step.affine.values[0]
        own = self.adjoints + _cells(step.out[row_of_entry(step.affine)])
        operands = self.adjoints + _cells(step.affine.indices, weights < 0)
        numbers = np.abs(weights)[:, None]
        self.reverse.append(Run("pull_sum", rules.pull_sum, np.hstack([own, operands]), operands, numbers))
