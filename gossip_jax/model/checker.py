"""Evaluation of the model as written, which accepts or rejects every candidate solution."""

from collections import defaultdict
from itertools import accumulate, groupby

import numpy as np

from gossip_jax.jit import portable
from gossip_jax.jit.layouts import pinned, rows_of, whole
from gossip_jax.model import checker_loops as loops
from gossip_jax.model import graph
from gossip_jax.model.formulation import Formulation, table
from gossip_jax.model.graph import Instruction, Node

_TILE = 1 << 16  # values held at once, to stay in cache
_ARITHMETIC = {"sum": loops.SUM, "mul": loops.PRODUCT, "div": loops.QUOTIENT}


class _Arithmetic:
    """Sums, products, quotients and squares, in an order in which they can be done."""

    def __init__(self, batch: list[Instruction], slot: dict[Node, int]) -> None:
        kinds = [_ARITHMETIC.get(each.kind, loops.SQUARE) for each in batch]
        starts = [0, *accumulate(len(each.args) for each in batch)]
        args = [slot[arg] for each in batch for arg in each.args]
        weights = [w for each in batch for w in (each.weights if each.kind == "sum" else (1.0, 1.0))]
        tables = *map(whole, map(np.array, (kinds, starts, args))), np.array(weights, float)
        self._code = pinned(loops.Arithmetic(slot[batch[0].node], len(batch), *tables))

    def __call__(self, values: np.ndarray) -> None:
        portable.run(loops.calculate, len(values) * len(self._code.args), self._code, values, len(values))


class _Function:
    """One NumPy call for instructions of one kind and depth."""

    def __init__(self, batch: list[Instruction], slot: dict[Node, int]) -> None:
        self._kind, self._results = batch[0].kind, slice(slot[batch[0].node], slot[batch[-1].node] + 1)
        self._args = np.array([[slot[arg] for arg in each.args] for each in batch]).T

    def __call__(self, values: np.ndarray) -> None:
        operands = (values.take(places, axis=1) for places in self._args)
        values[:, self._results] = graph.FUNCTIONS[self._kind](*operands)


def _function_of(instruction: Instruction) -> str:
    """Empty for arithmetic."""
    return "" if instruction.kind in _ARITHMETIC or _is_square(instruction) else instruction.kind


def _is_square(instruction: Instruction) -> bool:
    """Squares are common, and far cheaper than general powers."""
    return instruction.kind == "pow" and graph.is_float(instruction.args[1]) and instruction.args[1].data == 2


def _schedule(roots: list[Node]) -> list[Instruction]:
    """A jump makes rounding visible, as in floor(49 * (1 / 49)), so then nothing is rearranged."""
    instructions = graph.schedule(roots)
    jumps = any(instruction.kind in graph.JUMPS for instruction in instructions)
    return graph.schedule(roots, exact=True) if jumps else instructions


class GraphChecker:
    """A `Checker` that evaluates the graph depth by depth.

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
                batches[depth[node], _function_of(instruction)].append(instruction)
            elif graph.is_float(node):
                shared[node.data].append(node)
            elif node.kind == "constant":
                varying.append(node)

        # Values lie in this order: inputs, scenario data, shared constants, then the batches.
        order = [variable.node for variable in formulation.inputs] + varying
        order += [nodes[0] for nodes in shared.values()]
        order += [instruction.node for key in sorted(batches) for instruction in batches[key]]
        slot = {node: k for k, node in enumerate(order)}
        slot.update((node, slot[nodes[0]]) for nodes in shared.values() for node in nodes)

        inputs, data = len(formulation.inputs), table([node.data for node in varying])
        self._given = pinned(
            loops.Given(inputs, len(varying), len(shared), data, np.array(list(shared), float))
        )
        self._steps: list[_Arithmetic | _Function] = []
        for arithmetic, keys in groupby(sorted(batches), lambda key: not key[1]):
            if arithmetic:
                self._steps.append(_Arithmetic([each for key in keys for each in batches[key]], slot))
            else:
                self._steps += [_Function(batches[key], slot) for key in keys]
        integer = whole(np.flatnonzero([variable.integer for variable in formulation.inputs]))
        left, right = (np.array([slot[node] for node in side], np.int64) for side in sides)
        self._members = len(formulation.scenarios)
        limits = loops.Limits(
            size=len(order),
            objective=slot[formulation.objective],
            inputs=inputs,
            lo=rows_of(lo),
            hi=rows_of(hi),
            integers=len(integer),
            integer=integer,
            inequalities=sum(not row.equality for row in rows),
            rows=len(rows),
            left=left,
            right=right,
        )
        self._limits = pinned(limits)

    def __call__(self, members: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        members, points, size = whole(members), rows_of(np.asarray(points, dtype=float)), self._limits.size
        # The loops check no index.
        if points.shape != (len(members), self._given.inputs):
            raise ValueError(f"points of shape {points.shape} do not fit {len(members)} scenarios' inputs")
        if len(members) and not 0 <= members.min() <= members.max() < self._members:
            raise IndexError(f"the group has {self._members} scenarios")
        cost, violation = np.empty((2, len(points)))
        tile = max(16, _TILE // size)
        room = np.empty((min(tile, len(points)), size))
        with np.errstate(all="ignore"):
            for start in range(0, len(points), tile):
                own, count = members[start:], min(tile, len(points) - start)
                portable.run(
                    loops.lay_out, count, self._given, own, points[start:], values := room[:count], count
                )
                for step in self._steps:
                    step(values)
                results = cost[start:], violation[start:]
                portable.run(loops.judge, count * size, self._limits, own, values, *results, count)
        return cost, violation
