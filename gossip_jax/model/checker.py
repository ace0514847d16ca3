"""Evaluation of the model as written, which accepts or rejects every candidate solution."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import accumulate, chain

import numpy as np
from scipy.sparse import csr_array

from gossip_jax.model import graph
from gossip_jax.model.formulation import Formulation, table
from gossip_jax.model.graph import Instruction, Node

_TILE = 1 << 17  # values held at once, to stay in cache


def _apply(function: Callable[..., np.ndarray], args: np.ndarray, values: np.ndarray) -> np.ndarray:
    return function(*values[args])


def _power(bases: np.ndarray, exponent: float, values: np.ndarray) -> np.ndarray:
    return values[bases] ** exponent


def _step(batch: list[Instruction], slot: dict[Node, int], size: int) -> Callable[[np.ndarray], np.ndarray]:
    """One array operation for instructions of one kind."""
    first = batch[0]
    args = np.array([slot[arg] for instruction in batch for arg in instruction.args])
    if first.kind == "sum":
        weights = np.fromiter(chain.from_iterable(instruction.weights for instruction in batch), float)
        indptr = np.array([0, *accumulate(len(instruction.args) for instruction in batch)])
        return csr_array((weights, args, indptr), shape=(len(batch), size)).__matmul__
    if _is_square(first):
        return partial(_power, args[::2], 2.0)
    return partial(_apply, graph.FUNCTIONS[first.kind], args.reshape(len(batch), -1).T)


def _is_square(instruction: Instruction) -> bool:
    """Squares are common, and far cheaper than general powers."""
    return instruction.kind == "pow" and graph.is_float(instruction.args[1]) and instruction.args[1].data == 2


def _schedule(roots: list[Node]) -> list[Instruction]:
    """A jump makes rounding visible, as in floor(49 * (1 / 49)), so then nothing is rearranged."""
    instructions = graph.schedule(roots)
    jumps = any(instruction.kind in graph.JUMPS for instruction in instructions)
    return graph.schedule(roots, exact=True) if jumps else instructions


class GraphChecker:
    """A `Checker` that evaluates all nodes of one kind and depth in one NumPy call.

    A violation is scaled by the largest of 1 and the row's two sides, or of 1 and the bounded value.
    """

    def __init__(self, formulation: Formulation, lo: np.ndarray, hi: np.ndarray) -> None:
        rows = sorted(formulation.rows, key=lambda row: row.equality)
        sides = [[row.left for row in rows], [row.right for row in rows]]
        depth: dict[Node, int] = defaultdict(int)
        batches = defaultdict(list)
        shared: dict[float, list[Node]] = defaultdict(list)
        varying = []
        for instruction in _schedule([formulation.objective, *sides[0], *sides[1]]):
            node = instruction.node
            if instruction.args:
                depth[node] = 1 + max(depth[arg] for arg in instruction.args)
                batches[depth[node], instruction.kind, _is_square(instruction)].append(instruction)
            elif graph.is_float(node):
                shared[node.data].append(node)
            elif node.kind == "constant":
                varying.append(node)

        # Values lie in this order: inputs, scenario data, shared constants, then the batches.
        order = [variable.node for variable in formulation.inputs] + varying
        self._given = len(order)
        order += [nodes[0] for nodes in shared.values()]
        order += [instruction.node for key in sorted(batches) for instruction in batches[key]]
        slot = {node: k for k, node in enumerate(order)}
        slot.update((node, slot[nodes[0]]) for nodes in shared.values() for node in nodes)

        self._size = len(order)
        self._lo, self._hi = lo, hi
        self._integer = np.flatnonzero([variable.integer for variable in formulation.inputs])
        self._data = table([node.data for node in varying])
        self._constants = np.array(list(shared), dtype=float)[:, None]
        self._steps = [(len(batches[key]), _step(batches[key], slot, self._size)) for key in sorted(batches)]
        self._objective = slot[formulation.objective]
        self._sides = np.array([[slot[node] for node in side] for side in sides], dtype=int)
        self._inequalities = sum(not row.equality for row in rows)

    def __call__(self, members: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        members, points = np.asarray(members), np.asarray(points, dtype=float)
        cost, violation = np.empty((2, len(points)))
        tile = max(16, _TILE // self._size)
        with np.errstate(all="ignore"):
            for start in range(0, len(points), tile):
                part = slice(start, start + tile)
                values = self._evaluate(members[part], points[part])
                defined = np.isfinite(values).all(axis=0)
                cost[part] = np.where(defined, values[self._objective], np.inf)
                violation[part] = np.where(defined, self._violation(members[part], values), np.inf)
        return cost, violation

    def _evaluate(self, members: np.ndarray, points: np.ndarray) -> np.ndarray:
        values = np.empty((self._size, len(points)))
        inputs, start = self._lo.shape[1], self._given + len(self._constants)
        values[:inputs] = points.T
        values[inputs : self._given] = _of(self._data, members)
        values[self._given : start] = self._constants
        for count, step in self._steps:
            values[start : start + count] = step(values)
            start += count
        return values

    def _violation(self, members: np.ndarray, values: np.ndarray) -> np.ndarray:
        x = values[: self._lo.shape[1]]
        outside = _of(self._lo, members) - x
        np.maximum(outside, x - _of(self._hi, members), out=outside)
        outside /= np.maximum(abs(x), 1)
        integers = x[self._integer]
        left, right = values[self._sides]
        excess = (left - right) / np.maximum(np.maximum(abs(left), abs(right)), 1)
        np.abs(excess[self._inequalities :], out=excess[self._inequalities :])
        parts = outside, abs(integers - np.rint(integers)), excess
        return np.max([part.max(axis=0, initial=0.0) for part in parts], axis=0)


def _of(numbers: np.ndarray, members: np.ndarray) -> np.ndarray:
    return (numbers if len(numbers) == 1 else numbers.take(members, axis=0)).T
