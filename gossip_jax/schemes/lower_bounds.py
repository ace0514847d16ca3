"""Lower bounds on every scenario of a problem, over batches of first-stage boxes."""

import functools
import weakref
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gossip_jax.bounding.arguments import host_boxes
from gossip_jax.bounding.mccormick import batches, descent
from gossip_jax.bounding.mccormick.engine import SIDES, Engine, both_sides
from gossip_jax.bounding.operations.record import Array, Interval
from gossip_jax.errors import OptionError
from gossip_jax.model import Model, Problem, as_problem
from gossip_jax.model.problem import Group
from gossip_jax.runtime import devices
from gossip_jax.tolerances import INTEGRALITY

# (engine, box (2, inputs, lanes), limits (2, rows, lanes)) -> bounds (lanes,). The engine's outputs are the
# objective and then the rows; the limits are (upper, -lower).
TileRule = Callable[[Engine, Array, Array], Array]
# (problem, lo, hi) -> (boxes, scenarios), for checked float64 boxes (boxes, first-stage scalars)
Scheme = Callable[[Problem, np.ndarray, np.ndarray], np.ndarray]

_KERNELS: weakref.WeakKeyDictionary[Group, dict[Any, Any]] = weakref.WeakKeyDictionary()


def _interval_rule(engine: Engine, box: Array, limits: Array) -> Array:
    ranges = engine.ranges(box)
    return jnp.where((ranges[:, 1:] > limits).any(axis=(0, 1)), np.inf, ranges[0, 0])


def _mccormick_rule(engine: Engine, box: Array, limits: Array) -> Array:
    return descent.lower_bound(engine, box, limits=limits if limits.shape[1] else None)


def _kernel(group: Group, rule: TileRule) -> tuple[Engine, batches.Batched]:
    gpu, known = devices.gpu_form(), _KERNELS.setdefault(group, {})
    if (rule, gpu) not in known:
        engine = Engine(group.tape, [group.objective, group.rows], group.tape.inputs, gpu)

        def of_tile(lo: Array, hi: Array, row_lo: Array, row_hi: Array) -> tuple[Array]:
            limits = jnp.minimum(jnp.where(SIDES > 0, row_hi.T, -row_lo.T), np.finfo(float).max)
            return (jnp.where((lo > hi).any(axis=1), np.inf, rule(engine, both_sides(lo.T, hi.T), limits)),)

        tile = batches.tile_size(*engine.footprint(subgradients=rule is not _interval_rule), gpu)
        known[rule, gpu] = engine, batches.Batched(of_tile, tile, engine.work, gpu)
    return known[rule, gpu]


def _lanes(
    group: Group, lo: np.ndarray, hi: np.ndarray, span: slice
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each pair of a box and a member is one lane. Returns some lanes' members and boxes (lanes, inputs)."""
    boxes, members = np.divmod(np.arange(span.start, span.stop), len(group.scenarios))
    first, whole = lo.shape[1], np.flatnonzero(group.integer)
    least, most = (table[members % len(table)] for table in (group.lo, group.hi))
    least[:, :first] = np.maximum(least[:, :first], lo[boxes])
    most[:, :first] = np.minimum(most[:, :first], hi[boxes])
    least[:, whole] = np.ceil(least[:, whole] - INTEGRALITY)
    most[:, whole] = np.floor(most[:, whole] + INTEGRALITY)
    return members, least, most


def _by_tiles(rule: TileRule, group: Group, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    engine, kernel = _kernel(group, rule)

    def fetch(span: slice) -> list[np.ndarray]:
        members, least, most = _lanes(group, lo, hi, span)
        data, *sides = (table[members % len(table)] for table in (engine.data, group.row_lo, group.row_hi))
        return [np.hstack([least, data]), np.hstack([most, data]), *sides]

    return kernel.from_host(len(lo) * len(group.scenarios), fetch)[0]


def _by_derivatives(scheme: str, group: Group, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    from gossip_jax.analysis import forms

    count, tile = len(lo) * len(group.scenarios), forms.tile(scheme, group)
    bounds = np.full(count, np.inf)
    for start in range(0, count, tile):
        members, least, most = _lanes(group, lo, hi, slice(start, min(start + tile, count)))
        if len(filled := np.flatnonzero((least <= most).all(axis=1))):
            box = Interval(least[filled].T, most[filled].T)
            bounds[start + filled] = forms.lane_bounds(scheme, group, box, members[filled])
    return bounds


def _by_groups(lane_bounds: Callable[[Group, np.ndarray, np.ndarray], np.ndarray]) -> Scheme:
    def scheme(problem: Problem, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
        bounds = np.empty((len(lo), problem.scenarios))
        for group in problem.groups:
            bounds[:, group.scenarios] = lane_bounds(group, lo, hi).reshape(len(lo), -1)
        return bounds

    return scheme


def _lp(problem: Problem, lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
    from gossip_jax.spatial.box_bounds import lp_bounds

    return lp_bounds(problem, lo, hi)


_SCHEMES: dict[str, Scheme] = {
    "interval": _by_groups(functools.partial(_by_tiles, _interval_rule)),
    "centered": _by_groups(functools.partial(_by_derivatives, "centered")),
    "mccormick": _by_groups(functools.partial(_by_tiles, _mccormick_rule)),
    "lp": _lp,
    "alphabb": _by_groups(functools.partial(_by_derivatives, "alphabb")),
}


def lower_bounds(problem: Model | Problem, lo: Any, hi: Any, scheme: str = "lp") -> np.ndarray:
    """Bound each scenario's unweighted objective from below over boxes of the first stage.

    `lo` and `hi` are (boxes, first-stage scalars in declaration order). The result is (boxes, scenarios),
    with +inf where a scenario is proven infeasible in a box. For a maximising model it bounds the negated
    objective. `scheme` is "interval", "centered", "mccormick", "lp" or "alphabb".
    """
    if not isinstance(scheme, str) or scheme not in _SCHEMES:
        raise OptionError(f"scheme is {scheme!r}; it must be one of {', '.join(map(repr, _SCHEMES))}")
    problem = as_problem(problem)
    if isinstance(lo, jax.core.Tracer) or isinstance(hi, jax.core.Tracer):
        raise OptionError("lower_bounds cannot run inside a JAX transformation; gj.relax can")
    lo, hi, batch = host_boxes(lo, hi, len(problem.first_stage_integer))
    bounds = _SCHEMES[scheme](problem, lo, hi) if len(lo) else np.empty(0)
    return bounds.reshape(*batch, problem.scenarios)
