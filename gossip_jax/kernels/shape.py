"""A `Structure` as the loops read it."""

import numpy as np

from gossip_jax.compiler import Bytes, FloatRows, IntRows, Ints, Record, rows_of, whole
from gossip_jax.compiler.layouts import Routine
from gossip_jax.kernels.rules import rules
from gossip_jax.lifted.sparsity import Segments
from gossip_jax.lifted.structure import Structure


class Group(Record):
    """The terms of one operation."""

    count: int
    arity: int
    parameters: int
    estimators: int  # of each term
    curved: bool
    first_term: int
    first_row: int  # estimator k of term t is row `first_row + k * count + t` of the relaxation
    columns: IntRows  # (terms, arity + 1): the result's is last
    places: IntRows  # (terms, arity): among the curved columns
    param: FloatRows  # (terms, parameters)
    narrow: Routine
    estimate: Routine
    evaluate: Routine

    def __init__(self, structure: Structure, number: int) -> None:
        groups, counts = structure.terms + structure.hulls, structure.estimator_counts
        t, before = groups[number], [len(t.out) for t in groups[:number]]
        self.count, self.arity, self.parameters = len(t.out), t.op.arity, len(t.param)
        self.estimators, self.curved, self.first_term = counts[number], t.op.curved, sum(before)
        self.first_row = structure.pattern.shape[0] + int(np.dot(before, counts[:number]))
        self.columns, self.places = (
            whole(np.vstack([t.args, t.out]).T),
            whole(structure.point_places[number].T),
        )
        self.param = rows_of(t.param.T)
        self.rules = rules(t.op, self.parameters)
        vars(self).update(self.rules._asdict())


class Shape(Record):
    n: int  # columns
    m: int  # rows of the relaxation, of which the linear ones come first
    linear: int
    longest: int  # of the linear rows
    terms: int
    groups: list[Group]  # the terms', then the hulls'
    term_groups: int
    all_groups: int
    starts: Ints  # (m + 1,): of each row's entries
    col: Ints  # (entries,)
    column_starts: Ints  # (n + 1,): in the next two
    column_entry: Ints
    column_row: Ints
    user_starts: Ints  # (n + 1,): in the next
    users: Ints  # the linear rows that hold a column, and `linear` plus the number of each such term
    results: Ints  # (terms,)
    curved: Ints
    curved_count: int
    integer: Bytes  # (n,)
    operand: Bytes  # (n,)
    has_integers: bool

    def __init__(self, structure: Structure) -> None:
        pattern, relaxed = structure.pattern, structure.relaxed
        (self.m, self.n), self.linear, self.terms = relaxed.shape, pattern.shape[0], len(structure.results)
        self.longest = int(pattern.by_row.counts.max(initial=0))
        self.term_groups, self.all_groups = len(structure.terms), len(structure.terms + structure.hulls)
        self.groups = [Group(structure, number) for number in range(self.all_groups)]
        self.routines = sorted({rule for g in self.groups for rule in g.rules}, key=lambda rule: rule.name)
        self.starts, self.col = whole(relaxed.by_row.starts), whole(relaxed.col)
        self.column_starts, self.column_entry = whole(relaxed.by_col.starts), whole(relaxed.by_col.order)
        self.column_row = whole(relaxed.row[self.column_entry])
        own = self.groups[: self.term_groups]
        uses = Segments(np.concatenate([pattern.col, *(g.columns.ravel() for g in own)]), self.n)
        terms = (self.linear + g.first_term + np.arange(g.count).repeat(g.arity + 1) for g in own)
        self.user_starts, self.users = (
            whole(uses.starts),
            whole(np.concatenate([pattern.row, *terms])[uses.order]),
        )
        self.results, self.curved = whole(structure.results), whole(structure.curved)
        self.curved_count, self.has_integers = len(self.curved), bool(structure.integer.any())
        self.integer, self.operand = np.array(structure.integer, bool), structure.operands
