"""The form in which the engine takes a function: steps that read a few columns and define a few more."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gossip_jax.model.tape import Loop, Sums, Tape, Terms, row_of_entry
from gossip_jax.operations import PRODUCT
from gossip_jax.operations.record import Operation

ONE, SPARE = -1, -2  # two more columns end each table: the constant 1, and one for what nothing reads
NO_SYMBOL = -1
_DENSE_ROWS = 64  # more rows than this are split, unless at least
_DENSITY = 1 / 16  # this share of their matrix is filled


class Linear(NamedTuple):
    """`out = weights @ reads`. A weight may be off by two roundings."""

    out: np.ndarray
    reads: np.ndarray
    symbols: np.ndarray  # in affine forms: the symbol that takes up each result's error
    weights: np.ndarray  # (out, reads)
    factors: np.ndarray | None  # (out, reads): a column of zero width, by which each weight is multiplied
    uniform: bool = False  # the factors are the same in every box


class Nonlinear(NamedTuple):
    """Terms of one operation."""

    out: np.ndarray
    reads: np.ndarray  # ONE, and then each term's operands
    symbols: np.ndarray
    param: np.ndarray  # (parameters, out)
    op: Operation


class Free(NamedTuple):
    """Columns of which only the ranges are known. They read themselves."""

    out: np.ndarray
    reads: np.ndarray
    symbols: np.ndarray


class Newton(NamedTuple):
    """A parametric interval Newton step: an equation takes an unknown's symbol out of some affine forms."""

    out: np.ndarray
    reads: np.ndarray  # the residual, whose range is what it must equal, and then `out`
    symbols: np.ndarray  # of the unknowns


# One of those, a `Loop`, or a step with `out`, `reads`, `symbols` and its own `rule` for affine forms.
Step = Any


class Circuit(NamedTuple):
    """Steps with the layout of their affine forms."""

    steps: tuple[Step, ...]
    symbols: int  # the length of a form, whose first number is its constant
    slots: np.ndarray  # (columns + 2,): the place of each one's form
    forms: int
    paired: int = 0  # so many symbols come first, and are followed by one for each product of two of them

    @classmethod
    def of(cls, steps: Sequence[Step], symbols: "Symbols", columns: int) -> "Circuit":
        """Give each column a slot of its own."""
        return cls(tuple(steps), symbols.count, np.arange(columns + 2), columns + 2)


class Entries(NamedTuple):
    """A sparse matrix, in which no row has a column twice."""

    row: np.ndarray
    column: np.ndarray
    weight: np.ndarray
    factor: np.ndarray  # a column, or ONE

    def take(self, index: np.ndarray) -> "Entries":
        return Entries(*(table[index] for table in self))


def no_symbols(out: np.ndarray) -> np.ndarray:
    return np.full(len(out), NO_SYMBOL)


def free(columns: np.ndarray) -> Free:
    return Free(columns, columns, no_symbols(columns))


def linear(out: np.ndarray, entries: Entries) -> Iterator[Linear]:
    """Yield a sparse map as dense blocks of rows."""
    reads, place = np.unique(np.append(entries.column, ONE), return_inverse=True)
    if len(out) > _DENSE_ROWS and len(entries.row) < _DENSITY * len(out) * (len(reads) - 1):
        half = len(out) // 2
        yield from linear(out[:half], entries.take(entries.row < half))
        yield from linear(out[half:], entries._replace(row=entries.row - half).take(entries.row >= half))
    elif len(out):
        weights = np.zeros((len(out), len(reads)))
        factors = np.full(weights.shape, ONE)
        weights[entries.row, place[:-1]] = entries.weight
        factors[entries.row, place[:-1]] = entries.factor
        yield Linear(out, reads, no_symbols(out), weights, factors if np.any(factors != ONE) else None)


def nonlinear(terms: Terms) -> Nonlinear:
    return Nonlinear(terms.out, np.append(ONE, terms.args.T), no_symbols(terms.out), terms.param, terms.op)


def _entries(step: Sums, operand: np.ndarray, factor: np.ndarray) -> Entries:
    """List a step's entries. Read a column as its `operand` times its `factor`, where there is room."""
    affine = step.affine
    rows = np.arange(affine.rows)
    row = np.concatenate([rows, row_of_entry(affine)])
    column = np.concatenate([np.full_like(rows, ONE), affine.indices])
    places = row * len(operand) + operand[column] % len(operand)
    _, place, count = np.unique(places, return_inverse=True, return_counts=True)
    alone = count[place] == 1
    weight = np.concatenate([affine.constant[0], affine.values[0]])
    return Entries(
        row, np.where(alone, operand[column], column), weight, np.where(alone, factor[column], ONE)
    )


def steps_of(tape: Tape, points: np.ndarray, uniform: bool = False) -> list[Step]:
    """Convert a tape that all scenarios share. A product with one of the inputs `points` becomes a weight."""
    operand = np.r_[: tape.columns, SPARE, ONE]
    factor = np.full_like(operand, ONE)

    def converted(steps: Sequence[Sums | Terms | Loop]) -> Iterator[Step]:
        for step in steps:
            if isinstance(step, Loop):
                yield step._replace(steps=tuple(converted(step.steps)))
            elif isinstance(step, Sums):
                for part in linear(step.out, _entries(step, operand, factor)):
                    yield part._replace(uniform=uniform)
            else:
                for own, other in (step.args, step.args[::-1]) if step.op is PRODUCT else ():
                    scaled = np.isin(other, points)
                    operand[step.out[scaled]], factor[step.out[scaled]] = own[scaled], other[scaled]
                yield nonlinear(step)

    return list(converted(tape.steps))


def restricted(step: Linear | Nonlinear, kept: np.ndarray) -> Step:
    """Return the part of a step that defines the results marked in `kept`."""
    out, symbols = step.out[kept], step.symbols[kept]
    if isinstance(step, Nonlinear):
        args = step.reads[1:].reshape(len(kept), -1)[kept]
        return Nonlinear(out, np.append(ONE, args), symbols, step.param[:, kept], step.op)
    read = step.weights[kept].any(axis=0) | (step.reads == ONE)
    factors = None if step.factors is None else step.factors[np.ix_(kept, read)]
    return Linear(out, step.reads[read], symbols, step.weights[np.ix_(kept, read)], factors, step.uniform)


def marked(columns: int, chosen: np.ndarray) -> np.ndarray:
    """Return a mask with a place for ONE and SPARE."""
    mask = np.zeros(columns + 2, bool)
    mask[chosen] = True
    return mask


def needed(steps: Sequence[Step], wanted: np.ndarray) -> list[Step]:
    """Return what defines the columns marked in `wanted`, and mark all that it reads."""
    kept: list[Step] = []
    for step in reversed(steps):
        if isinstance(step, Loop):
            wanted[step.carried] = wanted[step.stacked] = True
            kept.append(step._replace(steps=tuple(needed(step.steps, wanted))))
            wanted[step.in_each_turn(step.series)] = True
        elif wanted[step.out].any():
            kept.append(restricted(step, wanted[step.out]))
            wanted[kept[-1].reads] = True
    return kept[::-1]


def reads_any(step: Linear | Nonlinear, mask: np.ndarray) -> np.ndarray:
    """Mark the results that have an operand in the mask."""
    if isinstance(step, Linear):
        return np.count_nonzero(step.weights[:, mask[step.reads]], axis=1) > 0
    return np.count_nonzero(mask[step.reads[1:]].reshape(len(step.out), -1), axis=1) > 0


def split(steps: Sequence[Step], mask: np.ndarray) -> tuple[list[Step], list[Step]]:
    """Return the parts of the steps that define the marked columns, and the other parts."""
    inside, outside = (
        [restricted(step, own[step.out]) for step in steps if own[step.out].any()] for own in (mask, ~mask)
    )
    return inside, outside


def dependent(steps: Sequence[Step], sources: np.ndarray, columns: int) -> tuple[list[Step], list[Step]]:
    """Return the parts of the steps that depend on some columns, and the other parts."""
    mask = marked(columns, sources)
    for step in steps:
        mask[step.out] = reads_any(step, mask)
    return split(steps, mask)


class EquationBlock(NamedTuple):
    """Unknowns, and as many residuals that determine them once the earlier blocks are known."""

    unknowns: np.ndarray
    residuals: np.ndarray


def stages(steps: Sequence[Step], blocks: Sequence[EquationBlock], columns: int) -> list[list[Step]]:
    """Sort steps for the blocks: for each, those before its unknowns and those from there to its residuals.

    The last list holds the rest.
    """
    found = []
    for block in blocks:
        wanted = marked(columns, block.residuals)
        needed(steps, wanted)
        own, steps = split(steps, wanted)
        inner, before = dependent(own, block.unknowns, columns)
        found += [before, inner]
    return [*found, list(steps)]


class Symbols:
    """Hands out the symbols of affine forms, until there are `most`."""

    def __init__(self, most: float = np.inf) -> None:
        self.count = 1
        self._most = most

    def given(self, step: Step, wanted: np.ndarray | bool = True) -> Step:
        """Return the step with a symbol for each result that is marked in `wanted`."""
        numbers = self.count - 1 + np.cumsum(np.broadcast_to(wanted, step.out.shape))
        symbols = np.where(wanted & (numbers < self._most), numbers, NO_SYMBOL)
        self.count += int(np.count_nonzero(symbols != NO_SYMBOL))
        return step._replace(symbols=symbols)

    def to_terms(self, steps: Sequence[Step]) -> list[Step]:
        return [self.given(step) if isinstance(step, Nonlinear) else step for step in steps]


def newton_round(
    block: EquationBlock, unknowns: Free, inner: Sequence[Step], all_forms: bool = True
) -> list[Step]:
    """Return the steps that make a block's affine forms afresh, and solve its equations in them.

    Without `all_forms`, only those of the unknowns gain from the equations.
    """
    others = [step.out for step in inner] if all_forms else [block.residuals]
    out = np.concatenate([block.unknowns, *others])
    solved = []
    for residual in block.residuals:
        out = out[out != residual]
        solved.append(Newton(out, np.append(residual, out), unknowns.symbols))
    return [unknowns, *inner, *solved]
