"""A group as functions: minimise the first subject to `function <= limit` for each of the others.

An equality is a pair of functions. Arrays are (items, lanes), and `members` (lanes,) picks the scenarios.
"""

import weakref
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from gossip_jax.bounding.schemes.derivatives import Derivatives, defined_throughout
from gossip_jax.lifted.sparsity import Pattern
from gossip_jax.model.intervals import affine_range, sweep
from gossip_jax.model.problem import Group
from gossip_jax.model.tape import Affine, Sums, Tape
from gossip_jax.operations.record import Interval

_KNOWN: weakref.WeakKeyDictionary[Group, "Functions"] = weakref.WeakKeyDictionary()


class Enclosure(NamedTuple):
    values: Interval  # (functions, lanes); empty where a function is nowhere defined
    gradients: Interval  # (entries of `pattern`, lanes); infinite unless the box lies inside every domain
    hessians: Interval  # (entries of `second_pattern`, lanes), likewise; no entries unless asked for


def by_lane(table: np.ndarray, members: np.ndarray) -> np.ndarray:
    return table[members % len(table)].T


def matrix(affine: Affine, columns: int, member: int = 0) -> scipy.sparse.csr_array:
    values = affine.values[member % len(affine.values)]
    return scipy.sparse.csr_array((values, affine.indices, affine.indptr), shape=(affine.rows, columns))


def _beside(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    members = max(len(left), len(right))
    return np.hstack([np.broadcast_to(table, (members, table.shape[1])) for table in (left, right)])


def _signed(objective: Affine, rows: Affine, row: np.ndarray, sign: np.ndarray) -> Affine:
    """Stack the objective on the chosen rows, each times its sign."""
    lengths = np.diff(rows.indptr)[row]
    entries = np.array([e for k in row for e in range(*rows.indptr[k : k + 2])], int)
    return Affine(
        np.cumsum([0, len(objective.indices), *lengths]),
        np.concatenate([objective.indices, rows.indices[entries]]),
        _beside(objective.values, rows.values[:, entries] * np.repeat(sign, lengths)),
        _beside(objective.constant, np.zeros((1, len(row)))),
    )


def _pattern(gradients: list[dict[int, int]], variables: int) -> tuple[Pattern, np.ndarray]:
    entries = [(k, *entry) for k, gradient in enumerate(gradients) for entry in gradient.items()]
    row, col, columns = np.array(entries, int).reshape(-1, 3).T
    return Pattern(row, col, (len(gradients), variables)), columns


class Functions:
    """The objective and the constraints of a group, with their derivatives."""

    def __init__(self, group: Group) -> None:
        upper, lower = (np.flatnonzero(np.isfinite(a).any(axis=0)) for a in (group.row_hi, group.row_lo))
        self.row = np.concatenate([upper, lower])  # (constraints,): the group's row behind each
        self.sign = np.repeat([1.0, -1.0], [len(upper), len(lower)])
        self.equality = (group.row_lo == group.row_hi).all(axis=0)[self.row]
        self.limits = _beside(group.row_hi[:, upper], -group.row_lo[:, lower])  # (members or 1, constraints)
        self.tape = group.tape
        self.outputs = _signed(group.objective, group.rows, self.row, self.sign)

        self._derivatives = Derivatives(group.tape)
        self._values = self._derivatives.define(self.outputs)
        gradients = [self._derivatives.gradient(column) for column in self._values]
        self.pattern, self._gradients = _pattern(gradients, group.tape.inputs)
        self._constants = self._derivatives.constants(self._gradients.tolist())
        self._first = self._derivatives.tape()
        self.curved = self.pattern.by_row.sum(1.0 * np.isnan(self._constants[:1].T))[:, 0] > 0

    @staticmethod
    def of(group: Group) -> "Functions":
        if group not in _KNOWN:
            _KNOWN[group] = Functions(group)
        return _KNOWN[group]

    @cached_property
    def _second(self) -> tuple[Pattern, np.ndarray, Tape]:
        gradients = [self._derivatives.gradient(column) for column in self._gradients]
        return *_pattern(gradients, self.tape.inputs), self._derivatives.tape()

    @property
    def second_pattern(self) -> Pattern:
        """The Hessians: a row for each entry of `pattern`, and a column for each variable."""
        return self._second[0]

    def footprint(self, hessians: bool) -> int:
        """Count the columns that are swept for each lane."""
        return (self._second[2] if hessians else self._first).columns

    def ranges(self, box: Interval, members: np.ndarray | None = None) -> Interval:
        return affine_range(self.outputs, sweep(self.tape, box, members), members)

    def enclose(self, box: Interval, members: np.ndarray | None = None, hessians: bool = False) -> Enclosure:
        members = np.zeros(box.lo.shape[1], int) if members is None else members
        second, tape = self._second[1:] if hessians else (np.zeros(0, int), self._first)
        lo, hi = columns = sweep(tape, box, members)
        defined = defined_throughout(self.tape, columns)

        def derivatives(at: np.ndarray) -> Interval:
            known = defined & (lo[at] <= hi[at])
            return Interval(np.where(known, lo[at], -np.inf), np.where(known, hi[at], np.inf))

        exact = by_lane(self._constants, members)  # unpadded, so that an unbounded variable can cancel
        ends = [np.where(np.isnan(exact), end, exact) for end in derivatives(self._gradients)]
        return Enclosure(Interval(lo[self._values], hi[self._values]), Interval(*ends), derivatives(second))

    @cached_property
    def _matrices(self) -> list[Any]:
        columns = self._first.columns
        return [matrix(s.affine, columns) if isinstance(s, Sums) else None for s in self._first.steps]

    def at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return unrounded values and gradient entries in the first member, at points (variables, lanes)."""
        columns = np.zeros((self._first.columns, points.shape[1]))
        columns[: len(points)] = points
        for step, linear in zip(self._first.steps, self._matrices, strict=True):
            if isinstance(step, Sums):
                columns[step.out] = linear @ columns + step.affine.constant[:1].T
            else:
                columns[step.out] = step.op.value(np, columns[step.args], step.param[:, :, None])
        defined = np.isfinite(columns[: self.tape.columns]).all(axis=0)
        return np.where(defined, columns[self._values], np.nan), columns[self._gradients]

    def linearise(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values, less the constraints' limits, and the dense Jacobian at one point."""
        values, entries = (table[:, 0] for table in self.at(point[:, None]))
        jacobian = np.zeros(self.pattern.shape)
        jacobian[self.pattern.row, self.pattern.col] = entries
        values[1:] -= self.limits[0]
        return values, jacobian

    def violation(self, values: np.ndarray) -> np.ndarray:
        """Return each lane's Euclidean distance from the values that the constraints allow."""
        return np.linalg.norm(np.maximum(values[1:] - self.limits[:1].T, 0.0), axis=0)
