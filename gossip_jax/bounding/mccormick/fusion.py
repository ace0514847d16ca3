"""Elementwise rules over rows of tables, and their fast form for a CPU.

Left to itself, XLA's CPU compiler makes a loop for each result of a rule, and repeats or stores whatever the
results share. Inside `fusing` it is handed one finished fusion instead. That rests on XLA's internals, and
other versions abort the process on it, so it is used only where it is tested. From JAX 0.12 the plain form
runs as fast, and only takes longer to compile.
"""

import contextvars
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np

from gossip_jax.operations.record import Array

# (xp, numbers, then for each table the two sides of each of its operands) -> results
Rule = Callable[..., Sequence[Array]]

SUPPORTED = jax.__version__ == jaxlib.__version__ == "0.10.2"
OPTIONS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False} if SUPPORTED else {}  # that `fusing` needs

_FUSING = contextvars.ContextVar("fusing", default=False)


def fusing(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, traced in the fast form, which can be neither batched nor exported."""

    def fused(*args: Any) -> Any:
        token = _FUSING.set(True)
        try:
            return function(*args)
        finally:
            _FUSING.reset(token)

    return fused if SUPPORTED else function


def read(table: Array, rows: Array) -> Array:
    return table.at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _emittable(rule: Rule, numbers: Array, rows: Sequence[Array]) -> bool:
    """Whether the emitter has every function that the rule calls, by a dry run in NumPy."""
    from gossip_jax.bounding.mccormick import emitter

    offered = SimpleNamespace(**{name: getattr(np, name) for name in dir(emitter) if name in np.__all__})
    try:
        with np.errstate(all="ignore"):
            rule(offered, list(np.ones((len(numbers), 1))), *(np.ones((len(r), 2, 1)) for r in rows))
    except AttributeError:
        return False
    return True


def apply(
    rule: Rule, count: int, numbers: Array, tables: Sequence[Array], rows: Sequence[Array]
) -> list[Array]:
    """`count` results (width, boxes) of a rule; those that it does not give are zero.

    `numbers` is (numbers, width). Each table is (rows, boxes), read at its `rows` (operands, 2, width).
    """

    def filled(*arguments: Any) -> list[Array]:
        return [*rule(*arguments), *[0.0] * count][:count]

    # Over one box a broadcast becomes a reshape, which aborts.
    if _FUSING.get() and tables[0].shape[1] > 1 and _emittable(rule, numbers, rows):
        from gossip_jax.bounding.mccormick.fused import FUSED

        return FUSED.bind(numbers, *tables, *rows, rule=filled, count=count)
    operands = [
        [[read(table, side) for side in sides] for sides in places]
        for table, places in zip(tables, rows, strict=True)
    ]
    results = filled(jnp, list(numbers[:, :, None]), *operands)
    return [jnp.broadcast_to(result, operands[0][0][0].shape) for result in results]
