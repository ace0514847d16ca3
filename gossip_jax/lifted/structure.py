"""A lifted problem's structure: sparse linear rows and elementary terms over the same columns."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gossip_jax.lifted.sparsity import Pattern, Segments, indices
from gossip_jax.model import Terms
from gossip_jax.operations import TANGENT_POINTS, Array, Interval, Operation
from gossip_jax.runtime import paced

_SLOW = 1200  # columns from which a cold LP of a nonlinear model takes as long as a whole local solve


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

    def terms_of(self, *ops: Operation) -> list[list[int]]:
        """List the terms of these operations, each as its operands' columns and then its result's."""
        return [term for t in self.terms if t.op in ops for term in np.vstack([t.args, t.out]).T.tolist()]

    @property
    def has_slow_lps(self) -> bool:
        """Say whether the model is nonlinear, and so large that Newton's method is cheaper than its LPs."""
        return bool(self.terms) and self.columns >= _SLOW

    def by_group(self, table: np.ndarray) -> list[np.ndarray]:
        """Split a table (terms, ...) into one for each group of terms."""
        return np.split(table, np.cumsum([len(t.out) for t in self.terms], dtype=int))[:-1]

    @cached_property
    def term_columns(self) -> Segments:
        """Sort into columns what the terms use, listed group by group: each operand, then the result."""
        return Segments(indices(part for t in self.terms for part in (t.args, t.out)), self.columns)

    @cached_property
    def operands(self) -> np.ndarray:
        """Return the mask of the columns that are an operand of some term."""
        return np.bincount(indices(t.args for t in self.terms), minlength=self.columns) > 0

    @cached_property
    def curved(self) -> np.ndarray:
        """Return the columns for which a box carries linearisation points, sorted."""
        return np.unique(indices(t.args for t in self.terms + self.hulls if t.op.curved))

    @cached_property
    def point_places(self) -> list[np.ndarray]:
        """Return where each group's operands (arity, terms) are among the curved columns, hulls last."""
        return [np.searchsorted(self.curved, t.args).astype(np.int32) for t in self.terms + self.hulls]

    @cached_property
    def estimator_counts(self) -> tuple[int, ...]:
        """Count the estimators that a term of each group yields, hulls last."""
        counts = []
        for t in self.terms + self.hulls:
            box = Interval(np.ones((1, 1)), np.full((1, 1), 2.0))
            points = [np.ones((TANGENT_POINTS, 1, 1))] * t.op.arity if t.op.curved else None
            with np.errstate(all="ignore"):
                counts.append(len(t.op.estimators(np, [box] * t.op.arity, box, points, t.param[:, :1, None])))
        return tuple(counts)

    @cached_property
    def results(self) -> np.ndarray:
        """Return the column that each term defines."""
        return indices(t.out for t in self.terms)

    @cached_property
    def relaxed(self) -> Pattern:
        """Return the LP relaxation's pattern: the linear rows, then estimators by group, kind and term."""
        rows, cols = [self.pattern.row], [self.pattern.col]
        first = self.pattern.shape[0]
        for t, count in zip(self.terms + self.hulls, self.estimator_counts, strict=True):
            height = count * len(t.out)
            rows.append(np.repeat(first + np.arange(height), t.op.arity + 1))
            cols.append(np.tile(np.vstack([t.args, t.out]).T.ravel(), count))
            first += height
        return Pattern(np.concatenate(rows), np.concatenate(cols), (first, self.columns))

    @cached_property
    def cover(self) -> np.ndarray:
        """Return the mask of a few columns that leave every product linear once they are fixed."""
        factors = [sorted(set(args)) for t in self.terms for args in paced(t.args.T.tolist())]
        degree = np.bincount([j for args in factors for j in args], minlength=self.columns)
        chosen = self.integer.copy()
        for args in paced(sorted(factors, key=lambda args: (len(args), -max(degree[j] for j in args)))):
            chosen[max(args, key=lambda j: (chosen[j], degree[j]))] = True
        return chosen

    @cached_property
    def key(self) -> str:
        """Return a digest that is equal for structures that can share compiled code."""
        digest = hashlib.sha256(repr(self.pattern.shape).encode())
        arrays = [self.pattern.row, self.pattern.col, self.integer]
        for t in self.terms + self.hulls:
            digest.update(f"{t.op.name}/{t.args.shape}/{len(self.terms)}".encode())
            arrays += [t.out, t.args, t.param]
        for array in arrays:
            digest.update(np.ascontiguousarray(array).tobytes())
        return digest.hexdigest()
