"""The memory in which one thread works on one lane after another."""

from collections.abc import Callable
from enum import IntEnum

import numpy as np

from gossip_jax.compiler import Bytes, FloatRows, Floats, Ints, Workspace, flags, floats, ints
from gossip_jax.compiler.arguments import PythonCall
from gossip_jax.compiler.layouts import Callback, Halt
from gossip_jax.compiler.routines import WIDTH
from gossip_jax.kernels.shape import Shape
from gossip_jax.operations.record import TANGENT_POINTS

MOST_UPDATES = 60  # of the factors, before they are made afresh
_FILL = 40  # room in the factors for each entry of the matrix; an LP that needs more fails, and goes to HiGHS
_SCARCE_FILL = 1  # likewise, on a GPU


class Outcome(IntEnum):
    """What an engine claims of an LP."""

    FAILED = 0
    OPTIMAL = 1
    INFEASIBLE = 2  # the multipliers are a ray
    CUT_OFF = 3  # stopped above the cutoff


class Factors(Workspace):
    """The active constraints' matrix as a product of etas: identities with one column changed.

    L's etas are numbered from 0 up to `lower`, U's from `upper` up to 2 n, and the updates on to `end`.
    """

    lower: int
    upper: int
    end: int
    filling: int  # the first of L's etas that a later row can meet
    used: int  # of the `room` in `index` and `value`
    fresh: int  # likewise, before any update
    room: int
    active: Ints  # (n,): the constraint in each slot
    slot: Ints  # (etas,)
    start: Ints
    stop: Ints
    reciprocal: Floats  # of the pivot
    index: Ints
    value: Floats
    # While factorising. Rows are numbered among the active ones; a column is free while it lacks a row.
    free: Bytes
    rows: Ints
    fills: Bytes  # (n,): the slot of an eta from `filling` on
    row_count: Ints  # of free columns; negative once the row has had its turn
    row_sum: Ints  # of their numbers, which names the last one left
    column_count: Ints  # likewise, of rows that wait
    column_sum: Ints
    row_links: Ints  # where each row's links start: one for each entry in a free column
    head: Ints  # (n,): a column's first link
    link: Ints  # its next one
    link_row: Ints
    link_column: Ints
    ready_row: Ints  # a stack of singletons
    ready_column: Ints
    work: Floats  # (n,): zeros between uses
    pattern: Ints
    met: Bytes  # (n,): zeros between uses

    def __init__(self, n: int, m: int, entries: int, room: int) -> None:
        self.lower = self.upper = self.end = self.filling = self.used = self.fresh = 0
        self.room = room
        etas = 2 * n + MOST_UPDATES + 1
        self.active, self.slot, self.start, self.stop, self.index = ints(n, etas, etas, etas, self.room + 1)
        self.reciprocal, self.value, self.work = floats(etas, self.room + 1, n)
        self.rows, self.row_count, self.row_sum, self.row_links = ints(*[m + 1] * 4)
        self.column_count, self.column_sum, self.head, self.pattern = ints(*[n + 1] * 4)
        self.link, self.link_row, self.link_column = ints(*[entries + 1] * 3)
        self.ready_row, self.ready_column = ints(m + n + 1, m + n + 1)
        self.free, self.fills, self.met = flags(n, n, n)


class Simplex(Workspace):
    """The scaled program, and the method's state. Constraints are the columns' bounds, then the rows."""

    origin: Floats  # (n,): x = origin + unit * scaled x
    unit: Floats
    per_row: Floats  # (m,): the reciprocal of a row's unit; 0 if it has no finite side
    reach: float  # twice the largest scaled bound, which stands in for a row's missing side
    lo: Floats  # (n + m,)
    hi: Floats
    cost: Floats  # (n,)
    cost_unit: float
    cutoff: float
    objective: float
    noise: float  # added to the multipliers against cycling
    side: Floats  # (n,): of each slot's constraint
    duals: Floats  # (n,)
    alpha: Floats  # (n,)
    edge: Floats  # (n,)
    activity: Floats  # (n + m,)
    weights: Floats  # (n + m,)
    violated: Ints  # holds every violated constraint
    violations: int
    listed: Bytes  # (n + m,): in `violated`
    along: Floats  # (m,): zeros between uses
    touched: Ints
    met: Bytes  # (m,): zeros between uses
    entering: int

    def __init__(self, n: int, m: int) -> None:
        self.reach = self.cost_unit = self.cutoff = self.objective = self.noise = 0.0
        self.violations = self.entering = 0
        self.origin, self.unit, self.cost, self.side, self.duals, self.alpha, self.edge = floats(*[n] * 7)
        self.lo, self.hi, self.activity, self.weights = floats(*[n + m] * 4)
        self.per_row, self.along = floats(m, m)
        self.violated, self.touched = ints(n + m + 1, m + 1)
        self.listed, self.met = flags(n + m, m)


class Lane(Workspace):
    shape: Shape
    simplex: Simplex
    factors: Factors
    halt: Halt  # it makes every LP fail at once
    has_highs: bool
    only_highs: bool
    highs: Callback  # solves the scaled program: see `solvers.highs_lane`
    # The program: minimise `cost @ x` over the rows and the box. A solve may stop above the cutoff.
    values: Floats
    row_lo: Floats
    row_hi: Floats
    lo: Floats
    hi: Floats
    cost: Floats
    cutoff: float
    points: FloatRows  # (TANGENT_POINTS, curved columns)
    basis: Bytes
    # Its proof: `cost @ x >= constant + slope @ x` at every feasible x, or `0 >= ...` if it is infeasible.
    bound: float
    constant: float
    slope: Floats
    x: Floats
    multipliers: Floats
    outcome: int
    iterations: int
    size: Floats  # (n,): of the terms in each slope
    # For the rules.
    block: Ints  # the terms at hand
    given: FloatRows
    found: FloatRows
    miss: Floats  # (terms,): an operation's value less its result column's
    worth: Floats  # (terms,): what that saves the LP
    waiting: Bytes  # (linear rows + terms,): has yet to be propagated
    # For branching; all are (n,).
    root_width: Floats
    promise: Floats
    fraction: Floats

    def __init__(
        self,
        shape: Shape,
        halt: np.ndarray,
        highs: Callable[["Lane"], Callable[[], int]] | None = None,
        only_highs: bool = False,
    ) -> None:
        """`highs` makes the lane's callback. A lane without one is a GPU's, where memory is scarce."""
        n, m, entries = shape.n, shape.m, len(shape.col)
        fill = 0 if only_highs else _FILL if highs else _SCARCE_FILL
        self.shape = shape
        self.halt = halt
        self.simplex = Simplex(n, m)
        self.factors = Factors(n, m, entries, room=min(2 * n * n, fill * entries) + 30 * n)
        self.has_highs = highs is not None
        self.only_highs = only_highs
        self.root_width, self.promise, self.fraction = floats(n, n, n)
        self.cutoff = self.bound = self.constant = 0.0
        self.outcome = self.iterations = 0
        self.values, self.row_lo, self.row_hi, self.multipliers, self.miss = floats(
            entries, m, m, m, shape.terms
        )
        self.lo, self.hi, self.cost, self.slope, self.x, self.size = floats(*[n] * 6)
        self.worth = np.zeros(shape.terms)
        self.points, (self.block,) = np.zeros((TANGENT_POINTS, shape.curved_count)), ints(WIDTH)
        self.basis, self.waiting = flags(n + m, shape.linear + shape.terms)
        rows = [g.parameters + (g.arity + 2) * (2 + TANGENT_POINTS + g.estimators) for g in shape.groups]
        self.given, self.found = np.zeros((2, max(rows, default=0), WIDTH))
        self.highs = PythonCall(highs(self) if highs else lambda: Outcome.FAILED)
