"""The bounds of a minimum or maximum, where one of its operands has none.

`min(a, b)` is lifted as `(a + b - |a - b|) / 2`, in which an open b hides every bound from intervals. With
`a - b` or `b - a` in place of the magnitude, its equation falls into the pieces `m == b` and `m == a`. One
side of each always holds, and m lies in the hull of what the two allow.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gossip_jax.lifted import System, indices
from gossip_jax.model import affine_minimum
from gossip_jax.operations import ABS, Interval
from gossip_jax.presolve.editing import SparseRow, Sum, rows_using, sums_of, with_rows
from gossip_jax.presolve.ranges import narrowed, with_ranges
from gossip_jax.presolve.sites import Presolving
from gossip_jax.runtime import Step, paced


@dataclass(frozen=True)
class Kinks(Step[Presolving]):
    name = "kinks"

    def applies(self, site: Presolving) -> bool:
        return any(t.op is ABS for t in site.system.structure.terms) and site.system.has_open_operands

    def run(self, site: Presolving) -> Iterator[System]:
        system = site.system
        structure = system.structure
        box = system.hull
        is_open = np.isinf(box.hi - box.lo)
        operands = {w: u for u, w in structure.terms_of(ABS) if is_open[u]}
        beside = rows_using(system, np.isin(np.arange(structure.columns), list(operands)))
        factors = indices(t.args for t in structure.terms if t.op is not ABS)
        sum_of = sums_of(system)
        rows = []
        lo, hi = box.lo.copy(), box.hi.copy()
        for m in paced(
            np.intersect1d(
                factors[is_open[factors]], structure.pattern.col[beside[structure.pattern.row]]
            ).tolist()
        ):
            total = sum_of(m)
            for w in sorted(total.parts.keys() & operands.keys()):
                weight = total.parts[w]
                if not np.all((weight == np.max(weight)) & (abs(np.frexp(weight)[0]) == 0.5)):
                    continue  # only a power of two multiplies exactly
                pieces = [_piece(total, w, sum_of(operands[w]), sign) for sign in (1.0, -1.0)]
                if any(m in piece.parts for piece in pieces):
                    continue
                for parts, constant in pieces:
                    sides = (-np.inf, -constant) if np.max(weight) > 0 else (-constant, np.inf)
                    rows.append(SparseRow({**parts, m: -1.0}, *sides))
                lo[m] = max(lo[m], min(_least(piece, 1.0, box) for piece in pieces))
                hi[m] = min(hi[m], -min(_least(piece, -1.0, box) for piece in pieces))
        if rows:
            yield with_ranges(narrowed(with_rows(system, rows), Interval(lo, hi)), site.backend)


def _piece(total: Sum, w: int, operand: Sum, sign: float) -> Sum:
    """Put `sign * operand` in place of its magnitude w."""
    weight = sign * total.parts[w]
    parts = {j: a for j, a in total.parts.items() if j != w}
    for j, a in operand.parts.items():
        parts[j] = parts.get(j, 0.0) + weight * a
    return Sum({j: a for j, a in parts.items() if np.any(a)}, total.constant + weight * operand.constant)


def _least(total: Sum, sign: float, box: Interval) -> float:
    """Bound `sign * total` from below, in all members."""
    table = sign * np.array(np.broadcast_arrays(np.atleast_1d(total.constant), *total.parts.values()))
    columns = list(total.parts)
    return float(affine_minimum(table[0], table[1:], box.lo[columns, None], box.hi[columns, None]).min())
