"""How a batch of boxes is split into tiles and chunks, and compiled for a device."""

import functools
import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.bounding.mccormick import fusion
from gossip_jax.operations.record import Array
from gossip_jax.runtime.compilation import compile_with_hints
from gossip_jax.runtime.devices import cores, devices

CPU_TILES = (544, 288, 160, 96)  # not powers of two, whose rows would share cache sets
CPU_BLOCK = 640  # nodes times boxes in one instruction, whose results should stay in cache
CPU_BYTES = 24 * 2**20  # a larger tile's memory is mapped afresh for each call, which is slow
TILE_BYTES = 2**28  # all the memory of one tile, on any device
GPU_TILE = 2**16
CHUNK_BYTES = 2**22  # the arguments and results of one call on a CPU
CHUNK_WORK = 2**22  # the nodes of one call on a CPU: enough to hide its overhead, few enough to share out

_CPU_HINTS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",  # a tile is too small to share among threads
}


def tile_size(width: int, total: int, gpu: bool) -> int:
    """Boxes per tile, when each needs `total` numbers and an instruction has `width` nodes."""
    fitting = 2 ** int(math.log2(max(1, TILE_BYTES // (8 * total))))
    if gpu:
        return min(GPU_TILE, fitting)
    most = min(CPU_BLOCK // width, CPU_BYTES // (8 * total))
    return min(next((tile for tile in CPU_TILES if tile <= most), CPU_TILES[-1]), fitting)


def compile_for(device: Any, function: Callable[..., Any], *args: Any) -> Callable[..., Any]:
    """`function` compiled for arguments like these, with the options that suit the device."""
    lowered = jax.jit(function).lower(*args)
    return (
        compile_with_hints(lowered, _CPU_HINTS, fusion.OPTIONS)
        if device.platform == "cpu"
        else lowered.compile()
    )


class Batched:
    """Runs a function of one tile on any number of boxes. Arguments and results have the boxes first."""

    def __init__(self, function: Callable[..., tuple[Array, ...]], tile: int, work: int, gpu: bool) -> None:
        self._plain, self._fused = jax.jit(function), jax.jit(fusion.fusing(function))  # each traced once
        self._tile, self._work, self._gpu = tile, work, gpu
        self._compiled: dict[Any, Callable[..., Any]] = {}
        self._shapes: dict[int, Any] = {}
        self._lock = threading.Lock()

    def _form(self, device: Any) -> Any:
        """The function for `compile_for`. Inside a user's transformation only the plain form will do."""
        return self._fused if device.platform == "cpu" and not self._gpu else self._plain

    def _by_tiles(self, function: Callable[..., tuple[Array, ...]], *args: Array) -> tuple[Array, ...]:
        count = len(args[0])
        tiles = max(1, -(-count // self._tile))
        tile = max(1, count) if tiles == 1 else self._tile
        padded = [
            jnp.pad(a, [(0, tiles * tile - count), (0, 0)]).reshape(tiles, tile, a.shape[1]) for a in args
        ]
        results = jax.lax.map(lambda parts: function(*parts), padded)
        return tuple(r.reshape(tiles * tile, *r.shape[2:])[:count] for r in results)

    def on_device(self, *args: Array) -> tuple[Array, ...]:
        """For JAX arrays. Boxes that are spread over a mesh are bounded where they are."""
        if any(isinstance(a, jax.core.Tracer) for a in args):
            return self._by_tiles(self._plain, *args)
        where = max((a.sharding for a in args), key=lambda s: s.num_devices)
        device = next(iter(where.device_set))
        function: Callable[..., Any] = functools.partial(self._by_tiles, self._form(device))
        if isinstance(where, jax.NamedSharding):
            by_box = jax.P(*where.spec[:1])
            function = jax.shard_map(
                function, mesh=where.mesh, in_specs=by_box, out_specs=by_box, check_vma=False
            )
            args = jax.device_put(args, jax.NamedSharding(where.mesh, by_box))
        key = tuple((a.shape, a.sharding, a.committed) for a in args)
        return self._cached(key, device, function, *args)(*args)

    def from_host(self, count: int, fetch: Callable[[slice], Sequence[np.ndarray]]) -> tuple[np.ndarray, ...]:
        """For `count` boxes whose arguments `fetch` supplies a chunk at a time, on all devices or cores."""
        widths = [a.shape[1] for a in fetch(slice(0, 0))]
        places = devices()
        workers = max(len(places), cores() if places[0].platform == "cpu" else 1)
        share = max(1, -(-count // workers))
        tile = min(self._tile, max(256, 4 ** math.ceil(math.log(share, 4)))) if self._gpu else self._tile
        if tile not in self._shapes:
            with jax.enable_x64(True):
                example = (jax.ShapeDtypeStruct((tile, width), np.float64) for width in widths)
                self._shapes[tile] = self._form(places[0]).eval_shape(*example)
        shapes = self._shapes[tile]
        results = tuple(np.empty((count, *s.shape[1:])) for s in shapes)
        numbers = sum(widths) + sum(math.prod(s.shape[1:]) for s in shapes)
        fitting = min(CHUNK_BYTES // (8 * numbers), CHUNK_WORK // (1 + self._work))
        chunk = tile if self._gpu else tile * max(1, fitting // tile)
        even = -(-share // -(-share // chunk))  # as many chunks for each worker
        step = min(chunk, tile * -(-max(even, chunk // 8) // tile))
        local = threading.local()

        def bound(start: int) -> None:
            span = slice(start, min(start + step, count))
            if not hasattr(local, "tables"):
                local.tables = [aligned(chunk, width) for width in widths]
            for table, rows in zip(local.tables, fetch(span), strict=True):
                table[: len(rows)], table[len(rows) : len(rows) + tile] = rows, 0.0
            done = self._run_chunk(places[start // step % len(places)], local.tables, tile, span.stop - start)
            for result, part in zip(results, done, strict=True):
                result[span] = np.asarray(part)[: span.stop - start]

        if count <= step:
            bound(0)
            return results
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(bound, range(0, count, step)))
        return results

    def _run_chunk(self, device: Any, args: Sequence[np.ndarray], tile: int, count: int) -> tuple[Array, ...]:
        """Chunks have one shape, so one compilation serves every batch; only the filled tiles are run."""
        chunk, function = len(args[0]), self._form(device)

        def filled_tiles(tiles: Array, *args: Array) -> tuple[Array, ...]:
            def one(k: Array) -> tuple[Array, ...]:
                return function(*(jax.lax.dynamic_slice_in_dim(a, k * tile, tile) for a in args))

            def store(k: Array, results: tuple[Array, ...]) -> tuple[Array, ...]:
                pairs = zip(results, one(k), strict=True)
                return tuple(jax.lax.dynamic_update_slice_in_dim(r, new, k * tile, 0) for r, new in pairs)

            if chunk == tile:
                return function(*args)
            blank = tuple(jnp.zeros((chunk, *s.shape[1:])) for s in jax.eval_shape(one, tiles))
            return jax.lax.fori_loop(0, tiles, store, blank)

        given = np.int64(-(-count // tile)), *args
        with jax.enable_x64(True), jax.default_device(device):
            return self._cached((device, chunk), device, filled_tiles, *given)(*given)

    def _cached(self, key: Any, device: Any, function: Callable[..., Any], *args: Any) -> Callable[..., Any]:
        with self._lock:
            if key not in self._compiled:
                self._compiled[key] = compile_for(device, function, *args)
            return self._compiled[key]


def aligned(rows: int, columns: int) -> np.ndarray:
    """A table on a 64-byte boundary, which JAX reads in place."""
    memory = np.zeros(rows * columns + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][: rows * columns].reshape(rows, columns)
