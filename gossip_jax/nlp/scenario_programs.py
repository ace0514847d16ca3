"""Scenarios as nonlinear programs, and the local solvers' work as the schedule counts it."""

import numpy as np

from gossip_jax.compiler import entry_points, readiness
from gossip_jax.kernels.batch import propagate
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted import System, joined
from gossip_jax.nlp import functions, ipopt
from gossip_jax.nlp.host import local_minimum
from gossip_jax.nlp.interior import COLD, local_minima
from gossip_jax.nlp.program import Local, Nlp
from gossip_jax.operations import Interval
from gossip_jax.runtime import Runtime, Work

_CHUNK = 50_000  # columns that are solved together, to stay in cache
_TOUCHING = 1e-7  # relative distance from a bound, within which an interior point is meant to be on it
_DECADES = 3  # a random start lies within so many orders of magnitude of the given point
_ROUND = 20_000  # nanoseconds of effort in a round of Newton steps
_ENTRY = 60  # and in each lane's step, for each entry of its relaxation


def program(system: System, members: np.ndarray, multipliers: np.ndarray | None = None) -> Nlp:
    """Return the members' programs without the implied rows, which only make a local solve degenerate."""
    rows = system.rows(members, None, multipliers)
    rows.lo[system.implied], rows.hi[system.implied] = -np.inf, np.inf
    box = Interval(system.lo[members].T, system.hi[members].T)
    return Nlp(system.structure, rows, box, system.cost(rows))


def tightened(kernels: Kernels, nlp: Nlp) -> tuple[Nlp, np.ndarray]:
    """Propagate bounds, which fixes whatever is switched off. Also return the mask of the empty lanes."""
    brief = kernels.is_brief(nlp.lanes)
    box, empty = kernels.runtime.workers.map(lambda _: propagate(kernels, nlp.rows, nlp.box), [0], brief)[0]
    return nlp._replace(box=Interval(*np.where(empty, nlp.box, box))), empty


def _compile(runtime: Runtime, nlp: Nlp) -> None:
    own = [module for module in entry_points.modules() if module.startswith(f"{__package__}.")]
    derivatives = [functions.derivatives(t.op, len(t.param)) for t in nlp.structure.terms]
    readiness.load(runtime, own, derivatives, stop=True)


def solved(
    runtime: Runtime,
    nlp: Nlp,
    x: np.ndarray,
    level: float | np.ndarray = COLD,
    scenarios: int = 1,
    iterations: int = 100,
) -> Local:
    """Solve every lane from `x` (columns, lanes). Each lane holds so many `scenarios`."""

    def solve(lanes: np.ndarray) -> Local:
        given = nlp.take(lanes), x[:, lanes], levels[lanes]
        local = local_minima(*given, iterations, runtime.limits.halt, runtime.kernel_clock)
        runtime.counters.add(Work.LOCAL_NLP, len(lanes))
        runtime.counters.add(Work.NEWTON_ROUND, int(local.iterations.max()))
        runtime.counters.add(Work.NEWTON_STEP, scenarios * int(local.iterations.sum()))
        runtime.counters.charge(_ROUND * local.iterations.max() + _ENTRY * entries * local.iterations.sum())
        return local

    entries = nlp.structure.relaxed.entries
    _compile(runtime, nlp)
    levels = np.full(nlp.lanes, level)
    chunks = min(nlp.lanes, 1 + nlp.cost.size // _CHUNK)
    return joined(runtime.workers.map(solve, np.array_split(np.arange(nlp.lanes), chunks)), axis=-1)


def solved_by_host(runtime: Runtime, nlp: Nlp, x: np.ndarray, allow_ipopt: bool) -> Local:
    """Solve one lane by Ipopt, if that is allowed and installed, or else by Uno."""
    _compile(runtime, nlp)
    by_ipopt = allow_ipopt and ipopt.installed()
    local = runtime.workers.map(lambda _: local_minimum(nlp, x, runtime.limits.expired, by_ipopt), [0])[0]
    runtime.counters.add(Work.IPOPT_SOLVE if by_ipopt else Work.UNO_SOLVE)
    runtime.counters.add(Work.NEWTON_STEP, int(local.iterations[0]))
    return local


def varied(count: int) -> np.ndarray:
    """Return barrier levels for several starts. A high one is safer, but draws them all to one centre."""
    return np.resize([COLD, 0.01 * COLD, 0.001 * COLD], count)


def snapped(x: np.ndarray, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    """Put on its bound whatever all but touches it."""
    for end in lo, hi:
        x = np.where(np.abs(x - end) < _TOUCHING * np.maximum(1, np.abs(x)), end, x)
    return x


def scattered(box: Interval, around: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Draw random points: anywhere in a modest range, and at any order of magnitude in a vast one."""
    reach = np.maximum(np.abs(around), 1) * 10 ** random.uniform(0, _DECADES, around.shape[1])
    lo, hi = np.maximum(box.lo, around - reach), np.minimum(box.hi, around + reach)
    return lo + (hi - lo) * random.random(around.shape)
