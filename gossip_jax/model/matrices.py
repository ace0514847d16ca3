"""Matrix products of arrays of nodes."""

from typing import Any

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.model import graph
from gossip_jax.model.graph import Node
from gossip_jax.model.operands import as_nodes, is_sparse


def matrix_product(left: Any, right: Any) -> np.ndarray:
    """Return the nodes of `left @ right`, where one of the two may be a SciPy sparse matrix."""
    if is_sparse(left):
        return _sparse_product(left, as_nodes(right))
    if is_sparse(right):
        return _sparse_product(right.T, as_nodes(left).T).T
    return _dense_product(as_nodes(left), as_nodes(right))


def inner_product(*factors: Node) -> list[Node]:
    """Return the inner product of the first half of the factors with the second."""
    half = len(factors) // 2
    args, weights = [], []
    for a, b in zip(factors[:half], factors[half:], strict=True):
        if graph.is_float(b):
            a, b = b, a
        if not graph.is_float(a):
            args.append(graph.multiply(a, b))
            weights.append(1.0)
        elif a.data or b.kind != "variable":  # a zero times a function still restricts the domain
            args.append(b)
            weights.append(a.data)
    return [graph.weighted_sum(args, weights)]


def _sparse_product(matrix: Any, nodes: np.ndarray) -> np.ndarray:
    if nodes.ndim not in (1, 2) or matrix.ndim != 2 or matrix.shape[1] != len(nodes):
        raise ModelError(f"shapes {matrix.shape} and {nodes.shape} do not match in a sparse product")
    matrix = matrix.tocsr().astype(float)
    out = np.empty((matrix.shape[0], *nodes.shape[1:]), dtype=object)
    for index in np.ndindex(out.shape):
        row = slice(matrix.indptr[index[0]], matrix.indptr[index[0] + 1])
        out[index] = graph.weighted_sum(nodes[matrix.indices[row], *index[1:]], matrix.data[row].tolist())
    return out


def _dense_product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    if not a.ndim or not b.ndim or a.shape[-1] != b.shape[-min(b.ndim, 2)]:
        raise ModelError(f"shapes {a.shape} and {b.shape} do not match in a matrix product")
    if b.ndim > 1:
        b = b.swapaxes(-1, -2)
        if a.ndim > 1:
            a, b = a[..., :, None, :], b[..., None, :, :]
    a, b = np.broadcast_arrays(a, b)
    out = np.empty(a.shape[:-1], dtype=object)
    for index in np.ndindex(out.shape):
        (out[index],) = graph.replayable(inner_product, a[index].tolist() + b[index].tolist())
    return out
