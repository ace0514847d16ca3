"""The three ways to bound a group's scenarios over boxes: compiled tiles, derivatives and LPs."""

import weakref
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.bounding.mccormick import batches, descent
from gossip_jax.bounding.mccormick.engine import SIDES, Engine, both_sides
from gossip_jax.bounding.schemes.functions import Functions
from gossip_jax.kernels.backend import Backend
from gossip_jax.kernels.batch.box_bounds import system_bounds
from gossip_jax.kernels.batch.tightening import propagated
from gossip_jax.kernels.gpu.choice import device_for
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted.lift import lift
from gossip_jax.model import Problem
from gossip_jax.model.problem import Group
from gossip_jax.operations.record import Array, Interval
from gossip_jax.presolve.rlt import with_rlt_rows
from gossip_jax.runtime.context import Runtime
from gossip_jax.tolerances import INTEGRALITY

# (engine, box (2, inputs, lanes), limits (2, rows, lanes)) -> bounds (lanes,). The engine's outputs are the
# objective and then the rows; the limits are (upper, -lower).
TileRule = Callable[[Engine, Array, Array], Array]
# (problem, group, lo, hi) -> bounds by box and then member, for checked float64 boxes of the first stage
GroupBounds = Callable[[Problem, Group, np.ndarray, np.ndarray], np.ndarray]

_SWEEP_NUMBERS = 2**19  # bounds the memory of one sweep of derivatives
_KERNELS: weakref.WeakKeyDictionary[Group, dict[Any, Any]] = weakref.WeakKeyDictionary()


def interval_rule(engine: Engine, box: Array, limits: Array) -> Array:
    ranges = engine.ranges(box)
    return jnp.where((ranges[:, 1:] > limits).any(axis=(0, 1)), np.inf, ranges[0, 0])


def mccormick_rule(engine: Engine, box: Array, limits: Array) -> Array:
    return descent.lower_bound(engine, box, limits=limits if limits.shape[1] else None)


def _kernel(group: Group, rule: TileRule) -> tuple[Engine, batches.Function, int]:
    gpu = batches.gpu_form()
    known = _KERNELS.setdefault(group, {})
    if (rule, gpu) not in known:
        engine = Engine(group.tape, [group.objective, group.rows], group.tape.inputs, gpu)

        def of_tile(lo: Array, hi: Array, row_lo: Array, row_hi: Array) -> tuple[Array]:
            limits = jnp.minimum(jnp.where(SIDES > 0, row_hi.T, -row_lo.T), np.finfo(float).max)
            return (jnp.where((lo > hi).any(axis=1), np.inf, rule(engine, both_sides(lo.T, hi.T), limits)),)

        tile = batches.tile_size(engine.footprint(subgradients=rule is not interval_rule), gpu)
        known[rule, gpu] = engine, jax.jit(of_tile), tile
    return known[rule, gpu]


def _lanes(
    group: Group, lo: np.ndarray, hi: np.ndarray, span: slice
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return some lanes' members and boxes (lanes, inputs). Each pair of a box and a member is one lane."""
    boxes, members = np.divmod(np.arange(span.start, span.stop), len(group.scenarios))
    first = lo.shape[1]
    whole = np.flatnonzero(group.integer)
    least, most = (table[members % len(table)] for table in (group.lo, group.hi))
    least[:, :first] = np.maximum(least[:, :first], lo[boxes])
    most[:, :first] = np.minimum(most[:, :first], hi[boxes])
    least[:, whole] = np.ceil(least[:, whole] - INTEGRALITY)
    most[:, whole] = np.floor(most[:, whole] + INTEGRALITY)
    return members, least, most


def by_tiles(rule: TileRule, problem: Problem, group: Group, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    engine, kernel, tile = _kernel(group, rule)

    def fetch(span: slice) -> list[np.ndarray]:
        members, least, most = _lanes(group, lo, hi, span)
        data, *sides = (table[members % len(table)] for table in (engine.data, group.row_lo, group.row_hi))
        return [np.hstack([least, data]), np.hstack([most, data]), *sides]

    return batches.from_host(kernel, tile, len(lo) * len(group.scenarios), fetch)[0]


def by_derivatives(
    form: Callable[[Functions, Interval, np.ndarray], np.ndarray],
    hessians: bool,
    problem: Problem,
    group: Group,
    lo: np.ndarray,
    hi: np.ndarray,
) -> np.ndarray:
    functions = Functions.of(group)
    count = len(lo) * len(group.scenarios)
    bounds = np.full(count, np.inf)
    tile = 1 + _SWEEP_NUMBERS // functions.footprint(hessians)
    for start in range(0, count, tile):
        members, least, most = _lanes(group, lo, hi, slice(start, min(start + tile, count)))
        filled = np.flatnonzero((least <= most).all(axis=1))
        if len(filled):
            box = Interval(least[filled].T, most[filled].T)
            with np.errstate(all="ignore"):
                bounds[start + filled] = form(functions, box, members[filled])
    return bounds


def by_lps(problem: Problem, group: Group, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    with Runtime() as runtime, np.errstate(all="ignore"):
        system = with_rlt_rows(lift(problem, group, np.arange(len(group.scenarios))))
        kernels = Kernels(system.structure, Backend(runtime, device_for("auto", runtime)))
        return system_bounds(propagated(system, kernels), kernels, lo, hi)
