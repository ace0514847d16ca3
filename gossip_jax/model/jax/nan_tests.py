"""JAX's tests for NaN and infinity, by which a function gives a value where its formula has none.

Such a test is constant if everything under it is defined. That depends on the variables' bounds, so each
operand in question becomes a "within" node: a test that always holds, or else the reformulation refuses it.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.extend.core import JaxprEqn

from gossip_jax.model import conditionals, graph
from gossip_jax.model.expression import elementwise
from gossip_jax.model.graph import Node
from gossip_jax.model.jax import library
from gossip_jax.model.jax.logic import RELATIONS
from gossip_jax.model.jax.primitives import Unsupported, any_symbolic
from gossip_jax.model.operands import as_nodes
from gossip_jax.model.undefined import Claim, critical_operand

# These test an operand only to pass its NaN on, and a point at which that happens is outside the model.
_PASS_NAN_ON = {"logaddexp", "logaddexp2", "logsumexp", "_logsumexp"}
_SKIP_NAN = ("fmax", "fmin")  # these count on a comparison with NaN being false
_ON_NUMBERS = {name: getattr(operator, name) for name in RELATIONS}
_ON_NUMBERS["is_finite"] = lambda a, _: np.isfinite(a)


def _passes_nan_on(path: Sequence[JaxprEqn]) -> bool:
    """Tell whether the test is in one of those functions. In a call, a traceback may be an earlier one."""
    for step in path:
        frames: Sequence[Any] = step.source_info.traceback.frames if step.source_info.traceback else ()
        callers = {frame.function_name for frame in frames if frame.file_name.startswith(jax.__path__[0])}
        if callers & _PASS_NAN_ON or any(library.calls(step, name) for name in _PASS_NAN_ON):
            return True
        if any(library.calls(step, name) for name in ("isfinite", "isnan")):
            break
    return False


def _is_defined(value: Node, where: str) -> Node:
    claims = []
    for node in graph.nodes_under([value]):
        if node.kind == "constant" and not np.isfinite(node.data).all():
            raise Unsupported("it tests for NaN or infinity where variables meet data that are not finite")
        place, use = critical_operand(node)
        if use and use.is_partial:
            claims.append(Node("within", (node.args[place],), Claim(use, graph.describe(node), where)))
    return conditionals.all_of(*claims)


def _of_defined(relation: str, place: Callable[[], str], a: Node, b: Node) -> Node:
    """Return the comparison, with the claim that its first operand has a value."""
    test = conditionals.compare(a, relation, b)
    return conditionals.where(_is_defined(a, place()), test, graph.constant(0.0))


def outcome(path: Sequence[JaxprEqn], operands: list[Any], place: Callable[[], str]) -> Any:
    """Return the result of the path's last equation if it tests an expression for NaN or infinity."""
    name = path[-1].primitive.name
    if name not in _ON_NUMBERS or not any_symbolic(operands):
        return None
    is_of_itself = operands[0] is operands[-1]
    if not is_of_itself and any(library.calls(step, f) for step in path for f in _SKIP_NAN):
        return elementwise(partial(_of_defined, RELATIONS[name], place), *operands)
    if not is_of_itself and not any(_is_infinite(node) for x in operands for node in as_nodes(x).flat):
        return None
    is_harmless = _passes_nan_on(path)

    def rule(a: Node, b: Node) -> Node:
        if a is not b and not (_is_infinite(a) or _is_infinite(b)):
            return conditionals.compare(a, RELATIONS[name], b)
        holds = _ON_NUMBERS[name](*(node.data if node.kind == "constant" else 0.0 for node in (a, b)))
        tested = b if a.kind == "constant" else a
        if tested.kind == "constant" or is_harmless:
            return graph.constant(holds * 1.0)
        is_defined = _is_defined(tested, place())
        return is_defined if holds else conditionals.negation(is_defined)

    result = elementwise(rule, operands[0], operands[-1])
    if is_of_itself and all(map(graph.is_float, result.nodes.flat)):
        return np.array([node.data for node in result.nodes.flat], bool).reshape(result.shape)
    return result


def _is_infinite(node: Node) -> bool:
    return graph.is_float(node) and bool(np.isinf(node.data))
