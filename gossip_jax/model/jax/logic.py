"""Comparisons of variables, and choices by them. A boolean is an expression worth 1 or 0."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from gossip_jax.model import conditionals, graph
from gossip_jax.model.expression import Expression, elementwise
from gossip_jax.model.graph import Node
from gossip_jax.model.operands import as_nodes

_SHORT = 200  # nodes: far more than an activation function has


def _compare(relation: str, a: Any, b: Any) -> Any:
    return elementwise(lambda a, b: conditionals.compare(a, relation, b), a, b)


def _is_short_function_of(branch: Node, old: Node) -> bool:
    """Tell whether the branch depends on variables only through `old`. A long recurrence is not followed."""
    found = [] if branch is old else [branch]
    seen = {branch, old}
    for node in found:
        if node.kind == "variable" or len(found) > _SHORT:
            return False
        found += [arg for arg in dict.fromkeys(node.args) if arg not in seen]
        seen.update(node.args)
    return True


def _with(branch: Node, old: Node, new: Node) -> Node:
    """Rebuild the branch with `new` for `old`."""
    made = {old: new}
    for node in graph.walk(branch, {old}):
        args = tuple(made[arg] for arg in node.args)
        is_data = args and all(arg.kind == "constant" for arg in args)
        if is_data and node.kind == "sum":
            made[node] = graph.weighted_sum(args, node.data)
        elif is_data:
            made[node] = graph.call(node.kind, *args)
        else:
            made[node] = Node(node.kind, args, node.data) if args else node
    return made[branch]


def _joined(test: Node, then: Node, otherwise: Node) -> Node | None:
    """Return u(max(t, c)) + v(min(t, c)) for u(t) above c and v(t) below, if both are 0 at c.

    Leaky ReLU and ELU are such. This form has no jump, so its relaxations are far tighter.
    """
    if test.kind == "not":
        test, then, otherwise = test.args[0], otherwise, then
    if test.kind != "at_least" or graph.is_float(test.args[0]) == graph.is_float(test.args[1]):
        return None
    t, c = test.args
    if graph.is_float(t):
        t, c = c, t
        then, otherwise = otherwise, then
    parts = []
    for branch, side in (then, "maximum"), (otherwise, "minimum"):
        if not _is_short_function_of(branch, t):
            return None
        at_joint = _with(branch, t, c)
        if not graph.is_float(at_joint) or at_joint.data != 0:
            return None
        parts.append(_with(branch, t, graph.call(side, t, c)))
    return graph.add(*parts)


def _where(test: Node, then: Node, otherwise: Node) -> Node:
    if then is otherwise:
        return then
    return _joined(test, then, otherwise) or conditionals.where(test, then, otherwise)


def select(which: Any, *cases: Any) -> Expression:
    """Return `cases[which]`, elementwise."""
    which, *cases = map(Expression, np.broadcast_arrays(*map(as_nodes, (which, *cases))))  # type: ignore[assignment]
    chosen = cases[0]
    for k, case in enumerate(cases[1:], 1):
        chosen = elementwise(_where, which if len(cases) == 2 else _compare(">=", which, k), case, chosen)
    return chosen


def _reduce(rule: Callable[..., Node], x: Expression, axes: tuple[int, ...], **_: Any) -> Expression:
    moved = np.moveaxis(x.nodes, axes, range(len(axes))).reshape(-1, *np.delete(x.shape, axes))
    return reduce(partial(elementwise, rule), map(Expression, moved))


RELATIONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
COMPARISONS: dict[str, Callable[..., Any]] = {
    **{name: partial(_compare, relation) for name, relation in RELATIONS.items()},
    "sign": lambda x: _compare(">", x, 0.0) - _compare("<", x, 0.0),
}
ON_BOOLEANS: dict[str, Callable[..., Any]] = {
    "not": partial(elementwise, conditionals.negation),
    "and": partial(elementwise, conditionals.all_of),
    "or": partial(elementwise, conditionals.any_of),
    "xor": partial(_compare, "!="),
    "reduce_and": partial(_reduce, conditionals.all_of),
    "reduce_or": partial(_reduce, conditionals.any_of),
}
