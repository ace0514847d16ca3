"""The two kernels for an accelerator: all lanes in lock step, and the whole LP bound in one call."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.bounding.lp import simplex
from gossip_jax.bounding.lp.linear_bound import Query, linear_bound
from gossip_jax.bounding.lp.relaxation import Guide
from gossip_jax.bounding.operations.record import TANGENT_POINTS, Interval
from gossip_jax.bounding.propagation import ROUNDS, propagate
from gossip_jax.bounding.structure import Rows, Structure


class Abreast:
    """Serves one structure, at one padded number of lanes."""

    def __init__(self, name: str, structure: Structure, width: int) -> None:
        self.name, self.structure, self._width = name, structure, width
        self.key: Hashable = name, structure.key, width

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
