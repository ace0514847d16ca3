"""Evaluation of the model as written, which accepts or rejects every candidate solution."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate, groupby
from typing import NamedTuple

import numpy as np

from gossip_jax.compiler import pinned, portable, rows_of, whole
from gossip_jax.model import checker_loops as loops
from gossip_jax.model import graph, ties
from gossip_jax.model.formulation import Formulation, largest, table
from gossip_jax.model.graph import Instruction, Node
from gossip_jax.model.scales.units import LARGE, Units, sampled, sizes
from gossip_jax.operations import LIBRARY
from gossip_jax.runtime import paced
from gossip_jax.tolerances import DATA_ROUNDING, FEASIBILITY, LEAST_SIZE

_TILE = 1 << 15  # values held at once, to stay in cache
_FEWEST_POINTS = 16  # in a tile, which share the cost of its calls from Python
_ARITHMETIC = {"sum": loops.SUM, "mul": loops.PRODUCT, "div": loops.QUOTIENT}


class RowScales(NamedTuple):
    """What the reformulation has learnt of each written row, over all scenarios. All are (rows,)."""

    unit: np.ndarray
    constant: np.ndarray  # the magnitude of all its constants together
    width: np.ndarray  # by which it may be missed, since that is uncertain

    @classmethod
    def plain(cls, rows: int) -> "RowScales":
        return cls(np.ones(rows), np.zeros(rows), np.zeros(rows))


class _Arithmetic:
    """Sums, products, quotients and squares, in an order in which they can be done."""

    def __init__(self, batch: list[Instruction], slot: dict[Node, int], jumps: bool) -> None:
        weights = np.array([w for each in batch for w in each.weights or (1.0, 1.0)], float)
        code = loops.Arithmetic(
            first=slot[batch[0].node],
            length=len(batch),
            kind=whole(np.array([_ARITHMETIC.get(each.kind, loops.SQUARE) for each in batch])),
            starts=whole(np.array([0, *accumulate(len(each.args) for each in batch)])),
            args=whole(np.array([slot[arg] for each in batch for arg in each.args])),
            weights=weights,
            rounding=np.where(weights % 1 == 0, 0.0, DATA_ROUNDING),
            compensates=int(not jumps),
        )
        self._code = pinned(code)

    def __call__(self, values: loops.Values) -> None:
        count = len(values.value)
        portable.run(loops.calculate, count * len(self._code.args), self._code, values, count)


class _Function:
    """One NumPy call for instructions of one kind and depth."""

    def __init__(self, batch: list[Instruction], slot: dict[Node, int], in_rows: set[Node]) -> None:
        self._in_a_row = any(each.node in in_rows for each in batch)
        self._kind = batch[0].kind
        self._results = slice(slot[batch[0].node], slot[batch[-1].node] + 1)
        self._args = np.array([[slot[arg] for arg in each.args] for each in batch]).T

    def __call__(self, values: loops.Values) -> None:
        """Evaluate, and carry reach and noise along by moving the operands both ways, but not at jumps."""
        function = graph.FUNCTIONS[self._kind]
        operands = [values.value.take(places, axis=1) for places in self._args]
        result = values.value[:, self._results] = function(*operands)
        if self._kind in graph.JUMPS or not self._in_a_row:
            values.reach[:, self._results] = values.noise[:, self._results] = 0.0
            return
        noises = [values.noise.take(places, axis=1) for places in self._args]
        reaches = [values.reach.take(places, axis=1) for places in self._args]
        steps = [FEASIBILITY * reach + noise for reach, noise in zip(reaches, noises, strict=True)]
        above = function(*map(np.add, operands, steps))
        below = function(*map(np.subtract, operands, steps))
        change = np.fmax(abs(above - result), abs(below - result))
        change = np.where(change < np.inf, change, 0.0)
        by_noise = change * np.fmin(sum(noises) / sum(steps), 1.0)
        own = np.where(result == np.round(result), 0.0, LIBRARY * abs(result))
        values.reach[:, self._results] = (change - by_noise) / FEASIBILITY
        values.noise[:, self._results] = loops.short_of_a_pole(np, by_noise, result) + own


def _function_of(instruction: Instruction) -> str:
    """Name the instruction's function, or return "" for arithmetic. Squares count as that, for speed."""
    _, kind, args, _ = instruction
    is_square = kind == "pow" and graph.is_float(args[1]) and args[1].data == 2
    return "" if is_square or kind in _ARITHMETIC else kind


def _floors(lo: np.ndarray, hi: np.ndarray, units: Units) -> np.ndarray:
    """Return each input's least size. A fixed one, whose value may come from a solver, has its own."""
    fixed = (sizes(hi - lo) == 0) & ~np.isinf(hi[0] - lo[0])
    return np.where(fixed, np.minimum(np.maximum(sizes(lo), sizes(hi)), LARGE), LEAST_SIZE * units.unit)


def _doubts(data: np.ndarray, constants: list[float]) -> np.ndarray:
    """Estimate by how much the front end may have missed each number, as in adding up constants."""
    numbers = [*sampled(data).T, *constants]
    with np.errstate(all="ignore"):
        return largest(ties.doubts(numbers, [False] * len(numbers)))


def _steps(
    batches: dict[tuple[int, str], list[Instruction]], slot: dict[Node, int], in_rows: set[Node]
) -> Iterator[_Arithmetic | _Function]:
    """Yield a step for each batch of one depth and function. Arithmetic that is consecutive shares one."""
    jumps = any(function in graph.JUMPS for _, function in batches)
    for is_arithmetic, keys in groupby(paced(sorted(batches)), lambda key: not key[1]):
        if is_arithmetic:
            yield _Arithmetic([each for key in keys for each in batches[key]], slot, jumps)
        else:
            yield from (_Function(batches[key], slot, in_rows) for key in keys)


class GraphChecker:
    """A `Checker` that evaluates the graph depth by depth, and multiplies nothing out.

    A violation is what exceeds rounding, as a share of the row's own scale: see `checker_loops`.
    """

    def __init__(
        self, formulation: Formulation, lo: np.ndarray, hi: np.ndarray, units: Units, scales: RowScales
    ) -> None:
        """Prepare the evaluation. The bounds (members or 1, inputs) and `units` are those of the inputs."""
        ranked = np.argsort([row.equality for row in formulation.rows], kind="stable")
        rows = [formulation.rows[k] for k in ranked]
        sides = [[row.left for row in rows], [row.right for row in rows]]
        depth: dict[Node, int] = defaultdict(int)
        batches = defaultdict(list)
        shared: dict[float, list[Node]] = defaultdict(list)
        varying = []
        instructions = graph.schedule([formulation.objective, *sides[0], *sides[1]], exact=True)
        for instruction in paced(instructions):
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

        data = table([node.data for node in varying])
        given = loops.Given(
            inputs=len(formulation.inputs),
            varying=len(varying),
            shared=len(shared),
            data=data,
            constants=np.array(list(shared), float),
            doubt=_doubts(data, list(shared)),
            lo=rows_of(lo),
            hi=rows_of(hi),
            integer=np.array([variable.integer for variable in formulation.inputs], bool),
            origin=rows_of(units.origin),
            floor=_floors(lo, hi, units),
        )
        self._given = pinned(given)
        in_rows = {*sides[0], *sides[1]}
        for instruction in paced(reversed(instructions)):
            if instruction.node in in_rows:
                in_rows.update(instruction.args)
        self._steps = list(_steps(batches, slot, in_rows))
        left, right = (np.array([slot[node] for node in side], np.int64) for side in sides)
        self._members = len(formulation.scenarios)
        limits = loops.CheckedRows(
            size=len(order),
            objective=slot[formulation.objective],
            inequalities=sum(not row.equality for row in rows),
            rows=len(rows),
            left=left,
            right=right,
            unit=scales.unit[ranked],
            constant=scales.constant[ranked],
            width=scales.width[ranked],
        )
        self._limits = pinned(limits)

    def __call__(self, members: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        members = whole(members)
        points = rows_of(np.asarray(points, dtype=float))
        # The loops check no index.
        if points.shape != (len(members), self._given.inputs):
            raise ValueError(f"points of shape {points.shape} do not fit {len(members)} scenarios' inputs")
        if len(members) and not 0 <= members.min() <= members.max() < self._members:
            raise IndexError(f"the group has {self._members} scenarios")
        cost, violation = np.empty((2, len(points)))

        def check(first: int, last: int) -> None:
            self._check(*(table[first:last] for table in (members, points, cost, violation)))

        portable.share_out(check, len(points) * self._limits.size, len(points))
        return cost, violation

    @np.errstate(all="ignore")
    def _check(
        self, members: np.ndarray, points: np.ndarray, cost: np.ndarray, violation: np.ndarray
    ) -> None:
        """Fill `cost` and `violation`, one tile of points after another."""
        size = self._limits.size
        tile = max(_FEWEST_POINTS, _TILE // size)
        room = np.empty((3, min(tile, len(points)), size))
        for start in range(0, len(points), tile):
            own = members[start:]
            count = min(tile, len(points) - start)
            values = loops.Values(*room[:, :count])
            portable.run(loops.lay_out, count * size, self._given, own, points[start:], values, count)
            for step in self._steps:
                step(values)
            results = cost[start:], violation[start:]
            portable.run(loops.judge, count * size, self._given, self._limits, own, values, *results, count)
