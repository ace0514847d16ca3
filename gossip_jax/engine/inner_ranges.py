"""Narrower ranges for the operands of terms, in JAX: by affine forms, and then by backward linear bounds."""

import copy
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from gossip_jax.engine import backward, mccormick
from gossip_jax.engine.affine_forms import QUADRATIC, AffineArithmetic, Forms
from gossip_jax.engine.circuit import ONE, Circuit, Linear, Nonlinear, Step, Symbols, free, marked, reads_any
from gossip_jax.engine.in_jax import JAX
from gossip_jax.engine.sweeps import finite
from gossip_jax.model.tape import Loop
from gossip_jax.operations.record import Array
from gossip_jax.operations.rounding import greatest

_MOST_NUMBERS = 2**22  # for one box, in its affine forms or in one backward pass: some milliseconds of work
_FEWEST_SUMS = 4  # in all layers, to be worth compiling affine forms; and in one, for its own backward pass
_MOST_LAYERS = 12  # with a backward pass each; their compile time grows with the square of their number
_MOST_PAIRED = 5  # variables, whose products take 15 symbols


class Condense(NamedTuple):
    """A step that ends a loop's turn, so that its symbols can serve again.

    The errors of what is carried over are enclosed by a parallelepiped, whose edges follow their longest
    directions (Lohner's method). A box in its place would grow exponentially as the errors rotate.
    """

    out: np.ndarray  # what is carried over, and then what is stacked
    reads: np.ndarray  # the same
    symbols: np.ndarray  # of the edges: the last of the loop's symbols
    first: int  # of the loop's symbols
    last: int

    def rule(self, arithmetic: AffineArithmetic, forms: Forms) -> Forms:
        own = slice(self.first, self.last)
        count = len(self.symbols)
        slop = finite(jnp, forms.slop[:count])
        errors = jnp.concatenate([forms.table[:count, own], np.eye(count)[..., None] * slop[:, None]], axis=1)

        def peel(errors: Any, _: None) -> tuple[Any, Any]:
            lengths = (errors * errors).sum(axis=0)
            longest = np.arange(len(lengths))[:, None] == lengths.argmax(axis=0)
            length = jnp.sqrt(jnp.maximum(lengths.max(axis=0), 1e-300))
            direction = finite(jnp, (errors * longest).sum(axis=1) / length)
            shares = (direction[:, None] * errors).sum(axis=0)
            return errors - direction[:, None] * shares, direction * jnp.abs(shares).sum(axis=0)

        if count:
            rest, edges = lax.scan(peel, errors, length=count)
            sizes = jnp.abs(errors).sum(axis=1) + jnp.abs(edges).sum(axis=0)
            slop = jnp.abs(rest).sum(axis=1) + count * arithmetic.rounding * sizes
            slop = jnp.where(forms.slop[:count] < np.inf, slop, np.inf)
        table = jnp.asarray(forms.table).at[:, own].set(0.0)
        if count:
            table = table.at[:count, self.last - count : self.last].set(edges.swapaxes(0, 1))
        others = forms.slop[count:] + jnp.abs(forms.table[count:, own]).sum(axis=1)
        return arithmetic.finished(Forms(forms.ranges, table, jnp.concatenate([slop, others])))


def _flat(steps: Sequence[Step]) -> Iterator[Step]:
    for step in steps:
        yield from step.steps if isinstance(step, Loop) else [step]


def _uses(steps: Sequence[Step], columns: int) -> np.ndarray:
    """Count the results that read each column. A loop reads those from before it more than once."""
    uses = np.zeros(columns + 2, int)
    for step in steps:
        if isinstance(step, Loop):
            uses += _uses(step.steps, columns) * np.where(np.arange(columns + 2) < step.first, 2, 1)
        else:
            np.add.at(uses, step.reads, np.count_nonzero(step.weights, 0) if isinstance(step, Linear) else 1)
    return uses


def _slots(steps: Sequence[Step], columns: int) -> np.ndarray:
    """Let every other turn of a loop share its slots, but for the columns that are used outside it."""
    slots = np.arange(columns + 2)
    for loop in (step for step in steps if isinstance(step, Loop)):
        turns = slots[loop.first :][: (loop.times + 1) * loop.stride].reshape(-1, loop.stride)
        shared = ~np.isin(turns[1], np.append(loop.stacked, loop.series))
        turns[2::2, shared], turns[3::2, shared] = turns[:2, shared]
    return np.unique(slots, return_inverse=True)[1]


def _circuit(steps: Sequence[Step], inputs: np.ndarray, variables: int, columns: int) -> Circuit:
    """Give a symbol to each variable, and to each error that reaches several results.

    A loop adds up the errors of its products, so there the products of a few variables get symbols too.
    """
    slots = _slots(steps, columns)
    forms = int(slots.max()) + 1
    symbols = Symbols(max(2, _MOST_NUMBERS // forms))
    shared = _uses(steps, columns) > 1
    erring = np.zeros(columns + 2, bool)  # the slop holds more than rounding

    def with_symbols(step: Step) -> Step:
        if isinstance(step, Loop):
            first = symbols.count
            inner: Any = tuple(map(with_symbols, step.steps))
            edges = symbols.given(free(step.carried)).symbols
            out = np.append(step.carried, step.stacked)
            inner += (Condense(out, out, edges[edges > 0], first, symbols.count),)
            return step._replace(steps=inner)
        has_error = isinstance(step, Nonlinear) | reads_any(step, erring)
        erring[step.out] = has_error & ~shared[step.out]
        return symbols.given(step, has_error & shared[step.out])

    start = symbols.given(free(inputs), inputs < variables)
    turns = _flat([step for step in steps if isinstance(step, Loop)])
    multiplies = any(isinstance(step, Nonlinear) and step.op in QUADRATIC for step in turns)
    paired = symbols.count - 1 if multiplies and variables <= _MOST_PAIRED else 0
    symbols.count += paired * (paired + 1) // 2
    all_steps = start, *map(with_symbols, steps)
    return Circuit(all_steps, symbols.count, slots, forms, paired)


class Tightening:
    """What is worth doing for some steps, whose `inputs` begin with the variables."""

    def __init__(self, steps: Sequence[Step], inputs: np.ndarray, variables: int, columns: int) -> None:
        self._steps = steps
        self._inputs = np.append(ONE, inputs)
        operands = np.zeros(columns + 2, bool)
        for step in _flat(steps):
            operands[step.reads] |= isinstance(step, Nonlinear)
        defined = ~marked(columns, self._inputs)
        # A layer has sums of more than inputs, on which terms act. Elsewhere intervals lose little.
        layers = [
            (k + 1, step.out[own])
            for k, step in enumerate(_flat(steps))
            if isinstance(step, Linear) and (own := operands[step.out] & reads_any(step, defined)).any()
        ]
        loops = any(isinstance(step, Loop) for step in steps)
        sums = sum(len(out) for _, out in layers)
        self.circuit = _circuit(steps, inputs, variables, columns) if loops or sums >= _FEWEST_SUMS else None
        layers = [(end, out) for end, out in layers if len(out) >= _FEWEST_SUMS]
        passes = max((4 * len(out) * columns for _, out in layers), default=0)
        affordable = not loops and len(layers) <= _MOST_LAYERS and passes <= _MOST_NUMBERS
        self._layers = layers if affordable else []
        self.footprint = passes if affordable else 0
        if self.circuit:
            self.footprint += self.circuit.forms * self.circuit.symbols

    def with_changed_steps(self, change: Callable[[Step], Step]) -> "Tightening":
        changed = copy.copy(self)
        changed._steps = list(map(change, self._steps))
        if self.circuit:
            changed.circuit = self.circuit._replace(steps=tuple(map(change, self.circuit.steps)))
        return changed

    def narrowed(self, ranges: Array) -> Array:
        if self.circuit:
            ranges = AffineArithmetic(JAX, self.circuit).sweep(ranges).ranges
        table: Any = mccormick.at_point(ranges, ranges[:0, 0], mccormick.PLANES)
        done = 0
        for end, out in self._layers:
            table = mccormick.planes(self._steps[done:end], table, mccormick.AT_CENTRES)
            signs = np.kron(np.eye(len(out)), [1.0, -1.0])[..., None]
            seeds = jnp.broadcast_to(signs, (*signs.shape[:2], ranges.shape[-1]))
            cut = backward.pulled_back(self._steps[:end], table, out, seeds)[self._inputs]
            bounds = backward.least(cut, ranges[self._inputs], backward.error_of(table))
            table = table.at[out, :, 0].set(greatest(jnp, bounds.reshape(len(out), 2, -1), table[out, :, 0]))
            done = end
        return table[:, :, 0]
