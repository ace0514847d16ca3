"""Whether a lifted problem is a mixed-integer linear program in disguise."""

import numpy as np

from gossip_jax.lifted.structure import Structure
from gossip_jax.lifted.system import System
from gossip_jax.operations import PRODUCT


def is_mixed_integer_linear(system: System) -> bool:
    """Return whether the LP relaxation is exact once the integers are integral."""
    structure = system.structure
    if not structure.integer.any() or not all(t.op.integral or t.op is PRODUCT for t in structure.terms):
        return False
    if system.members > 1 and not _is_exact(structure, system.lo[:1], system.hi[:1]):
        return False  # as is usual, and cheaper to find than from all members
    return _is_exact(structure, system.lo, system.hi)


def _is_exact(structure: Structure, lo: np.ndarray, hi: np.ndarray) -> bool:
    binary = structure.integer & np.all(hi - lo <= 1, axis=0)
    decided = binary | np.all(lo >= hi, axis=0)
    bounded = np.isfinite(hi - lo).all(axis=0)
    return all(
        (t.op.integral or decided[t.args].any(axis=0).all()) and bounded[t.args].all()
        for t in structure.terms
    )
