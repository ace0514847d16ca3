"""Cuts that carry the bound of the semidefinite relaxation (Shor, 1987) into the LPs.

For a semidefinite matrix G and any L, `<L L', G> >= 0`. The relaxation's multipliers give an `L L'` that is
all but zero wherever G has no column, so the cut needs no new one. It does the work of the cones of all 2 by
2 minors, and of larger ones. It holds in any box and for any member, however the relaxation's solve went.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gossip_jax.kernels.backend import Backend
from gossip_jax.lifted import System
from gossip_jax.lifted.extensive_form import extensive_form
from gossip_jax.operations import EPS, Interval
from gossip_jax.presolve.cuts.cliques import Cliques, cliques_of
from gossip_jax.presolve.cuts.gram import ONE, Gram, gram_of
from gossip_jax.presolve.cuts.rounds import is_small_enough, root_relaxation
from gossip_jax.presolve.editing import SparseRow, with_rows
from gossip_jax.presolve.sites import Presolving
from gossip_jax.runtime import Step
from gossip_jax.solvers.semidefinite import Blocks, dual_matrices

_ACTIVE = 1e-6  # a smaller multiplier is only the interior-point method's distance from zero


@dataclass(frozen=True)
class SemidefiniteCuts(Step[Presolving]):
    name = "semidefinite_cuts"

    fewest_vertices: int = 14  # that have products; branching settles fewer sooner
    largest_clique: int = 32
    most_members: int = 64  # that are relaxed; each of the others takes the cuts of one near it in order
    most_entries: int = 2_000_000  # that their cliques and rows put into Newton's matrix: seconds of work

    def applies(self, site: Presolving) -> bool:
        return is_small_enough(site.system)

    def run(self, site: Presolving) -> Iterator[System]:
        system = site.system
        if not (gram := gram_of(system, self.fewest_vertices)):
            return
        if not (cliques := cliques_of(gram, self.largest_clique)):
            return
        lengths = system.structure.relaxed.by_row.counts
        entries = sum(block.size * block[0].size for block in cliques.blocks) + int(lengths @ lengths)
        if not (count := min(system.members, self.most_members, self.most_entries // entries)):
            return
        source = np.arange(system.members) * count // system.members
        sample = system.some(np.searchsorted(source, np.arange(count)))
        cuts = certified_cuts(gram, cliques, _multipliers(sample, gram, cliques, site.backend))
        if any(len(cut.entries) > 2 for cut in cuts):  # the others are only tangents of squares
            rows = [SparseRow({j: a[source] for j, a in row.items()}, lo[source], hi) for row, lo, hi in cuts]
            yield with_rows(system, rows)


def _multipliers(sample: System, gram: Gram, cliques: Cliques, backend: Backend) -> list[np.ndarray]:
    """Relax the members together, so that their prices agree. Return (members, cliques, order, order)."""
    members = sample.members
    whole, (columns,) = extensive_form([sample], np.ones(sample.scenarios.max() + 1))
    rows, cost = root_relaxation(whole, backend)
    fill = len(cliques.a) - len(gram.a)  # each member has a free column for each such pair
    free = np.full(members * fill, np.inf)
    width = len(cost) + len(free)
    rows.matrix.resize(len(rows.lo), width)
    column = np.hstack([columns[:, gram.column], np.arange(len(cost), width).reshape(members, fill)])
    constant = np.append(gram.column == ONE, np.zeros(fill))
    weight = np.append(gram.weight, np.ones(fill)) - constant
    cones = []
    for block in cliques.blocks:
        values = np.tile(weight[block].ravel(), members)
        entries = values, column[:, block].ravel(), np.arange(len(values) + 1)
        matrix = sparse.csr_array(entries, (len(values), width))
        cones.append(Blocks(matrix, np.tile(constant[block], (members, 1, 1))))
    box = Interval(np.append(whole.lo, -free), np.append(whole.hi, free))
    program = np.pad(cost, (0, len(free))), rows, box, cones
    (duals,) = backend.runtime.workers.map(lambda _: dual_matrices(*program, backend.runtime), [0])
    return [dual.reshape(members, -1, *dual.shape[1:]) for dual in duals]


def certified_cuts(gram: Gram, cliques: Cliques, duals: list[np.ndarray]) -> list[SparseRow]:
    """Return a cut for each connected part of the matrix, from any (members, cliques, order, order)."""
    from scipy.sparse.csgraph import connected_components  # which is slow to import

    a, b, blocks = cliques
    inner = a < gram.vertices - 1  # the constant joins no parts
    graph = sparse.coo_array((inner[inner], (a[inner], b[inner])), (gram.vertices,) * 2)
    part = connected_components(graph, directed=False)[1]
    squares = list(map(_semidefinite_part, duals))
    owners = [part[a[block[:, 0, 0]]] for block in blocks]
    cuts = []
    for label in np.unique(part[:-1]):
        pairs = np.concatenate(
            [block[own == label].ravel() for block, own in zip(blocks, owners, strict=True)]
        )
        values = [square[own == label] for square, own in zip(squares, owners, strict=True)]
        addends = np.concatenate([own.reshape(-1, len(duals[0])) for own in values])
        if addends.max() > _ACTIVE:
            cuts.append(_cut(gram, cliques, pairs, addends))
    return cuts


def _semidefinite_part(matrices: np.ndarray) -> np.ndarray:
    """Return `L L'`, with its members last, for factors L of the matrices' semidefinite parts."""
    values, vectors = np.linalg.eigh(matrices)
    factors = vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]
    return np.einsum("mcik,mcjk->cijm", factors, factors)


def _cut(gram: Gram, cliques: Cliques, pairs: np.ndarray, addends: np.ndarray) -> SparseRow:
    """Sum the entries (places, members) of some `L L'`, each of which multiplies G at one of the `pairs`.

    The fill's coefficients are dropped, and the others are rounded. Since `|G[a, b]| <= G[a, a] + G[b, b]`,
    adding each error to two diagonal coefficients makes up for it, without any bounds.
    """
    a, b, _ = cliques
    total, error = np.zeros((2, len(a), addends.shape[1]))
    np.add.at(total, pairs, addends)
    # No sum has more terms than there are places, and no entry of `|L| |L'|` exceeds the largest of `L L'`.
    np.add.at(error, pairs, 4 * len(pairs) * EPS * addends.max(axis=0))
    error[len(gram.a) :] += np.abs(total[len(gram.a) :])
    diagonal = np.flatnonzero(a == b)[np.argsort(a[a == b])]  # by vertex
    np.add.at(total, diagonal[a], error)
    np.add.at(total, diagonal[b], error)
    entries = {ONE: np.zeros(addends.shape[1])}
    for k in np.unique(pairs[pairs < len(gram.a)]):
        entries[gram.column[k]] = entries.get(gram.column[k], 0.0) + gram.weight[k] * total[k]
    side = -entries.pop(ONE)
    return SparseRow(dict(sorted(entries.items())), side, np.inf)
