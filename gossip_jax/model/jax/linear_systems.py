"""The solution of a small linear system whose entries are expressions.

Cramer's rule divides only by the determinant. Elimination would divide by pivots, which can vanish where the
solution exists.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from gossip_jax.model import graph
from gossip_jax.model.expression import Expression
from gossip_jax.model.graph import Node
from gossip_jax.model.jax.primitives import Unsupported
from gossip_jax.model.operands import as_nodes

_MOST_MINORS = 2048  # their number doubles with each unknown of a dense system
_MOST_UNKNOWNS = 100  # the expansion recurses once for each
_TOO_LARGE = "the linear system is too large for Cramer's rule; write it with gj.implicit"

SparseRow = dict[int, Node]  # the entries that are not zero


def _rows(products: Sequence[Node], unknowns: Sequence[Node]) -> list[SparseRow]:
    """Return the matrix of nodes that are linear in the unknowns."""
    rows: dict[Node, SparseRow] = {x: {k: graph.constant(1.0)} for k, x in enumerate(unknowns)}
    for node in graph.nodes_under(products, skip=unknowns):
        if not any(arg in rows for arg in node.args):
            continue
        if node.kind == "sum":
            factors = [graph.constant(weight) for weight in node.data]
        elif node.kind == "mul":
            factors = list(node.args[::-1])
        else:
            raise Unsupported("its matrix must be applied by sums and products alone")
        row = rows[node] = {}
        for arg, factor in zip(node.args, factors, strict=True):
            for k, entry in rows.get(arg, {}).items():
                part = graph.multiply(factor, entry)
                row[k] = graph.add(row[k], part) if k in row else part
    return [{k: a for k, a in rows.get(root, {}).items() if not _is_zero(a)} for root in products]


def _is_zero(node: Node) -> bool:
    return (graph.is_float(node) and node.data == 0) or (node.kind == "sum" and not any(node.data))


def _by_inverse(rows: list[SparseRow], columns: list[int], sides: list[Node]) -> list[Node]:
    try:
        inverse = np.linalg.inv([[row[k].data if k in row else 0.0 for k in columns] for row in rows])
    except np.linalg.LinAlgError:
        raise Unsupported("its matrix is singular") from None
    return [graph.weighted_sum(sides, weights) for weights in inverse.tolist()]


def _by_cramer(rows: list[SparseRow], columns: list[int], sides: list[Node]) -> list[Node]:
    rows = [row if _is_zero(side) else row | {-1: side} for row, side in zip(rows, sides, strict=True)]

    @functools.cache
    def minor(kept: tuple[int, ...]) -> Node:
        """Compute the determinant of these columns of the last rows, by Laplace's expansion."""
        if minor.cache_info().currsize > _MOST_MINORS or len(kept) > _MOST_UNKNOWNS:
            raise Unsupported(_TOO_LARGE)
        if not kept:
            return graph.constant(1.0)
        row = rows[-len(kept)]
        parts, signs = [], []
        for i, k in enumerate(kept):
            rest = minor(kept[:i] + kept[i + 1 :]) if k in row else None
            if rest is not None and not _is_zero(rest):
                parts.append(graph.multiply(row[k], rest))
                signs.append((-1.0) ** i)
        return graph.weighted_sum(parts, signs)

    determinant = minor(tuple(columns))
    if _is_zero(determinant):
        raise Unsupported("its matrix is singular")
    minors = [minor((-1, *columns[:i], *columns[i + 1 :])) for i in range(len(columns))]
    numerators = [graph.weighted_sum([each], [(-1.0) ** i]) for i, each in enumerate(minors)]
    return [graph.call("div", numerator, determinant) for numerator in numerators]


def solve(product: Callable[[Expression], Expression], right: Expression | np.ndarray) -> Expression:
    """Return the `x`, shaped as `right`, for which the linear function `product(x)` equals `right`."""
    sides = list(as_nodes(right).flat)
    unknowns = np.array([Node("variable", (), "solution") for _ in sides], object)
    rows = _rows(list(as_nodes(product(Expression(unknowns.reshape(right.shape)))).flat), list(unknowns))
    places = np.array([(i, k) for i, row in enumerate(rows) for k in (i, *row)], int).reshape(-1, 2).T
    pattern = csr_array((np.ones(places.shape[1]), places), (right.size, right.size))
    blocks, label = connected_components(pattern, directed=False)
    for block in (np.flatnonzero(label == k).tolist() for k in range(blocks)):
        own = [rows[i] for i in block]
        rule = _by_inverse if all(graph.is_float(a) for row in own for a in row.values()) else _by_cramer
        unknowns[block] = rule(own, block, [sides[i] for i in block])
    return Expression(unknowns.reshape(right.shape))
