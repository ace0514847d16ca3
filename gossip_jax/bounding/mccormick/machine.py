"""A small vector machine, so that compile time depends on the kinds of node in a graph and not on its size.

Every node has two sides, one for its value and one for the negative, so negation is free: a reference is
`2 * node + negated`. An instruction evaluates `width` nodes of one kind on a tile of boxes. Instructions are
ordered so that few results are alive at once, and their memory is reused, which keeps a tile in cache.
"""

import functools
import heapq
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.bounding.loops import at, loop
from gossip_jax.bounding.mccormick.fusion import Rule, apply, read
from gossip_jax.operations.record import Array

ZERO = 0  # the reference to node 0, which is always zero
WIDTHS = (1, 2, 4, 8, 16, 32)
CPU_WIDTH, NODES_PER_LANE = 8, 512  # on a CPU, spare lanes cost more than they save unless a graph is large
INSTRUCTION_COST = 2  # starting an instruction takes about as long as evaluating this many nodes
MAX_RUNS = 64  # the most loops worth compiling one by one
RECORDS = 4  # slopes per node: two operands by two sides


class Node(NamedTuple):
    kind: Hashable  # None for a given node
    operands: tuple[int, ...]  # references
    numbers: tuple[float, ...]
    depth: int
    lookups: tuple[int, ...] = ()  # pairs of rows in a fixed table


@dataclass
class Graph:
    """Node 0 is zero, the next `inputs` nodes are given, and every other one depends on earlier nodes."""

    inputs: int
    nodes: list[Node] = field(init=False)

    def __post_init__(self) -> None:
        self.nodes = [Node(None, (), (), 0)] * (1 + self.inputs)

    def input(self, index: int) -> int:
        return 2 * (1 + index)

    def add(
        self,
        kind: Hashable,
        operands: Sequence[int],
        numbers: Sequence[float] = (),
        lookups: Sequence[int] = (),
    ) -> int:
        depth = 1 + max(self.nodes[ref >> 1].depth for ref in operands)
        self.nodes.append(Node(kind, tuple(operands), tuple(numbers), depth, tuple(lookups)))
        return 2 * (len(self.nodes) - 1)

    def needed(self, outputs: Sequence[int]) -> list[int]:
        """The computed nodes on which the outputs depend, in order."""
        wanted = {ref >> 1 for ref in outputs}
        for i in reversed(range(len(self.nodes))):
            if i in wanted:
                wanted.update(ref >> 1 for ref in self.nodes[i].operands)
        return sorted(i for i in wanted if i > self.inputs)


def _best_width(graph: Graph, needed: list[int], branchless: bool) -> int:
    widest = WIDTHS[-1] if branchless else min(CPU_WIDTH, 1 + len(needed) // NODES_PER_LANE)
    sizes = Counter((graph.nodes[i].kind, graph.nodes[i].depth) for i in needed).values()
    widths = [width for width in WIDTHS if width <= widest]
    return min(widths, key=lambda width: sum(-(-n // width) for n in sizes) * (width + INSTRUCTION_COST))


def _order(graph: Graph, needed: list[int], width: int, by_depth: bool) -> list[list[int]]:
    """List scheduling: the deepest full instruction first, or else the shallowest one."""
    nodes, users = graph.nodes, defaultdict(list)
    waiting: Counter[int] = Counter()
    ready: dict[Hashable, list[tuple[int, int]]] = defaultdict(list)

    def release(i: int) -> None:
        heapq.heappush(ready[nodes[i].kind], (nodes[i].depth if by_depth else -nodes[i].depth, i))

    for i in needed:
        for ref in nodes[i].operands:
            if ref >> 1 > graph.inputs:
                users[ref >> 1].append(i)
                waiting[i] += 1
        if not waiting[i]:
            release(i)
    order = []
    while queues := [queue for queue in ready.values() if queue]:
        full = queues if by_depth else [queue for queue in queues if len(queue) >= width]
        queue = min(full, key=lambda q: q[0][0]) if full else max(queues, key=lambda q: q[0][0])
        order.append([heapq.heappop(queue)[1] for _ in range(min(width, len(queue)))])
        for user in itertools.chain.from_iterable(users[i] for i in order[-1]):
            waiting[user] -= 1
            if not waiting[user]:
                release(user)
    return order


def _allocate(graph: Graph, order: list[list[int]], outputs: Sequence[int]) -> list[int]:
    """A block of memory for each instruction; a block is free again after its last reader."""
    writer = {i: k for k, lanes in enumerate(order) for i in lanes}
    last_read = {
        writer.get(r >> 1): k for k, lanes in enumerate(order) for i in lanes for r in graph.nodes[i].operands
    }
    last_read.update({writer.get(ref >> 1): len(order) for ref in outputs})
    expiring = defaultdict(list)
    blocks: list[int] = []
    free: list[int] = []
    fresh = itertools.count()
    for k in range(len(order)):
        blocks.append(free.pop() if free else next(fresh))
        expiring[last_read[k]].append(blocks[k])
        free += expiring.pop(k, [])
    return blocks


class Program:
    """A graph's instructions. With `branchless`, each run of one kind is its own loop, if there are few."""

    def __init__(self, graph: Graph, outputs: Sequence[int], branchless: bool) -> None:
        needed = graph.needed(outputs)
        self.width = width = _best_width(graph, needed, branchless)
        order = _order(graph, needed, width, branchless)
        self.branchless = branchless
        self.place = {i: (k, lane) for k, lanes in enumerate(order) for lane, i in enumerate(lanes)}
        self.depth = max((graph.nodes[i].depth for i in needed), default=0)

        given = 1 + graph.inputs
        self.starts = (2 * given + 2 * width * np.array(_allocate(graph, order, outputs))).astype(np.int32)
        self.memory_rows = int(self.starts.max(initial=2 * given - 2 * width)) + 2 * width
        sides = np.zeros((len(graph.nodes), 2), np.int32)
        sides[:given] = np.arange(given)[:, None] + [0, given]
        for i, (k, lane) in self.place.items():
            sides[i] = self.starts[k] + lane, self.starts[k] + width + lane
        rows = np.stack([sides, sides[:, ::-1]], axis=1).reshape(-1, 2)  # by reference
        self.outputs = rows[np.array(outputs, dtype=int)].T

        # Spare lanes repeat the instruction's first node.
        table = [[graph.nodes[i] for i in lanes + lanes[:1] * (width - len(lanes))] for lanes in order]
        examples = {lanes[0].kind: lanes[0] for lanes in table}
        self.examples, kinds = list(examples.values()), list(examples)
        self.codes = np.array([kinds.index(lanes[0].kind) for lanes in table], np.int32)
        operands = _padded([[node.operands for node in lanes] for lanes in table], width, int)
        self.rows = rows[operands].transpose(0, 1, 3, 2)
        self.numbers = _padded([[node.numbers for node in lanes] for lanes in table], width, float)
        lookups = _padded([[node.lookups for node in lanes] for lanes in table], width, np.int32)
        self.lookups = lookups.reshape(len(table), lookups.shape[1] // 2, 2, width)

    def record_rows(self, node: int, operand: int) -> tuple[int, int]:
        """Where `run` records the slopes of a node's two sides in one of its operands."""
        instruction, lane = self.place[node]
        row = (RECORDS * instruction + 2 * operand) * self.width + lane
        return row, row + self.width

    def run(
        self, rule: Callable[[Any], Rule], inputs: Sequence[Array], record: bool = False, fixed: Array = None
    ) -> tuple[list[Array], Array]:
        """Return the outputs (2, outputs, boxes) for each of `inputs` (2, inputs, boxes), and the records.

        `rule(kind)` evaluates a node. `fixed` is the table (rows, boxes) that the nodes' lookups are in.
        """
        count = 2 * len(inputs) + RECORDS * record

        def evaluate(node: Node, k: Array, memories: list[Array]) -> list[Array]:
            tables, rows = memories, [at(self.rows[:, : len(node.operands)], k)] * len(memories)
            if node.lookups:
                tables, rows = [*tables, fixed], [*rows, at(self.lookups[:, : len(node.lookups) // 2], k)]
            return apply(rule(node.kind), count, at(self.numbers[:, : len(node.numbers)], k), tables, rows)

        branches = [functools.partial(evaluate, node) for node in self.examples]

        def step(only: int | None, k: Array, state: tuple[list[Array], Array]) -> tuple[list[Array], Array]:
            if only is None:
                blocks = jax.lax.switch(at(self.codes, k), branches, k, state[0])
            else:
                blocks = branches[only](k, state[0])
            return self._store(k, blocks, *state)

        records = jnp.zeros((RECORDS * self.width * len(self.codes), inputs[0].shape[-1])) if record else None
        state = [self._load(given) for given in inputs], records
        for first, stop, only in self._loops():
            state = loop(first, stop, functools.partial(step, only), state)
        return [read(memory, self.outputs) for memory in state[0]], state[1]

    def _loops(self) -> list[tuple[int, int, int | None]]:
        edges = [*np.flatnonzero(np.diff(self.codes, prepend=-1)).tolist(), len(self.codes)]
        if len(edges) <= 2 or (self.branchless and len(edges) <= MAX_RUNS):
            return [(a, b, int(self.codes[a])) for a, b in itertools.pairwise(edges)]
        return [(0, len(self.codes), None)]

    def _load(self, given: Array) -> Array:
        memory = jnp.zeros((self.memory_rows, given.shape[2]))
        return _write(_write(memory, [given[0]], 1), [given[1]], 2 + given.shape[1])

    def _store(self, k: Array, blocks: list[Array], memories: list[Array], records: Array) -> Any:
        start = at(self.starts, k)
        if records is not None:
            records = _write(records, blocks[-RECORDS:], RECORDS * self.width * k)
        memories = [_write(memory, blocks[2 * j : 2 * j + 2], start) for j, memory in enumerate(memories)]
        return memories, records


def _write(memory: Array, blocks: Sequence[Array], start: Array) -> Array:
    for block in blocks:
        memory = jax.lax.dynamic_update_slice_in_dim(memory, block, start, 0, allow_negative_indices=False)
        start += len(block)
    return memory


def _padded(table: list[list[Any]], width: int, dtype: type) -> np.ndarray:
    """(instructions, longest, width) from a tuple per instruction and lane."""
    longest = max((len(lanes[0]) for lanes in table), default=0)
    result: np.ndarray = np.zeros((len(table), longest, width), dtype)
    for row, lanes in zip(result, table, strict=True):
        row[: len(lanes[0])] = np.array(lanes, dtype).T
    return result
