"""Scenarios as nonlinear programs, and the local solvers' work as the schedule counts it."""

import threading

import numpy as np

from gossip_jax.bounding.lanes import joined
from gossip_jax.bounding.operations.record import Interval
from gossip_jax.runtime.budget import Budget
from gossip_jax.solvers.nlp import COLD, Local, Nlp, get_ready, ipopt, local_minima, local_minimum
from gossip_jax.spatial.incumbents import Incumbents
from gossip_jax.spatial.kernels import Kernels
from gossip_jax.spatial.queries import propagate
from gossip_jax.spatial.system import System

_CHUNK = 50_000  # columns that are solved together, to stay in cache
_TOUCHING = 1e-7  # relative distance from a bound, within which an interior point is meant to be on it
_lock = threading.Lock()


def program(system: System, members: np.ndarray, multipliers: np.ndarray | None = None) -> Nlp:
    """Without the implied rows, which only make a local solver's equations degenerate."""
    rows = system.rows(members, None, multipliers)
    rows.lo[system.implied], rows.hi[system.implied] = -np.inf, np.inf
    return Nlp(
        system.structure, rows, Interval(system.lo[members].T, system.hi[members].T), system.cost(rows)
    )


def tightened(kernels: Kernels, nlp: Nlp) -> tuple[Nlp, np.ndarray]:
    """After propagation, which fixes whatever is switched off; and the lanes that it shows to be empty."""
    brief = kernels.is_brief(nlp.lanes)
    box, empty = kernels.budget.map(lambda _: propagate(kernels, nlp.rows, nlp.box), [0], brief)[0]
    return nlp._replace(box=Interval(*np.where(empty, nlp.box, box))), empty


def solved(
    budget: Budget,
    nlp: Nlp,
    x: np.ndarray,
    level: float | np.ndarray = COLD,
    scenarios: int = 1,
    iterations: int = 100,
) -> Local:
    """Every lane from `x` (columns, lanes). Each lane holds so many `scenarios`."""

    def solve(lanes: np.ndarray) -> Local:
        local = local_minima(nlp.take(lanes), x[:, lanes], budget, levels[lanes], iterations)
        with _lock:
            budget.counts["local NLPs"] += len(lanes)
            budget.counts["Newton rounds"] += int(local.iterations.max())
            budget.counts["Newton steps"] += scenarios * int(local.iterations.sum())
        return local

    get_ready(nlp.structure, budget)
    levels = np.full(nlp.lanes, level)
    chunks = min(nlp.lanes, 1 + nlp.cost.size // _CHUNK)
    return joined(budget.map(solve, np.array_split(np.arange(nlp.lanes), chunks)), axis=-1)


def solved_by_host(budget: Budget, nlp: Nlp, x: np.ndarray, allow_ipopt: bool, scenarios: int = 1) -> Local:
    """One lane, by Ipopt or Uno."""
    local = budget.map(lambda _: local_minimum(nlp, x, budget.expired, allow_ipopt), [0])[0]
    budget.counts["Ipopt solves" if allow_ipopt and ipopt.installed() else "Uno solves"] += 1
    budget.counts["Newton steps"] += scenarios * int(local.iterations[0])
    return local


def varied(count: int) -> np.ndarray:
    """Barrier levels for several starts. A high one is safer, but draws all starts to the same centre."""
    return np.resize([COLD, 0.01 * COLD, 0.001 * COLD], count)


def snapped(x: np.ndarray, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    """The points, with whatever all but touches a bound put on it."""
    for end in lo, hi:
        x = np.where(np.abs(x - end) < _TOUCHING * np.maximum(1, np.abs(x)), end, x)
    return x


def scattered(box: Interval, around: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Random points: anywhere in a modest range, and at any order of magnitude in a vast one."""
    reach = np.maximum(np.abs(around), 1) * 10 ** random.uniform(0, 3, around.shape[1])
    lo, hi = np.maximum(box.lo, around - reach), np.minimum(box.hi, around + reach)
    return lo + (hi - lo) * random.random(around.shape)


def tree_programs(incumbents: Incumbents, trees: np.ndarray) -> Nlp:
    prices = incumbents.multipliers
    return program(incumbents.system, trees, None if prices is None else prices[trees])


def with_integers_fixed(incumbents: Incumbents, trees: np.ndarray, x: np.ndarray) -> tuple[Nlp, np.ndarray]:
    """The programs left by the integers of `x` (k, columns), and which of them may be feasible."""
    nlp = tree_programs(incumbents, trees).fixing(incumbents.system.structure.integer, x.T)
    nlp, empty = tightened(incumbents.kernels, nlp)
    return nlp, np.flatnonzero(~empty)


def offer_minima(incumbents: Incumbents, trees: np.ndarray, x: np.ndarray) -> bool:
    """Offer points (k, columns) that an interior-point method has left just inside their bounds."""
    on_bounds = snapped(x, incumbents.system.lo[trees], incumbents.system.hi[trees])
    return incumbents.offer(np.tile(trees, 2), np.vstack([on_bounds, x]))


def descend(incumbents: Incumbents, trees: np.ndarray, x: np.ndarray, level: float | np.ndarray) -> int:
    """Offer the local minima from `x` (k, columns), integers fixed. Returns how many trees gained notably."""
    before, (nlp, k) = incumbents.value.copy(), with_integers_fixed(incumbents, trees, x)
    if len(k):
        local = solved(incumbents.kernels.budget, nlp.take(k), x[k].T, np.full(len(x), level)[k])
        offer_minima(incumbents, trees[k], local.x.T)
    return int(incumbents.gained(before).sum())
