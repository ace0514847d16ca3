"""One block's part in a round of Benders cuts."""

import numpy as np

from gossip_jax.bounding.lp.certificate import least
from gossip_jax.bounding.lp.relaxation import spread_points
from gossip_jax.bounding.operations.record import Interval
from gossip_jax.decomposition.subproblems import Block, Subproblems
from gossip_jax.jit.layouts import rows_of
from gossip_jax.spatial.cpu.cuts import Asked, Found, cut_each
from gossip_jax.spatial.cpu.members import members_of
from gossip_jax.spatial.passes import with_moved_tangents
from gossip_jax.spatial.system import System
from gossip_jax.spatial.tangents import PASSES, gain_needed, integral_around

_MANY = 16  # scenarios, beyond which a neighbour's basis is a better start than a scenario's own last one


class BlockLps:
    """The arguments are as for `scenario_lps`."""

    def __init__(
        self,
        work: Subproblems,
        block: Block,
        system: System,
        box: Interval,
        multipliers: np.ndarray | None,
        around: np.ndarray | None,
        stride: int,
        points: bool,
    ) -> None:
        structure, count, first = system.structure, system.members, system.first
        self._block, self._system, self._around = block, system, around
        self._kernels, self._gap = work.tools(structure).kernels, work.bounds.upper - work.bounds.lower
        self._prices = None if multipliers is None else multipliers[system.scenarios]
        self._members = members_of(system, self._prices)
        passes = PASSES if len(structure.curved) and around is None else 1
        lo, hi = map(rows_of, box)
        self._follows, self._sample = count > _MANY, np.arange(0, count, stride)
        chain = self._kernels.chunk(len(self._sample)) if self._follows else 1
        self._asked = Asked(lo, hi, first, block.master_rows, passes, gain_needed(self._gap), chain, points)
        x, (ray, doubtful) = np.zeros((count if points else 1, structure.columns)), np.zeros((2, count), bool)
        self._found = Found(np.full(count, -np.inf), np.empty((count, first)), ray, x, doubtful)

    def solved(self) -> Found:
        kernels, basis, sample = self._kernels, self._block.basis, self._sample
        if self._follows and not basis[0].any():
            self._on_host(sample[:1])
            basis[:] = basis[0]
        if self._around is not None:
            kernels.map(lambda index: self._abreast(sample[index]), len(sample), boxes=0)
        elif not kernels.device or not self._on_device(sample):
            self._on_host(sample)
        self._found.slope[self._found.constant == -np.inf] = 0.0
        return self._found

    def _on_device(self, members: np.ndarray) -> bool:
        """Returns whether the device took them."""
        kernels, device, budget = self._kernels, self._kernels.device, self._kernels.budget
        assert device is not None
        form = device.cutting(self._system)
        if not (compiled := device.compiled(form, len(members))):
            return False
        given = budget, self._system, self._prices, self._block.basis, self._asked, self._found
        parts = np.split(members, range(device.width, len(members), device.width))
        if not (counts := device.each(lambda part: form.run(compiled[budget.device], *given, part), parts)):
            return False
        kernels.count(sum(counts))
        self._on_host(members[self._found.doubtful[members]])
        return True

    def _on_host(self, members: np.ndarray) -> None:
        kernels, system = self._kernels, self._system

        def in_turn(index: np.ndarray) -> None:
            tables = self._members, members[index], system.lo, system.hi, self._block.basis
            kernels.count(kernels.run(cut_each, len(index), *tables, self._asked, self._found))

        kernels.get_ready()
        left = members
        if len(members) and kernels.has_loops and self._around is None:
            kernels.map_chains(in_turn, len(members), self._asked.chain)
            left = members[self._found.doubtful[members]]
        if len(left):
            kernels.map(lambda index: self._abreast(left[index]), len(left), boxes=0, device=False)

    def _abreast(self, members: np.ndarray) -> None:
        kernels, system, block, asked, found = (
            self._kernels,
            self._system,
            self._block,
            self._asked,
            self._found,
        )
        structure, first = system.structure, system.first
        rows = system.rows(members, None, None if self._prices is None else self._prices[members])
        rows.lo[block.master_rows], rows.hi[block.master_rows] = -np.inf, np.inf
        domain = Interval(system.lo[members].T, system.hi[members].T)
        inner = near = Interval(*map(np.copy, domain))
        inner.lo[:first], inner.hi[:first] = (
            np.clip(end[:, None], *(d[:first] for d in domain)) for end in (asked.lo, asked.hi)
        )
        if asked.passes > 1:
            near = kernels.propagate(rows, integral_around(np, structure.integer[:, None], *inner))[0]
        query = kernels.query(rows, domain, system.cost(rows), spread_points(structure, near.lo.T, near.hi.T))
        query = query._replace(box=inner, basis=block.basis[members].T)
        if self._around is None:
            proof = with_moved_tangents(kernels, query, asked.passes, self._follows, self._gap)
        else:
            guide = query.guide._replace(local=~query.guide.local, x=self._around[members].T)
            proof = kernels.solve(query._replace(guide=guide))
        constant = proof.constant + np.where(proof.ray, 0.0, system.offset[members])
        found.constant[members] = least(
            np, constant, proof.slope[first:], domain.lo[first:], domain.hi[first:]
        )
        found.slope[members], found.ray[members], block.basis[members] = (
            proof.slope[:first].T,
            proof.ray,
            proof.basis.T,
        )
        if asked.points:
            found.x[members] = proof.x.T
