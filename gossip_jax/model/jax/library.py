"""Functions of JAX's library that are taken whole, since their insides test or index by a variable."""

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
from gossip_jax.model.uses import LOGARITHM


def inner_jaxpr(equation: JaxprEqn) -> Any:
    return equation.params.get("jaxpr") or equation.params.get("call_jaxpr")


def _debug_info(equation: JaxprEqn) -> Any:
    inner = inner_jaxpr(equation)
    return getattr(inner, "jaxpr", inner).debug_info


def calls(equation: JaxprEqn, name: str, home: str = jax.__path__[0]) -> bool:
    """Whether the equation calls the function of this name, from a file under `home`."""
    if inner_jaxpr(equation) is None:
        return False
    info = _debug_info(equation)
    return info.func_name == name and (info.func_filename or "").startswith(home)


def _polyline(x: Any, xp: np.ndarray, fp: Any, extended: tuple[bool, bool], ends: dict[str, Any]) -> Any:
    """A sum of ramps, one for each bend."""
    slopes = (fp[1:] - fp[:-1]) / np.diff(xp)
    inside = x if extended[1] else minimum(x, xp[-1])
    total = fp[0] + slopes[0] * (inside - xp[0] if extended[0] else maximum(inside - xp[0], 0.0))
    for k in range(1, len(xp) - 1):
        total = total + (slopes[k] - slopes[k - 1]) * maximum(inside - xp[k], 0.0)
    for side, relation, edge in ("left", "lt", xp[0]), ("right", "gt", xp[-1]):
        if side in ends:
            total = logic.select(logic.COMPARISONS[relation](x, edge), total, ends[side])
    return total


def _interp(equation: JaxprEqn, operands: list[Any]) -> Expression | None:
    """How the ends go on is compiled into the call, and a transformed call keeps its name.

    So the call is run on numbers, and is taken for the polyline that gives the same values, if any does.
    """
    names = tuple(_debug_info(equation).arg_names or ())
    if (
        len(names) != len(operands)
        or names[:3] != ("x", "xp", "fp")
        or not set(names[3:]) <= {"left", "right"}
    ):
        return None
    x, xp, fp, *limits = operands
    if isinstance(xp, Expression) or xp.ndim != 1 or len(xp) < 2 or fp.shape != xp.shape:
        return None
    given, results = ([cast(Any, var.aval) for var in side] for side in (equation.invars, equation.outvars))
    if (np.diff(xp) <= 0).any() or [result.shape for result in results] != [x.shape]:
        return None
    rng, span = np.random.default_rng(0), float(xp[-1]) - float(xp[0])
    probes = [rng.uniform(xp[0] + k * span, xp[-1] + k * span, x.shape) for k in (-1, 0, 1)]
    data = [rng.uniform(0, 100, kind.shape).astype(kind.dtype) for kind in given[2:]]
    wanted = [primitives.evaluate(equation, [probe, xp, *data])[0] for probe in probes]
    xp = xp.astype(float)
    for extended in (False, False), (True, False), (False, True), (True, True):
        ends = dict(zip(names[3:], data[1:], strict=True))
        found = [as_nodes(_polyline(probe, xp, data[0].astype(float), extended, ends)) for probe in probes]
        if np.allclose(
            [[node.data for node in f.flat] for f in found], np.reshape(wanted, (3, -1)), atol=1e-6
        ):
            return _polyline(x, xp, fp * 1.0, extended, dict(zip(names[3:], limits, strict=True)))
    return None


def _xlogy(x: Node, y: Node) -> Node:
    """x log(y), which is 0 for any y where x is 0."""
    if x is y:
        return graph.call("xlogx", x)
    if graph.is_float(x) and x.data == 0:
        return x
    return graph.multiply(x, graph.call("log", y if graph.is_float(x) else guard(truth(x), y, LOGARITHM)))


def whole(equation: JaxprEqn, operands: list[Any]) -> Expression | None:
    """The result of a call that needs a rule of its own."""
    if not any(isinstance(operand, Expression) for operand in operands):
        return None
    if equation.primitive.name == "custom_jvp_call" and calls(equation, "xlogy"):
        return elementwise(_xlogy, *operands)
    if equation.primitive.name == "custom_jvp_call" and calls(equation, "xlog1py"):
        return elementwise(_xlogy, operands[0], 1 + operands[1])
    return _interp(equation, operands) if calls(equation, "_interp") else None
