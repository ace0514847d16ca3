"""A `Structure` as the loops read it."""

import numpy as np

from gossip_jax.compiler import Bytes, FloatRows, IntRows, Ints, Record, rows_of, whole
from gossip_jax.compiler.layouts import Routine
from gossip_jax.kernels.rules import rules
from gossip_jax.lifted import Segments, Structure
from gossip_jax.operations import TANGENT_POINTS


class TermGroup(Record):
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
        groups = structure.terms + structure.hulls
        terms = groups[number]
        counts_before = [len(other.out) for other in groups[:number]]
        self.count = len(terms.out)
        self.arity = terms.op.arity
        self.parameters = len(terms.param)
        self.estimators = structure.estimator_counts[number]
        self.curved = terms.op.curved
        self.first_term = sum(counts_before)
        rows_before = int(np.dot(counts_before, structure.estimator_counts[:number]))
        self.first_row = structure.pattern.shape[0] + rows_before
        self.columns = whole(np.vstack([terms.args, terms.out]).T)
        self.places = whole(structure.point_places[number].T)
        self.param = rows_of(terms.param.T)
        self.narrow, self.estimate, self.evaluate = self.rules = rules(terms.op, self.parameters)
        # Enough rows for the inputs, or the outputs, of any of the routines.
        self.table_height = self.parameters + (self.arity + 2) * (2 + TANGENT_POINTS + self.estimators)


class Shape(Record):
    n: int  # columns
    m: int  # rows of the relaxation, of which the linear ones come first
    linear: int  # rows, of which the objective is the last
    longest: int  # entries in a linear row, at most
    terms: int
    groups: list[TermGroup]  # the terms', then the hulls'
    term_groups: int
    all_groups: int
    starts: Ints  # (m + 1,): of each row's entries
    col: Ints  # (entries,)
    column_starts: Ints  # (n + 1,): in the next two
    column_entry: Ints
    column_row: Ints
    user_starts: Ints  # (n + 1,): in the next
    users: Ints  # the linear rows that hold a column, and `linear` plus the number of each such term
    results: Ints  # (terms,): each one's column
    curved: Ints  # (curved_count,): the columns that have tangent points
    curved_count: int
    integer: Bytes  # (n,)
    operand: Bytes  # (n,)
    has_integers: bool

    def __init__(self, structure: Structure) -> None:
        linear = structure.pattern
        relaxed = structure.relaxed
        self.m, self.n = relaxed.shape
        self.linear = linear.shape[0]
        self.longest = int(linear.by_row.counts.max(initial=0))
        self.terms = len(structure.results)
        self.term_groups = len(structure.terms)
        self.all_groups = self.term_groups + len(structure.hulls)
        self.groups = [TermGroup(structure, number) for number in range(self.all_groups)]
        self.routines = sorted({rule for g in self.groups for rule in g.rules}, key=lambda rule: rule.name)
        self.starts = whole(relaxed.by_row.starts)
        self.col = whole(relaxed.col)
        self.column_starts = whole(relaxed.by_col.starts)
        self.column_entry = whole(relaxed.by_col.order)
        self.column_row = whole(relaxed.row[self.column_entry])
        groups = self.groups[: self.term_groups]
        uses = Segments(np.concatenate([linear.col, *(g.columns.ravel() for g in groups)]), self.n)
        terms = (self.linear + g.first_term + np.arange(g.count).repeat(g.arity + 1) for g in groups)
        self.user_starts = whole(uses.starts)
        self.users = whole(np.concatenate([linear.row, *terms])[uses.order])
        self.results = whole(structure.results)
        self.curved = whole(structure.curved)
        self.curved_count = len(self.curved)
        self.integer = np.array(structure.integer, bool)
        self.operand = structure.operands
        self.has_integers = bool(structure.integer.any())
