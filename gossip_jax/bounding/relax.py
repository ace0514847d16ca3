"""Bounds and relaxations of a plain JAX function over batches of boxes."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.bounding.mccormick import batches, tiles
from gossip_jax.bounding.mccormick.engine import Engine, both_sides
from gossip_jax.bounding.mccormick.implicit import ImplicitEngine
from gossip_jax.bounding.mccormick.native import Native
from gossip_jax.errors import OptionError
from gossip_jax.model.jax.tracing import TracedFunction, trace
from gossip_jax.model.jax.trees import Pytree
from gossip_jax.model.user_arrays import check_boxes, check_points, check_precision, flat_rows
from gossip_jax.operations.record import Array, Interval

Rule = Callable[..., tuple[Array, ...]]  # one of `tiles`
_NATIVE_RESULTS: dict[Rule, int] = {tiles.interval: 2, tiles.relaxations: 4, tiles.subgradients: 6}


class McCormick(NamedTuple):
    """A function's range over each box, and its relaxations at the box's point."""

    lo: Array  # (..., outputs...)
    hi: Array
    cv: Array  # convex in the point, and nowhere above the function
    cc: Array  # concave, and nowhere below it
    cv_grad: Array  # (..., outputs..., n): a subgradient of cv, or None if not asked for
    cc_grad: Array


@jax.custom_jvp
def _constant(array: jax.Array) -> jax.Array:
    return array


@_constant.defjvp
def _refuse_derivative(primals: Any, tangents: Any) -> Any:
    raise OptionError(
        "bounds have derivatives in the point x only; wrap lo, hi and p in jax.lax.stop_gradient"
    )


class _Method:
    """One rule for one function, on a CPU or a GPU. Its arguments are lo, hi, perhaps x, and p."""

    def __init__(self, traced: TracedFunction, n: int, rule: Rule, gpu: bool) -> None:
        given = traced.tape, [traced.outputs], n, gpu
        engine = ImplicitEngine(*given, traced.equations) if traced.equations else Engine(*given)
        self._native = None
        if rule in _NATIVE_RESULTS and not gpu and not traced.equations:
            self._native = Native(engine.tape, engine.outputs, n, _NATIVE_RESULTS[rule])
        self._tile = batches.tile_size(engine.footprint(True) + 4 * engine.outputs * n, gpu)
        of_tile = functools.partial(tiles.enclosed, rule) if traced.equations else rule
        on_tile = functools.partial(of_tile, engine)
        self._in_jax = jax.jit(functools.partial(batches.by_tiles, on_tile, self._tile))
        self.on_device = functools.partial(batches.where_they_lie, jax.jit(self._anywhere))

    def _anywhere(self, *args: Array) -> Sequence[Array]:
        if (native := self._native) is None:
            return self._in_jax(*args)

        def on_cpu(*args: jax.Array) -> Sequence[Array]:
            lo, negated_hi = both_sides(*args[:2])
            return native.called_back(lo, -negated_hi, *args[-2:])

        return jax.lax.platform_dependent(*args, cpu=on_cpu, default=self._in_jax)

    def from_host(self, count: int, fetch: Callable[[slice], list[np.ndarray]]) -> list[np.ndarray]:
        with_point = len(fetch(slice(0, 0))) == 4

        def check(lo: np.ndarray, hi: np.ndarray, x: np.ndarray, first: int) -> None:
            check_points(lo, hi, x, first) if with_point else check_boxes(lo, hi, first)

        def boxes(span: slice) -> list[np.ndarray]:
            rows = fetch(span)
            return [*rows[:2], *rows[-2:]]

        def checked(span: slice) -> list[np.ndarray]:
            rows = fetch(span)
            check(rows[0], rows[1], rows[-2], span.start)
            return rows

        if self._native:
            return self._native(count, boxes, check)
        return batches.from_host(self._in_jax, self._tile, count, checked)


class Relaxation:
    """A traced function, ready to be bounded; `gj.relax` makes one.

    `lo`, `hi` and `x` are (..., n) and `p` is (..., shape of params); their leading axes broadcast. NumPy
    arrays give NumPy arrays. JAX arrays give JAX arrays, under `jit` and `vmap` too.
    """

    def __init__(self, traced: TracedFunction, variables: Pytree, params: Pytree | None = None) -> None:
        self._traced = traced
        self._variables = variables
        self._params = params
        self._method = functools.cache(functools.partial(_Method, traced, variables.size))

    def interval(self, lo: Any, hi: Any, p: Any = None) -> Interval:
        """Return the natural interval extension. It is (+inf, -inf) where the function is shown undefined."""
        return Interval(*self._run(tiles.interval, {"lo": lo, "hi": hi}, p))

    def mccormick(self, lo: Any, hi: Any, x: Any, p: Any = None, *, subgradients: bool = True) -> McCormick:
        """Evaluate McCormick's relaxations of each box at its point `x`; faster without subgradients."""
        results = self._run(
            tiles.subgradients if subgradients else tiles.relaxations, {"lo": lo, "hi": hi, "x": x}, p
        )
        slopes = [self._variables.unflat(table) for table in results[4:]] or [None, None]
        return McCormick._make([*results[:4], *slopes])

    def lower_bound(self, lo: Any, hi: Any, p: Any = None) -> Array:
        """Return the best of the interval bound and a few linearisations of the convex relaxation."""
        (bound,) = self._run(tiles.lower_bound, {"lo": lo, "hi": hi}, p)
        xp = jnp if isinstance(bound, jax.Array) else np
        return xp.maximum(bound, self.interval(lo, hi, p).lo)  # whose last digits are not XLA's

    def _parameters(self, p: Any) -> Array:
        if self._params is None:
            if p is not None:
                raise OptionError("p was given, but the function takes none: pass params= to gj.relax")
            return np.zeros(0)
        if p is None:
            shapes = " and ".join(map(str, self._params.shapes))
            raise OptionError(f"the function takes parameters: pass p, of shape {shapes} or a batch")
        p = self._params.flat("p", p)
        if isinstance(p, np.ndarray) and not np.isfinite(p).all():
            raise OptionError("p holds NaN or an infinite number")
        return p

    def _run(self, rule: Rule, given: dict[str, Any], p: Any) -> list[Array]:
        args = [*(self._variables.flat(name, array) for name, array in given.items()), self._parameters(p)]
        try:
            batch = np.broadcast_shapes(*(a.shape[:-1] for a in args))
        except ValueError:
            shapes = ", ".join(f"{name} {a.shape[:-1]}" for name, a in zip([*given, "p"], args, strict=True))
            raise OptionError(f"the leading axes do not broadcast: {shapes}") from None
        run = self._on_device if any(isinstance(a, jax.Array) for a in args) else self._from_host
        return [r.reshape((*batch, *self._traced.shape, *r.shape[2:])) for r in run(rule, args, batch)]

    def _from_host(self, rule: Rule, args: Sequence[np.ndarray], batch: tuple[int, ...]) -> Sequence[Array]:
        method = self._method(rule, batches.gpu_form())
        return method.from_host(math.prod(batch), lambda span: [flat_rows(a, batch, span) for a in args])

    def _on_device(self, rule: Rule, args: Sequence[Array], batch: tuple[int, ...]) -> Sequence[Array]:
        check_precision(args)
        gpu = batches.gpu_form()
        lo, hi, *x, p = (
            jnp.broadcast_to(jnp.asarray(a, np.float64), (*batch, a.shape[-1])).reshape(
                math.prod(batch), a.shape[-1]
            )
            for a in args
        )
        lo, hi, p = map(_constant, (lo, hi, p))
        if not x:
            return self._method(rule, gpu).on_device(lo, hi, p)

        @jax.custom_jvp
        def relaxations(*args: Array) -> Sequence[Array]:
            return self._method(rule, gpu).on_device(*args)

        @relaxations.defjvp
        def by_subgradients(primals: Any, tangents: Any) -> Any:
            results = self._method(tiles.subgradients, gpu).on_device(*map(jax.lax.stop_gradient, primals))
            rates = [jnp.zeros_like(r) for r in results]
            rates[2:4] = ((gradient * tangents[2][:, None]).sum(axis=2) for gradient in results[4:])
            count = len(results) if rule is tiles.subgradients else 4
            return results[:count], tuple(rates[:count])

        return relaxations(lo, hi, *x, p)


def _variables(n: Any) -> Pytree:
    """An integer is the length of a vector, and an array or a float within a pytree is an example."""

    def shape(leaf: Any) -> tuple[int, ...]:
        if isinstance(leaf, int | np.integer) and not isinstance(leaf, bool) and leaf > 0:
            return (int(leaf),)
        if isinstance(leaf, np.ndarray | jax.Array | float) and (leaf is not n or np.ndim(leaf)):
            return np.shape(leaf)
        return (0,)

    leaves, structure = jax.tree.flatten(n)
    tree = Pytree(structure, tuple(map(shape, leaves)))
    if not leaves or not all(map(math.prod, tree.shapes)):
        raise OptionError(
            f"n is {n!r:.80}; it must be a positive integer, the number of variables, or a pytree of such "
            "integers or of example arrays"
        )
    return tree


def relax(function: Callable[..., Any], n: Any, params: Any = None) -> Relaxation:
    """Trace `function(x)`, written with `jax.numpy` for `x` of shape (n,), so that it can be bounded.

    With `params`, an example array, the function is called as `function(x, p)` and every bound takes a `p`.
    `n` and `params` may be pytrees; `x`, the boxes, the subgradients and `p` then are too.
    """
    if not callable(function):
        raise OptionError(f"relax needs a function, not {type(function).__name__}")
    trees = [_variables(n), *([] if params is None else [Pytree.like("params", params)])]

    def of_vectors(*vectors: Array) -> Any:
        return function(*(tree.unflat(vector) for tree, vector in zip(trees, vectors, strict=True)))

    example = None if params is None else np.zeros(trees[1].size)
    return Relaxation(trace(of_vectors, trees[0].size, example, ramps=True), *trees)
