"""The checker's arithmetic and its comparisons, on one point after another.

A point has a row in each table of `Values`. Beside each value travels its `reach`: what it would change by,
to first order, if each continuous variable moved by its own size. That is the scale on which a row is judged,
in whatever units it is written. Its `noise` is what rounding may have done to it.
"""

from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import Bytes, FloatRows, Floats, Ints, kernel, xp
from gossip_jax.operations import EPS, Array, Namespace
from gossip_jax.operations.rounding import Numbers
from gossip_jax.tolerances import DATA_ROUNDING, FEASIBILITY

SUM, PRODUCT, QUOTIENT, SQUARE = range(4)

_PER_CONSTANT = 100.0  # a row's scale is at most this many times its constant
_FAILED = 10 * FEASIBILITY  # the least violation of what is far off on its own scale
_FINEST = 1e-3  # but this share of it always remains, since local solvers reach no more than 1e-9
_RUNAWAY = 1e11  # times an input's least size: a search that is this far out has found no bound to stop it
_MOST_EXCUSED = 1e-4  # of a row's size, by rounding at such a point, where it could otherwise excuse anything


class Values(NamedTuple):
    value: FloatRows  # (points, slots), as are the other two
    reach: FloatRows
    noise: FloatRows


class Given(NamedTuple):
    """A row starts with the inputs, then the scenario's data, then the shared constants."""

    inputs: int
    varying: int
    shared: int
    data: FloatRows  # (members or 1, varying)
    constants: Floats  # (shared,)
    doubt: Floats  # (varying + shared,): see `ties.doubts`
    lo: FloatRows  # (members or 1, inputs)
    hi: FloatRows
    integer: Bytes  # (inputs,), as are the next two
    origin: Floats
    floor: Floats  # an input's least size


class Arithmetic(NamedTuple):
    """Instructions whose results lie side by side in a row, from `first` on."""

    first: int
    length: int
    kind: Ints  # (length,)
    starts: Ints  # (length + 1,): in the next two
    args: Ints
    weights: Floats  # of a sum's
    rounding: Floats  # the relative error of each weight
    compensates: int  # 0 in a model with jumps, which must see a sum just as Python rounds it


class CheckedRows(NamedTuple):
    size: int  # of a row
    objective: int
    inequalities: int  # which come first
    rows: int
    left: Ints  # (rows,), as are the rest: the slots of each row's sides
    right: Ints
    unit: Floats  # these three are those of `RowScales`
    constant: Floats
    width: Floats


def _rounding(number: float) -> float:
    """Return the error that a datum may have. A whole number is taken to be exact."""
    return xp.where(number == xp.round(number), 0.0, DATA_ROUNDING * abs(number))


def short_of_a_pole(xp: Namespace, noise: Array, value: Array) -> Numbers:
    """Limit the noise, since beside a pole rounding could explain any value and so excuse any row."""
    return xp.fmin(noise, FEASIBILITY * xp.maximum(abs(value), 1.0))


@kernel
def lay_out(given: Given, members: Ints, points: FloatRows, out: Values, count: int) -> None:
    inputs, varying, shared = given.inputs, given.varying, given.shared
    for k in range(count):
        row, reach, noise = out.value[k], out.reach[k], out.noise[k]
        lo, hi = given.lo[members[k]], given.hi[members[k]]
        row[:inputs] = points[k][:inputs]
        row[inputs : inputs + varying] = given.data[members[k]][:varying]
        row[inputs + varying : inputs + varying + shared] = given.constants[:shared]
        for j in range(inputs):
            size = min(abs(row[j] - given.origin[j]), hi[j] - lo[j]) + given.floor[j]
            reach[j] = xp.where(given.integer[j] != 0, 0.0, size)
            noise[j] = xp.where(given.integer[j] != 0, 0.0, EPS * abs(row[j]))
        for j in range(inputs, inputs + varying + shared):
            reach[j] = 0.0
            noise[j] = _rounding(row[j]) + given.doubt[j - inputs]


def _lost(a: float, b: float, total: float) -> float:
    """Return what rounding took from `a + b` to make it `total` (Knuth's two-sum)."""
    part = total - a
    return (a - (total - part)) + (b - part)


@kernel
def calculate(code: Arithmetic, values: Values, count: int) -> None:
    """Run the instructions. Sums are compensated, so that terms which cancel swallow no small ones."""
    for k in range(count):
        row, reaches, noises = values.value[k], values.reach[k], values.noise[k]
        for i in range(code.length):
            start = code.starts[i]
            result, reach, noise = 0.0, 0.0, 0.0
            if code.kind[i] == SUM:
                lost = 0.0
                for e in range(start, code.starts[i + 1]):
                    weight = code.weights[e]
                    a = code.args[e]
                    term = weight * row[a]
                    total = result + term
                    lost += _lost(result, term, total)
                    result = total
                    reach += abs(weight) * reaches[a]
                    noise += abs(weight) * noises[a] + code.rounding[e] * abs(term)
                result += xp.where(code.compensates != 0, lost, 0.0)
            else:
                a = code.args[start]
                b = xp.where(code.kind[i] == SQUARE, a, code.args[start + 1])
                if code.kind[i] == QUOTIENT:
                    result = row[a] / row[b]
                    reach = (reaches[a] + abs(result) * reaches[b]) / abs(row[b])
                    noise = short_of_a_pole(xp, (noises[a] + abs(result) * noises[b]) / abs(row[b]), result)
                    noise += _rounding(result)
                else:
                    result = row[a] * row[b]
                    reach = abs(row[a]) * reaches[b] + (abs(row[b]) + FEASIBILITY * reaches[b]) * reaches[a]
                    noise = abs(row[a]) * noises[b] + (abs(row[b]) + noises[b]) * noises[a]
            row[code.first + i] = result
            reaches[code.first + i] = reach
            noises[code.first + i] = noise + xp.where(noise > 0, 2 * EPS * abs(result), 0.0)


def _violation(excess: float, size: float, reach: float, constant: float) -> float:
    """Return the excess as a share of `size`, or more if it is large for the reach or the constant."""
    scale = xp.fmin(reach, size)
    scale = xp.where(constant > 0, xp.clip(_PER_CONSTANT * constant, _FINEST * scale, scale), scale)
    return xp.maximum(excess / size, xp.fmin(excess / scale, _FAILED))


@kernel
def judge(
    given: Given, t: CheckedRows, members: Ints, values: Values, cost: Floats, violation: Floats, count: int
) -> None:
    """Fill `cost` and `violation`, with +inf where anything is undefined. Rows of integers are exact."""
    for k in range(count):
        row, reach, noise = values.value[k], values.reach[k], values.noise[k]
        lo, hi = given.lo[members[k]], given.hi[members[k]]
        defined = True
        has_run_away = False
        worst = 0.0
        for j in range(t.size):
            defined &= abs(row[j]) < np.inf
        for j in range(given.inputs):
            has_run_away |= reach[j] > _RUNAWAY * given.floor[j]
            outside = max(lo[j] - row[j], row[j] - hi[j]) - noise[j]
            if given.integer[j] != 0:
                worst = xp.maximum(worst, xp.maximum(outside, abs(row[j] - xp.round(row[j]))))
            elif outside > 0:
                worst = xp.maximum(worst, _violation(outside, max(abs(row[j]), 1.0), reach[j], 0.0))
        for i in range(t.rows):
            a, b = t.left[i], t.right[i]
            excess = xp.where(i < t.inequalities, row[a] - row[b], abs(row[a] - row[b]))
            size = max(max(abs(row[a]), abs(row[b])), t.unit[i])
            excused = xp.fmax(noise[a] + noise[b], 0.0)
            excess -= xp.where(has_run_away, min(excused, _MOST_EXCUSED * size), excused) + t.width[i]
            if excess > 0:
                worst = xp.maximum(worst, _violation(excess, size, reach[a] + reach[b], t.constant[i]))
        cost[k] = xp.where(defined, row[t.objective], np.inf)
        violation[k] = xp.where(defined, worst, np.inf)
