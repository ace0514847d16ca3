"""Functions of JAX's library that are taken whole, since their insides test or index by a variable."""

from functools import cache
from itertools import product
from typing import Any, cast

import jax
import numpy as np
from jax.extend.core import JaxprEqn

from gossip_jax.model import graph
from gossip_jax.model.conditionals import truth
from gossip_jax.model.expression import Expression, elementwise
from gossip_jax.model.functions import maximum, minimum
from gossip_jax.model.graph import Node
from gossip_jax.model.guards import guard
from gossip_jax.model.jax import logic, primitives
from gossip_jax.model.operands import as_nodes
from gossip_jax.model.undefined import LOGARITHM

_SAME_VALUE = 1e-6  # on values up to 100: above rounding, and far below what another polyline would give


def inner_jaxpr(equation: JaxprEqn) -> Any:
    return equation.params.get("jaxpr") or equation.params.get("call_jaxpr")


def _debug_info(equation: JaxprEqn) -> Any:
    inner = inner_jaxpr(equation)
    return getattr(inner, "jaxpr", inner).debug_info


def calls(equation: JaxprEqn, name: str, home: str = jax.__path__[0]) -> bool:
    """Tell whether the equation calls the function of this name, from a file under `home`."""
    if inner_jaxpr(equation) is None:
        return False
    info = _debug_info(equation)
    return info.func_name == name and (info.func_filename or "").startswith(home)


def _polyline(x: Any, xp: np.ndarray, fp: Any, extended: tuple[bool, ...], ends: dict[str, Any]) -> Any:
    """Sum one ramp for each bend. `extended` says whether the first and the last piece go on for ever."""
    slopes = (fp[1:] - fp[:-1]) / np.diff(xp)
    inside = x if extended[1] else minimum(x, xp[-1])
    total = fp[0] + slopes[0] * (inside - xp[0] if extended[0] else maximum(inside - xp[0], 0.0))
    for k in range(1, len(xp) - 1):
        total = total + (slopes[k] - slopes[k - 1]) * maximum(inside - xp[k], 0.0)
    for side, relation, edge in ("left", "lt", xp[0]), ("right", "gt", xp[-1]):
        if side in ends:
            total = logic.select(logic.COMPARISONS[relation](x, edge), total, ends[side])
    return total


@cache
def _name_of_interp() -> str:
    """Find the name under which the public `jnp.interp` appears in a jaxpr."""
    traced = jax.make_jaxpr(jax.numpy.interp)(0.0, np.zeros(2), np.zeros(2))
    return _debug_info(traced.eqns[-1]).func_name


def _interp(equation: JaxprEqn, operands: list[Any]) -> Expression | None:
    """Find the polyline that gives the values of a call of `jnp.interp`, if there is one.

    The call is run on numbers, since it does not say how its ends go on, or whether it was transformed.
    """
    names = tuple(_debug_info(equation).arg_names or ())
    if len(names) != len(operands) or names[:3] != ("x", "xp", "fp") or set(names[3:]) - {"left", "right"}:
        return None
    x, xp, fp, *limits = operands
    if isinstance(xp, Expression) or xp.ndim != 1 or len(xp) < 2 or fp.shape != xp.shape:
        return None
    if (np.diff(xp) <= 0).any() or [cast(Any, var.aval).shape for var in equation.outvars] != [x.shape]:
        return None
    rng = np.random.default_rng(0)
    span = float(xp[-1]) - float(xp[0])
    points = [rng.uniform(xp[0] + k * span, xp[-1] + k * span, x.shape) for k in (-1, 0, 1)]
    types = [cast(Any, var.aval) for var in equation.invars[2:]]
    values, *ends = (rng.uniform(0, 100, each.shape).astype(each.dtype) for each in types)
    wanted = np.ravel([primitives.evaluate(equation, [point, xp, values, *ends])[0] for point in points])

    def polyline(x: Any, fp: Any, limits: list[Any], extended: tuple[bool, ...]) -> Any:
        return _polyline(x, xp.astype(float), fp, extended, dict(zip(names[3:], limits, strict=True)))

    for extended in product((False, True), repeat=2):
        found = as_nodes([polyline(point, values.astype(float), ends, extended) for point in points])
        if np.allclose([node.data for node in found.flat], wanted, atol=_SAME_VALUE):
            return polyline(x, fp * 1.0, limits, extended)
    return None


def _xlogy(x: Node, y: Node) -> Node:
    """Return x log(y), which is 0 for any y where x is 0."""
    if x is y:
        return graph.call("xlogx", x)
    if graph.is_float(x) and x.data == 0:
        return x
    return graph.multiply(x, graph.call("log", y if graph.is_float(x) else guard(truth(x), y, LOGARITHM)))


def _is_real(equation: JaxprEqn) -> bool:
    """Tell whether a call maps two arrays of floats to one of their shape, unlike a transformed one."""
    given, results = ([cast(Any, var.aval) for var in side] for side in (equation.invars, equation.outvars))
    shapes = {aval.shape for aval in (*given, *results)} - {()}
    names = tuple(_debug_info(equation).arg_names or ())
    return names == ("x1", "x2") and len(results) == 1 and results[0].dtype.kind == "f" and len(shapes) <= 1


def whole(equation: JaxprEqn, operands: list[Any]) -> Expression | None:
    """Return the result of a call that has a rule of its own, or else None."""
    if not primitives.any_symbolic(operands):
        return None
    if equation.primitive.name == "custom_jvp_call" and calls(equation, "xlogy"):
        return elementwise(_xlogy, *operands)
    if equation.primitive.name == "custom_jvp_call" and calls(equation, "xlog1py"):
        return elementwise(_xlogy, operands[0], 1 + operands[1])
    if calls(equation, "remainder") and _is_real(equation):
        return primitives.modulo(*operands)
    if "xp" in (_debug_info(equation).arg_names or ()) and calls(equation, _name_of_interp()):
        return _interp(equation, operands)
    return None
