"""What steps find, at the sites of several methods. A site's own kinds stand beside it."""

from typing import NamedTuple

import numpy as np

from gossip_jax.methods.state.region import Region


class Bound(NamedTuple):
    """A lower bound on everything that is open at the site."""

    value: float


class Box(NamedTuple):
    """A smaller region that holds every point of the site's own that costs less than `level`."""

    region: Region | None  # None if there is no such point
    level: float = np.inf


class CutsAt(NamedTuple):
    """A first stage at which Benders cuts are worth taking."""

    point: np.ndarray


class CutRounds(NamedTuple):
    """Benders cuts at the relaxed master's optimum, so many times over at most."""

    rounds: int
