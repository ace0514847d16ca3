"""A tape as a graph for the vector machine, and the graph of its reverse sweep."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gossip_jax.bounding.mccormick.machine import ZERO, Graph, Program
from gossip_jax.model.tape import Affine, Sums, Tape

SCALE = "scale"  # the kind of node that multiplies its first operand by a second one of zero width
SUM_FANS = (2, 4, 8)
PULL_FANS = (1, 4)
MERGED = 1e20  # weights of the reverse sweep are multiplied beforehand only within this factor of 1


@dataclass(frozen=True)
class Sum:
    """The kind of node whose numbers are a weight >= 0 for each operand, then a constant."""

    fan: int


@dataclass(frozen=True)
class Pull:
    """The kind of node that adds up adjoints times recorded slopes.

    Its numbers are a factor for each operand, and its lookups are the rows of the slopes.
    """

    fan: int


def _fan(fans: Sequence[int], count: int) -> int:
    return next(fan for fan in fans if fan >= count)


def _pieces(items: list, size: int) -> list[list]:
    return [items[i : i + size] for i in range(0, len(items), size)]


def _add_sum(graph: Graph, entries: list[tuple[int, float]], constant: float = 0.0) -> int:
    """The sum of weight * reference over the entries, as a tree of nodes with few operands."""
    entries = [(ref ^ (weight < 0), abs(weight)) for ref, weight in entries if weight and ref >> 1]
    if len(entries) == 1 and entries[0][1] == 1 and not constant:
        return entries[0][0]
    if not entries and not constant:
        return ZERO
    if len(entries) > SUM_FANS[-1]:
        parts = [(_add_sum(graph, piece), 1.0) for piece in _pieces(entries, SUM_FANS[-1])]
        return _add_sum(graph, parts, constant)
    fan = _fan(SUM_FANS, len(entries))
    refs, weights = zip(*entries, *[(ZERO, 1.0)] * (fan - len(entries)), strict=True)
    return graph.add(Sum(fan), refs, (*weights, constant))


def _varying(table: np.ndarray) -> np.ndarray:
    return (table != table[:1]).any(axis=0)


def forward_graph(tape: Tape, outputs: Sequence[Affine]) -> tuple[Graph, list[int], np.ndarray]:
    """Return the graph, the references of the outputs' rows, and the data (scenarios or 1, count).

    Every number that varies by scenario becomes one more input, after the tape's own: the data's columns.
    """
    affines = [step.affine for step in tape.steps if isinstance(step, Sums)] + list(outputs)
    tables = [table[:, _varying(table)] for a in affines for table in (a.values, a.constant)]
    varying = [table for table in tables if table.size]
    data, source = np.unique(np.hstack(varying or [np.zeros((1, 0))]), axis=1, return_inverse=True)
    graph = Graph(tape.inputs + data.shape[1])
    data_refs = (graph.input(tape.inputs + k) for k in source.ravel().tolist())  # in the order of `tables`
    refs = np.zeros(tape.columns, int)
    refs[: tape.inputs] = [graph.input(i) for i in range(tape.inputs)]

    def add_rows(affine: Affine) -> list[int]:
        entries = list(zip(refs[affine.indices].tolist(), affine.values[0].tolist(), strict=True))
        for k in np.flatnonzero(_varying(affine.values)):
            entries[k] = graph.add(SCALE, (entries[k][0], next(data_refs))), 1.0
        rows = []
        for r, varies in enumerate(_varying(affine.constant)):
            row = entries[affine.indptr[r] : affine.indptr[r + 1]]
            if varies:
                row.append((next(data_refs), 1.0))
            rows.append(_add_sum(graph, row, 0.0 if varies else float(affine.constant[0, r])))
        return rows

    for step in tape.steps:
        if isinstance(step, Sums):
            refs[step.out] = add_rows(step.affine)
        else:
            terms = zip(refs[step.args].T.tolist(), step.param.T.tolist(), strict=True)
            refs[step.out] = [graph.add(step.op, operands, numbers) for operands, numbers in terms]
    return graph, [ref for affine in outputs for ref in add_rows(affine)], data


def reverse_graph(
    forward: Graph, outputs: Sequence[int], program: Program, variables: int
) -> tuple[Graph, list[int]]:
    """The graph from weights on both sides of the outputs to weights on both sides of the first inputs.

    No weight is negative, so nothing cancels: every result has a small relative error.
    """
    graph = Graph(len(outputs))
    fixed = defaultdict(list)  # by forward node: (adjoint, weight) for each sum that reads it
    sloped: dict[int, list] = defaultdict(list)  # (adjoint, factor, rows of the slopes) for other readers
    for k, ref in enumerate(outputs):
        fixed[ref >> 1].append((graph.input(k) ^ (ref & 1), 1.0))

    def adjoint(i: int) -> list[tuple[int, float]]:
        entries = fixed.pop(i, [])
        for piece in _pieces(sloped.pop(i, []), PULL_FANS[-1]):
            fan = _fan(PULL_FANS, len(piece))
            refs, factors, rows = zip(*piece, *[(ZERO, 0.0, piece[0][2])] * (fan - len(piece)), strict=True)
            entries.append((graph.add(Pull(fan), refs, factors, sum(rows, ())), 1.0))
        return entries

    for i in sorted(program.place, reverse=True):
        node, entries = forward.nodes[i], adjoint(i)
        weights = node.numbers[: node.kind.fan] if isinstance(node.kind, Sum) else (1.0,)
        merged = len(entries) == 1 and all(1 / MERGED < entries[0][1] * weight < MERGED for weight in weights)
        source, scale = entries[0] if merged else (_add_sum(graph, entries), 1.0)
        for k, ref in enumerate(node.operands):
            if isinstance(node.kind, Sum):
                fixed[ref >> 1].append((source ^ (ref & 1), scale * node.numbers[k]))
            else:
                sloped[ref >> 1].append((source, -scale if ref & 1 else scale, program.record_rows(i, k)))
    return graph, [_add_sum(graph, adjoint(1 + i)) for i in range(variables)]
