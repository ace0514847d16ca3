"""What both methods maximise: the caller's function, checked and given one form."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from gossip_jax.errors import OptionError
from gossip_jax.runtime.devices import use_jax


def jit_unfused(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that differentiates the caller's; not for use inside another jit.

    The gradient of `jnp.max` finds the winner by equality. A fused kernel recomputes the candidates with
    other roundings, finds no winner and returns a wrong gradient.
    """
    return jax.jit(function, compiler_options={"xla_disable_hlo_passes": "fusion,priority-fusion"})


@dataclass(frozen=True, eq=False)
class Maximum:
    """The best point found."""

    point: np.ndarray
    value: float  # there; with an inexact oracle, its proven lower value
    converged: bool  # whether the method's own stopping test was met, rather than a limit
    history: np.ndarray  # the best value after each evaluation


class OracleAnswer(NamedTuple):
    """For each block, `lower <= f(x)` and `f(y) <= upper + slope . (y - x)`."""

    lower: Any  # (blocks,), in NumPy or JAX
    slope: Any  # (blocks, dimension)
    upper: Any  # (blocks,)


class Objective:
    """A weighted sum over blocks: one if all scenarios share the point, else one for each scenario.

    Build and call it with 64-bit JAX enabled.
    """

    def __init__(self, function: Callable[[Any], Any], start: ArrayLike, weights: ArrayLike | None) -> None:
        use_jax()
        if not callable(function):
            raise OptionError(f"function must be callable, not {function!r}")
        point = finite_array("start", start)
        if point.ndim not in (1, 2) or point.size == 0:
            raise OptionError(
                f"start must have shape (dimension,) or (scenarios, dimension), not {point.shape}"
            )
        self.shape = point.shape
        self.balanced = point.ndim == 2
        self._function = function
        self._given_weights = _checked_weights(weights, len(point) if self.balanced else None)
        self.weights = self._given_weights if self.balanced else np.ones(1)
        self.start = self.balance(np.atleast_2d(point))

        output = function(self.start.reshape(self.shape).copy())
        self.traceable = not isinstance(output, tuple)
        self._compiled = jit_unfused(self.differentiate)
        self.first = self._from_jax(output) if self.traceable else self._from_oracle(output)
        if not all(np.isfinite(part[self.weights > 0]).all() for part in self.first):
            raise OptionError("the function's value and slope must be finite at start")

    def __call__(self, x: Any) -> OracleAnswer:
        if self.traceable:
            return self._compiled(x)
        return self._from_oracle(self._function(np.array(x).reshape(self.shape)))

    def total(self, values: Any) -> Any:
        return _weighted_sum(values, self.weights)

    def balance(self, x: Any) -> Any:
        """Return the nearest point whose rows have a weighted sum of zero, if that is required."""
        return x - self.total(x) / self.weights.sum() if self.balanced else x

    def result(self, x: Any, history: list[float], converged: Any) -> Maximum:
        point = np.array(x).reshape(self.shape)
        return Maximum(point, float(history[-1]), bool(converged), np.array(history))

    def differentiate(self, x: jax.Array) -> OracleAnswer:
        def blocks(x: jax.Array) -> jax.Array:
            return self._by_block(jnp.asarray(self._function(x.reshape(self.shape))))

        # Each block's value depends on its own row alone, so one reverse pass gives every slope.
        values, pull_back = jax.vjp(blocks, x)
        return OracleAnswer(values, pull_back(jnp.ones_like(values))[0], values)

    def _from_jax(self, output: Any) -> OracleAnswer:
        self._check_shape("value", np.shape(output), self._given_weights.shape)
        try:
            return OracleAnswer(*map(np.asarray, self._compiled(self.start)))
        except jax.errors.JAXTypeError as error:
            raise OptionError(
                "JAX cannot differentiate the function: write it in jax.numpy, or return (value, slope)"
            ) from error

    def _from_oracle(self, output: tuple) -> OracleAnswer:
        if not isinstance(output, tuple) or len(output) not in (2, 3):
            raise OptionError("an oracle must return (value, slope) or (lower, slope, upper)")
        lower, slope, upper = (np.array(part, dtype=float) for part in (*output, output[0])[:3])
        self._check_shape("value", lower.shape, self._given_weights.shape)
        self._check_shape("upper value", upper.shape, self._given_weights.shape)
        self._check_shape("slope", slope.shape, self._given_weights.shape + self.shape[-1:])
        return OracleAnswer(self._by_block(lower), self._by_block(slope), self._by_block(upper))

    def _by_block(self, part: Any) -> Any:
        if self.balanced:
            return part
        return (_weighted_sum(part, self._given_weights) if self._given_weights.ndim else part)[None]

    def _check_shape(self, name: str, shape: tuple, expected: tuple) -> None:
        if shape != expected:
            raise OptionError(
                f"the function's {name} has shape {shape}; start and weights call for {expected}"
            )


def _weighted_sum(rows: Any, weights: np.ndarray) -> Any:
    counted = np.flatnonzero(weights)  # a row without weight may be infinite
    return rows[counted].T @ weights[counted]


def checked_deadline(max_iterations: int, tolerance: float, time_limit: float | None) -> float:
    """Check the limits, and return the reading of `time.perf_counter` at which to stop."""
    if not isinstance(max_iterations, Integral) or max_iterations < 1:
        raise OptionError(f"max_iterations must be an integer of at least 1, not {max_iterations!r}")
    for name, value in ("tolerance", tolerance), ("time_limit", time_limit):
        if value is not None and not (isinstance(value, Real) and 0 <= value <= math.inf):
            raise OptionError(f"{name} must be a number of at least 0, not {value!r}")
    return time.perf_counter() + (math.inf if time_limit is None else time_limit)


def finite_array(name: str, values: ArrayLike) -> np.ndarray:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise OptionError(f"{name} must be an array of numbers, not {values!r}") from None
    if not np.isfinite(array).all():
        raise OptionError(f"{name} must be finite")
    return array


def _checked_weights(weights: ArrayLike | None, scenarios: int | None) -> np.ndarray:
    if weights is None:
        return np.ones(()) if scenarios is None else np.full(scenarios, 1 / scenarios)
    array = finite_array("weights", weights)
    if array.ndim != 1 or scenarios not in (None, len(array)):
        raise OptionError(f"weights must have one entry for each scenario, not shape {array.shape}")
    if (array < 0).any() or not array.any():
        raise OptionError("weights must be at least 0, and not all 0")
    return array
