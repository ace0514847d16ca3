"""The trees' nonlinear programs, and the way from their local minima to the checker."""

import numpy as np

from gossip_jax.forest.incumbents import Incumbents
from gossip_jax.forest.points import Points
from gossip_jax.lifted import System
from gossip_jax.nlp import Nlp, snapped, tightened
from gossip_jax.nlp.scenario_programs import program


def with_integers_fixed(incumbents: Incumbents, trees: np.ndarray, x: np.ndarray) -> tuple[Nlp, np.ndarray]:
    """Return the programs left by the integers of `x` (k, columns), and which of them may be feasible."""
    system = incumbents.system
    prices = None if incumbents.multipliers is None else incumbents.multipliers[trees]
    nlp = program(system, trees, prices).fixing(system.structure.integer, x.T)
    nlp, empty = tightened(incumbents.kernels, nlp)
    return nlp, np.flatnonzero(~empty)


def minima(system: System, trees: np.ndarray, x: np.ndarray) -> Points:
    """Return points that an interior-point method has left just inside their bounds, and the same on them."""
    on_bounds = snapped(x, system.lo[trees], system.hi[trees])
    return Points(np.tile(trees, 2), np.vstack([on_bounds, x]))


def next_known(known: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Return for each of some members the next one that the mask marks as `known`, or else the last."""
    places = np.flatnonzero(known)
    return places[np.minimum(np.searchsorted(places, members), len(places) - 1)]
