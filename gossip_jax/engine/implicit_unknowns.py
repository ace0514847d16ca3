"""Where the solutions `y` of `residual(x, y) = 0` lie while `x` ranges over a box.

Block by block, a search narrows the range of `y`, and Newton steps then give it an affine form in `x` that is
of second order. No step ever loses a solution, so neither existence nor uniqueness is needed for validity. As
`y = slopes @ x + rest` the unknowns enter every other rule, as in Stuber, Scott and Barton (2015).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import ShapeDtypeStruct
from jax.experimental.buffer_callback import buffer_callback
from jax.lax import stop_gradient

from gossip_jax.engine import circuit
from gossip_jax.engine.affine_forms import AffineArithmetic, Forms
from gossip_jax.engine.cell_rules import LEAST_SLOPE
from gossip_jax.engine.circuit import (
    ONE,
    SPARE,
    Circuit,
    Entries,
    EquationBlock,
    Step,
    Symbols,
    free,
    newton_round,
)
from gossip_jax.engine.in_jax import moving_with
from gossip_jax.engine.sweeps import NUMPY, Arrays, finite, product, ranges_of
from gossip_jax.model.tape import Equations, Tape
from gossip_jax.operations.record import Array, Interval, Namespace
from gossip_jax.operations.rounding import HUGE

# Pieces of a range are kept apart, since a Newton step makes no progress on a wide one. These powers of two
# are for one unknown and for more; twice as many for one take twice as long and narrow it by a thousandth.
_PIECES = 8, 16
_MOST_ROUNDS = 60  # enough to halve a range down to its last digit
_PROGRESS = 0.9  # another round follows one that left less of some piece's width than this


def _halved(xp: Namespace, pieces: Array, unit: Array) -> Array:
    """Fill the empty places of (unknowns, 2, pieces, boxes) with halves of the widest pieces."""
    width = -pieces.sum(axis=1) / unit  # -inf if empty
    widest = width.max(axis=0)
    place = xp.arange(len(widest))[:, None]
    ahead = (widest[None] > widest[:, None]) | ((widest[None] == widest[:, None]) & (place < place[:, None]))
    alive = (widest >= 0).sum(axis=0)
    source = xp.where(place < alive, place, place - alive)
    index = (ahead.sum(axis=1)[None] == source[:, None]).argmax(axis=1)
    lower, upper = xp.take_along_axis(pieces, index[None, None], axis=2).swapaxes(0, 1)
    side = xp.take_along_axis(width.argmax(axis=0), index, axis=0)
    cut = (xp.arange(len(width))[:, None, None] == side) & (source < alive)
    middle = xp.clip(0.5 * lower - 0.5 * upper, lower, -upper)
    lower = xp.where(cut & (place >= alive), middle, lower)
    return xp.stack(
        [lower, xp.where(cut & (place < alive) & (place + alive < len(place)), -middle, upper)], 1
    )


def _grid(xp: Namespace, ranges: Array, pieces: int) -> Array:
    """Cut (boxes, unknowns, 2) into (boxes, unknowns, 2, pieces), by halving the unknowns in turn."""
    lower, upper = ranges[:, :, :1], ranges[:, :, 1:]
    count = ranges.shape[1]
    for level in range(pieces.bit_length() - 1):
        cut = (np.arange(count) == level % count)[:, None]
        above = (np.arange(pieces) >> level) % 2 == 1
        middle = xp.clip(0.5 * lower - 0.5 * upper, lower, -upper)
        lower, upper = xp.where(cut & above, middle, lower), xp.where(cut & ~above, -middle, upper)
    return xp.stack([lower, upper], axis=2)


class _Pieces(NamedTuple):
    busy: Array  # (boxes,)
    pieces: Array  # (boxes, unknowns, 2, pieces)
    given: Array  # (boxes, the search's reads, 2)


class Search(NamedTuple):
    """A step like `Free`, which first narrows the ranges of some unknowns by branching and Newton steps."""

    out: np.ndarray
    reads: np.ndarray  # `out`, and the other columns on which the residuals depend
    symbols: np.ndarray
    newton: Circuit  # one round on columns of its own: `reads`, the residuals, and then the others

    @classmethod
    def of(cls, block: EquationBlock, inner: Sequence[Step], columns: int) -> "Search":
        defined = np.concatenate([step.out for step in inner])
        outer = np.setdiff1d(np.concatenate([step.reads for step in inner]), [ONE, *block.unknowns, *defined])
        order = np.concatenate(
            [block.unknowns, outer, block.residuals, np.setdiff1d(defined, block.residuals)]
        )
        number = np.r_[:columns, SPARE, ONE]
        number[order] = np.arange(len(order))
        symbols = Symbols()
        operands, unknowns = (symbols.given(free(number[own])) for own in (outer, block.unknowns))
        steps = symbols.to_terms([s._replace(out=number[s.out], reads=number[s.reads]) for s in inner])
        steps = newton_round(EquationBlock(*(number[own] for own in block)), unknowns, steps, all_forms=False)
        newton = Circuit.of([operands, *steps] if len(outer) else steps, symbols, len(order))
        return cls(
            block.unknowns, np.append(block.unknowns, outer), circuit.no_symbols(block.unknowns), newton
        )

    @property
    def pieces(self) -> int:
        return _PIECES[len(self.out) > 1]

    def _narrowed(self, arrays: Arrays, given: Array) -> Array:
        """Return the unknowns' ranges after one round. NumPy skips the empty pieces, which are many."""
        xp = arrays.xp
        count = len(self.out)
        alive: Any = np.flatnonzero(given[0, 0] <= HUGE) if xp is np else slice(None)
        box = Interval(given[:, 0, alive], -given[:, 1, alive])
        ranges = ranges_of(arrays, self.newton.forms - 2, np.arange(len(given)), box)
        ranges = AffineArithmetic(arrays, self.newton).sweep(ranges).ranges[:SPARE]
        found = xp.where((ranges[:, 0] > -ranges[:, 1]).any(axis=0), np.inf, ranges[:count])
        return arrays.put(xp.full_like(given[:count], np.inf), (..., alive), found)

    def rule(self, arithmetic: AffineArithmetic, operands: Forms) -> Forms:
        arrays = arithmetic.arrays
        xp = arrays.xp
        count = len(self.out)
        given = xp.moveaxis(operands.ranges if xp is np else stop_gradient(operands.ranges), -1, 0)

        def narrow(state: _Pieces) -> _Pieces:
            known = xp.moveaxis(state.given, 0, -1)
            unit = xp.clip(-known[:count].sum(axis=1), 1e-150, HUGE)[:, None]
            before = _halved(xp, xp.moveaxis(state.pieces, 0, -1), unit)
            others = xp.tile(xp.concatenate([known[count:], xp.zeros_like(known[:count])]), self.pieces)
            own = xp.concatenate([before.reshape(count, 2, -1), others])
            after = self._narrowed(arrays, own).reshape(before.shape)
            shrunk = (after.sum(axis=1) > _PROGRESS * before.sum(axis=1)) | (after[:, 0] > HUGE)
            busy = state.busy & shrunk.any(axis=(0, 1)) & (after[0, 0] <= HUGE).any(axis=0)
            pieces = xp.where(state.busy[:, None, None, None], xp.moveaxis(after, -1, 0), state.pieces)
            return _Pieces(busy, pieces, state.given)

        start = _Pieces(xp.ones(len(given), bool), _grid(xp, given[:, :count], self.pieces), given)
        found = arrays.iterate(narrow, start, _MOST_ROUNDS)
        ranges = xp.moveaxis(found.pieces.min(axis=3), 0, -1)
        return arithmetic.freed(Forms(ranges, operands.table[:count], operands.slop[:count]), self.symbols)


class Unknowns:
    """The inputs that follow a tape's `variables`. The `residuals` are columns of the tape."""

    def __init__(self, tape: Tape, variables: int, equations: Equations, residuals: np.ndarray) -> None:
        count = len(residuals)
        self._x = np.arange(variables)
        self._y = variables + np.arange(count)
        self._known = np.concatenate([self._y, residuals])
        lo, hi = (np.append(ends, np.zeros(count)) for ends in (equations.lo, equations.hi))
        self._limits = np.stack([lo, -hi], axis=1)[..., None]
        ends = np.cumsum(equations.blocks)[:-1]
        blocks = list(map(EquationBlock, np.split(self._y, ends), np.split(residuals, ends)))

        symbols = Symbols()
        steps = [symbols.given(free(self._x))]
        if tape.inputs > variables + count:
            steps.append(free(np.arange(variables + count, tape.inputs)))
        stages = circuit.stages(circuit.steps_of(tape, np.zeros(0, int)), blocks, tape.columns)
        for block, before, inner in zip(blocks, stages[::2], stages[1::2], strict=False):
            steps += symbols.to_terms(before)
            if inner:
                search = symbols.given(Search.of(block, inner, tape.columns))
                inner = symbols.to_terms(inner)
                steps += newton_round(block, search, inner)
                if len(blocks) > 1:  # the search has taken earlier unknowns to be independent
                    steps += newton_round(block, free(block.unknowns)._replace(symbols=search.symbols), inner)
            else:
                steps.append(symbols.given(free(block.unknowns)))
        self._circuit = Circuit.of(steps, symbols, tape.columns + count * (1 + variables))
        searches = [step for step in steps if isinstance(step, Search)]
        self.footprint = (
            max([0, *(s.pieces * s.newton.forms * s.newton.symbols for s in searches)])
            + tape.columns * symbols.count
        )

        # More inputs follow the tape's columns: for each unknown, its rest and then its slopes.
        self.inputs = tape.columns + np.arange(count * (1 + variables))
        own = self.inputs.reshape(count, -1)
        columns = np.column_stack([own[:, 0], np.tile(self._x, (count, 1))])
        factors = np.column_stack([np.full(count, ONE), own[:, 1:]])
        rows = np.repeat(np.arange(count), 1 + variables)
        self.steps = list(
            circuit.linear(self._y, Entries(rows, columns.ravel(), np.ones(own.size), factors.ravel()))
        )

    def enclosed(self, arrays: Arrays, ranges: Any) -> Array:
        """Return the table of ranges with those of the unknowns, and of the inputs that `steps` read."""
        xp = arrays.xp
        arithmetic = AffineArithmetic(arrays, self._circuit)
        forms = arithmetic.sweep(arrays.put(ranges, self._known, self._limits))
        x, y = (Forms(*(table[columns] for table in forms)) for columns in (self._x, self._y))
        radii = x.table[self._x, 1 + self._x]
        slopes = y.table[:, 1 + self._x] / xp.where(radii > LEAST_SLOPE, radii, 1.0)
        slopes = xp.where((radii > LEAST_SLOPE) & (xp.abs(slopes) > LEAST_SLOPE), finite(xp, slopes), 0.0)
        slop = y.slop + (xp.abs(slopes) * finite(xp, x.slop)).sum(axis=1)
        anything = xp.full_like(y.ranges, -np.inf)
        rest = arithmetic.finished(Forms(anything, y.table - product(xp, slopes, x.table), slop)).ranges
        inputs = xp.concatenate([rest[:, None], xp.stack([slopes, -slopes], axis=2)], axis=1)

        found = y.ranges
        if xp is not np:  # the search has no derivatives, so a range takes those of its form
            extent = arithmetic.finished(y._replace(ranges=anything)).ranges
            found = moving_with(stop_gradient(found), finite(xp, extent))
        found = xp.where((found[:, 0] > -found[:, 1])[:, None], np.inf, found)
        return arrays.put(
            arrays.put(ranges, self._y, found), self.inputs, inputs.reshape(-1, *rest.shape[1:])
        )

    def enclosed_by_numpy(self, ranges: Any) -> Array:
        """Do the same from a JAX program on a CPU, where XLA takes seconds to compile it and is no faster."""

        def fill(_: object, result: Any, given: Any) -> None:
            with np.errstate(all="ignore"):
                np.asarray(result)[...] = self.enclosed(NUMPY, np.asarray(given).copy())

        return buffer_callback(fill, ShapeDtypeStruct(ranges.shape, ranges.dtype))(ranges)
