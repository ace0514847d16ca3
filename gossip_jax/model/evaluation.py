"""The values of a user's expressions at the point of a result."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from gossip_jax.errors import ModelError, OptionError
from gossip_jax.model import conditionals, graph
from gossip_jax.model.across import MEASURES
from gossip_jax.model.graph import Node, Number
from gossip_jax.model.operands import Condition, as_nodes
from gossip_jax.model.parameters import Parameter, resolved
from gossip_jax.model.unknowns import Unknown
from gossip_jax.runtime import Findings
from gossip_jax.tolerances import FEASIBILITY


def value_at(result: Findings, expression: Any) -> np.ndarray:
    """Return an array (scenarios, *shape): of numbers, or of booleans for a comparison."""
    if result.scenario_objectives is None:
        raise OptionError(f"the result has no point to evaluate at: its status is {result.status}")
    is_test = isinstance(expression, Condition)
    nodes = expression.tests if is_test else as_nodes(expression)
    new = resolved(list(nodes.flat), partial(_parameter, result))
    roots = [new[node] for node in nodes.flat]
    under = graph.nodes_under(roots)
    values: dict[Node, Number] = {}
    with np.errstate(all="ignore"):
        for node in under:
            values[node] = _value(result, node, values)
        found = [_holds(root, values) if is_test else values[root] for root in roots]
    if any(node.kind in MEASURES for node in under) and not any(map(np.ndim, found)):
        return np.reshape(found, nodes.shape)[()]
    columns = [np.broadcast_to(column, result.probabilities.shape) for column in found]
    return np.transpose(columns).reshape(len(result.probabilities), *nodes.shape)


def _value(result: Findings, node: Node, values: Mapping[Node, Number]) -> Number:
    operands = [values[arg] for arg in node.args]
    match node.kind:
        case "variable":
            return _variable(result, node)
        case "constant":
            return node.data
        case "sum":
            return sum(weight * operand for weight, operand in zip(node.data, operands, strict=True))
        case "expectation":
            return np.sum(result.probabilities * operands[0])
        case "probability":
            return np.sum(result.probabilities * _holds(node.args[0], values))
    return graph.FUNCTIONS[node.kind](*operands)


def _holds(test: Node, values: Mapping[Node, Number]) -> Any:
    """Judge a test as a constraint is judged, so that it holds at a point that just meets it."""
    verdict = np.True_
    for part in conditionals.conjuncts(test):
        if part.kind in ("at_least", "equal"):
            a, b = (values[arg] for arg in part.args)
            miss = abs(b - a) if part.kind == "equal" else b - a
            verdict = verdict & (miss <= FEASIBILITY * np.maximum(np.minimum(abs(a), abs(b)), 1.0))
        else:
            verdict = verdict & (values[part] == 1)
    return verdict


def _parameter(result: Findings, parameter: Parameter) -> np.ndarray:
    """Return the values that the solve had. A result of an older release does not hold them."""
    values = result.parameters.get(parameter.name, parameter.declared)
    if values.shape[1:] != parameter.shape or values.shape[:1] not in ((), result.probabilities.shape):
        raise ModelError(f"the expression uses {parameter.name}, a parameter of another model")
    return values


def _variable(result: Findings, node: Node) -> np.ndarray:
    if isinstance(node, Unknown):
        raise ModelError(
            "a result does not hold the values of implicit functions: set a variable equal to it"
        )
    for stage, axes in (result.first_stage, 0), (result.recourse, 1):
        values = _element(stage, node.data)
        if values is not None and values.ndim == axes:
            return values
    raise ModelError(f"the expression uses {node.data}, which is no variable of the result")


def _element(variables: Mapping[str, Any], name: str) -> np.ndarray | None:
    """Look a scalar up by its name, such as "flow[0,1]"."""
    if name in variables:
        return variables[name]
    array, _, index = name.rpartition("[")
    try:
        return variables[array][..., *map(int, index[:-1].split(","))]
    except (IndexError, KeyError, ValueError):
        return None
