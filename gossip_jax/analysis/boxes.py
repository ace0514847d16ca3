"""A scheme's bound and the tightening of its boxes, for boxes that the user gives."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gossip_jax.analysis.arguments import quiet
from gossip_jax.analysis.schemes import Scheme
from gossip_jax.model import Model, Problem
from gossip_jax.model.user_arrays import as_numbers, flat_boxes
from gossip_jax.operations import Interval


def _boxes(scheme: Scheme, lo: Any, hi: Any) -> tuple[Interval, np.ndarray, tuple[int, ...]]:
    """Return boxes (scalars, lanes) within the model's bounds, those that miss them, and their shape."""
    width = (int(scheme.branched.sum()),)
    lo, hi, batch = flat_boxes(np, as_numbers("lo", lo, width), as_numbers("hi", hi, width))
    root = scheme.program.root
    least, most = (np.repeat(ends[:, None], len(lo), axis=1) for ends in root)
    least[scheme.branched] = np.maximum(least[scheme.branched], lo.T)
    most[scheme.branched] = np.minimum(most[scheme.branched], hi.T)
    integer = scheme.program.group.integer
    least[integer], most[integer] = np.ceil(least[integer]), np.floor(most[integer])
    outside = np.asarray((least > most).any(axis=0))
    boxes = Interval(np.where(outside, root.lo[:, None], least), np.where(outside, root.hi[:, None], most))
    return boxes, outside, batch


@quiet
def bound(
    model: Model | Problem,
    lo: Any,
    hi: Any,
    scheme: str = "mccormick",
    *,
    branch: Sequence[str] | None = None,
    propagate: bool = False,
) -> np.ndarray:
    """Return a scheme's lower bound on the whole model over boxes (..., branched scalars).

    It is +inf where the box is infeasible. For a maximising model it bounds the negated objective.
    """
    chosen = Scheme.of(model, scheme, branch, propagate)
    boxes, outside, batch = _boxes(chosen, lo, hi)
    return np.where(outside, np.inf, chosen.bound(boxes).value).reshape(batch)


@quiet
def tighten(model: Model | Problem, lo: Any, hi: Any, *, branch: Sequence[str] | None = None) -> Interval:
    """Return what `propagate=True` makes of boxes (..., branched scalars): the ranges (..., all scalars).

    A box proven infeasible becomes (+inf, -inf).
    """
    chosen = Scheme.of(model, "interval", branch, propagate=True)
    boxes, outside, batch = _boxes(chosen, lo, hi)
    (lo, hi), empty = chosen.tighten(boxes)
    lo, hi = np.where(outside | empty, np.inf, lo), np.where(outside | empty, -np.inf, hi)
    return Interval(lo.T.reshape(*batch, len(lo)), hi.T.reshape(*batch, len(hi)))
