"""Runs of instructions as loops in JAX, whose compile time depends only on their rules."""

from collections.abc import Sequence
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import lax

from gossip_jax.bounding.mccormick.instructions import Run
from gossip_jax.operations.record import Array

_MOST_LOOPS = 64  # worth compiling one by one


def _at(table: Array, k: Array) -> Array:
    return lax.dynamic_index_in_dim(table, k, keepdims=False, allow_negative_indices=False)


def _results(run: Run, count: int, k: Array, memory: Array) -> list[list[Array]]:
    """Return `count` cells: those that the run's instruction `k` writes, and then zeros."""
    cells = [list(_at(memory, place)) for place in _at(run.reads, k)]
    found = run.rule(jnp, list(_at(run.numbers, k)), *cells)
    found += [[0.0] * memory.shape[1]] * (count - len(found))
    return [[jnp.broadcast_to(row, (1, 1, memory.shape[2])) for row in cell] for cell in found]


def _stored(memory: Array, places: Array, cells: Sequence[Sequence[Array]]) -> Array:
    for place, cell in zip(places, cells, strict=True):
        for k, row in enumerate(cell):
            memory = lax.dynamic_update_slice(memory, row, (place, k, 0), allow_negative_indices=False)
    return memory


def _apply(run: Run, k: Array, memory: Array) -> Array:
    return _stored(memory, _at(run.writes, k), _results(run, 0, k, memory))


def _joined(runs: Sequence[Run]) -> Run:
    tables = zip(*(run[2:] for run in runs), strict=True)
    return Run(runs[0].name, runs[0].rule, *map(np.vstack, tables))


def execute(runs: Sequence[Run], memory: Array, branchless: bool) -> Array:
    """Return the memory (cells, depth, boxes) after the runs. Its last cell must be a spare one."""
    if len(runs) <= 1 or (branchless and len(runs) <= _MOST_LOOPS):
        for run in runs:
            memory = lax.fori_loop(0, len(run.reads), partial(_apply, run), memory)
        return memory

    count = max(run.writes.shape[1] for run in runs)
    kinds: dict[tuple[str, int], list[Run]] = {}
    table = []  # for each instruction: its kind, its number among that kind's, and the cells that it writes
    for run in runs:
        kind = run.name, run.reads.shape[1]
        alike = kinds.setdefault(kind, [])
        numbers = sum(len(other.reads) for other in alike) + np.arange(len(run.reads))
        places = np.full((len(numbers), count), len(memory) - 1)
        places[:, : run.writes.shape[1]] = run.writes
        table.append(np.column_stack([np.full_like(numbers, list(kinds).index(kind)), numbers, places]))
        alike.append(run)
    branches = [partial(_results, _joined(alike), count) for alike in kinds.values()]

    def step(memory: Array, row: Array) -> tuple[Array, None]:
        return _stored(memory, row[2:], lax.switch(row[0], branches, row[1], memory)), None

    return lax.scan(step, memory, np.vstack(table))[0]
