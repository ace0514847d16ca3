"""The several best splits of a node, for strong branching."""

from gossip_jax.compiler import kernel, xp
from gossip_jax.kernels.branching import PseudocostWeights, write_split
from gossip_jax.kernels.lane import Lane
from gossip_jax.kernels.loading import Members
from gossip_jax.kernels.nodes import NodeFindings, Trees, bound_each
from gossip_jax.kernels.tables import NO_COLUMN, Nodes

_LEAST_SHARE = 1e-4  # of the best score, which keeps continuous columns out while an integer is fractional


@kernel
def split_each(
    lane: Lane,
    members: Members,
    trees: Trees,
    weights: PseudocostWeights,
    nodes: Nodes,
    found: NodeFindings,
    copies: int,
    first: int,
    last: int,
) -> int:
    """Take so many `copies` of each node in a row, and give each another split, or `NO_COLUMN`."""
    n = lane.shape.n
    lps = 0
    for k in range(first, last):
        node = k * copies
        lane.score[:n] = 0
        lps += bound_each(lane, members, trees, weights, nodes, found, True, node, node + 1)
        least = 0.0
        for copy in range(node, node + copies):
            best = 0
            for j in range(n):
                best = xp.where(lane.score[j] > lane.score[best], j, best)
            write_split(lane, best, False, nodes, copy)
            nodes.column[copy] = xp.where(lane.score[best] > least, best, NO_COLUMN)
            least = max(least, _LEAST_SHARE * lane.score[best])
            lane.score[best] = 0.0
    return lps
