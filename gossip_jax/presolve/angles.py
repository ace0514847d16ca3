"""Sines and cosines of opposite angles, as the two ends of a power line have them, and their products.

Relaxed apart, `cos(a - b)` and `cos(b - a)` may differ, and a line then makes power. So one term of each such
pair is replaced by an equation with the other.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gossip_jax.lifted import System
from gossip_jax.operations import PRODUCT, Operation
from gossip_jax.operations.sinusoids import COS, SIN
from gossip_jax.presolve.editing import SparseRow, row_of, with_rows, without_terms
from gossip_jax.presolve.sites import Presolving
from gossip_jax.runtime import Step, paced

_ZERO = -1  # stands for the column of an angle that is fixed at zero


class Wave(NamedTuple):
    """The term `out = op(angle)`, where `angle = plus - minus`. All four are columns."""

    op: Operation
    out: int
    angle: int
    plus: int
    minus: int


def waves_of(system: System) -> list[Wave]:
    terms = [(op, angle, out) for op in (COS, SIN) for angle, out in system.structure.terms_of(op)]
    ends = _differences(system) if terms else {}
    return [Wave(op, out, angle, *ends.get(angle, (angle, _ZERO))) for op, angle, out in terms]


def _differences(system: System) -> dict[int, tuple[int, int]]:
    """Return the two columns whose difference a column is, wherever a row says so in all members."""
    counts = system.structure.pattern.by_row.counts
    homogeneous = np.all((system.row_lo == 0) & (system.row_hi == 0), axis=0)
    found = {}
    for i in paced(np.flatnonzero(homogeneous & (counts >= 2) & (counts <= 3))):
        *parts, (column, own) = row_of(system, i).entries.items()  # a sum follows its parts
        plus = [j for j, value in parts if np.all(value == -own)]
        minus = [j for j, value in parts if np.all(value == own)]
        if np.all(own != 0) and len(plus) + len(minus) == len(parts) and max(len(plus), len(minus)) == 1:
            found[column] = max(plus, default=_ZERO), max(minus, default=_ZERO)
    return found


@dataclass(frozen=True)
class OppositeAngles(Step[Presolving]):
    name = "opposite_angles"

    def run(self, site: Presolving) -> Iterator[System]:
        system = site.system
        first: dict[tuple, tuple[int, float]] = {}  # by a term's normal form: a result, and its sign there
        twins: dict[int, tuple[int, float]] = {}  # by column: the one that it equals, and with which sign
        gone = set()

        def enter(form: tuple, sign: float, out: int, *operands: int) -> None:
            other, other_sign = first.setdefault(form, (out, sign))
            if other != out and out not in twins:
                twins[out] = other, sign * other_sign
                gone.add((out, *operands))

        for op, out, angle, plus, minus in waves_of(system):
            sign = -1.0 if op is SIN and plus < minus else 1.0
            enter((op, min(plus, minus), max(plus, minus)), sign, out, angle)
        if not twins:
            return
        for x, y, out in sorted(system.structure.terms_of(PRODUCT), key=max):  # inner products first
            (u, u_sign), (v, v_sign) = (twins.get(j, (j, 1.0)) for j in (x, y))
            enter((PRODUCT, min(u, v), max(u, v)), u_sign * v_sign, out, x, y)
        rows = [SparseRow({other: sign, out: -1.0}, 0.0, 0.0) for out, (other, sign) in twins.items()]
        yield with_rows(without_terms(system, gone), rows, implied=False)
