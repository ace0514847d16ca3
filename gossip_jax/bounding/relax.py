"""Bounds and relaxations of a plain JAX function over batches of boxes."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.bounding.function_bounds import BOUND, RANGES, RELAXATIONS, SUBGRADIENTS, Bounds, no_weaker
from gossip_jax.engine.tapes import with_outputs
from gossip_jax.errors import OptionError
from gossip_jax.model.jax.tracing import TracedFunction, trace
from gossip_jax.model.jax.trees import Pytree
from gossip_jax.model.user_arrays import check_precision, flat_rows
from gossip_jax.operations.record import Array, Interval


class McCormick(NamedTuple):
    """A function's range over each box, and its relaxations at the box's point."""

    lo: Array  # (..., outputs...)
    hi: Array
    cv: Array  # convex in the point, and nowhere above the function
    cc: Array  # concave, and nowhere below it
    cv_grad: Array  # (..., outputs..., n): a subgradient of cv, or None if not asked for
    cc_grad: Array


class Relaxation:
    """A traced function, ready to be bounded; `gj.relax` makes one.

    `lo`, `hi` and `x` are (..., n) and `p` is (..., shape of params); their leading axes broadcast. NumPy
    arrays give NumPy arrays. JAX arrays give JAX arrays, under `jit`, `vmap` and `grad` too.
    """

    def __init__(self, traced: TracedFunction, variables: Pytree, params: Pytree | None = None) -> None:
        self._shape = traced.shape
        self._is_implicit = bool(traced.equations)
        self._variables = variables
        self._params = params
        tape = with_outputs(traced.tape, [traced.outputs])
        given = tape, math.prod(traced.shape), variables.size, traced.equations
        self._bounds = functools.cache(functools.partial(Bounds, *given))

    def interval(self, lo: Any, hi: Any, p: Any = None) -> Interval:
        """Return the natural interval extension. It is (+inf, -inf) where the function is shown undefined."""
        return Interval(*self._run(RANGES, {"lo": lo, "hi": hi}, p))

    def mccormick(self, lo: Any, hi: Any, x: Any, p: Any = None, *, subgradients: bool = True) -> McCormick:
        """Evaluate McCormick's relaxations of each box at its point `x`; faster without subgradients."""
        results = self._run(SUBGRADIENTS if subgradients else RELAXATIONS, {"lo": lo, "hi": hi, "x": x}, p)
        slopes = [self._variables.unflat(table) for table in results[RELAXATIONS:]] or [None, None]
        return McCormick._make([*results[:RELAXATIONS], *slopes])

    def lower_bound(self, lo: Any, hi: Any, p: Any = None) -> Array:
        """Return the best bound from intervals, affine forms and backward linear bounds together."""
        return self._bound(lo, hi, p, side=0)

    def upper_bound(self, lo: Any, hi: Any, p: Any = None) -> Array:
        """Return the best bound from above, as `lower_bound` does from below."""
        return -self._bound(lo, hi, p, side=1)

    def _bound(self, lo: Any, hi: Any, p: Any, side: int) -> Array:
        (bound,) = self._run(BOUND, {"lo": lo, "hi": hi}, p, side)
        if self._is_implicit:  # its intervals come from the same sweeps
            return bound
        least, most = self._run(RANGES, {"lo": lo, "hi": hi}, p, constant=True)
        return no_weaker(bound, -most if side else least)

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

    def _run(
        self, count: int, given: dict[str, Any], p: Any, side: int = 0, constant: bool = False
    ) -> list[Array]:
        args = [*(self._variables.flat(name, array) for name, array in given.items()), self._parameters(p)]
        try:
            batch = np.broadcast_shapes(*(a.shape[:-1] for a in args))
        except ValueError:
            shapes = ", ".join(f"{name} {a.shape[:-1]}" for name, a in zip([*given, "p"], args, strict=True))
            raise OptionError(f"the leading axes do not broadcast: {shapes}") from None
        if "x" not in given:
            args.insert(2, np.full(1, float(side)) if count == BOUND else args[0])
        boxes = math.prod(batch)
        bounds = self._bounds(
            math.prod(args[-1].shape[:-1]) == 1
        )  # one p for all makes plain matrix products
        if any(isinstance(a, jax.Array) for a in args):
            check_precision(args)
            args = [jnp.broadcast_to(jnp.asarray(a, np.float64), (*batch, a.shape[-1])) for a in args]
            args = [a.reshape(boxes, a.shape[-1]) for a in args]
            found = bounds.unchecked(count, *(jax.lax.stop_gradient(args) if constant else args))
        else:
            found = bounds.from_host(count, boxes, lambda span: [flat_rows(a, batch, span) for a in args])
        return [r.reshape((*batch, *self._shape, *r.shape[2:])) for r in found]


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
    return Relaxation(trace(of_vectors, trees[0].size, example, ramps=True, loops=True), *trees)
