"""Proofs of unboundedness through nonlinear terms.

From the incumbent one variable moves away for ever, or all those that are far out move on together. A row
that this would break is kept by another variable, which follows. If every row holds in the long run and the
cost falls without limit, the model is unbounded.
"""

import numpy as np

from gossip_jax.lifted import Segments
from gossip_jax.methods.diagnosis.culprits import below
from gossip_jax.methods.diagnosis.trends import Trend, by_member, of_rows, spread, total
from gossip_jax.methods.state import Scenarios
from gossip_jax.model import Group, row_of_entry
from gossip_jax.model.scales.units import operands
from gossip_jax.runtime import paced

_MOST_TRIES = 32  # variables that move away, those furthest out first
_MOST_FOLLOWERS = 16  # of one, since each costs a pass over the tape
_TOGETHER = 1e-3  # of the farthest value: those beyond it have run away together
_FASTER = 1.01  # for one of those, which takes them off the edge of a cone
_DOUBT = 1e-4  # of the incumbent's values, which meet the rows only to a tolerance


def escapes(scenarios: Scenarios, inputs: list[np.ndarray]) -> bool:
    """Say whether the cost falls without limit from a point, given as (members, inputs) by block."""
    first = len(scenarios.integer) if scenarios.count > 1 else 0
    starts = [
        _Start(block.group, block.members, x, first, scenarios.problem.shares_of(block.group))
        for block, x in zip(scenarios.blocks, inputs, strict=True)
    ]
    weights = [scenarios.probabilities[block.system.scenarios] for block in scenarios.blocks]
    ways = {(j, sign, k if j >= first else -1): far for k, s in enumerate(starts) for j, sign, far in s.ways}
    for j, sign, k in paced(sorted(ways, key=ways.__getitem__, reverse=True)[:_MOST_TRIES], stride=1):
        if k >= 0:
            cost, feasible = starts[k].moving({j: np.array(sign)})
            if np.any(feasible & cost.falls_for_ever & (weights[k] > 0)):
                return True
        elif _falls_on_average([start.moving({j: np.array(sign)}) for start in starts], weights):
            return True
    farthest = max(np.abs(x).max(initial=1.0) for x in inputs)
    far_out = [j for (j, _, _), far in ways.items() if far > _TOGETHER * farthest]
    for j in paced(far_out[:_MOST_TRIES], stride=1):
        if _falls_on_average([start.moving(start.onwards(farthest, j)) for start in starts], weights):
            return True
    return False


def _falls_on_average(moves: list[tuple[Trend, np.ndarray]], weights: list[np.ndarray]) -> bool:
    """Say whether every member stays feasible and the expected cost falls, from each block's `moving`."""
    costs, feasible = zip(*moves, strict=True)
    parts = Trend(*(np.concatenate(tables)[:, None] for tables in zip(*costs, strict=True)))
    one = Segments(np.zeros(len(parts.order), int), 1)
    mean = total(parts, np.concatenate(weights)[:, None], one, np.zeros(1))
    return bool(np.concatenate(feasible).all() and mean.falls_for_ever.item())


class _Start:
    """Some members of a group, at a feasible point. The inputs before `shared` cannot follow in one alone."""

    def __init__(
        self, group: Group, members: np.ndarray, x: np.ndarray, shared: int, linked: np.ndarray
    ) -> None:
        self._linked = linked  # the inputs in constraints across scenarios, which hold only while these rest
        self._group = group
        self._members = members
        self._shared = shared
        self._x = x.T
        self._lo, self._hi = by_member(group.lo, members), by_member(group.hi, members)
        self._sides = by_member(group.row_lo, members), by_member(group.row_hi, members)
        # Each input with an open end, the sign of that end, and how far the point has gone towards it.
        self.ways = [
            (j, sign, float(np.max(sign * self._x[j])))
            for sign, ends in ((1.0, self._hi), (-1.0, self._lo))
            for j in np.flatnonzero(np.isinf(ends).any(axis=1)).tolist()
        ]

    def _at_rest(self) -> Trend:
        shape = self._group.tape.columns, len(self._members)
        columns = Trend(np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape, bool))
        is_whole = self._group.integer[:, None]
        x = np.clip(np.where(is_whole, self._x.round(), self._x), self._lo, self._hi)
        doubt = np.where(is_whole, 0.0, _DOUBT * (1 + abs(x)))
        columns.lo[: len(x)] = np.maximum(x - doubt, self._lo)
        columns.hi[: len(x)] = np.minimum(x + doubt, self._hi)
        spread(self._group.tape, columns, self._members)
        return columns

    def onwards(self, farthest: float, faster: int) -> dict[int, np.ndarray]:
        """Return speeds (members,) that carry on the first stage and the operands where they are far out."""
        tape = self._group.tape
        may_move = below(tape, operands(tape))[: tape.inputs]
        may_move[: self._shared] = True
        speeds = np.where(abs(self._x) > _TOGETHER * farthest, self._x / farthest, 0.0)
        speeds[faster : faster + 1] *= _FASTER
        return {j: speeds[j] for j in np.flatnonzero(may_move & speeds.any(axis=1)).tolist()}

    def moving(self, speeds: dict[int, np.ndarray]) -> tuple[Trend, np.ndarray]:
        """Return the trend (members,) of the cost as these inputs move away, and where all stays feasible."""
        group = self._group
        members = self._members
        columns = self._at_rest()
        at_first = of_rows(group.rows, columns, members)
        for j, speed in speeds.items():
            columns.put(j, Trend(np.array(1.0), speed, speed, np.array(True)), speed != 0)
        is_kept = np.zeros(group.rows.rows, bool)
        is_settled = np.zeros(group.tape.columns, bool)
        is_settled[: self._shared] = is_settled[group.tape.inputs :] = is_settled[list(speeds)] = True
        is_settled[: group.tape.inputs] |= group.integer | np.isfinite(self._hi - self._lo).all(axis=1)
        for followers in range(_MOST_FOLLOWERS + 1):
            defined = spread(group.tape, columns, members)
            rows = of_rows(group.rows, columns, members)
            holds = rows.stays_within(*self._sides) | is_kept[:, None]
            is_epigraph = self._epigraphs(is_settled)  # these come last, since no row depends on them
            waiting = np.append(
                np.flatnonzero(~is_epigraph & ~holds.all(axis=1)),
                np.flatnonzero(is_epigraph & rows.moves.any(axis=1)),
            )
            if followers == _MOST_FOLLOWERS or not len(waiting):
                break
            i = waiting[0]
            is_kept[i] = self._follow(i, columns, rows.take(i), at_first.take(i), is_settled)
            if not is_kept[i]:
                break
        within = columns.take(np.arange(group.tape.inputs)).stays_within(self._lo, self._hi)
        cost = of_rows(group.objective, columns, members).take(0)
        within[self._linked] &= ~columns.moves[self._linked]
        return cost, defined & holds.all(axis=0) & within.all(axis=0)

    def _epigraphs(self, is_settled: np.ndarray) -> np.ndarray:
        """Mark the rows that alone keep a variable from lowering the cost for ever."""
        group = self._group
        slope = np.zeros(group.tape.columns)
        slope[group.objective.indices] = group.objective.values[0]
        inputs = group.tape.inputs
        gains = (slope != 0) & ~is_settled & (np.bincount(group.rows.indices, minlength=len(slope)) == 1)
        gains[:inputs] &= np.isinf(np.where(slope[:inputs, None] > 0, self._lo, self._hi)).all(axis=1)
        return np.bincount(row_of_entry(group.rows), gains[group.rows.indices], group.rows.rows) > 0

    def _follow(self, i: int, columns: Trend, row: Trend, at_first: Trend, is_settled: np.ndarray) -> bool:
        """Let an input hold row i at its first value, if one can. The rest of the row is then settled."""
        group = self._group
        entries = np.arange(*group.rows.indptr[i : i + 2])
        used = np.isin(np.arange(group.tape.columns), group.rows.indices[entries])
        is_inner = below(group.tape, used & (np.arange(len(used)) >= group.tape.inputs))
        values = by_member(group.rows.values[:, entries], self._members)
        for j, a in zip(group.rows.indices[entries], values, strict=True):
            if is_settled[j] or is_inner[j] or not a.all():
                continue
            parts = Trend(*map(np.stack, zip(columns.take(j), at_first, row, strict=True)))
            weights = np.stack([a / a, 1 / a, -1 / a])
            new = total(parts, weights, Segments(np.zeros(3, int), 1), np.zeros(1)).take(0)
            if new.stays_within(self._lo[j], self._hi[j]).all():
                columns.put(j, new, row.moves)
                is_settled |= used | is_inner
                return True
        return False
