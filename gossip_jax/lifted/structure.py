"""A lifted problem's structure: sparse linear rows and elementary terms over the same columns."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gossip_jax.lifted.sparsity import Pattern, Segments
from gossip_jax.model.tape import Terms
from gossip_jax.operations.record import TANGENT_POINTS, Array, Interval
from gossip_jax.runtime.pacing import paced


class Rows(NamedTuple):
    """The numbers of the linear rows, lane by lane."""

    values: Array  # (entries, lanes)
    lo: Array  # (rows, lanes)
    hi: Array


@dataclass(frozen=True, eq=False)
class Structure:
    pattern: Pattern
    terms: tuple[Terms, ...]  # equations `out = op(args)`, in no particular order
    hulls: tuple[Terms, ...]  # implied equations that only add estimators
    integer: np.ndarray  # (columns,)

    @property
    def columns(self) -> int:
        return self.pattern.shape[1]

    @cached_property
    def term_columns(self) -> Segments:
        """The columns of every term, group by group: each operand's, then the result's."""
        parts = [np.concatenate([t.args.ravel(), t.out]) for t in self.terms]
        return Segments(np.concatenate([np.zeros(0, int), *parts]), self.columns)

    @cached_property
    def operands(self) -> np.ndarray:
        """(columns,): an operand of some term."""
        return np.isin(
            np.arange(self.columns), np.concatenate([np.zeros(0, int), *(t.args.ravel() for t in self.terms)])
        )

    @cached_property
    def curved(self) -> np.ndarray:
        """The columns for which a box carries linearisation points, sorted."""
        parts = [t.args.ravel() for t in self.terms + self.hulls if t.op.curved]
        return np.unique(np.concatenate([np.zeros(0, int), *parts]))

    @cached_property
    def point_places(self) -> list[np.ndarray]:
        """For each group, hulls last: where its operands (arity, terms) are among the curved columns."""
        return [np.searchsorted(self.curved, t.args).astype(np.int32) for t in self.terms + self.hulls]

    @cached_property
    def estimator_counts(self) -> tuple[int, ...]:
        """How many estimators each term of each group yields, hulls last."""
        counts = []
        for t in self.terms + self.hulls:
            box = Interval(np.ones((1, 1)), np.full((1, 1), 2.0))
            points = [np.ones((TANGENT_POINTS, 1, 1))] * t.op.arity if t.op.curved else None
            with np.errstate(all="ignore"):
                counts.append(len(t.op.estimators(np, [box] * t.op.arity, box, points, t.param[:, :1, None])))
        return tuple(counts)

    @cached_property
    def results(self) -> np.ndarray:
        """(terms,): the column that each term defines."""
        return np.concatenate([np.zeros(0, int), *(t.out for t in self.terms)])

    @cached_property
    def relaxed(self) -> Pattern:
        """The pattern of the LP relaxation: the linear rows, then estimators by group, kind and term."""
        rows, cols, first = [self.pattern.row], [self.pattern.col], self.pattern.shape[0]
        for t, count in zip(self.terms + self.hulls, self.estimator_counts, strict=True):
            height = count * len(t.out)
            rows.append(np.repeat(first + np.arange(height), t.op.arity + 1))
            cols.append(np.tile(np.vstack([t.args, t.out]).T.ravel(), count))
            first += height
        return Pattern(np.concatenate(rows), np.concatenate(cols), (first, self.columns))

    @cached_property
    def cover(self) -> np.ndarray:
        """(columns,): a small set that leaves every product linear once it is fixed."""
        factors = [sorted(set(args)) for t in self.terms for args in paced(t.args.T.tolist())]
        degree = np.bincount([j for args in factors for j in args], minlength=self.columns)
        chosen = self.integer.copy()
        for args in paced(sorted(factors, key=lambda args: (len(args), -max(degree[j] for j in args)))):
            chosen[max(args, key=lambda j: (chosen[j], degree[j]))] = True
        return chosen

    @cached_property
    def key(self) -> str:
        """Equal for structures that can share compiled code."""
        digest = hashlib.sha256(repr(self.pattern.shape).encode())
        arrays = [self.pattern.row, self.pattern.col, self.integer]
        for t in self.terms + self.hulls:
            digest.update(f"{t.op.name}/{t.args.shape}/{len(self.terms)}".encode())
            arrays += [t.out, t.args, t.param]
        for array in arrays:
            digest.update(np.ascontiguousarray(array).tobytes())
        return digest.hexdigest()
