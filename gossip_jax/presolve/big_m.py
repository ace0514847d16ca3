"""Coefficient tightening: a big-M becomes the least that switches its row off (Savelsbergh, 1994)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import Bytes, FloatRows, Floats, Ints, kernel, portable, whole, xp
from gossip_jax.lifted import Coefficients, System, differs
from gossip_jax.operations import EPS, data_error
from gossip_jax.presolve.sites import Presolving
from gossip_jax.runtime import Step


@dataclass(frozen=True)
class CoefficientTightening(Step[Presolving]):
    """If `a @ x <= b` can be violated by at most d, an integer's coefficient need be no larger than d.

    One step of that integer from its worst end already satisfies the row. The side moves with the
    coefficient, so that the row stays the same at that end.
    """

    name = "coefficients"
    worthwhile: float = 0.95  # a coefficient must shrink to this share

    def run(self, site: Presolving) -> Iterator[System]:
        system = site.system
        pattern, integer = system.structure.pattern, system.structure.integer
        upper, lower = (np.isfinite(side).any(axis=0) for side in (system.row_hi, system.row_lo))
        chosen = (upper != lower) & (np.bincount(pattern.row, integer[pattern.col], len(upper)) > 0)
        own = system.own_rows | (
            np.bincount(pattern.row, differs(system.lo, system.hi)[pattern.col], len(upper)) > 0
        )
        for rows, members in (chosen & ~own, 1), (chosen & own, system.members):
            system = self._tightened(system, rows, upper, members) if rows.any() else system
        yield system

    def _tightened(self, system: System, chosen: np.ndarray, upper: np.ndarray, members: int) -> System:
        """Rows that are alike in all are worked on for one of the `members`."""
        pattern, integer = system.structure.pattern, system.structure.integer
        rows, entries = np.flatnonzero(chosen), np.flatnonzero(chosen[pattern.row])
        starts = np.append(np.searchsorted(pattern.row[entries], rows), len(entries))
        col, sign = pattern.col[entries], np.where(upper[rows], 1.0, -1.0)
        given = _Rows(len(rows), whole(starts), whole(col), integer[col], sign, system.lo, system.hi)
        sides = np.where(upper[rows], system.row_hi[:members, rows], system.row_lo[:members, rows])
        sides = np.array(np.broadcast_to(sides, (members, len(rows))), order="C")
        a = system.coefficients.take(entries).lanes(np.arange(members)).T
        if not portable.run(_shrink, a.size, given, self.worthwhile, a, sides, members):
            return system
        return replace(
            system,
            coefficients=system.coefficients.replaced(entries, Coefficients.of(a)),
            row_lo=_with_items(system.row_lo, rows[sign < 0], sides.compress(sign < 0, axis=1)),
            row_hi=_with_items(system.row_hi, rows[sign > 0], sides.compress(sign > 0, axis=1)),
        )


class _Rows(NamedTuple):
    """Each is `sign * (a @ x) <= sign * side`."""

    height: int
    starts: Ints
    col: Ints
    integer: Bytes  # by entry
    sign: Floats
    lo: FloatRows  # by member
    hi: FloatRows


def _worst(a: float, lo: float, hi: float) -> float:
    return xp.where(a > 0, hi, xp.where(a < 0, lo, 0.0))


@kernel
def _shrink(rows: _Rows, worthwhile: float, values: FloatRows, sides: FloatRows, members: int) -> bool:
    """In place. Returns whether anything changed."""
    changed = False
    for k in range(members):
        lo, hi = rows.lo[k], rows.hi[k]
        for i in range(rows.height):
            start, stop, sign = rows.starts[i], rows.starts[i + 1], rows.sign[i]
            side, most, size, pad = sign * sides[k, i], 0.0, 0.0, (stop - start + 2) * EPS
            for e in range(start, stop):
                term = sign * values[k, e] * _worst(sign * values[k, e], lo[rows.col[e]], hi[rows.col[e]])
                most, size = most + term, size + abs(term)
            side += data_error(xp, side)
            if not most - side > 0:
                continue
            excess, moved, size = most - side + pad * (size + abs(side)), 0.0, 0.0
            for e in range(start, stop):
                a = sign * values[k, e]
                worst, new = _worst(a, lo[rows.col[e]], hi[rows.col[e]]), xp.where(a > 0, excess, -excess)
                if (rows.integer[e] != 0) & (worst == xp.round(worst)) & (excess < worthwhile * abs(a)):
                    moved, size = moved + (new * worst - a * worst), size + abs(a * worst) + abs(new * worst)
                    moved += data_error(xp, a) * abs(worst)
                    values[k, e], changed = sign * new, True
            if size > 0:
                sides[k, i] = sign * (side + moved + pad * (size + abs(side + moved)))
    return changed


def _with_items(table: np.ndarray, items: np.ndarray, new: np.ndarray) -> np.ndarray:
    new = new if differs(new).any() else new[:1]
    table = np.broadcast_to(table, (max(len(table), len(new)), table.shape[1])).copy()
    table[:, items] = new
    return table
