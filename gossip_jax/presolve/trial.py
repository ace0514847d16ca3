"""The root LP of one member, by which a reduction that enlarges every LP shows that it is worth it."""

from weakref import WeakKeyDictionary

import numpy as np

from gossip_jax.kernels.backend import Backend
from gossip_jax.kernels.batch import Proof, Query, solve
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted import System
from gossip_jax.nlp import solved
from gossip_jax.nlp.scenario_programs import program
from gossip_jax.operations import Interval
from gossip_jax.presolve.editing import entry_count

_PASSES = 8  # of tangents; more give a truer bound and a slower trial
_PRICE = 0.25  # the gain in the bound that is asked for each unit of relative growth in the LP
_NEEDED = 0.01, 0.5  # the least and the most that is asked
_NO_GAIN = 1e-9  # a smaller rise of the bound is rounding
_NEWTON_STEPS = 50  # for a local minimum that only sets a scale
_LARGEST = 20_000  # entries of rows and terms, beyond which a trial costs too much

_SOLVED: WeakKeyDictionary[System, Proof] = WeakKeyDictionary()  # several reductions ask about one system


def affordable(system: System) -> bool:
    return entry_count(system) <= _LARGEST and not system.structure.has_slow_lps


def first_query(system: System) -> Query:
    rows = system.rows(np.zeros(1, int))
    return Query(rows, Interval(system.lo[:1].T, system.hi[:1].T), system.cost(rows))


def root_lp(system: System, backend: Backend) -> Proof:
    """Solve the first member's relaxation. The bound includes the objective's constant."""
    if system not in _SOLVED:
        kernels = Kernels(system.structure, backend, small=True)
        query = first_query(system)
        brief = kernels.is_brief(_PASSES)
        (proof,) = backend.runtime.workers.map(lambda _: solve(kernels, query, passes=_PASSES), [0], brief)
        _SOLVED[system] = proof._replace(bound=proof.bound + system.offset[0])
    return _SOLVED[system]


def gain(before: Proof, after: Proof) -> float:
    """Return the rise of the bound, relative to the larger magnitude."""
    old, new = float(before.bound[0]), float(after.bound[0])
    if not new > old + _NO_GAIN:
        return 0.0
    return (new - old) / max(abs(old), abs(new)) if np.isfinite(new - old) else np.inf


def worthwhile(system: System, grown: System, backend: Backend) -> bool:
    """Say whether the root bound gains enough for the size that every LP gains."""
    growth = sum(grown.structure.relaxed.shape) / sum(system.structure.relaxed.shape) - 1
    needed = np.clip(_PRICE * growth, *_NEEDED)
    before, after = root_lp(system, backend), root_lp(grown, backend)
    if gain(before, after) < needed:
        return False
    # A bound near zero gains much with little, so a local minimum has a say in the scale.
    nlp = program(system, np.zeros(1, int))
    local = solved(backend.runtime, nlp, before.x, iterations=_NEWTON_STEPS)
    value = float(nlp.cost[:, 0] @ local.x[:, 0] + system.offset[0]) if local.converged[0] else 0.0
    return bool(after.bound[0] - before.bound[0] >= needed * abs(value))
