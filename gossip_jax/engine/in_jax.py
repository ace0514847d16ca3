"""Sweeps in JAX. Loops stay loops and like steps share their code, so depth adds no compile time."""

import functools
import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from gossip_jax.engine.circuit import NO_SYMBOL, ONE, SPARE, Free, Linear, Newton, Nonlinear, Step
from gossip_jax.engine.sweeps import Arrays, SweepRules, finite
from gossip_jax.model.tape import Loop
from gossip_jax.operations.record import Array
from gossip_jax.operations.rounding import TINY

_MOST_UNROLLED = 10  # steps; a loop that switches among them compiles sooner and runs slower
_FILL = {"out": SPARE, "reads": ONE, "symbols": NO_SYMBOL, "weights": 0.0, "factors": ONE, "param": 1.0}


def outward(lo: Array, hi: Array) -> tuple[Array, Array]:
    """Return a box with NaN and subnormal numbers, which XLA reads as zero, moved outwards."""

    def lowered(x: Array) -> Array:
        bits = lax.bitcast_convert_type(lax.stop_gradient(x), jnp.int64)
        negative_subnormal = (bits > np.iinfo(np.int64).min) & (bits < np.float64(-TINY).view(np.int64))
        return jnp.where(negative_subnormal, -TINY, jnp.where(x == x, x, -np.inf))

    return lowered(lo), -lowered(-hi)


@jax.custom_jvp
def moving_with(value: Any, source: Any) -> Any:
    """Return `value`, with the derivative of `source` added to its own."""
    return value


moving_with.defjvp(lambda primals, rates: (moving_with(*primals), rates[0] + rates[1]))


def _broadcast(rule: Callable[..., Sequence[Array]], param: Any, *arrays: Any) -> list[Any]:
    return [jnp.broadcast_to(result, arrays[0].shape) for result in rule(param, *arrays)]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _elementwise(rule: Callable[..., Sequence[Array]], param: Any, *arrays: Any) -> list[Any]:
    """The barrier keeps XLA from copying a long rule into each user of its results."""
    return lax.optimization_barrier(_broadcast(rule, param, *arrays))


@_elementwise.defjvp
def _by_partials(rule: Callable[..., Sequence[Array]], primals: Any, rates: Any) -> Any:
    """The rules compute with infinities and then discard them, which in reverse mode would give NaN."""
    param, *arrays = primals

    def along(direction: Any) -> Any:
        units = [jnp.full(arrays[0].shape, unit) for unit in direction]
        return jax.jvp(functools.partial(_broadcast, rule, param), arrays, units)

    results, partials = jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(arrays)))
    results = lax.optimization_barrier(results)  # apart, so that partials which nothing reads are dropped
    partials = lax.optimization_barrier([finite(jnp, partial) for partial in partials])
    return results, [(partial * jnp.stack(rates[1:])).sum(axis=0) for partial in partials]


def _put(table: Any, index: Array, values: Array) -> Any:
    return table.at[index].set(values, unique_indices=True, mode="promise_in_bounds")


def _padded(array: Any, shape: Sequence[int], fill: float = 0.0) -> Any:
    widths = [(0, wanted - own) for wanted, own in zip(shape, array.shape, strict=True)]
    return (np if isinstance(array, np.ndarray) else jnp).pad(array, widths, constant_values=fill)


def _stack(arrays: Sequence[Any], fill: float) -> Any:
    shape = np.max([array.shape for array in arrays], axis=0)
    return (np if isinstance(arrays[0], np.ndarray) else jnp).stack([_padded(a, shape, fill) for a in arrays])


def _is_array(leaf: object) -> bool:
    return isinstance(leaf, np.ndarray | jax.Array)


def _kind(step: Step) -> Hashable:
    """Return what is equal for steps that can share their code, once they are padded to one size."""
    leaves, structure = jax.tree.flatten(step)
    fixed = tuple(leaf for leaf in leaves if not _is_array(leaf))
    if isinstance(step, Linear | Nonlinear | Free | Newton):
        return structure, fixed, len(step.out).bit_length() // 4, len(step.reads).bit_length() // 5
    return structure, fixed, tuple(map(np.shape, leaves))


def _stacked(steps: Sequence[Step]) -> Step:
    """Return one step whose arrays have those of all these along a first axis."""

    def stack(path: Any, *leaves: Any) -> Any:
        if not _is_array(leaves[0]):
            return leaves[0]
        return _stack(leaves, _FILL.get(path[0].name, 0))

    return jax.tree.map_with_path(stack, *steps)


def _switching(sweep: SweepRules, steps: Sequence[Step], place: Callable[[Array], Array], tables: Any) -> Any:
    """Run steps in one loop. The tables stay outside the switch, through which XLA would copy them."""
    kinds: dict[Hashable, list[Step]] = {}
    order = []
    for step in steps:
        kind = _kind(step)
        kinds.setdefault(kind, []).append(step)
        order.append((list(kinds).index(kind), len(kinds[kind]) - 1))

    out, reads = (_stack([getattr(step, name) for step in steps], _FILL[name]) for name in ("out", "reads"))
    sources, targets = (out, reads) if sweep.reverse else (reads, out)

    def branch(stack: Step, k: Array, rows: Any) -> Any:
        step = jax.tree.map(lambda a: jnp.asarray(a)[k] if _is_array(a) else a, stack)
        found = sweep.rule(step, jax.tree.map(lambda a: a[: len(sweep.ends(step)[0])], rows))
        return jax.tree.map(lambda a: _padded(a, (targets.shape[1], *a.shape[1:])), found)

    branches = [functools.partial(branch, _stacked(alike)) for alike in kinds.values()]

    def advance(tables: Any, turn: Any) -> tuple[Any, None]:
        (kind, k), source, target = turn
        rows = lax.switch(kind, branches, k, sweep.read(tables, place(source)))
        return sweep.write(tables, place(target), rows), None

    return lax.scan(advance, tables, (np.array(order), sources, targets))[0]


def _repeated(sweep: SweepRules, loop: Loop, tables: Any) -> Any:
    def turn(tables: Any, shift: Array) -> tuple[Any, None]:
        return _run(sweep, loop.steps, tables, lambda at: jnp.where(at >= loop.first, at + shift, at)), None

    return lax.scan(turn, tables, loop.stride * np.arange(loop.times), reverse=sweep.reverse)[0]


def _run(
    sweep: SweepRules, steps: Sequence[Step], tables: Any, place: Callable[[Array], Array] = lambda at: at
) -> Any:
    for loops, group in itertools.groupby(steps[::-1] if sweep.reverse else steps, lambda s: type(s) is Loop):
        run = list(group)
        if not loops and len(run) > max(_MOST_UNROLLED, len(set(map(_kind, run)))):
            tables = _switching(sweep, run, place, tables)
            continue
        for step in run:
            if loops:
                tables = _repeated(sweep, step, tables)
            else:
                sources, targets = map(place, sweep.ends(step))
                tables = sweep.write(tables, targets, sweep.rule(step, sweep.read(tables, sources)))
    return tables


def _iterate(step: Callable[[Any], Any], state: Any, most: int) -> Any:
    return lax.while_loop(
        lambda s: (s[0] < most) & s[1].busy.any(), lambda s: (s[0] + 1, step(s[1])), (0, state)
    )[1]


def _blank(shape: Sequence[int]) -> Array:
    """The barrier keeps XLA from filling in a whole table while it compiles, which can take minutes."""
    return lax.optimization_barrier(jnp.zeros(shape))


JAX = Arrays(jnp, _put, _run, _iterate, _elementwise, _blank)
