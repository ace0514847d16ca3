"""Shrinking every member's box, by propagation and by optimisation-based bounds tightening (OBBT)."""

from functools import partial

import numpy as np

from gossip_jax.bounding.lp.programs import Outcome
from gossip_jax.bounding.operations.record import Interval
from gossip_jax.bounding.propagation import ROUNDS
from gossip_jax.spatial.cpu.members import members_of
from gossip_jax.spatial.cpu.obbt import Targets, tighten_each
from gossip_jax.spatial.kernels import Kernels
from gossip_jax.spatial.system import System
from gossip_jax.tolerances import INTEGRALITY

_ROOT_ROUNDS = 40
_SAMPLE = 4  # members on which every bound is tried; the others try only those that moved
_WORTHWHILE = 0.02  # share of its width by which a bound must move
_WAVE = 192  # LPs between looks at which bounds are already attained


def propagated(system: System, kernels: Kernels, ceiling: np.ndarray | None = None) -> System:
    """A member proven infeasible gets crossed bounds."""

    def shrink(members: np.ndarray) -> None:
        rows, own = (
            system.rows(members, None if ceiling is None else ceiling[members]),
            slice(members[0], members[-1] + 1),
        )
        box, empty = kernels.propagate(
            rows, Interval(system.lo[own].T, system.hi[own].T), ROUNDS if finite else _ROOT_ROUNDS
        )
        lo[own], hi[own] = box.lo.T, box.hi.T
        lo[members[empty]], hi[members[empty]] = 1.0, 0.0

    lo, hi, finite = np.empty(system.lo.shape), np.empty(system.hi.shape), np.isfinite(system.hull).all()
    kernels.map(shrink, system.members, boxes=int(finite), lps=0)
    return system.within(Interval(lo, hi))


def obbt(system: System, kernels: Kernels, columns: np.ndarray, bases: np.ndarray | None = None) -> System:
    """Minimise and maximise `columns` over the relaxation; infeasible members get crossed bounds.

    With `bases` (2 columns, ...), which it updates, the members stand alone and each tries every bound.
    Without, they are scenarios of one problem: a sample says which bounds move, and infeasibility ends it.
    """
    system = system.within(Interval(system.lo.copy(), system.hi.copy()))
    column, sign = np.repeat(columns, 2), np.tile([1.0, -1.0], len(columns))
    if bases is not None:
        _minimise(system, kernels, np.arange(system.members), column, sign, bases, together=False)
        return system
    bases = np.zeros((len(column), sum(system.structure.relaxed.shape)), np.int8)
    sample = np.unique(np.linspace(0, system.members - 1, _SAMPLE).astype(int))
    moved = _minimise(system, kernels, sample, column, sign, bases)
    others = np.setdiff1d(np.arange(system.members), sample)
    _minimise(system, kernels, others, column[moved], sign[moved], bases[moved])
    return system


def _in_turn(
    system: System,
    kernels: Kernels,
    members: np.ndarray,
    column: np.ndarray,
    sign: np.ndarray,
    bases: np.ndarray,
) -> np.ndarray:
    count, tables = len(column), members_of(system)

    def tighten(chunk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        targets = Targets(
            count, column, sign, bases.copy(), np.zeros(count, bool), _WORTHWHILE, np.empty(count)
        )
        kernels.count(
            kernels.run(tighten_each, len(chunk), tables, members[chunk], system.lo, system.hi, targets)
        )
        return targets.moved[None], targets.bases[None][: int(members[-1] in members[chunk])]

    if not (count and len(members)):
        return np.zeros(count, bool)
    moved, (bases[:],) = kernels.map(tighten, len(members), lps=count)
    return np.logical_or.reduce(moved)


def _minimise(
    system: System,
    kernels: Kernels,
    members: np.ndarray,
    column: np.ndarray,
    sign: np.ndarray,
    bases: np.ndarray,
    together: bool = True,
) -> np.ndarray:
    """Minimise each `sign * x[column]` for each member, in place. Returns the targets whose bound moved."""
    kernels.expect(len(members) * len(column), boxes=0)
    if kernels.on_cpu(len(members) * len(column)):
        return _in_turn(system, kernels, members, column, sign, bases)
    lo, hi = system.lo, system.hi
    width = (hi[members][:, column] - lo[members][:, column]).T
    waiting, moved = width > 1e-9, np.zeros(len(column), bool)  # (targets, members)

    def solve(member: np.ndarray, target: np.ndarray, chunk: np.ndarray) -> tuple[np.ndarray, ...]:
        member, target = member[chunk], target[chunk]
        cost = np.zeros((system.structure.columns, len(member)))
        cost[column[target], np.arange(len(member))] = sign[target]
        query = kernels.query(system.rows(member), Interval(lo[member].T, hi[member].T), cost)
        proof = kernels.solve(query._replace(basis=bases[target].T), target == np.roll(target, 1))
        return proof.bound, proof.x[column].T, proof.basis.T, proof.outcome == Outcome.OPTIMAL

    while waiting.any() and not kernels.budget.expired():
        target, lane = (index[: max(_WAVE, len(members))] for index in np.nonzero(waiting))
        member, j = members[lane], column[target]
        bound, x, basis, solved = kernels.map(partial(solve, member, target), len(lane), boxes=0)
        waiting[target, lane], bases[target[solved]] = False, basis[solved]
        infeasible = member[bound == np.inf]
        bound = np.where(system.structure.integer[j], np.ceil(bound - INTEGRALITY), bound)
        gain = bound - np.where(sign[target] > 0, lo[member, j], -hi[member, j])
        moved[target[gain >= _WORTHWHILE * width[target, lane]]] = True
        np.maximum.at(lo, (member, j), np.where(sign[target] > 0, bound, -np.inf))
        np.minimum.at(hi, (member, j), np.where(sign[target] < 0, -bound, np.inf))
        lo[infeasible], hi[infeasible] = 1.0, 0.0
        crossed = np.any(lo[member] > hi[member], axis=1)
        if together and crossed.any():
            break
        waiting[:, lane[crossed]] = False
        # A bound that some LP point nearly attains cannot move much.
        room = np.where(sign > 0, x - lo[member][:, column], hi[member][:, column] - x)
        point, attained = np.nonzero(
            (room < _WORTHWHILE * np.minimum(width[:, lane].T, 1e9)) & solved[:, None]
        )
        waiting[attained, lane[point]] = False
    return moved
