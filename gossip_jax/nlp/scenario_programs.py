"""Scenarios as nonlinear programs, and the local solvers' work as the schedule counts it."""

import numpy as np

from gossip_jax.kernels.batch.single_steps import propagate
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted.lanes import joined
from gossip_jax.lifted.system import System
from gossip_jax.nlp import COLD, Local, Nlp, get_ready, ipopt, local_minima, local_minimum
from gossip_jax.operations.record import Interval
from gossip_jax.runtime.context import Runtime
from gossip_jax.runtime.counters import Work

_CHUNK = 50_000  # columns that are solved together, to stay in cache
_TOUCHING = 1e-7  # relative distance from a bound, within which an interior point is meant to be on it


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
    box, empty = kernels.runtime.workers.map(lambda _: propagate(kernels, nlp.rows, nlp.box), [0], brief)[0]
    return nlp._replace(box=Interval(*np.where(empty, nlp.box, box))), empty


def solved(
    runtime: Runtime,
    nlp: Nlp,
    x: np.ndarray,
    level: float | np.ndarray = COLD,
    scenarios: int = 1,
    iterations: int = 100,
) -> Local:
    """Every lane from `x` (columns, lanes). Each lane holds so many `scenarios`."""

    def solve(lanes: np.ndarray) -> Local:
        local = local_minima(nlp.take(lanes), x[:, lanes], runtime, levels[lanes], iterations)
        runtime.counters.add(Work.LOCAL_NLP, len(lanes))
        runtime.counters.add(Work.NEWTON_ROUND, int(local.iterations.max()))
        runtime.counters.add(Work.NEWTON_STEP, scenarios * int(local.iterations.sum()))
        return local

    get_ready(nlp.structure, runtime)
    levels = np.full(nlp.lanes, level)
    chunks = min(nlp.lanes, 1 + nlp.cost.size // _CHUNK)
    return joined(runtime.workers.map(solve, np.array_split(np.arange(nlp.lanes), chunks)), axis=-1)


def solved_by_host(runtime: Runtime, nlp: Nlp, x: np.ndarray, allow_ipopt: bool, scenarios: int = 1) -> Local:
    """One lane, by Ipopt or Uno."""
    local = runtime.workers.map(lambda _: local_minimum(nlp, x, runtime.limits.expired, allow_ipopt), [0])[0]
    runtime.counters.add(Work.IPOPT_SOLVE if allow_ipopt and ipopt.installed() else Work.UNO_SOLVE)
    runtime.counters.add(Work.NEWTON_STEP, scenarios * int(local.iterations[0]))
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
