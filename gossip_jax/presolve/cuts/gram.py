"""The entries of a positive semidefinite matrix that are among a system's columns.

Products and squares are entries of `x x'`. In polar form, `r s cos(a - b)` and `r s sin(a - b)` are inner
products among the plane vectors `r (cos a, sin a)` and `s (cos b, sin b)` and their quarter turns.
"""

from collections import Counter
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from gossip_jax.lifted import System
from gossip_jax.operations import PRODUCT, TRILINEAR, power
from gossip_jax.operations.sinusoids import COS
from gossip_jax.presolve.angles import waves_of
from gossip_jax.solvers.semidefinite import likely_size

ONE = -1  # stands for the constant 1, as a column and as a vertex


class Gram(NamedTuple):
    """At every feasible point, some semidefinite matrix has `weight * x[column]` at (a, b) and at (b, a).

    Vertices number its rows, and the last is the constant. Each has its diagonal entry.
    """

    a: np.ndarray  # (entries,)
    b: np.ndarray  # no greater than a
    column: np.ndarray
    weight: np.ndarray  # a signed power of two, which brings the entry to about 1 at most

    @property
    def vertices(self) -> int:
        return int(self.a.max()) + 1


class _Entry(NamedTuple):
    a: Hashable
    b: Hashable
    column: int
    sign: float = 1.0


def squares_of(system: System) -> dict[int, int]:
    """Return the column of each column's square, where there is one."""
    return {term[0]: term[1] for term in system.structure.terms_of(power(2.0))}


def gram_of(system: System, fewest: int) -> Gram | None:
    """Return the matrix over the columns that have squares, if at least `fewest` vertices have products."""
    squares = squares_of(system)
    if len(squares) < 2:
        return None
    lo, hi = system.hull
    squares = {x: square for x, square in squares.items() if lo[x] < hi[x]}  # or the matrix would be singular
    entries = [_Entry(*term) for term in system.structure.terms_of(PRODUCT) if squares.keys() >= {*term[:2]}]
    entries += _polar_entries(system, squares)
    if len({vertex for entry in entries for vertex in (entry.a, entry.b)}) < fewest:
        return None
    for x, square in squares.items():
        entries += [_Entry(x, x, square), _Entry(x, ONE, x)]
    entries.append(_Entry(ONE, ONE, ONE))
    diagonal = {entry.a: entry.column for entry in entries if entry.a == entry.b}
    number = {vertex: k for k, vertex in enumerate(diagonal)}
    by_place = {tuple(sorted((number[entry.a], number[entry.b]))): entry for entry in entries}
    b, a = np.array(list(by_place)).T
    column = np.array([entry.column for entry in by_place.values()])
    sign = np.array([entry.sign for entry in by_place.values()])
    size = likely_size(np.sqrt(np.append(hi, 1.0)[list(diagonal.values())]))
    return Gram(a, b, column, sign / (size[a] * size[b]))


def _polar_entries(system: System, squares: dict[int, int]) -> Iterator[_Entry]:
    """Yield the entries among vertices (radius, angle, quarter turns).

    Either radius of a product may be given either angle. Each takes the one that it meets more often.
    """
    waves = {wave.out: wave for wave in waves_of(system)}
    found = []
    for hull in (t for t in system.structure.hulls if t.op is TRILINEAR):
        for factors, out in zip(hull.args.T.tolist(), hull.out.tolist(), strict=True):
            r, s, last = sorted(factors, key=waves.__contains__)
            if last in waves and r in squares and s in squares:
                found.append((r, s, waves[last].plus, waves[last].minus, waves[last].op, out))
    meetings = Counter((radius, angle) for r, s, a, b, *_ in found for radius in (r, s) for angle in (a, b))
    for r, s, a, b, op, out in found:
        if (meetings[r, a] + meetings[s, b], (r < s) == (a < b)) < (meetings[r, b] + meetings[s, a], True):
            r, s = s, r
        for turns, sign in (0, 1.0), (1, -1.0):
            yield _Entry((r, a, turns), (r, a, turns), squares[r])
            yield _Entry((s, b, turns), (s, b, turns), squares[s])
            if op is COS:
                yield _Entry((r, a, turns), (s, b, turns), out)
            else:
                yield _Entry((r, a, turns), (s, b, 1 - turns), out, sign)
