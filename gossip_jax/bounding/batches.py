"""How a batch of boxes is split into tiles, and shared among JAX's devices."""

import enum
import functools
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.operations.record import Array
from gossip_jax.runtime.devices import cores, forced_form, use_jax

TILE_BYTES = 2**28  # all the memory of one tile
_CPU_BYTES = 2**23  # a larger tile leaves the cache, and its memory is mapped afresh for each call
_CPU_TILES = 24, 544  # boxes, at least and at most; the rows of a power of two would share cache sets
_GPU_TILES = (2**9, 2**13, 2**17)  # few sizes, since each is compiled

Function = Callable[..., Sequence[Array]]  # its arguments and results have the boxes first


def devices() -> list[jax.Device]:
    """Return the device chosen with `jax.default_device`, or else every local one. A TPU has no float64."""
    use_jax()
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    found = jax.local_devices(backend=chosen) if chosen is None or isinstance(chosen, str) else [chosen]
    return jax.local_devices(backend="cpu") if found[0].platform == "tpu" else found


def gpu_form() -> bool:
    """Say whether the work takes the form for a GPU: wide tiles, and nothing that needs the host."""
    return forced_form() == "gpu" if forced_form() else devices()[0].platform != "cpu"


class Place(enum.Enum):
    """What is known of where a program will run."""

    GPU = enum.auto()  # it takes that form, on any device
    CPU = enum.auto()  # and it is not differentiated
    EITHER = enum.auto()  # JAX decides once the program is traced, and may differentiate it


def place_for(jax_arrays: bool) -> Place:
    if gpu_form():
        return Place.GPU
    return Place.EITHER if jax_arrays or devices()[0].platform != "cpu" else Place.CPU


def tile_size(numbers: int, gpu: bool) -> int:
    """Return the boxes in a tile, when each needs so many numbers."""
    wanted = _GPU_TILES[-1] if gpu else int(np.clip(_CPU_BYTES // (8 * numbers), *_CPU_TILES))
    return max(1, min(wanted, TILE_BYTES // (8 * numbers)))


def by_tiles(function: Function, tile: int, *args: Array) -> Sequence[Array]:
    count = len(args[0])
    if 0 < count <= tile:
        return function(*args)
    tiles = math.ceil(count / tile)
    tile = math.ceil(count / tiles) if tiles else tile  # so that little is padded
    padded = [jnp.pad(a, [(0, tiles * tile - count), (0, 0)]).reshape(tiles, tile, a.shape[1]) for a in args]
    results = jax.lax.map(jax.checkpoint(lambda parts: function(*parts)), padded)
    return tuple(r.reshape(tiles * tile, *r.shape[2:])[:count] for r in results)


def where_they_lie(function: Function, *args: Array) -> Sequence[Array]:
    """Call a jitted function on JAX arrays. Boxes that are spread over a mesh are bounded where they are."""
    if any(isinstance(a, jax.core.Tracer) for a in args):
        return function(*args)
    where = max((cast(jax.Array, a).sharding for a in args), key=lambda sharding: sharding.num_devices)
    if not isinstance(where, jax.NamedSharding):
        return function(*args)
    by_box = jax.NamedSharding(where.mesh, jax.P(*where.spec[:1]))
    return _sharded(function, by_box)(*jax.device_put(args, by_box))


@functools.lru_cache(maxsize=16)
def _sharded(function: Function, by_box: jax.NamedSharding) -> Function:
    spec = by_box.spec
    return jax.jit(jax.shard_map(function, mesh=by_box.mesh, in_specs=spec, out_specs=spec, check_vma=False))


def in_chunks(
    bound: Callable[[slice], Sequence[np.ndarray]], chunk: int, count: int, workers: int = 0
) -> list[np.ndarray]:
    """Join the results for `count` boxes, which are bounded a chunk at a time, by default on all cores."""
    spans = [slice(start, min(start + chunk, count)) for start in range(0, max(count, 1), chunk)]
    first = bound(spans[0])  # alone, so that it is compiled once
    results = [np.empty((count, *part.shape[1:])) for part in first]

    def store(span: slice, parts: Sequence[np.ndarray]) -> None:
        for result, part in zip(results, parts, strict=True):
            result[span] = part

    store(spans[0], first)
    with ThreadPoolExecutor(workers or cores()) as pool:
        list(pool.map(lambda span: store(span, bound(span)), spans[1:]))
    return results


def from_host(
    function: Function, tile: int, count: int, fetch: Callable[[slice], Sequence[np.ndarray]]
) -> list[np.ndarray]:
    """Run a jitted function on all devices or cores, for boxes whose arguments are fetched by the tile."""
    places = devices()
    workers = max(len(places), cores() if places[0].platform == "cpu" else 1)
    if tile > _CPU_TILES[1]:
        tile = min(tile, next((size for size in _GPU_TILES if size * workers >= count), tile))

    def bound(span: slice) -> list[np.ndarray]:
        size = span.stop - span.start
        args = [np.pad(rows, [(0, tile - size), (0, 0)]) for rows in fetch(span)]
        with jax.enable_x64(True), jax.default_device(places[span.start // tile % len(places)]):
            return [np.asarray(part)[:size] for part in function(*args)]

    return in_chunks(bound, tile, count, workers)
