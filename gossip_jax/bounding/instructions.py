"""A tape as runs of instructions, each of which applies a rule to a few cells of one memory.

The memory has three parts, each with two cells for every column and for a column of zeros: the bounds, their
adjoints, and the slopes of the terms in their operands.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from gossip_jax.engine import cell_rules
from gossip_jax.model.tape import Loop, Sums, Tape, Terms, row_of_entry

_FANS = (2, 4, 8)  # the operands of one instruction of a sum; more would not fit in the registers


class InstructionRun(NamedTuple):
    """Consecutive instructions with one rule."""

    name: str  # of the rule
    rule: Callable[..., list[cell_rules.Cell]]
    reads: np.ndarray  # (..., instructions, cells)
    writes: np.ndarray  # (..., instructions, cells)
    numbers: np.ndarray  # (instructions, numbers)


def _both(columns: np.ndarray, negated: np.ndarray | bool = False) -> np.ndarray:
    """Return both cells of each column in a table (instructions, ...), side by side."""
    lower = 2 * columns + negated
    return np.stack([lower, lower ^ 1], axis=-1).reshape(len(columns), -1)


def _sums(step: Sums, zero: int) -> Iterator[InstructionRun]:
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
        numbers = np.column_stack([np.where(copy, 0.0, cell_rules.sum_error(fan)), constant, np.abs(weights)])
        yield InstructionRun(
            "add", cell_rules.add, _both(columns, weights < 0), _both(step.out[owner]), numbers
        )


def _pulled_sums(step: Sums, adjoints: int) -> InstructionRun:
    entries = np.flatnonzero(step.affine.values[0])  # zero times an adjoint that has overflowed would be NaN
    weights = step.affine.values[0, entries]
    own = adjoints + _both(step.out[row_of_entry(step.affine)[entries]])
    operands = adjoints + _both(step.affine.indices[entries], weights < 0)
    return InstructionRun(
        "pull_sum", cell_rules.pull_sum, np.hstack([own, operands]), operands, np.abs(weights)[:, None]
    )


def _terms(step: Terms, adjoints: int, record: bool) -> tuple[InstructionRun, InstructionRun]:
    """Return the forward and the reverse run."""
    slopes = 2 * adjoints + _both(step.out)[:, : step.op.arity]
    writes = np.hstack([_both(step.out), slopes]) if record else _both(step.out)
    forward = InstructionRun(
        step.op.name, partial(cell_rules.term, step.op, record), _both(step.args.T), writes, step.param.T
    )
    own = adjoints + _both(np.repeat(step.out, step.op.arity))
    operands = adjoints + _both(step.args.T.ravel())
    reads = np.column_stack([slopes.ravel(), own, operands])
    return forward, InstructionRun(
        "pull_term", cell_rules.pull_term, reads, operands, np.zeros((len(reads), 0))
    )


class Instructions:
    """The forward sweep over a tape that all scenarios share, and with `record` the reverse sweep too.

    Each is a list of passages, which are lists of runs. A passage is repeated along the first axis of its
    runs' `reads` and `writes`, which is longer than 1 for a loop.
    """

    def __init__(self, tape: Tape, record: bool) -> None:
        self.adjoints = 2 * (tape.columns + 1)  # the first of their cells
        self.cells = 3 * self.adjoints if record else self.adjoints
        self._zero = tape.columns
        self.forward: list[list[InstructionRun]] = []
        self.reverse: list[list[InstructionRun]] = []
        for step in tape.steps:
            loop = step if isinstance(step, Loop) else None
            forward, reverse = [], []
            for inner in loop.steps if loop else [step]:
                if isinstance(inner, Terms):
                    run, pulled = _terms(inner, self.adjoints, record)
                    forward.append(run)
                    reverse.append(pulled)
                    continue
                forward += _sums(inner, self._zero)
                if inner.affine.values.any():
                    reverse.append(_pulled_sums(inner, self.adjoints))
            self.forward.append([self._repeated(run, loop, 1) for run in forward])
            if record and reverse:
                self.reverse.append([self._repeated(run, loop, -1) for run in reversed(reverse)])
        self.reverse.reverse()

    def _repeated(self, run: InstructionRun, loop: Loop | None, direction: int) -> InstructionRun:
        def in_each_turn(places: np.ndarray) -> np.ndarray:
            if loop is None:
                return places[None]
            columns = places % self.adjoints // 2
            moves = np.where(columns == self._zero, 0, loop.in_each_turn(columns) - columns)
            return places + 2 * moves[::direction]

        return run._replace(reads=in_each_turn(run.reads), writes=in_each_turn(run.writes))

    def count(self, outputs: int) -> int:
        """Count the instructions that run for one box."""
        forward, reverse = (
            sum(run.reads[..., 0].size for runs in sweep for run in runs)
            for sweep in (self.forward, self.reverse)
        )
        return forward + outputs * reverse
