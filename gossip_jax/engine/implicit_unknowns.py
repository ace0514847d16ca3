"""Where the solutions `y` of `residual(x, y) = 0` lie while `x` ranges over a box, in JAX.

Block by block, a search narrows the range of `y`, and Newton steps then give it an affine form in `x` that is
of second order. No step ever loses a solution, so neither existence nor uniqueness is needed for validity. As
`y = slopes @ x + rest` the unknowns enter every other rule, as in Stuber, Scott and Barton (2015).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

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
from gossip_jax.engine.in_jax import JAX, moving_with
from gossip_jax.engine.sweeps import finite, product, ranges_of
from gossip_jax.model.tape import Equations, Tape
from gossip_jax.operations.record import Array, Interval
from gossip_jax.operations.rounding import HUGE

PIECES = 16  # of a range that are kept apart, since a Newton step makes no progress on a wide one
_MOST_ROUNDS = 60  # enough to halve a range down to its last digit
_PROGRESS = 0.9  # another round follows one that left less of some piece's width than this


def _halved(pieces: Array, unit: Array) -> Array:
    """Fill the empty places of (unknowns, 2, PIECES, boxes) with halves of the widest pieces."""
    width = -pieces.sum(axis=1) / unit  # -inf if empty
    widest = width.max(axis=0)
    place = jnp.arange(PIECES)[:, None]
    ahead = (widest[None] > widest[:, None]) | ((widest[None] == widest[:, None]) & (place < place[:, None]))
    alive = (widest >= 0).sum(axis=0)
    source = jnp.where(place < alive, place, place - alive)
    index = (ahead.sum(axis=1)[None] == source[:, None]).argmax(axis=1)
    lower, upper = jnp.unstack(jnp.take_along_axis(pieces, index[None, None], axis=2), axis=1)
    side = jnp.take_along_axis(width.argmax(axis=0), index, axis=0)
    cut = (jnp.arange(len(width))[:, None, None] == side) & (source < alive)
    middle = jnp.clip(0.5 * lower - 0.5 * upper, lower, -upper)
    lower = jnp.where(cut & (place >= alive), middle, lower)
    return jnp.stack([lower, jnp.where(cut & (place < alive) & (place + alive < PIECES), -middle, upper)], 1)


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
        steps = newton_round(EquationBlock(*(number[own] for own in block)), unknowns, steps)
        newton = Circuit.of([operands, *steps] if len(outer) else steps, symbols, len(order))
        return cls(
            block.unknowns, np.append(block.unknowns, outer), circuit.no_symbols(block.unknowns), newton
        )

    def rule(self, arithmetic: AffineArithmetic, operands: Forms) -> Forms:
        count = len(self.out)
        given = lax.stop_gradient(operands.ranges)
        whole = given[:count, :, None]
        unit = jnp.clip(-whole.sum(axis=1), 1e-150, HUGE)
        known = jnp.tile(jnp.concatenate([given, jnp.zeros_like(given[:count])]), PIECES)
        table = ranges_of(
            JAX, self.newton.forms - 2, np.arange(len(known)), Interval(known[:, 0], -known[:, 1])
        )

        def narrow(state: Any) -> Any:
            pieces, going, rounds = state
            before = _halved(pieces, unit)
            ranges: Any = jnp.concatenate([before.reshape(count, 2, -1), table[count:]])
            ranges = AffineArithmetic(JAX, self.newton).sweep(ranges).ranges[:SPARE]
            empty = (ranges[:, 0] > -ranges[:, 1]).any(axis=0)
            after = jnp.where(empty, np.inf, ranges[:count]).reshape(before.shape)
            shrunk = (after.sum(axis=1) > _PROGRESS * before.sum(axis=1)) | (after[:, 0] > HUGE)
            goes_on = going & shrunk.any(axis=(0, 1)) & (after[0, 0] <= HUGE).any(axis=0)
            return jnp.where(going, after, pieces), goes_on, rounds + 1

        pieces = jnp.where(jnp.arange(PIECES)[:, None] == 0, whole, np.inf)
        pieces = lax.fori_loop(1, PIECES.bit_length() - 1, lambda _, pieces: _halved(pieces, unit), pieces)
        state = pieces, jnp.ones(given.shape[-1], bool), 0
        pieces = lax.while_loop(lambda s: s[1].any() & (s[2] < _MOST_ROUNDS), narrow, state)[0]
        unknowns = Forms(pieces.min(axis=2), operands.table[:count], operands.slop[:count])
        return arithmetic.freed(unknowns, self.symbols)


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
        searches = [step.newton for step in steps if isinstance(step, Search)]
        self.footprint = (
            max([0, *(PIECES * c.forms * c.symbols for c in searches)]) + tape.columns * symbols.count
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

    def enclosed(self, ranges: Any) -> Array:
        """Return the table of ranges with those of the unknowns, and of the inputs that `steps` read."""
        arithmetic = AffineArithmetic(JAX, self._circuit)
        forms = arithmetic.sweep(JAX.put(ranges, self._known, self._limits))
        x, y = (Forms(*(table[columns] for table in forms)) for columns in (self._x, self._y))
        radii = x.table[self._x, 1 + self._x]
        slopes = y.table[:, 1 + self._x] / jnp.where(radii > LEAST_SLOPE, radii, 1.0)
        slopes = jnp.where((radii > LEAST_SLOPE) & (jnp.abs(slopes) > LEAST_SLOPE), finite(jnp, slopes), 0.0)
        slop = y.slop + (jnp.abs(slopes) * finite(jnp, x.slop)).sum(axis=1)
        anything = jnp.full_like(y.ranges, -np.inf)
        rest = arithmetic.finished(Forms(anything, y.table - product(jnp, slopes, x.table), slop)).ranges
        inputs = jnp.concatenate([rest[:, None], jnp.stack([slopes, -slopes], axis=2)], axis=1)

        # The search has no derivatives, so a range takes those of its form.
        extent = arithmetic.finished(y._replace(ranges=anything)).ranges
        found = moving_with(lax.stop_gradient(y.ranges), finite(jnp, extent))
        found = jnp.where((found[:, 0] > -found[:, 1])[:, None], np.inf, found)
        return JAX.put(JAX.put(ranges, self._y, found), self.inputs, inputs.reshape(-1, *rest.shape[1:]))
