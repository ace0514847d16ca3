"""Affine arithmetic (de Figueiredo and Stolfi, 2004), together with the intervals that it narrows.

A symbol stands for a number in [-1, 1]: a free column's place in its range, or the error of a linearisation.
At every feasible point of a box the symbols have values for which each column is within its `slop` of its
form. The symbols are shared, so errors cancel along different paths.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gossip_jax.engine import cell_rules
from gossip_jax.engine.circuit import ONE, Circuit, Free, Linear, Newton, Nonlinear, Step
from gossip_jax.engine.strips import strip
from gossip_jax.engine.sweeps import (
    Arrays,
    SweepRules,
    finite,
    lower_sides,
    lower_sums,
    magnitudes,
    matrix_of,
    middle,
    operands_of,
    product,
)
from gossip_jax.operations import PRODUCT
from gossip_jax.operations.powers import SQUARE
from gossip_jax.operations.record import Array, Interval, Namespace, Operation
from gossip_jax.operations.rounding import EPS, HUGE, TINY, greatest

QUADRATIC = PRODUCT, SQUARE


class Forms(NamedTuple):
    """Some columns' ranges and forms. A column without a form has zeros, and an infinite slop."""

    ranges: Array  # (columns, 2, boxes): lo and -hi
    table: Array  # (columns, symbols, boxes): the constant, and then each symbol's coefficient
    slop: Array  # (columns, boxes), with room for the rounding of the form's next use


def _linearised(xp: Namespace, op: Operation, rounding: float, param: Any, *operands: Array) -> list[Array]:
    """Return a term's range, and its constant, slop and slopes in terms of its operands' forms.

    Each operand comes as its lo, its -hi and its slop. The range replaces a strip that would be wider.
    """
    lower, upper, slops = (operands[k::3] for k in range(3))
    sides = [[end] for pair in zip(lower, upper, strict=True) for end in pair]
    (least,), (most,) = cell_rules.term(op, False, xp, param, *sides)
    ranges = [Interval(lo, -hi) for lo, hi in zip(lower, upper, strict=True)]
    slopes, lo, hi = strip(xp, op, ranges, param)
    fits = (hi - lo <= -most - least) & (hi - lo + sum(slops) <= HUGE)
    value, slop = middle(xp, xp.where(fits, lo, least), xp.where(fits, hi, -most))
    slop = slop + rounding * xp.abs(value)
    slopes = [xp.where(fits, slope, 0.0) for slope in slopes]
    for slope, own, a in zip(slopes, slops, ranges, strict=True):
        centre = middle(xp, *a)[0]
        value = value - slope * centre
        slop = slop + xp.abs(slope) * (finite(xp, own) + rounding * xp.abs(centre))
    return [least, most, value, slop, *slopes]


class AffineArithmetic:
    """The rules for one circuit, in NumPy or JAX."""

    def __init__(self, arrays: Arrays, circuit: Circuit) -> None:
        self.arrays = arrays
        self.circuit = circuit
        self.rounding = 2 * EPS * (circuit.forms + circuit.symbols + 8)  # of any one sum here
        self._underflow = circuit.forms * circuit.symbols * TINY

    def sweep(self, ranges: Array) -> Forms:
        """Return the narrowed `ranges`, which NumPy changes in place, and the forms by slot."""
        xp, put, run = self.arrays[:3]
        slots = xp.asarray(self.circuit.slots)
        table = self.arrays.blank((self.circuit.forms, self.circuit.symbols, ranges.shape[-1]))
        forms = Forms(ranges, put(table, (slots[ONE], 0), 1.0), xp.full(table[:, 0].shape, self.rounding))

        def read(forms: Forms, at: Array) -> Forms:
            return Forms(forms.ranges[at], forms.table[slots[at]], forms.slop[slots[at]])

        def write(forms: Forms, at: Array, new: Forms) -> Forms:
            met = put(forms.ranges, at, greatest(xp, new.ranges, forms.ranges[at]))
            return Forms(met, put(forms.table, slots[at], new.table), put(forms.slop, slots[at], new.slop))

        sweep = SweepRules(read, partial(self._rule, ranges), write)
        if xp is not np:
            return run(sweep, self.circuit.steps, forms)
        used = 1
        for step in self.circuit.steps:  # NumPy can skip the symbols that are yet to come
            used = max(used, step.symbols.max() + 1)
            run(sweep, [step], forms._replace(table=forms.table[:, :used]))
        return forms

    def _rule(self, given: Array, step: Step, operands: Forms) -> Forms:
        xp = self.arrays.xp
        if isinstance(step, Linear):
            matrix = matrix_of(step, given)
            slop = -lower_sums(xp, xp.abs(matrix), -operands.slop[:, None])[:, 0]
            found = Forms(lower_sides(xp, matrix, operands.ranges), product(xp, matrix, operands.table), slop)
            return self.absorbed(self.finished(found), step.symbols)
        if isinstance(step, Nonlinear):
            found = self._through_terms(step, operands)
            if self.circuit.paired and step.op in QUADRATIC:
                found = self._to_second_order(step, operands, found)
            return self.absorbed(self.finished(found), step.symbols)
        if isinstance(step, Free):
            return self.freed(operands, step.symbols)
        return self._solved(step, operands) if isinstance(step, Newton) else step.rule(self, operands)

    def finished(self, forms: Forms) -> Forms:
        """Add the rounding of new forms to their slop, and narrow their ranges by them."""
        xp = self.arrays.xp
        size = magnitudes(xp, forms.table)
        slop = forms.slop * (1 + self.rounding) + self.rounding * size + self._underflow
        usable = size + slop <= HUGE
        slop = xp.where(usable, slop, np.inf)
        table = forms.table if xp is np and usable.all() else xp.where(usable[:, None], forms.table, 0.0)
        centre = table[:, 0]
        reach = size - xp.abs(centre) + slop
        return Forms(
            greatest(xp, xp.stack([centre - reach, -centre - reach], axis=1), forms.ranges), table, slop
        )

    def _added(self, table: Array, symbols: Array, numbers: Array) -> Array:
        """Add a number (columns, boxes) to each form's coefficient of one symbol."""
        xp = self.arrays.xp
        if xp is np:
            table[np.arange(len(table)), symbols] += numbers
            return table
        return table + xp.where(
            (symbols[:, None] == np.arange(table.shape[1]))[..., None], numbers[:, None], 0.0
        )

    def absorbed(self, forms: Forms, symbols: Array) -> Forms:
        """Let each form's slop become the coefficient of its own symbol, if it has one."""
        xp = self.arrays.xp
        if isinstance(symbols, np.ndarray) and symbols.max() < 0:
            return forms
        taken = (symbols > 0)[:, None] & (forms.slop <= HUGE)
        table = self._added(forms.table, symbols, xp.where(taken, forms.slop, 0.0))
        slop = self.rounding * magnitudes(xp, table) + self._underflow
        return Forms(forms.ranges, table, xp.where(taken, slop, forms.slop))

    def freed(self, forms: Forms, symbols: Array) -> Forms:
        """Return new forms that know only the ranges. A symbol's meaning depends on nothing else."""
        xp = self.arrays.xp
        centre, radius = middle(xp, forms.ranges[:, 0], -forms.ranges[:, 1])
        table = self._added(xp.zeros_like(forms.table), np.zeros(len(centre), int), centre)
        return self.finished(self.absorbed(Forms(forms.ranges, table, radius), symbols))

    def _through_terms(self, step: Nonlinear, operands: Forms) -> Forms:
        xp = self.arrays.xp
        by_operand = zip(operands_of(step, operands.ranges), operands_of(step, operands.slop), strict=True)
        given = [table for ranges, slop in by_operand for table in (ranges[:, 0], ranges[:, 1], slop)]
        rule = partial(_linearised, xp, step.op, self.rounding)
        least, most, value, slop, *slopes = self.arrays.elementwise(rule, step.param[..., None], *given)
        parts = [
            slope[:, None] * own for slope, own in zip(slopes, operands_of(step, operands.table), strict=True)
        ]
        table = self._added(sum(parts[1:], parts[0]), np.zeros(len(value), int), value)
        return Forms(xp.stack([least, most], axis=1), table, slop)

    def _to_second_order(self, step: Nonlinear, operands: Forms, linearised: Forms) -> Forms:
        """Multiply two forms, and keep the products of the paired symbols, so that those can cancel too.

        The symbol of a pair is `e f`, or `2 e^2 - 1` if they are one. The error is then of third order.
        """
        xp = self.arrays.xp
        count = self.circuit.paired
        x, y = (operands_of(step, operands.table)[k] for k in (0, -1))
        x_slop, y_slop = (operands_of(step, operands.slop)[k] for k in (0, -1))
        a, b = x[:, 1 : 1 + count], y[:, 1 : 1 + count]
        i, j = np.triu_indices(count)
        pairs = (a[:, i] * b[:, j] + a[:, j] * b[:, i]) * np.where(i == j, 0.25, 1.0)[:, None]
        constant = 0.5 * (a * b).sum(axis=1) - x[:, 0] * y[:, 0]
        rest = xp.zeros_like(x[:, 1 + count + len(i) :])
        table = x[:, :1] * y + y[:, :1] * x
        table += xp.concatenate([constant[:, None], xp.zeros_like(a), pairs, rest], axis=1)

        x_size, y_size = magnitudes(xp, x), magnitudes(xp, y)
        x_rest, y_rest = magnitudes(xp, x[:, 1 + count :]), magnitudes(xp, y[:, 1 + count :])
        slop = (
            x_rest * magnitudes(xp, y[:, 1:])
            + y_rest * magnitudes(xp, a)
            + 2 * self.rounding * x_size * y_size
        )
        slop += finite(xp, x_slop) * (y_size + finite(xp, y_slop)) + finite(xp, y_slop) * x_size
        better = (slop < linearised.slop) & (x_slop + y_slop <= HUGE)
        table = xp.where(better[:, None], table, linearised.table)
        return Forms(linearised.ranges, table, xp.where(better, slop, linearised.slop))

    def _solved(self, step: Newton, operands: Forms) -> Forms:
        """Take from each form the multiple of the equation that cancels its most important unknown.

        Any multiples would be valid. The new forms are kept where the unknown outweighs the equation's
        errors.
        """
        xp = self.arrays.xp
        side, play = middle(xp, operands.ranges[0, 0], -operands.ranges[0, 1])
        residual = self._added(operands.table[:1], np.zeros(1, int), -side[None])[0]
        slop = operands.slop[0] + play + self.rounding * xp.abs(side)
        old = Forms(*(table[1:] for table in operands))
        symbols = np.arange(len(residual))
        sizes = xp.where((symbols[:, None] == step.symbols).any(axis=1)[:, None], xp.abs(residual), 0.0)
        pivot = symbols[:, None] == sizes.argmax(axis=0)
        usable = (sizes.max(axis=0) > cell_rules.LEAST_SLOPE) & (slop <= HUGE)
        multiples = (old.table * pivot).sum(axis=1) / xp.where(usable, (residual * pivot).sum(axis=0), 1.0)
        multiples = xp.where(usable, multiples, 0.0)
        new_slop = old.slop + xp.abs(multiples) * finite(xp, slop)
        new = self.finished(Forms(old.ranges, old.table - multiples[:, None] * residual, new_slop))
        errors = xp.where((symbols > step.symbols.max())[:, None], xp.abs(residual), 0.0).sum(axis=0) + slop
        better = errors < sizes.max(axis=0)
        return Forms(new.ranges, xp.where(better, new.table, old.table), xp.where(better, new.slop, old.slop))
