"""Bounds and relaxations of a plain JAX function over batches of boxes."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.bounding.mccormick import batches, tiles
from gossip_jax.bounding.mccormick.engine import Engine
from gossip_jax.bounding.mccormick.implicit import ImplicitEngine
from gossip_jax.errors import OptionError
from gossip_jax.model.jax.tracing import Traced, trace
from gossip_jax.model.jax.trees import Tree
from gossip_jax.model.user_arrays import check_boxes, check_points, check_precision, flat_rows
from gossip_jax.operations.record import Array, Interval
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

    def __init__(self, traced: Traced, variables: Tree | int, params: Tree | None = None) -> None:
        self._variables = variables if isinstance(variables, Tree) else Tree.array((variables,))
        self._traced, self._n, self._params = traced, self._variables.size, params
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
        slopes = [self._variables.unflat(table) for table in results[4:]] or [None, None]
        return McCormick._make([*results[:4], *slopes])

    def lower_bound(self, lo: Any, hi: Any, p: Any = None) -> Array:
        """The better of the interval bound and a few linearisations of the convex relaxation."""
        return self._run(tiles.lower_bound, {"lo": lo, "hi": hi}, p)[0]

    def _kernel(self, rule: Callable[..., tuple[Array, ...]]) -> batches.Batched:
        gpu = devices.gpu_form()
        if gpu not in self._engines:
            given, equations = (
                (self._traced.tape, [self._traced.outputs], self._n, gpu),
                self._traced.equations,
            )
            self._engines[gpu] = Engine(*given) if equations is None else ImplicitEngine(*given, equations)
        if (rule, gpu) not in self._kernels:
            engine = self._engines[gpu]
            width, total = engine.footprint(subgradients=rule in (tiles.subgradients, tiles.lower_bound))
            total += 4 * engine.outputs * self._n * (rule is tiles.subgradients)
            tile = batches.tile_size(width, total, gpu)
            of_tile = functools.partial(tiles.enclosed, rule) if isinstance(engine, ImplicitEngine) else rule
            self._kernels[rule, gpu] = batches.Batched(
                functools.partial(of_tile, engine), tile, engine.work, gpu
            )
        return self._kernels[rule, gpu]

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

    def _run(self, rule: Callable[..., tuple[Array, ...]], given: dict[str, Any], p: Any) -> list[Array]:
        args = [*(self._variables.flat(name, array) for name, array in given.items()), self._parameters(p)]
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
        check_precision(args)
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


def _variables(n: Any) -> Tree:
    """An integer is the length of a vector, and an array or a float within a pytree is an example."""

    def shape(leaf: Any) -> tuple[int, ...]:
        if isinstance(leaf, int | np.integer) and not isinstance(leaf, bool) and leaf > 0:
            return (int(leaf),)
        if isinstance(leaf, np.ndarray | jax.Array | float) and (leaf is not n or np.ndim(leaf)):
            return np.shape(leaf)
        return (0,)

    leaves, structure = jax.tree.flatten(n)
    tree = Tree(structure, tuple(map(shape, leaves)))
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
    trees = [_variables(n), *([] if params is None else [Tree.like("params", params)])]

    def of_vectors(*vectors: Array) -> Any:
        return function(*(tree.unflat(vector) for tree, vector in zip(trees, vectors, strict=True)))

    example = None if params is None else np.zeros(trees[1].size)
    return Relaxation(trace(of_vectors, trees[0].size, example, ramps=True), *trees)
