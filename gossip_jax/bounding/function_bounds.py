"""Each of a function's bounds, on the CPU or a GPU, for NumPy or JAX arrays (boxes, items).

On a CPU, ranges, relaxations and a shallow function's cuts come from `Native`. Everything else, and every
derivative, comes from JAX.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from gossip_jax.bounding import batches
from gossip_jax.bounding.batches import Place
from gossip_jax.bounding.instructions import Instructions
from gossip_jax.bounding.native import Native
from gossip_jax.bounding.native_sweeps import sweeps_of
from gossip_jax.bounding.straight_line import MOST_INSTRUCTIONS, straight_line
from gossip_jax.engine import cuts, descent
from gossip_jax.engine.function import Function
from gossip_jax.engine.in_jax import moving_with, outward
from gossip_jax.engine.shared_weights import SharedWeights
from gossip_jax.model.tape import Equations, Tape
from gossip_jax.model.user_arrays import check_boxes, check_points
from gossip_jax.operations.record import Array

# Each is named by the number of its results: a bound; lo and hi; cv and cc too; and their subgradients too.
BOUND, RANGES, RELAXATIONS, SUBGRADIENTS = 1, 2, 4, 6


def no_weaker(bound: Any, by_intervals: Array) -> Array:
    """Raise a bound from JAX's sweeps to one from `Native`, whose intervals differ in their last digits."""
    if isinstance(bound, np.ndarray | np.generic):
        return np.maximum(bound, by_intervals)
    return moving_with(jax.lax.stop_gradient(jnp.maximum(bound, by_intervals)), bound)


class Bounds:
    """The last `outputs` columns of a tape, as for `Function`.

    Every kind of bound takes lo, hi, x and the fixed inputs. `RANGES` ignores x, and for `BOUND` it is a
    single number: 0 for a lower bound on the outputs, and 1 for one on their negatives.
    """

    def __init__(
        self,
        tape: Tape,
        outputs: int,
        variables: int,
        equations: Equations | None = None,
        uniform: bool = False,
    ) -> None:
        self._given = tape, outputs, variables
        self._equations = equations
        self._uniform = uniform
        self._native = functools.cache(functools.partial(Native, *self._given))
        self._jitted = functools.cache(lambda *kind: jax.jit(functools.partial(self._anywhere, *kind)))

    @functools.cached_property
    def function(self) -> Function:
        return Function(*self._given, self._equations, self._uniform)

    def _is_native(self, count: int, place: Place) -> bool:
        return count != BOUND and place is not Place.GPU and not self._equations

    def with_cuts(self, work: Callable[..., Array], place: Place, *args: Array) -> Array:
        """Return `work(linearise, *args)`, with the cuts of `Native` wherever that can run."""
        in_jax = functools.partial(work, cuts.by_planes)
        if place is Place.GPU:
            return in_jax(*args)
        on_cpu = functools.partial(
            work, functools.partial(cuts.by_tangents, sweeps_of(self._native(SUBGRADIENTS)))
        )
        if place is Place.CPU:
            return on_cpu(*args)
        found = jax.custom_jvp(lambda *args: jax.lax.platform_dependent(*args, cpu=on_cpu, default=in_jax))
        found.defjvp(functools.partial(jax.jvp, in_jax))
        return found(*args)

    def tile_for_cuts(self, place: Place) -> int:
        """Return the boxes in a tile of `with_cuts`. `Native` keeps the terms of only a few."""
        function = self.function
        if place is Place.CPU:
            return batches.tile_size(
                2 * function.columns + 16 * (len(function.inputs) + len(function.outputs)), gpu=False
            )
        return batches.tile_size(function.footprint, place is Place.GPU)

    def _is_small(self, count: int) -> bool:
        tape, outputs, _ = self._given
        if count == BOUND or self._equations or not 0 < outputs <= tape.columns <= MOST_INSTRUCTIONS:
            return False
        return Instructions(tape, count == SUBGRADIENTS).count(outputs) <= MOST_INSTRUCTIONS

    @functools.cached_property
    def _shared_weights(self) -> SharedWeights | None:
        function = self.function
        has_parameters = len(function.inputs) > function.variables
        return SharedWeights(function) if self._uniform and has_parameters and function.is_straight else None

    def _is_by_tangents(self, count: int) -> bool:
        return count == BOUND and not self.function.is_deep

    def _tile(self, count: int, place: Place) -> int:
        if self._is_by_tangents(count):
            return self.tile_for_cuts(place)
        function = (self._shared_weights or self).function
        numbers = function.footprint + 4 * len(function.outputs) * function.variables
        if count == BOUND:
            numbers += function.tightening.footprint
        return batches.tile_size(numbers, place is Place.GPU)

    def _of_tile(self, function: Function, count: int, place: Place, *args: Array) -> Sequence[Array]:
        lo, hi, x, fixed = (a.T for a in args)
        start = function.start(lo, hi, fixed, place is Place.CPU)
        if self._is_by_tangents(count):
            work = functools.partial(descent.lower_bounds, function)
            found: Sequence[Array] = [self.with_cuts(work, place, start, x[0, 0] > 0)]
        elif count == BOUND:
            found = [descent.lower_bounds(function, cuts.by_planes, start, x[0, 0] > 0)]
        elif count == RANGES:
            found = function.interval(start)
        else:
            x = jnp.where(x < lo, lo, jnp.where(x > hi, hi, x))
            found = function.relaxations(start, x, count == SUBGRADIENTS)
        return tuple(jnp.moveaxis(result, -1, 0) for result in found)

    def _by_sweeps(self, count: int, place: Place, *args: Array) -> Sequence[Array]:
        *boxes, fixed = args
        function = self.function
        if self._shared_weights and len(fixed) and not self._is_by_tangents(count):
            function = self._shared_weights.given(fixed[0])
            kept = fixed[0][self._shared_weights.kept]
            fixed = jnp.broadcast_to(kept, (len(fixed), len(kept)))
        of_tile = functools.partial(self._of_tile, function, count, place)
        return batches.by_tiles(of_tile, self._tile(count, place), *boxes, fixed)

    def _anywhere(self, count: int, place: Place, *args: Array) -> Sequence[Array]:
        def in_jax(*args: Array) -> Sequence[Array]:
            if self._is_small(count):
                return tuple(straight_line(*self._given[:2], count, *args))
            return self._by_sweeps(count, place, *args)

        def on_cpu(*args: Any) -> Sequence[Array]:
            return self._native(count).called_back(*outward(*args[:2]), *args[2:])

        if count == BOUND:
            return in_jax(*args)

        @jax.custom_jvp
        def found(*args: Any) -> Sequence[Array]:
            if self._is_native(count, place):
                return jax.lax.platform_dependent(*args, cpu=on_cpu, default=in_jax)
            return in_jax(*args)

        found.defjvp(functools.partial(self._with_rates, count, place), symbolic_zeros=True)
        return found(*args)

    def _with_rates(
        self, count: int, place: Place, args: Any, rates: Any
    ) -> tuple[Sequence[Array], Sequence[Array]]:
        """Differentiate the sweeps in the box and the fixed inputs. In the point, use the subgradients."""
        moves = [not isinstance(rate, SymbolicZero) for rate in rates]
        in_point = count > RANGES and moves[2]
        moving = [k for k in (0, 1, 3) if moves[k]]

        def by_sweeps(*given: Array) -> Sequence[Array]:
            own = dict(enumerate(args)) | dict(zip(moving, given, strict=True))
            return self._by_sweeps(min(count, RELAXATIONS), place, *own.values())

        ends = [args[k] for k in moving], [rates[k] for k in moving]
        if count == RANGES:
            return jax.jvp(by_sweeps, *ends)
        results = self._jitted(SUBGRADIENTS if in_point else count, place)(*jax.lax.stop_gradient(args))
        changes = [jnp.zeros_like(result) for result in results]
        if moving:
            changes[:RELAXATIONS] = jax.jvp(by_sweeps, *ends)[1]
        for k in (2, 3) if in_point else ():
            changes[k] += (results[k + 2] * rates[2][:, None]).sum(axis=2)
        return tuple(results[:count]), tuple(changes[:count])

    def unchecked(self, count: int, *args: Any) -> Sequence[Array]:
        """Bound JAX arrays where they lie. NumPy arrays must be for the CPU."""
        if isinstance(args[0], np.ndarray):
            return self._native(count)(len(args[0]), lambda span: [a[span] for a in args], None)
        place = batches.place_for(jax_arrays=True)
        at_hand = not any(isinstance(a, jax.core.Tracer) or len(a.devices()) > 1 for a in args)
        if at_hand and self._is_native(count, place) and all(a.device.platform == "cpu" for a in args):
            found = self.unchecked(count, *map(np.asarray, args))  # which spares a compilation for each shape
            return jax.device_put(found, next((a.device for a in args if a.committed), None))
        return batches.where_they_lie(self._jitted(count, place), *args)

    def from_host(
        self, count: int, boxes: int, fetch: Callable[[slice], Sequence[np.ndarray]]
    ) -> list[np.ndarray]:
        """Bound boxes whose arguments are fetched by the chunk, and checked."""

        def check(lo: np.ndarray, hi: np.ndarray, x: np.ndarray, first: int) -> None:
            if count > RANGES:
                check_points(lo, hi, x, first)
            else:
                check_boxes(lo, hi, first)

        def checked(span: slice) -> Sequence[np.ndarray]:
            args = fetch(span)
            check(args[0], args[1], args[2], span.start)
            return args

        place = batches.place_for(jax_arrays=False)
        if self._is_native(count, place):
            return self._native(count)(boxes, fetch, check)
        return batches.from_host(self._jitted(count, place), self._tile(count, place), boxes, checked)
