"""A small function's instructions as elementwise JAX, which a GPU fuses so that no result goes to memory."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from gossip_jax.bounding.instructions import InstructionRun, Instructions
from gossip_jax.engine.in_jax import outward
from gossip_jax.model.tape import Tape
from gossip_jax.operations.record import Array
from gossip_jax.operations.rounding import HUGE

MOST_INSTRUCTIONS = 48  # each is compiled on its own, and all their results must fit in the registers


def _execute(passages: Sequence[Sequence[InstructionRun]], memory: dict[int, Any]) -> None:
    for runs in passages:
        for turn, run in ((turn, run) for turn in range(len(runs[0].reads)) for run in runs):
            for reads, writes, numbers in zip(run.reads[turn], run.writes[turn], run.numbers, strict=True):
                found = run.rule(jnp, list(numbers), *(memory[place] for place in reads))
                memory.update(zip(writes, found, strict=True))


def straight_line(
    tape: Tape, outputs: int, count: int, lo: Array, hi: Array, x: Array, fixed: Array
) -> list[Array]:
    """Return what `Native` returns, for arguments (boxes, items)."""
    code = Instructions(tape, record=count == 6)
    depth = 1 if count == 2 else 2
    zero, one = jnp.zeros(len(lo)), jnp.ones(len(lo))
    memory: dict[int, Any] = defaultdict(lambda: [zero] * depth)
    point = jnp.where(x < lo, lo, jnp.where(x > hi, hi, x))
    for j, ends in enumerate([*zip(lo.T, hi.T, point.T, strict=True), *([p] * 3 for p in fixed.T)]):
        (least, most), (cv, cc) = outward(*ends[:2]), outward(ends[2], ends[2])
        memory[2 * j], memory[2 * j + 1] = [least, cv][:depth], [-most, -cc][:depth]
    _execute(code.forward, memory)

    def results_of(column: int) -> list[Array]:
        adjoints = code.adjoints
        pulled = memory.copy()
        pulled[adjoints + 2 * column], pulled[adjoints + 2 * column + 1] = [one, zero], [zero, one]
        _execute(code.reverse, pulled)
        sides = []
        for side, sign in enumerate((1.0, -1.0)):
            bound, value = memory[2 * column + side][0], memory[2 * column + side][-1]
            pairs = ((pulled[adjoints + 2 * j], pulled[adjoints + 2 * j + 1]) for j in range(lo.shape[1]))
            slopes = jnp.stack([a[side % depth] - b[side % depth] for a, b in pairs], axis=1)
            usable = (value >= bound) & (value > -np.inf) & (jnp.abs(slopes) <= HUGE).all(axis=1)
            found = bound, jnp.where(usable, value, bound), jnp.where(usable[:, None], slopes, 0.0)
            sides.append([sign * result for result in found])
        return [result for pair in zip(*sides, strict=True) for result in pair][:count]

    by_output = map(results_of, range(tape.columns - outputs, tape.columns))
    return [jnp.stack(results, axis=1) for results in zip(*by_output, strict=True)]
