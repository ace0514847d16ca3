"""A system's tables as the lane kernels read them."""

import numpy as np

from gossip_jax.compiler import constant, rows_of, whole
from gossip_jax.kernels.loading import Members
from gossip_jax.lifted import System


def members_of(system: System, multipliers: np.ndarray | None = None) -> Members:
    """Return the tables, with `multipliers` (members, first-stage scalars). Neither may change later."""
    coefficients = system.coefficients
    prices = np.zeros((1, 0)) if multipliers is None else rows_of(multipliers)
    varying = whole(coefficients.varies.nonzero()[0])
    members = Members(
        values=coefficients.first,
        varying=varying,
        variations=len(varying),
        own=coefficients.own,
        row_lo=system.row_lo,
        row_hi=system.row_hi,
        offset=rows_of(system.offset),
        multipliers=prices,
        priced=prices.shape[1],
    )
    return constant(members)
