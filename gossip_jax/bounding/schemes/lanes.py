"""The ways to bound a group's scenarios over boxes: by the engine, by derivatives and by LPs."""

import weakref
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.bounding import batches
from gossip_jax.bounding.batches import Place
from gossip_jax.bounding.function_bounds import RANGES, Bounds, no_weaker
from gossip_jax.bounding.schemes.functions import Functions
from gossip_jax.engine import constrained
from gossip_jax.engine.tapes import shared, with_outputs
from gossip_jax.kernels.backend import Backend
from gossip_jax.kernels.batch.box_bounds import system_bounds
from gossip_jax.kernels.batch.tightening import propagated
from gossip_jax.kernels.gpu.choice import device_for
from gossip_jax.kernels.launch import Kernels
from gossip_jax.lifted.lift import lift
from gossip_jax.model import Problem
from gossip_jax.model.problem import Group
from gossip_jax.operations.record import Array, Interval, Namespace
from gossip_jax.operations.rounding import HUGE
from gossip_jax.presolve.rlt import with_rlt_rows
from gossip_jax.runtime.context import Runtime
from gossip_jax.tolerances import INTEGRALITY

# (problem, group, lo, hi) -> bounds by box and then member, for checked float64 boxes of the first stage
GroupBounds = Callable[[Problem, Group, Array, Array], Array]

_SWEEP_NUMBERS = 2**19  # bounds the memory of one sweep of derivatives
_CHUNK_NUMBERS = 2**18  # of the lanes' boxes and ranges in NumPy, which should stay in cache
_KNOWN: weakref.WeakKeyDictionary[Group, dict[type, "_ByIntervals"]] = weakref.WeakKeyDictionary()


def _rows(xp: Namespace, table: np.ndarray, members: Array) -> Array:
    return xp.asarray(table)[members % len(table)]


def _lanes(xp: Namespace, group: Group, lo: Array, hi: Array, lanes: Array) -> tuple[Array, Array, Array]:
    """Return some lanes' members and boxes (lanes, inputs). Each pair of a box and a member is one lane."""
    boxes, members = xp.divmod(lanes, len(group.scenarios))
    first = lo.shape[1]
    least, most = (_rows(xp, table, members) for table in (group.lo, group.hi))
    least = xp.hstack(
        [xp.where(lo[boxes] >= least[:, :first], lo[boxes], least[:, :first]), least[:, first:]]
    )
    most = xp.hstack([xp.where(hi[boxes] <= most[:, :first], hi[boxes], most[:, :first]), most[:, first:]])
    if group.integer.any():
        least = xp.where(group.integer, xp.ceil(least - INTEGRALITY), least)
        most = xp.where(group.integer, xp.floor(most + INTEGRALITY), most)
    return members, least, most


class _ByIntervals:
    """A group's objective and rows in the engine. `_KNOWN` keeps it, so it must not keep its group."""

    def __init__(self, group: Group, optimizer: Any) -> None:
        tape, self._data = shared(with_outputs(group.tape, [group.objective, group.rows]))
        self.optimizer = optimizer
        self._bounds = Bounds(tape, 1 + group.rows.rows, group.tape.inputs)
        self._group = weakref.proxy(group)
        self._jitted = jax.jit(self._of_lanes, static_argnums=0)
        self._on_device = jax.jit(self._of_boxes, static_argnums=0)

    @classmethod
    def of(cls, group: Group, optimizer: Any = None) -> "_ByIntervals":
        known = _KNOWN.setdefault(group, {})
        if cls not in known or known[cls].optimizer != optimizer:
            known[cls] = cls(group, optimizer)
        return known[cls]

    def _arguments(self, xp: Namespace, lo: Array, hi: Array, lanes: Array) -> list[Array]:
        """Return each lane's box, data and rows' sides."""
        members, least, most = _lanes(xp, self._group, lo, hi, lanes)
        tables = self._data, self._group.row_lo, self._group.row_hi
        return [least, most, *(_rows(xp, table, members) for table in tables)]

    def _of_lanes(self, place: Place, *lanes: Array) -> Sequence[Array]:
        lo, hi, data, row_lo, row_hi = lanes
        xp = np if isinstance(lo, np.ndarray) else jnp
        least, most = self._bounds.unchecked(RANGES, lo, hi, lo, data)
        missed = (least[:, 1:] > xp.minimum(row_hi, HUGE)) | (most[:, 1:] < row_lo)
        return (xp.where(missed.any(axis=1) | (lo > hi).any(axis=1), np.inf, least[:, 0]),)

    def _tile(self, place: Place) -> int:
        return batches.tile_size(self._bounds.function.footprint, place is Place.GPU)

    def _is_compiled(self, place: Place) -> bool:
        """Say whether NumPy arrays go to a JAX program too."""
        return place is Place.GPU

    def _of_boxes(self, place: Place, lo: Array, hi: Array) -> Array:
        def of_tile(lanes: Array) -> Sequence[Array]:
            return self._jitted(place, *self._arguments(jnp, lo, hi, lanes[:, 0]))

        lanes = jnp.arange(len(lo) * len(self._group.scenarios))
        return batches.by_tiles(of_tile, self._tile(place), lanes[:, None])[0]

    def __call__(self, lo: Array, hi: Array) -> Array:
        place = batches.place_for(jax_arrays=isinstance(lo, jax.Array))
        if isinstance(lo, jax.Array):
            return self._on_device(place, lo, hi)

        def fetch(span: slice) -> list[Array]:
            return self._arguments(np, lo, hi, np.r_[span])

        count = len(lo) * len(self._group.scenarios)
        if self._is_compiled(place):
            return batches.from_host(partial(self._jitted, place), self._tile(place), count, fetch)[0]
        chunk = 1 + _CHUNK_NUMBERS // (1 + self._group.tape.inputs + self._group.rows.rows)
        return batches.in_chunks(lambda span: self._of_lanes(place, *fetch(span)), chunk, count)[0]


class _ByMultipliers(_ByIntervals):
    def _of_lanes(self, place: Place, *lanes: Array) -> Sequence[Array]:
        lo, hi, data, row_lo, row_hi = lanes
        function = self._bounds.function
        limits = jnp.minimum(jnp.stack([row_hi.T, -row_lo.T], axis=1), HUGE)
        work = partial(constrained.least_cost, function, optimizer=self.optimizer)
        bound = self._bounds.with_cuts(work, place, function.start(lo.T, hi.T, data.T), limits)
        return (jnp.where((lo > hi).any(axis=1), np.inf, bound),)

    def _tile(self, place: Place) -> int:
        return self._bounds.tile_for_cuts(place)

    def _is_compiled(self, place: Place) -> bool:
        return True


def by_intervals(problem: Problem, group: Group, lo: Array, hi: Array) -> Array:
    return _ByIntervals.of(group)(lo, hi)


def by_multipliers(problem: Problem, group: Group, lo: Array, hi: Array, optimizer: Any = None) -> Array:
    ends = jax.lax.stop_gradient((lo, hi)) if isinstance(lo, jax.Array) else (lo, hi)
    return no_weaker(_ByMultipliers.of(group, optimizer)(lo, hi), by_intervals(problem, group, *ends))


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
        members, least, most = _lanes(np, group, lo, hi, np.arange(start, min(start + tile, count)))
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
