"""Tests, which are nodes worth 1 or 0, and the choice between two expressions by a test.

The branch that is not taken may be undefined: `guards` sees to that once the whole graph is known.
"""

from functools import partial, reduce

from gossip_jax.model import graph
from gossip_jax.model.graph import Node, call, constant

TESTS = ("at_least", "equal", "not", "and", "within")


def compare(a: Node, relation: str, b: Node) -> Node:
    """Return the test `a relation b`, for one of <=, <, >=, >, == and !=."""
    kind = "equal" if relation in ("==", "!=") else "at_least"
    test = call(kind, b, a) if relation in ("<=", ">") else call(kind, a, b)
    return test if relation in ("<=", ">=", "==") else negation(test)


def negation(test: Node) -> Node:
    return test.args[0] if test.kind == "not" else call("not", test)


def all_of(*tests: Node) -> Node:
    return reduce(partial(call, "and"), tests) if tests else constant(1.0)


def any_of(*tests: Node) -> Node:
    return negation(all_of(*map(negation, tests)))


def conjuncts(test: Node) -> list[Node]:
    """List the tests of which this one asks that all hold."""
    parts = graph.postorder(test, lambda node: node.args if node.kind == "and" else (), set())
    return [part for part in parts if part.kind != "and"]


def truth(node: Node) -> Node:
    """Return a test as it is, and for any other expression the test that it is not 0."""
    return node if node.kind in TESTS else compare(node, "!=", constant(0.0))


def where(test: Node, then: Node, otherwise: Node) -> Node:
    test = truth(test)
    if graph.is_float(test) and test.data in (0, 1):
        return then if test.data else otherwise
    if graph.is_shared_datum(test):
        return graph.as_declared(where, "where", test, then, otherwise)
    return call("where", test, then, otherwise)
