"""Intervals, McCormick relaxations and subgradients as machine code for the CPU, a few boxes at a time.

Only the instructions' rules are compiled, once for all functions, so a new function starts at once.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental.buffer_callback import buffer_callback

from gossip_jax.bounding.instructions import InstructionRun, Instructions
from gossip_jax.compiler import FloatRows, Floats, IntRows, Record, kernel, pinned, rows_of
from gossip_jax.compiler.entry_points import bound
from gossip_jax.compiler.layouts import Routine
from gossip_jax.compiler.vectors import LANES, VectorRoutine, aligned
from gossip_jax.model.tape import Tape
from gossip_jax.operations.rounding import HUGE
from gossip_jax.runtime.devices import cores

_CHUNK_WORK = 2**21  # instructions times boxes in one call: a few milliseconds, which is worth a thread


class EncodedRun(Record):
    """One run in each turn of its passage, as the routine reads it."""

    routine: Routine
    words: IntRows  # (turns, words)

    def __init__(self, run: InstructionRun, depth: int) -> None:
        turns, count, reads = run.reads.shape
        shapes = [run.numbers.shape[1:], (reads, depth), (run.writes.shape[2], depth)]
        self.routine = VectorRoutine(f"{run.name} {shapes}", run.rule, shapes)
        places = depth * LANES * np.dstack([run.reads, run.writes])
        numbers = np.tile(np.ascontiguousarray(run.numbers, float).view(np.int64), (turns, 1, 1))
        self.words = np.insert(np.dstack([places, numbers]).reshape(turns, -1), 0, count, axis=1)


class EncodedSweep(Record):
    runs: list[EncodedRun]
    order: IntRows  # (count, 2): a run and its turn
    count: int

    def __init__(self, passages: Sequence[Sequence[InstructionRun]], depth: int) -> None:
        self.runs = []
        order = [np.zeros((0, 2), np.int64)]
        for runs in passages:
            turn, run = np.divmod(np.arange(len(runs[0].reads) * len(runs)), len(runs))
            order.append(np.column_stack([len(self.runs) + run, turn]))
            self.runs += [EncodedRun(run, depth) for run in runs]
        self.order = np.vstack(order)
        self.count = len(self.order)


class MemoryPlan(NamedTuple):
    """What the kernel needs to know of the memory. Its places count numbers, not cells."""

    forward: EncodedSweep
    reverse: EncodedSweep
    depth: int  # vectors in a cell
    variables: int
    inputs: int
    outputs: int
    first_output: int  # the place of its first cell
    adjoints: int  # the place of the first, or 0 without subgradients


class Boxes(NamedTuple):
    lo: FloatRows  # (boxes, variables)
    hi: FloatRows
    x: FloatRows
    fixed: FloatRows  # (boxes, the other inputs)


class Results(NamedTuple):
    lo: FloatRows  # (boxes, outputs)
    hi: FloatRows
    cv: FloatRows
    cc: FloatRows
    cv_grad: FloatRows  # (boxes, outputs * variables)
    cc_grad: FloatRows


@kernel
def run_sweep(sweep: EncodedSweep, memory: Floats) -> None:
    for k in range(sweep.count):
        run = sweep.runs[sweep.order[k, 0]]
        run.routine(run.words[sweep.order[k, 1]], memory)


@kernel
def _load(plan: MemoryPlan, boxes: Boxes, memory: Floats, box: int) -> bool:
    """Put a box into the first lane, and say whether it is plainly valid and holds its point."""
    cell = plan.depth * LANES
    plain = True
    for j in range(plan.inputs):
        if j < plan.variables:
            lo = boxes.lo[box, j]
            hi = boxes.hi[box, j]
            x = boxes.x[box, j]
        else:
            lo = hi = x = boxes.fixed[box, j - plan.variables]
        plain = plain & (lo <= x) & (x <= hi) & (abs(x) <= HUGE)
        column = memory[2 * cell * j :]
        column[0] = lo
        column[cell] = -hi
        if plan.depth > 1:
            column[LANES] = min(max(x, lo), hi)
            column[cell + LANES] = -column[LANES]
    return plain


@kernel
def _store_side(plan: MemoryPlan, memory: Floats, k: int, side: int, gradient: Floats) -> float:
    """Return the first lane's relaxation of a side of an output. The range replaces one that is unusable."""
    cell = memory[plan.first_output + (2 * k + side) * 2 * LANES :]
    usable = (cell[LANES] >= cell[0]) & (cell[LANES] > -np.inf)
    if plan.adjoints:
        adjoints = memory[plan.adjoints + side * LANES :]
        for j in range(plan.variables):
            slope = adjoints[4 * LANES * j] - adjoints[4 * LANES * j + 2 * LANES]
            usable = usable & (abs(slope) <= HUGE)
            gradient[j] = (1 - 2 * side) * slope
        if not usable:
            gradient[: plan.variables] = 0
    if usable:
        return cell[LANES]
    return cell[0]


@kernel
def _bound(plan: MemoryPlan, boxes: Boxes, results: Results, memory: Floats, count: int) -> bool:
    """Fill in the results, and say whether all boxes were plainly valid."""
    cell = plan.depth * LANES
    plain = True
    for first in range(0, count, LANES):
        lanes = min(LANES, count - first)
        for lane in range(lanes):
            plain = plain & _load(plan, boxes, memory[lane:], first + lane)
        run_sweep(plan.forward, memory)
        for k in range(plan.outputs):
            output = plan.first_output + 2 * cell * k
            if plan.adjoints:
                adjoints = memory[plan.adjoints :]
                adjoints[: plan.adjoints] = 0
                for lane in range(LANES):
                    adjoints[output + lane] = 1.0
                    adjoints[output + cell + LANES + lane] = 1.0
                run_sweep(plan.reverse, memory)
            for lane in range(lanes):
                box = first + lane
                results.lo[box, k] = memory[output + lane]
                results.hi[box, k] = -memory[output + cell + lane]
                if plan.depth > 1:
                    start = k * plan.variables
                    results.cv[box, k] = _store_side(plan, memory[lane:], k, 0, results.cv_grad[box][start:])
                    results.cc[box, k] = -_store_side(plan, memory[lane:], k, 1, results.cc_grad[box][start:])
    return plain


class Native:
    """Bounds the last `outputs` columns of a tape. `count` is 2, 4 or 6: how many of `Results` are wanted."""

    def __init__(self, tape: Tape, outputs: int, variables: int, count: int) -> None:
        depth = 1 if count == 2 else 2
        cell = depth * LANES
        record = count == len(Results._fields)
        code = Instructions(tape, record)
        sweeps = EncodedSweep(code.forward, depth), EncodedSweep(code.reverse, depth)
        places = 2 * cell * (tape.columns - outputs), cell * code.adjoints if record else 0
        self.plan = pinned(MemoryPlan(*sweeps, depth, variables, tape.inputs, outputs, *places))
        self.size = cell * code.cells
        self.shapes = ([(outputs,)] * 4 + [(outputs, variables)] * 2)[:count]
        self.variables = variables
        self.reverse_instructions = code.count(1) - code.count(0)
        work = tape.inputs + code.count(outputs)
        self._chunk = LANES * (1 + _CHUNK_WORK // (LANES * (1 + work)))

    def __call__(
        self, count: int, fetch: Callable[[slice], Sequence[np.ndarray]], check: Callable[..., None] | None
    ) -> list[np.ndarray]:
        """Bound `count` boxes, whose `Boxes` are fetched by the chunk. `check` gets the doubtful chunks."""
        results = [np.empty((count, *shape)) for shape in self.shapes]
        tables = [result.reshape(count, math.prod(result.shape[1:])) for result in results]
        tables += tables[:1] * (len(Results._fields) - len(tables))  # those that the kernel leaves alone
        chunks = range(0, count, self._chunk)
        workers = min(len(chunks), cores())

        def work(worker: int) -> None:
            memory = aligned(self.size)
            for start in chunks[worker::workers]:
                span = slice(start, min(start + self._chunk, count))
                boxes = Boxes(*map(rows_of, fetch(span)))
                found = Results(*(table[span] for table in tables))
                if not bound(_bound, self.plan, boxes, found, memory)(span.stop - start) and check:
                    check(*boxes[:3], start)

        if workers == 1:
            work(0)
        elif workers:
            with ThreadPoolExecutor(workers) as pool:
                list(pool.map(work, range(workers)))
        return results

    def called_back(self, *boxes: Any) -> Sequence[jax.Array]:
        """Bound `Boxes` from inside a program that JAX runs on the CPU."""

        def fill(_: object, results: Sequence[jax.Array], *buffers: jax.Array) -> None:
            count = math.prod(buffers[0].shape[:-1])
            tables = [np.asarray(buffer).reshape(count, buffer.shape[-1]) for buffer in buffers]
            found = self(count, lambda span: [table[span] for table in tables], None)
            for result, values in zip(results, found, strict=True):
                np.asarray(result)[...] = values.reshape(result.shape)

        shapes = tuple(jax.ShapeDtypeStruct((len(boxes[0]), *shape), np.float64) for shape in self.shapes)
        return buffer_callback(fill, shapes, vmap_method="broadcast_all")(*boxes)
