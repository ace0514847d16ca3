"""Constraint propagation for the reduced-space schemes.

Forward-backward propagation alone stops short of the feasible range of a variable that occurs twice in a
constraint, and a shortfall that does not vanish with the box leaves the scheme first order. So the ends of
the variables that are not branched on are shaved: slices are dropped for as long as propagation refutes them.
"""

import numpy as np

from gossip_jax.bounding.schemes.lifted import Lifted
from gossip_jax.operations import Interval

_SECTIONS = 16  # slices tried at once: more need fewer rounds, in wider batches
_ROUNDS = 9  # they place an end to within 16 ** -9 of its range


def tighten(lifted: Lifted, box: Interval, shaved: np.ndarray) -> tuple[Interval, np.ndarray]:
    """Return smaller boxes with the same feasible points, and the lanes proven to have none."""
    box, empty = lifted.propagate(box)
    variable, lane = np.nonzero(shaved[:, None] & ~empty & (box.lo < box.hi) & np.isfinite(box.hi - box.lo))
    if not len(lane):
        return box, empty

    # One search for each end: nothing feasible lies beyond `refuted`, and nothing is known beyond `kept`.
    ends = np.stack(box)
    side = np.repeat([0, 1], len(lane))
    variable, lane = np.tile(variable, 2), np.tile(lane, 2)
    refuted, kept = ends[side, variable, lane], ends[1 - side, variable, lane]
    searches = np.arange(len(lane))
    for _ in range(_ROUNDS):
        cuts = np.linspace(refuted, kept, _SECTIONS + 1, axis=1)
        slices = np.repeat(ends[:, :, lane, None], _SECTIONS - 1, axis=3)
        slices[1 - side, variable, searches] = cuts[:, 1:-1]
        gone = lifted.propagate(Interval(*slices.reshape(2, len(shaved), -1)))[1].reshape(len(lane), -1)
        last = (gone * np.arange(1, _SECTIONS)).max(axis=1)
        refuted, kept = cuts[searches, last], cuts[searches, last + 1]
    ends[side, variable, lane] = refuted
    crossed = (ends[0] > ends[1]).any(axis=0)
    box, still_empty = lifted.propagate(Interval(*np.where(crossed, np.stack(box), ends)))
    return box, empty | crossed | still_empty
