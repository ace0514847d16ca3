"""The two kernels for an accelerator: all lanes in lock step, and the whole LP bound in one call."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.bounding.forms import Form
from gossip_jax.bounding.lp import simplex
from gossip_jax.bounding.lp.linear_bound import Query, linear_bound
from gossip_jax.bounding.lp.relaxation import Guide
from gossip_jax.bounding.operations.record import TANGENT_POINTS, Interval
from gossip_jax.bounding.padding import Capacity
from gossip_jax.bounding.propagation import ROUNDS, propagate
from gossip_jax.bounding.structure import Rows, Structure


class Abreast(Form):
    """Serves one structure, at one padded number of lanes."""

    def __init__(self, name: str, structure: Structure, width: int) -> None:
        self.name, self.structure, self._width = name, structure, width
        self.family, self.capacity = (name, "abreast", structure.key, width), Capacity(0, 0, 0)

    def compile(self) -> Any:
        s, width = self.structure, self._width

        def blank(*shape: int, kind: type = np.float64) -> Any:
            return jax.ShapeDtypeStruct((*shape, width), kind)

        m, n = s.pattern.shape
        rows, box = Rows(blank(s.pattern.entries), blank(m), blank(m)), Interval(blank(n), blank(n))
        if self.name == "propagate":
            return jax.jit(partial(propagate, jnp, s, ROUNDS)).lower(rows, box).compile()
        guide = Guide(blank(TANGENT_POINTS, len(s.curved)), blank(kind=bool), blank(n), blank(kind=bool))
        query = Query(rows, box, box, guide, blank(n), blank(), blank(sum(s.relaxed.shape), kind=np.int8))
        return jax.jit(partial(linear_bound, jnp, s, simplex.solve_abreast)).lower(query).compile()

    def bind(self, kernel: Any, capacity: Capacity, run: Callable[..., Any]) -> Callable[..., Any]:
        def part(arguments: tuple, first: int, count: int) -> Any:
            index = first + np.arange(self._width) % count
            found = run(kernel, jax.tree.map(lambda table: table[..., index], arguments), count, self._width)
            return jax.tree.map(lambda table: table[..., :count], found)

        def call(*arguments: Any) -> Any:
            lanes, width = jax.tree.leaves(arguments)[0].shape[-1], self._width
            parts = [part(arguments, first, min(width, lanes - first)) for first in range(0, lanes, width)]
            return jax.tree.map(lambda *tables: np.concatenate(tables, -1), *parts)

        return call
