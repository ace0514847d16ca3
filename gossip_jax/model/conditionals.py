"""Tests, which are nodes worth 1 or 0, and the choice between two expressions by a test.

The branch that is not taken may be undefined. So every operand that could make it so is wrapped in a
"guard" node, which is the operand where the branch is taken and a harmless number elsewhere.
"""

from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from gossip_jax.bounding import operations
from gossip_jax.bounding.operations.record import Operation
from gossip_jax.model import graph
from gossip_jax.model.graph import Node, call, constant

_TESTS = ("at_least", "equal", "not", "and")


class Use(NamedTuple):
    """The data of a guard: the operation that takes its value."""

    op: Operation
    param: tuple[float, ...] = ()


def compare(a: Node, relation: str, b: Node) -> Node:
    """The test `a relation b`, for one of <=, <, >=, >, == and !=."""
    kind = "equal" if relation in ("==", "!=") else "at_least"
    test = call(kind, b, a) if relation in ("<=", ">") else call(kind, a, b)
    return test if relation in ("<=", ">=", "==") else negation(test)


def negation(test: Node) -> Node:
    return test.args[0] if test.kind == "not" else call("not", test)


def all_of(*tests: Node) -> Node:
    return reduce(partial(call, "and"), tests) if tests else constant(1.0)


def any_of(*tests: Node) -> Node:
    return negation(all_of(*map(negation, tests)))


def truth(node: Node) -> Node:
    """A test as it is, and for any other expression the test that it is not 0."""
    return node if node.kind in _TESTS else compare(node, "!=", constant(0.0))


def where(test: Node, then: Node, otherwise: Node) -> Node:
    test = truth(test)
    if graph.is_float(test) and test.data in (0, 1):
        return then if test.data else otherwise
    return call("where", test, _guarded(test, then), _guarded(negation(test), otherwise))


def _risk(node: Node) -> tuple[int, Use] | None:
    """The operand at some values of which the node may be undefined or overflow."""
    if node.kind == "div":
        return 1, Use(operations.power(-1), (-1.0,))
    if node.kind == "pow" and graph.is_float(node.args[1]):
        c = node.args[1].data
        return (0, Use(operations.power(c), (c,))) if c < 0 or c % 1 > 0 else None
    if node.kind in ("pow", "variable_pow"):
        return 0, Use(operations.LOG)
    op = operations.FUNCTIONS.get(node.kind)
    return None if op is None or op.integral else (0, Use(op))


def _guard(test: Node, operand: Node, use: Use) -> Node:
    harmless = constant(0.0 if 1.0 in use.op.poles else 1.0)
    if operand.kind == "constant" and test.kind != "constant":
        return operand
    node = call("guard", test, operand, harmless)
    return node if node.kind == "constant" else Node(node.kind, node.args, use)


def _guarded(test: Node, branch: Node) -> Node:
    """A node that equals the branch where the test holds, and is defined elsewhere."""
    nodes = list(graph.walk(branch, set()))
    # A logarithm's operand is guarded in all its uses, so that x log x is still seen as one function.
    logged = {node.args[0] for node in nodes if node.kind == "log"}
    new: dict[Node, Node] = {}
    for node in nodes:
        args = [new[arg] for arg in node.args]
        if node.kind != "log" and (risk := _risk(node)):
            args[risk[0]] = _guard(test, args[risk[0]], risk[1])
        same = all(a is b for a, b in zip(args, node.args, strict=True))
        new[node] = node if same else Node(node.kind, tuple(args), node.data)
        if node in logged or (node.kind == "constant" and not np.isfinite(node.data).all()):
            new[node] = _guard(test, new[node], Use(operations.LOG))
    return new[branch]
