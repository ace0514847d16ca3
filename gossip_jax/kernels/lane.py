"""The memory in which one thread works on one lane after another. Its LP has n columns and m rows."""

from collections.abc import Callable
from enum import IntEnum

import numpy as np

from gossip_jax.compiler import WIDTH, Bytes, FloatRows, Floats, Ints, Workspace, zeros
from gossip_jax.compiler.arguments import PythonCall
from gossip_jax.compiler.layouts import Callback, Halt
from gossip_jax.kernels.shape import Shape
from gossip_jax.operations import TANGENT_POINTS

MOST_UPDATES = 60  # between factorisations: each update slows FTRAN and BTRAN, and adds rounding error
_FILL = 40  # room in the factors for each entry of the matrix; an LP that needs more fails, and goes to HiGHS
_GPU_FILL = 1  # likewise on a GPU, whose many threads share little memory
_UPDATE_ROOM = 30  # further room for each column, for the updates


class LpOutcome(IntEnum):
    """What an engine claims of an LP."""

    FAILED = 0
    OPTIMAL = 1
    INFEASIBLE = 2  # the multipliers are a ray
    CUT_OFF = 3  # stopped above the cutoff


class Factors(Workspace):
    """The basis matrix as a product of eta matrices, which are identities with one column changed.

    L's etas are numbered from 0 up to `lower`, U's from `upper` up to 2 n, and the updates on to `end`.
    """

    lower: int = 0
    upper: int = 0
    end: int = 0
    filling: int = 0  # the first of L's etas that can cause fill in a later row
    used: int = 0  # of the `room` in `index` and `value`
    used_at_first: int = 0  # likewise, before any update
    room: int
    active: Ints = zeros("n")  # the constraint in each slot of the basis
    slot: Ints = zeros("etas")  # the column that each eta changes
    start: Ints = zeros("etas")  # of its entries in `index` and `value`
    stop: Ints = zeros("etas")
    reciprocal: Floats = zeros("etas")  # of its pivot
    index: Ints = zeros("room", spare=1)
    value: Floats = zeros("room", spare=1)
    # While factorising. Rows are numbered among the active ones, and a column is free until it has a pivot.
    free: Bytes = zeros("n")
    rows: Ints = zeros("m", spare=1)
    fills: Bytes = zeros("n")  # the column is the slot of an eta from `filling` on
    row_count: Ints = zeros("m")  # of free columns; negative once the row has had its turn
    row_sum: Ints = zeros("m")  # of their numbers, which names the last one left
    column_count: Ints = zeros("n")  # likewise, of rows that wait
    column_sum: Ints = zeros("n")
    row_links: Ints = zeros("m", spare=1)  # where each row's links start: one for each entry in a free column
    first_link: Ints = zeros("n")
    next_link: Ints = zeros("entries")  # in the same column, or -1
    link_row: Ints = zeros("entries")
    link_column: Ints = zeros("entries", spare=1)
    singleton_row: Ints = zeros("constraints", spare=1)  # a stack of pivots that cause no fill
    singleton_column: Ints = zeros("constraints", spare=1)
    work: Floats = zeros("n")  # a row that is being eliminated; zeros between uses
    pattern: Ints = zeros("n", spare=1)  # its nonzeros
    in_pattern: Bytes = zeros("n")

    def __init__(self, n: int, m: int, entries: int, room: int) -> None:
        super().__init__(
            n=n, m=m, constraints=n + m, entries=entries, room=room, etas=2 * n + MOST_UPDATES + 1
        )
        self.room = room


class Simplex(Workspace):
    """The scaled LP, and the dual simplex method's state. Constraints are the bounds, and then the rows."""

    origin: Floats = zeros("n")  # x = origin + unit * scaled x
    unit: Floats = zeros("n")
    row_scale: Floats = zeros("m")  # the reciprocal of a row's unit; 0 if it has no finite side
    reach: float = 0.0  # twice the largest scaled bound, which stands in for a row's missing side
    lo: Floats = zeros("constraints")
    hi: Floats = zeros("constraints")
    cost: Floats = zeros("n")
    cost_unit: float = 0.0
    cutoff: float = 0.0
    objective: float = 0.0
    side: Floats = zeros("n")  # by slot: +1 if the constraint is at its lower side, and -1 at its upper
    duals: Floats = zeros("n")  # by slot
    entering: int = 0  # the constraint that comes into the basis
    alpha: Floats = zeros("n")  # by slot: that constraint after FTRAN
    edge: Floats = zeros("n")  # the direction in which the point moves, from BTRAN
    activity: Floats = zeros("constraints")
    weights: Floats = zeros("constraints")  # of devex pricing
    violated: Ints = zeros("constraints", spare=1)  # holds every violated constraint, and perhaps others
    violations: int = 0  # its length
    in_violated: Bytes = zeros("constraints")
    row_rate: Floats = zeros("m")  # of change along the edge; zeros between uses
    touched: Ints = zeros("m", spare=1)  # its nonzeros
    in_touched: Bytes = zeros("m")


class Lane(Workspace):
    """One box with its LP relaxation, the proof of its bound, and room for every kernel's work on it."""

    shape: Shape
    simplex: Simplex
    factors: Factors
    halt: Halt  # it makes every LP fail at once
    has_highs: bool
    only_highs: bool
    highs: Callback  # solves the scaled LP: see `highs.lane_solver`
    # The LP: minimise `cost @ x` over the rows and the box. A solve may stop above the cutoff.
    values: Floats = zeros("entries")
    row_lo: Floats = zeros("m")
    row_hi: Floats = zeros("m")
    lo: Floats = zeros("n")
    hi: Floats = zeros("n")
    cost: Floats = zeros("n")
    cutoff: float = 0.0
    points: FloatRows = zeros(TANGENT_POINTS, "curved")  # where the tangents touch
    basis: Bytes = zeros("constraints")  # +1 at the lower side, -1 at the upper, and 0 if not active
    # Its proof: `cost @ x >= constant + slope @ x` at every feasible x, or `0 >= ...` if it is infeasible.
    bound: float = 0.0
    constant: float = 0.0
    slope: Floats = zeros("n")  # the reduced costs
    x: Floats = zeros("n")
    multipliers: Floats = zeros("m")
    outcome: int = 0
    iterations: int = 0
    pivots: Ints = zeros(1)  # over all LPs, since the host last looked
    scratch: Floats = zeros("n")
    # For the operations' rules.
    block: Ints = zeros(WIDTH)  # the terms at hand
    inputs: FloatRows = zeros("numbers", WIDTH)
    outputs: FloatRows = zeros("numbers", WIDTH)
    residual: Floats = zeros("terms")  # an operation's value less its result column's
    saving: Floats = zeros("terms")  # what the residual saves the LP
    waiting: Bytes = zeros("propagators")  # the linear row, or the term, has yet to be propagated
    # For branching.
    root_width: Floats = zeros("n")
    promise: Floats = zeros("n")  # the gain in the bound that splitting a column may bring
    score: Floats = zeros("n")  # that, as the pseudocosts weigh it
    fraction: Floats = zeros("n")

    def __init__(
        self,
        shape: Shape,
        halt: np.ndarray,
        highs: Callable[["Lane"], Callable[[], int]] | None = None,
        only_highs: bool = False,
    ) -> None:
        """Make a lane, whose callback comes from `highs`. A lane without one is a GPU's."""
        n, m = shape.n, shape.m
        entries = len(shape.col)
        super().__init__(
            n=n,
            m=m,
            constraints=n + m,
            entries=entries,
            curved=shape.curved_count,
            terms=shape.terms,
            propagators=shape.linear + shape.terms,
            numbers=max((group.table_height for group in shape.groups), default=0),
        )
        fill = _FILL if highs else _GPU_FILL
        room = 0 if only_highs else min(2 * n * n, fill * entries)
        self.shape = shape
        self.simplex = Simplex(n=n, m=m, constraints=n + m)
        self.factors = Factors(n, m, entries, room=room + _UPDATE_ROOM * n)
        self.halt = halt
        self.has_highs = highs is not None
        self.only_highs = only_highs
        self.highs = PythonCall(highs(self) if highs else lambda: LpOutcome.FAILED)
