"""A Benders cut from each lane's scenario, as one kernel: from the system's own tables to the cut.

It does what `cpu.cuts` does, but further passes end when too few lanes want one.
"""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from gossip_jax.bounding.lp import simplex
from gossip_jax.bounding.lp.certificate import Proof, least
from gossip_jax.bounding.lp.linear_bound import Query, doubtful, linear_bound
from gossip_jax.bounding.lp.relaxation import Guide, spread_points
from gossip_jax.bounding.operations.record import Array, Interval
from gossip_jax.bounding.propagation import ROUNDS, propagate
from gossip_jax.bounding.structure import Rows, Structure
from gossip_jax.runtime.budget import Budget
from gossip_jax.spatial.cpu.cuts import Asked, Found
from gossip_jax.spatial.system import System
from gossip_jax.spatial.tangents import PASSES, integral_around, moved_points, wants_a_pass

_FEWEST = 0.25  # share of the lanes


class _Lanes(NamedTuple):
    """Rows of the system's tables, lanes first. A table that all members share keeps its one row."""

    own: Array  # the coefficients that vary
    row_lo: Array
    row_hi: Array
    lo: Array
    hi: Array
    offset: Array
    multipliers: Array
    basis: Array


class _Common(NamedTuple):
    values: Array  # (entries,): the first member's
    varying: Array
    ignored: Array  # (rows,)
    lo: Array  # (first,): where the cuts are to be tight
    hi: Array
    needed: Array
    count: Array  # of the lanes in use


def _query(structure: Structure, common: _Common, lanes: _Lanes) -> Query:
    pattern, first, width = structure.pattern, len(common.lo), len(lanes.lo)
    start = int(pattern.by_row.starts[-2])
    values = jnp.repeat(common.values[:, None], width, axis=1).at[common.varying].set(lanes.own.T)
    values = values.at[start : start + first].add(lanes.multipliers.T)
    sides = ((lanes.row_lo, -np.inf), (lanes.row_hi, np.inf))
    lo, hi = (jnp.where(common.ignored[:, None], none, side.T) + jnp.zeros(width) for side, none in sides)
    rows, domain = Rows(values, lo, hi), Interval(lanes.lo.T, lanes.hi.T)
    ends = (jnp.clip(end[:, None], domain.lo[:first], domain.hi[:first]) for end in (common.lo, common.hi))
    box = near = Interval(*(side.at[:first].set(end) for side, end in zip(domain, ends, strict=True)))
    if len(structure.curved):
        near = propagate(
            jnp, structure, ROUNDS, rows, integral_around(jnp, structure.integer[:, None], *box)
        )[0]
    points, never = spread_points(structure, near.lo.T, near.hi.T, jnp), jnp.zeros(width, bool)
    guide = Guide(jnp.moveaxis(points, 0, -1), never, jnp.zeros_like(box.lo), never)
    cost = jnp.zeros_like(box.lo).at[pattern.col[start:]].set(values[start:])
    return Query(rows, box, domain, guide, cost, jnp.full(width, np.inf), lanes.basis.T)


def _cuts(structure: Structure, common: _Common, lanes: _Lanes) -> tuple[Found, Array, Array]:
    """Also returns the bases, and the number of lanes in use in each pass."""
    query, first, width = _query(structure, common, lanes), len(common.lo), len(lanes.lo)
    solve = partial(linear_bound, jnp, structure, simplex.solve_abreast)

    def one_pass(state: tuple) -> tuple:
        turn, busy, points, basis, best, used = state
        cutoff, guide = jnp.where(busy, np.inf, -np.inf), query.guide._replace(points=points)
        proof = solve(query._replace(guide=guide, cutoff=cutoff, basis=basis))
        better = (turn == 0) | (busy & (proof.bound >= best.bound))
        best, used = jax.tree.map(partial(jnp.where, better), proof, best), used.at[turn].set(busy.sum())
        if len(structure.curved):
            busy &= wants_a_pass(jnp, structure, query.domain, proof, common.needed)
            points = jnp.moveaxis(moved_points(jnp, structure, jnp.moveaxis(points, -1, 0), proof.x), 0, -1)
        return turn + 1, busy, points, proof.basis, best, used

    def goes_on(state: tuple) -> Array:
        turn, busy, *_, used = state
        return (turn == 0) | ((turn < len(used)) & (busy.sum() >= _FEWEST * width))

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(solve, query))
    used = jnp.zeros(PASSES if len(structure.curved) else 1, int)
    start = 0, jnp.arange(width) < common.count, query.guide.points, query.basis, blank, used
    proof: Proof
    *_, proof, used = lax.while_loop(goes_on, one_pass, start)
    constant = proof.constant + jnp.where(proof.ray, 0.0, lanes.offset)
    constant = least(jnp, constant, proof.slope[first:], query.domain.lo[first:], query.domain.hi[first:])
    found = Found(constant, proof.slope[:first].T, proof.ray, proof.x.T, doubtful(jnp, query, proof))
    return found, proof.basis.T, used


def _as_slice(members: np.ndarray) -> slice | np.ndarray:
    """Of ascending members, if there is no gap between them: their rows then need no copy."""
    first, last = int(members[0]), int(members[-1])
    return slice(first, last + 1) if last - first + 1 == len(members) else members


class Cutting:
    """The kernel for one system's layout and one number of lanes."""

    name = "cuts"

    def __init__(self, system: System, width: int) -> None:
        self.structure, self._width, self._first = system.structure, width, system.first
        tables = system.coefficients.own, system.row_lo, system.row_hi
        self._shapes = tuple((width if len(table) > 1 else 1, table.shape[1]) for table in tables)
        self.key: Hashable = self.name, self.structure.key, width, system.first, self._shapes

    def traced(self) -> Any:
        s, width, first, blank = self.structure, self._width, self._first, jax.ShapeDtypeStruct
        shapes = [*self._shapes, *[(width, s.columns)] * 2, (width,), (width, first)]
        lanes = _Lanes._make(
            [*(blank(shape, float) for shape in shapes), blank((width, sum(s.relaxed.shape)), np.int8)]
        )
        pattern = (
            blank((s.pattern.entries,), float),
            blank(self._shapes[0][1:], int),
            blank(s.pattern.shape[:1], bool),
        )
        common = _Common._make([*pattern, *[blank((first,), float)] * 2, blank((), float), blank((), int)])
        return jax.jit(partial(_cuts, s)).trace(common, lanes)

    def compile(self) -> Any:
        return self.traced().lower().compile()

    def run(
        self,
        kernel: Callable,
        budget: Budget,
        system: System,
        multipliers: np.ndarray | None,
        basis: np.ndarray,
        asked: Asked,
        out: Found,
        members: np.ndarray,
    ) -> int:
        """As `cut_each`, for ascending members, at most one a lane. The idle lanes repeat the last."""
        c, count, own = system.coefficients, len(members), _as_slice(members)
        index = own if count == self._width else members.take(np.arange(self._width), mode="clip")
        shared = [
            table if len(table) == 1 else table[index] for table in (c.own, system.row_lo, system.row_hi)
        ]
        prices = np.zeros((self._width, self._first)) if multipliers is None else multipliers[index]
        lanes = _Lanes._make(
            [*shared, system.lo[index], system.hi[index], system.offset[index], prices, basis[index]]
        )
        numbers = np.float64(asked.needed), np.int64(count)
        common = _Common(c.first, c.varies.nonzero()[0], asked.ignored, asked.lo, asked.hi, *numbers)
        with budget.kernel_clock:
            found, bases, used = jax.device_get(kernel(common, lanes))
        passes = [filled for filled in used.tolist() if filled]
        budget.kernel_clock.count(sum(passes), len(passes) * self._width)
        for name in out._fields:
            if name != "x" or asked.points:
                getattr(out, name)[own] = getattr(found, name)[:count]
        basis[own] = bases[:count]
        return sum(passes)
