"""A kernel computes what its Python source does, and what it cannot hold is refused."""

import ast
import inspect
import itertools
import math
import textwrap
from typing import NamedTuple

import numpy as np
import pytest

from gossip_jax.compiler.arguments import Record
from gossip_jax.compiler.dialects import HOST
from gossip_jax.compiler.entry_points import bound, kernel
from gossip_jax.compiler.layouts import Bytes, FloatRows, Floats, Ints
from gossip_jax.compiler.namespace import xp
from gossip_jax.compiler.translation import Translation

SPECIAL = [-np.inf, -2.5, -0.0, 0.0, 5e-324, 1.0, 1e16, np.inf, np.nan]


class Pair(NamedTuple):
    table: FloatRows
    marks: Bytes


class Tally(Record):
    count: int
    total: float
    seen: Ints


class Tallies(Record):
    each: list[Tally]


@kernel
def note(tally: Tally, value: float) -> bool:
    tally.count += 1
    tally.total += value
    tally.seen[0] = tally.count
    return tally.total > 3


@kernel
def wander(pair: Pair, tallies: Tallies, rows: int, columns: int, out: Floats) -> float:
    total, stopped = 0.0, 0
    for i in range(rows - 1, -1, -1):
        if not pair.marks[i]:
            continue
        row, k = pair.table[i], 0
        while k < columns and row[k] > -1:
            total += row[k] * (i + 1) / 2
            k += 1
            if note(tallies.each[i & 1], row[k - 1]) or k == 4:
                stopped += 1
                break
        out[i * columns : i * columns + k] = row
        out[i * columns + k : (i + 1) * columns] = 0
    return total + 1000 * stopped


@kernel
def arithmetic(a: float, b: float, out: Floats) -> None:
    out[0], out[1], out[2], out[3] = min(a, b), max(a, b), xp.minimum(a, b), xp.maximum(a, b)
    out[4], out[5], out[6], out[7] = xp.fmin(a, b), xp.fmax(a, 1.0), xp.minimum(1.0, a), xp.sign(a)
    out[8], out[9], out[10] = (a + 1e16) - 1e16, a * b - 1.0, a / 3.0
    out[11], out[12], out[13], out[14] = a != b, a <= b, not a > b, xp.signbit(a) & (a == a)


def tallies():
    found = Tallies()
    found.each = [Tally(), Tally()]
    for tally in found.each:
        tally.count, tally.total, tally.seen = 0, 0.5, np.zeros(1, np.int64)
    return found


@pytest.mark.parametrize("seed", range(5))
def test_loops_branches_slices_and_records(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    pair = Pair(rng.normal(size=(9, 8))[:, :6], rng.random(9) < 0.8)
    out, counts = np.ones(54), tallies()
    found = bound(wander, pair, counts, 9, 6, out)()

    source = textwrap.dedent(inspect.getsource(wander.__wrapped__)).replace("= row\n", "= row[:k]\n")
    names = globals() | {"kernel": lambda function: function, "note": note.__wrapped__}
    exec(source, names)
    plain_out, plain_counts = np.ones(54), tallies()
    assert found == names["wander"](pair, plain_counts, 9, 6, plain_out)
    np.testing.assert_array_equal(out, plain_out)
    assert [t.seen[0] for t in counts.each] == [t.seen[0] for t in plain_counts.each] != [0, 0]


def test_arithmetic_is_ieee_with_no_reordering_and_no_fused_rounding():
    for a, b in [*itertools.product(np.array(SPECIAL), repeat=2), (np.float64(0.1), np.float64(10.0))]:
        bound(arithmetic, a, b, out := np.zeros(15))()
        with np.errstate(all="ignore"):
            expected = [min(a, b), max(a, b), np.minimum(a, b), np.maximum(a, b)]
            expected += [np.fmin(a, b), np.fmax(a, 1.0), np.minimum(1.0, a), np.sign(a)]
            expected += [(a + 1e16) - 1e16, a * b - 1.0, a / 3.0]
        expected += [a != b, a <= b, not a > b, math.copysign(1, a) < 0 and a == a]
        np.testing.assert_array_equal(out, expected)


@pytest.mark.parametrize("out", [np.zeros(15, np.float32), np.zeros(30)[::2], np.zeros((15, 1))])
def test_an_array_of_the_wrong_layout_is_refused(out):
    with pytest.raises(TypeError, match="not of the kernel's layout"):
        bound(arithmetic, 1.0, 2.0, out)


def narrowing(x: float) -> int:
    count = 0
    count += x
    return count


def listing(x: float) -> float:
    return [x][0]


def mixing(marks: Bytes) -> None:
    arithmetic(1.0, 2.0, marks)


@pytest.mark.parametrize(
    ("function", "complaint"), [(narrowing, "cannot serve as i64"), (listing, "cannot hold"), (mixing, "i8")]
)
def test_what_would_be_mistranslated_is_refused(function, complaint):
    with pytest.raises(TypeError, match=complaint) as caught:
        Translation({}, function, ast.parse(inspect.getsource(function)).body[0], HOST)
    assert caught.value.__notes__[0].partition(": ")[2] in inspect.getsource(function).split("\n    ", 1)[1]
