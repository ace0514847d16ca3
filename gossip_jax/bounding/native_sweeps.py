"""The machine code of `Native` for weighted sums of the outputs, called by a JAX program on a CPU."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental.buffer_callback import buffer_callback

from gossip_jax.bounding.native import MemoryPlan, Native, run_sweep
from gossip_jax.compiler import FloatRows, Floats, kernel
from gossip_jax.compiler.entry_points import bound
from gossip_jax.compiler.vectors import LANES, aligned
from gossip_jax.engine.cuts import Sweeps


class Cells(NamedTuple):
    """Tables with a few rows for each cell of the memory, and a column for each box."""

    inputs: FloatRows
    seeds: FloatRows  # the outputs' adjoints
    outputs: FloatRows
    adjoints: FloatRows  # those of the variables


@kernel
def _move(source: Floats, target: Floats, lanes: int) -> None:
    if lanes == LANES:  # a fixed length needs no loop
        for lane in range(LANES):
            target[lane] = source[lane]
    else:
        for lane in range(lanes):
            target[lane] = source[lane]


@kernel
def _read(table: FloatRows, columns: int, rows: int, first: int, lanes: int, memory: Floats) -> None:
    for cell in range(2 * columns):
        for k in range(rows):
            _move(table[rows * cell + k][first:], memory[LANES * (2 * cell + k) :], lanes)


@kernel
def _write(table: FloatRows, columns: int, rows: int, first: int, lanes: int, memory: Floats) -> None:
    for cell in range(2 * columns):
        for k in range(rows):
            _move(memory[LANES * (2 * cell + k) :], table[rows * cell + k][first:], lanes)


@kernel
def _there_and_back(plan: MemoryPlan, cells: Cells, memory: Floats, seeds: int, count: int) -> None:
    adjoints = memory[plan.adjoints :]
    for first in range(0, count, LANES):
        lanes = min(LANES, count - first)
        _read(cells.inputs, plan.inputs, 2, first, lanes, memory)
        run_sweep(plan.forward, memory)
        _write(cells.outputs, plan.outputs, 2, first, lanes, memory[plan.first_output :])
        if seeds:
            adjoints[: plan.adjoints] = 0
            _read(cells.seeds, plan.outputs, seeds, first, lanes, adjoints[plan.first_output :])
            run_sweep(plan.reverse, memory)
            _write(cells.adjoints, plan.variables, seeds, first, lanes, adjoints)


def sweeps_of(native: Native) -> Sweeps:
    """Return the sweeps of code that was made for subgradients."""

    def run(inputs: Any, seeds: Any) -> Sequence[jax.Array]:
        outputs, _, depth, count = seeds.shape

        def fill(_: object, results: Sequence[jax.Array], *buffers: jax.Array) -> None:
            cells = Cells(*(np.asarray(buffer).reshape(-1, count) for buffer in (*buffers, *results)))
            memory = aligned(native.size)
            bound(_there_and_back, native.plan, cells, memory)(depth, count)

        shapes = (outputs, 2, 2, count), (native.variables, 2, depth, count)
        results = tuple(jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes)
        return buffer_callback(fill, results, vmap_method="sequential")(inputs, seeds)

    return Sweeps(run, 3 * native.reverse_instructions)  # none rounds an adjoint more than three times
