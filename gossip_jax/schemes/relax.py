"""Bounds and relaxations of a plain JAX function over batches of boxes."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.bounding.arguments import as_numbers, check_boxes, check_points, flat_rows
from gossip_jax.bounding.mccormick import batches, tiles
from gossip_jax.bounding.mccormick.engine import Engine
from gossip_jax.bounding.operations.record import Array, Interval
from gossip_jax.errors import OptionError
from gossip_jax.model.jax.tracing import Traced, trace
from gossip_jax.runtime import devices


class McCormick(NamedTuple):
    """A function's range over each box, and its relaxations at the box's point."""

    lo: Array  # (..., outputs...)
    hi: Array
    cv: Array  # convex in the point, and nowhere above the function
    cc: Array  # concave, and nowhere below it
    cv_grad: Array  # (..., outputs..., n): a subgradient of cv, or None if not asked for
    cc_grad: Array


@jax.custom_jvp
def _constant(array: Array) -> Array:
    return array


@_constant.defjvp
def _refuse_derivative(primals: Any, tangents: Any) -> Any:
    raise OptionError(
        "bounds have derivatives in the point x only; wrap lo, hi and p in jax.lax.stop_gradient"
    )


class Relaxation:
    """A traced function, ready to be bounded; `gj.relax` makes one.

    `lo`, `hi` and `x` are (..., n) and `p` is (..., shape of params); their leading axes broadcast. NumPy
    arrays give NumPy arrays. JAX arrays give JAX arrays, under `jit` and `vmap` too.
    """

    def __init__(self, traced: Traced, n: int, params_shape: tuple[int, ...] | None) -> None:
        self._traced, self._n, self._params_shape = traced, n, params_shape
        self._engines: dict[bool, Engine] = {}
        self._kernels: dict[Any, batches.Batched] = {}

    def interval(self, lo: Any, hi: Any, p: Any = None) -> Interval:
        """The natural interval extension: empty, (+inf, -inf), where the function is shown undefined."""
        return Interval(*self._run(tiles.interval, {"lo": lo, "hi": hi}, p))

    def mccormick(self, lo: Any, hi: Any, x: Any, p: Any = None, *, subgradients: bool = True) -> McCormick:
        """McCormick's relaxations over each box, at its point `x`. Leaving out the subgradients is faster."""
        results = self._run(
            tiles.subgradients if subgradients else tiles.relaxations, {"lo": lo, "hi": hi, "x": x}, p
        )
        return McCormick(*results, *[None] * (len(McCormick._fields) - len(results)))

    def lower_bound(self, lo: Any, hi: Any, p: Any = None) -> Array:
        """The better of the interval bound and a few linearisations of the convex relaxation."""
        return self._run(tiles.lower_bound, {"lo": lo, "hi": hi}, p)[0]

    def _kernel(self, rule: Callable[..., tuple[Array, ...]]) -> batches.Batched:
        gpu = devices.gpu_form()
        if gpu not in self._engines:
            self._engines[gpu] = Engine(self._traced.tape, [self._traced.outputs], self._n, gpu)
        if (rule, gpu) not in self._kernels:
            engine = self._engines[gpu]
            width, total = engine.footprint(subgradients=rule in (tiles.subgradients, tiles.lower_bound))
            total += 4 * engine.outputs * self._n * (rule is tiles.subgradients)
            tile = batches.tile_size(width, total, gpu)
            self._kernels[rule, gpu] = batches.Batched(
                functools.partial(rule, engine), tile, engine.work, gpu
            )
        return self._kernels[rule, gpu]

    def _parameters(self, p: Any) -> Array:
        if self._params_shape is None:
            if p is not None:
                raise OptionError("p was given, but the function takes none: pass params= to gj.relax")
            return np.zeros(0)
        if p is None:
            raise OptionError(
                f"the function takes parameters: pass p, of shape {self._params_shape} or a batch"
            )
        p = as_numbers("p", p, self._params_shape)
        if isinstance(p, np.ndarray) and not np.isfinite(p).all():
            raise OptionError("p holds NaN or an infinite number")
        return p.reshape(*p.shape[: p.ndim - len(self._params_shape)], math.prod(self._params_shape))

    def _run(self, rule: Callable[..., tuple[Array, ...]], given: dict[str, Any], p: Any) -> list[Array]:
        args = [*(as_numbers(name, array, (self._n,)) for name, array in given.items()), self._parameters(p)]
        try:
            batch = np.broadcast_shapes(*(a.shape[:-1] for a in args))
        except ValueError:
            shapes = ", ".join(f"{name} {a.shape[:-1]}" for name, a in zip([*given, "p"], args, strict=True))
            raise OptionError(f"the leading axes do not broadcast: {shapes}") from None
        run = self._on_device if any(isinstance(a, jax.Array) for a in args) else self._from_host
        return [r.reshape((*batch, *self._traced.shape, *r.shape[2:])) for r in run(rule, args, batch)]

    def _from_host(self, rule: Any, args: Sequence[np.ndarray], batch: tuple[int, ...]) -> tuple[Array, ...]:
        def fetch(span: slice) -> list[np.ndarray]:
            rows = [flat_rows(a, batch, span) for a in args]
            check: Callable[..., None] = check_points if len(rows) == 4 else check_boxes
            check(*rows[:-1], span.start)
            return rows

        return self._kernel(rule).from_host(math.prod(batch), fetch)

    def _on_device(self, rule: Any, args: Sequence[Array], batch: tuple[int, ...]) -> tuple[Array, ...]:
        narrow = any(jnp.issubdtype(a.dtype, np.floating) and a.dtype != np.float64 for a in args)
        if narrow or jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
            raise OptionError(
                "bounds need 64-bit arithmetic: pass float64 JAX arrays under jax.enable_x64(True) or "
                "jax.config.update('jax_enable_x64', True), or pass NumPy arrays"
            )
        lo, hi, *x, p = (
            jnp.broadcast_to(jnp.asarray(a, np.float64), (*batch, a.shape[-1])).reshape(
                math.prod(batch), a.shape[-1]
            )
            for a in args
        )
        lo, hi, p = map(_constant, (lo, hi, p))
        if not x:
            return self._kernel(rule).on_device(lo, hi, p)

        @jax.custom_jvp
        def relaxations(*args: Array) -> tuple[Array, ...]:
            return self._kernel(rule).on_device(*args)

        @relaxations.defjvp
        def by_subgradients(primals: Any, tangents: Any) -> Any:
            results = self._kernel(tiles.subgradients).on_device(*map(jax.lax.stop_gradient, primals))
            rates = [jnp.zeros_like(r) for r in results]
            rates[2:4] = ((gradient * tangents[2][:, None]).sum(axis=2) for gradient in results[4:])
            count = len(results) if rule is tiles.subgradients else 4
            return results[:count], tuple(rates[:count])

        return relaxations(lo, hi, *x, p)


def relax(function: Callable[..., Any], n: int, params: Any = None) -> Relaxation:
    """Trace `function(x)`, written with `jax.numpy` for `x` of shape (n,), so that it can be bounded.

    With `params`, an example array, the function is called as `function(x, p)` and every bound takes a `p`.
    """
    if not callable(function):
        raise OptionError(f"relax needs a function, not {type(function).__name__}")
    if isinstance(n, bool) or not isinstance(n, int | np.integer) or n < 1:
        raise OptionError(f"n is {n!r}; it must be a positive integer, the number of variables")
    shape = None if params is None else as_numbers("params", params, ()).shape
    return Relaxation(trace(function, int(n), params, ramps=True), int(n), shape)
