"""One block's part in a round of Benders cuts."""

import numpy as np

from gossip_jax.compiler import constant, rows_of
from gossip_jax.kernels.batch.members import members_of
from gossip_jax.kernels.batch.tangent_points import passes_for
from gossip_jax.kernels.cuts import Asked, Found, cut_each
from gossip_jax.kernels.tables import Boxes
from gossip_jax.lifted.system import System
from gossip_jax.methods.state.scenarios import Block, Subproblems
from gossip_jax.operations.record import Interval

_PASSES = 3  # at most, with tangents moved to the last LP point
_MANY = 16  # scenarios, beyond which a neighbour's basis is a better start than a scenario's own last one


def block_lps(
    work: Subproblems,
    block: Block,
    system: System,
    box: Interval,
    multipliers: np.ndarray | None,
    around: np.ndarray | None,
    stride: int,
    points: bool,
) -> Found:
    """The arguments are as for `scenario_lps`."""
    structure, count = system.structure, system.members
    kernels = work.tools(structure).kernels
    tables = members_of(system, None if multipliers is None else multipliers[system.scenarios])
    asked = Asked(
        lo=rows_of(box.lo),
        hi=rows_of(box.hi),
        first=system.first,
        ignored=block.master_rows,
        passes=passes_for(structure, _PASSES if around is None else 1, work.bounds.upper - work.bounds.lower),
        follows=count > _MANY,
        points=points,
        linearised=around is not None,
        around=np.zeros((1, 0)) if around is None else rows_of(around),
    )
    found = Found(
        constant=np.full(count, -np.inf),
        slope=np.empty((count, system.first)),
        ray=np.zeros(count, bool),
        x=np.zeros((count if points else 1, structure.columns)),
        doubtful=np.zeros(count, bool),
    )

    boxes = constant(Boxes(system.lo, system.hi))

    def cut(members: np.ndarray, basis: np.ndarray, final: bool = False) -> None:
        kernels.launch(cut_each, len(members), tables, members, boxes, basis, asked, found, final=final)

    sample = np.arange(0, count, stride)
    if block.basis is None:
        start = np.zeros((1, sum(structure.relaxed.shape)), np.int8)
        if asked.follows:
            cut(sample[:1], start, final=True)
        block.basis = kernels.table((count, start.shape[1]), np.int8)
        block.basis[:] = start
    cut(sample, block.basis)
    cut(np.flatnonzero(found.doubtful), block.basis, final=True)
    found.slope[found.constant == -np.inf] = 0.0
    return found
