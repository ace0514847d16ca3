"""The checker's arithmetic and its comparisons, on one point after another. Each has a row of `values`."""

from typing import NamedTuple

import numpy as np

from gossip_jax.jit.kernel import kernel
from gossip_jax.jit.layouts import FloatRows, Floats, Ints
from gossip_jax.jit.namespace import xp

SUM, PRODUCT, QUOTIENT, SQUARE = range(4)


class Given(NamedTuple):
    """A row starts with the inputs, then the scenario's data, then the shared constants."""

    inputs: int
    varying: int
    shared: int
    data: FloatRows  # by member
    constants: Floats


class Arithmetic(NamedTuple):
    """Instructions whose results lie side by side in a row, from `first` on."""

    first: int
    length: int
    kind: Ints
    starts: Ints  # (length + 1,): in the next two
    args: Ints
    weights: Floats  # of a sum's


class Limits(NamedTuple):
    size: int  # of a row
    objective: int
    inputs: int
    lo: FloatRows  # by member
    hi: FloatRows
    integers: int
    integer: Ints
    inequalities: int  # which come first
    rows: int
    left: Ints
    right: Ints


@kernel
def lay_out(given: Given, members: Ints, points: FloatRows, values: FloatRows, count: int) -> None:
    inputs, varying, shared = given.inputs, given.varying, given.shared
    for k in range(count):
        values[k][:inputs] = points[k][:inputs]
        values[k][inputs : inputs + varying] = given.data[members[k]][:varying]
        values[k][inputs + varying : inputs + varying + shared] = given.constants[:shared]


@kernel
def calculate(code: Arithmetic, values: FloatRows, count: int) -> None:
    for k in range(count):
        row = values[k]
        for i in range(code.length):
            start, result = code.starts[i], 0.0
            if code.kind[i] == SUM:
                for e in range(start, code.starts[i + 1]):
                    result += code.weights[e] * row[code.args[e]]
            elif code.kind[i] == QUOTIENT:
                result = row[code.args[start]] / row[code.args[start + 1]]
            else:
                result = row[code.args[start]] * row[code.args[start + (code.kind[i] == PRODUCT)]]
            row[code.first + i] = result


@kernel
def judge(t: Limits, members: Ints, values: FloatRows, cost: Floats, violation: Floats, count: int) -> None:
    """Both results are +inf where any value is undefined."""
    for k in range(count):
        row, lo, hi, defined, worst = values[k], t.lo[members[k]], t.hi[members[k]], True, 0.0
        for j in range(t.size):
            defined &= abs(row[j]) < np.inf
        for j in range(t.inputs):
            if not ((lo[j] <= row[j]) & (row[j] <= hi[j])):
                worst = xp.maximum(worst, xp.maximum(lo[j] - row[j], row[j] - hi[j]) / max(abs(row[j]), 1.0))
        for i in range(t.integers):
            worst = xp.maximum(worst, abs(row[t.integer[i]] - xp.round(row[t.integer[i]])))
        for i in range(t.rows):
            left, right = row[t.left[i]], row[t.right[i]]
            excess = xp.where(i < t.inequalities, left - right, abs(left - right))
            if excess > worst:  # which the scale can only lessen
                worst = max(worst, excess / max(max(abs(left), abs(right)), 1.0))
        cost[k], violation[k] = xp.where(defined, row[t.objective], np.inf), xp.where(defined, worst, np.inf)
