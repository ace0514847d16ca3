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

_PASSES = 8  # of tangents
_PRICE, _NEEDED = 0.25, (0.01, 0.5)  # gain asked for each unit of relative growth, and its limits
_NEWTON_STEPS = 50
_LARGEST = 20_000  # entries of rows and terms

_SOLVED: WeakKeyDictionary[System, Proof] = WeakKeyDictionary()  # several reductions ask about one system


def affordable(system: System) -> bool:
    return system.structure.pattern.entries + len(system.structure.term_columns.owner) <= _LARGEST


def root_lp(system: System, backend: Backend) -> Proof:
    """Of the first member, with the objective's constant in the bound."""
    if system not in _SOLVED:
        _SOLVED[system] = _relaxed(system, backend)
    return _SOLVED[system]


def _relaxed(system: System, backend: Backend) -> Proof:
    kernels, rows = Kernels(system.structure, backend, small=True), system.rows(np.zeros(1, int))
    query = Query(rows, Interval(system.lo[:1].T, system.hi[:1].T), system.cost(rows))
    (proof,) = backend.runtime.workers.map(
        lambda _: solve(kernels, query, passes=_PASSES), [0], kernels.is_brief(_PASSES)
    )
    return proof._replace(bound=proof.bound + system.offset[0])


def gain(before: Proof, after: Proof) -> float:
    """The rise of the bound, relative to the larger magnitude."""
    old, new = float(before.bound[0]), float(after.bound[0])
    if not new > old + 1e-9:
        return 0.0
    return (new - old) / max(abs(old), abs(new)) if np.isfinite(new - old) else np.inf


def _enough(system: System, after: Proof, least: float, backend: Backend) -> bool:
    """Whether the bound gains `least`. A bound near zero gains much with little, so a local minimum of the
    continuous relaxation has a say in the scale."""
    before = root_lp(system, backend)
    if gain(before, after) < least or not system.structure.terms:
        return gain(before, after) >= least
    local = solved(
        backend.runtime, nlp := program(system, np.zeros(1, int)), before.x, iterations=_NEWTON_STEPS
    )
    value = float(nlp.cost[:, 0] @ local.x[:, 0] + system.offset[0]) if local.converged[0] else 0.0
    return bool(after.bound[0] - before.bound[0] >= least * abs(value))


def worthwhile(before: System, after: System, backend: Backend) -> bool:
    """Whether the root bound gains enough for the size that every LP gains."""
    growth = sum(after.structure.relaxed.shape) / sum(before.structure.relaxed.shape) - 1
    return _enough(before, root_lp(after, backend), float(np.clip(_PRICE * growth, *_NEEDED)), backend)
