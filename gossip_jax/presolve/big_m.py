"""Coefficient tightening: a big-M becomes the least that switches its row off (Savelsbergh, 1994)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import Bytes, FloatRows, Floats, Ints, kernel, portable, whole, xp
from gossip_jax.lifted import Coefficients, System, differs
from gossip_jax.operations import EPS, data_error
from gossip_jax.presolve.editing import rows_using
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

    def applies(self, site: Presolving) -> bool:
        return bool(site.system.structure.integer.any())

    def run(self, site: Presolving) -> Iterator[System]:
        system = site.system
        upper = np.isfinite(system.row_hi).any(axis=0)
        one_sided = upper != np.isfinite(system.row_lo).any(axis=0)
        chosen = one_sided & rows_using(system, system.structure.integer)
        own = system.own_rows | rows_using(system, differs(system.lo, system.hi))
        # Rows that are alike in all members are worked on for one.
        for rows, members in (chosen & ~own, 1), (chosen & own, system.members):
            if rows.any():
                system = self._tightened(system, rows, upper, members)
        yield system

    def _tightened(self, system: System, chosen: np.ndarray, upper: np.ndarray, members: int) -> System:
        pattern = system.structure.pattern
        rows = np.flatnonzero(chosen)
        entries = np.flatnonzero(chosen[pattern.row])
        starts = np.append(np.searchsorted(pattern.row[entries], rows), len(entries))
        col = pattern.col[entries]
        sign = np.where(upper[rows], 1.0, -1.0)
        integer = system.structure.integer[col]
        given = _OneSided(len(rows), whole(starts), whole(col), integer, sign, system.lo, system.hi)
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


class _OneSided(NamedTuple):
    """Rows `sign * (a @ x) <= sign * side`, in CSR form."""

    height: int
    starts: Ints  # (height + 1,)
    col: Ints  # (entries,)
    integer: Bytes  # (entries,)
    sign: Floats  # (height,)
    lo: FloatRows  # (members, columns)
    hi: FloatRows


def _worst(a: float, lo: float, hi: float) -> float:
    return xp.where(a > 0, hi, xp.where(a < 0, lo, 0.0))


@kernel
def _shrink(rows: _OneSided, share: float, values: FloatRows, sides: FloatRows, members: int) -> bool:
    """Tighten in place the coefficients that shrink to this share, and say whether any did."""
    changed = False
    for k in range(members):
        lo, hi = rows.lo[k], rows.hi[k]
        for i in range(rows.height):
            start, stop = rows.starts[i], rows.starts[i + 1]
            sign = rows.sign[i]
            pad = (stop - start + 2) * EPS
            most = size = 0.0
            for e in range(start, stop):
                term = sign * values[k, e] * _worst(sign * values[k, e], lo[rows.col[e]], hi[rows.col[e]])
                most += term
                size += abs(term)
            side = sign * sides[k, i]
            side += data_error(xp, side)
            if not most - side > 0:
                continue
            excess = most - side + pad * (size + abs(side))
            moved = size = 0.0
            for e in range(start, stop):
                a = sign * values[k, e]
                worst = _worst(a, lo[rows.col[e]], hi[rows.col[e]])
                if (rows.integer[e] != 0) & (worst == xp.round(worst)) & (excess < share * abs(a)):
                    new = xp.where(a > 0, excess, -excess)
                    moved = moved + (new * worst - a * worst) + data_error(xp, a) * abs(worst)
                    size = size + abs(a * worst) + abs(new * worst)
                    values[k, e] = sign * new
                    changed = True
            if size > 0:
                sides[k, i] = sign * (side + moved + pad * (size + abs(side + moved)))
    return changed


def _with_items(table: np.ndarray, items: np.ndarray, new: np.ndarray) -> np.ndarray:
    new = new if differs(new).any() else new[:1]
    table = np.broadcast_to(table, (max(len(table), len(new)), table.shape[1])).copy()
    table[:, items] = new
    return table
