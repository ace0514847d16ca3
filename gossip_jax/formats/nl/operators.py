"""The operators of .nl expressions, by their codes."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from gossip_jax.errors import ModelError
from gossip_jax.model import Node, graph
from gossip_jax.model.conditionals import all_of, any_of, compare, negation, truth, where
from gossip_jax.model.graph import constant, function

COUNTED = -1  # the number of operands follows the code
IF = 35
PIECEWISE = 64  # here it is the number of slopes


class Operator(NamedTuple):
    operands: int
    build: Callable[..., Node]


def _extreme(name: str, *args: Node) -> Node:
    """Return a minimum or a maximum as a balanced tree, which keeps the tape shallow."""
    if not args:
        raise ModelError(f"a {name} of nothing has no value")
    half = len(args) // 2
    return function(name, _extreme(name, *args[:half]), _extreme(name, *args[half:])) if half else args[0]


def _excess(a: Node, b: Node) -> Node:
    return function("maximum", graph.subtract(a, b), constant(0.0))


def _piecewise(*args: Node) -> Node:
    """Return a piecewise-linear term through zero. Slopes and breakpoints alternate before its argument."""
    *numbers, x = args
    if not all(map(graph.is_float, numbers)):
        raise ModelError("the slopes and breakpoints of a piecewise-linear term must be numbers")
    slopes = [node.data for node in numbers[::2]]
    breakpoints = numbers[1::2]
    if any(a.data > b.data for a, b in pairwise(breakpoints)):
        raise ModelError("the breakpoints of a piecewise-linear term must not decrease")
    kinks = [graph.subtract(_excess(x, at), _excess(constant(0.0), at)) for at in breakpoints]
    return graph.weighted_sum(
        [x, *kinks], [slopes[0], *(after - before for before, after in pairwise(slopes))]
    )


def _relation(symbol: str, a: Node, b: Node) -> Node:
    return compare(a, symbol, b)


FUNCTION_CODES = {
    **{13: "floor", 14: "ceil", 15: "abs", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin"},
    **{42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan", 50: "asinh"},
    **{51: "asin", 52: "acosh", 53: "acos"},
}
_RELATIONS = {22: "<", 23: "<=", 24: "==", 28: ">=", 29: ">", 30: "!="}

OPERATORS = {
    0: Operator(2, graph.add),
    1: Operator(2, graph.subtract),
    2: Operator(2, graph.multiply),
    3: Operator(2, partial(graph.call, "div")),
    5: Operator(2, graph.power),
    6: Operator(2, _excess),
    11: Operator(COUNTED, partial(_extreme, "minimum")),
    12: Operator(COUNTED, partial(_extreme, "maximum")),
    16: Operator(1, lambda x: graph.weighted_sum((x,), (-1.0,))),
    20: Operator(2, lambda *args: any_of(*map(truth, args))),
    21: Operator(2, lambda *args: all_of(*map(truth, args))),
    34: Operator(1, lambda x: negation(truth(x))),
    IF: Operator(3, where),
    54: Operator(COUNTED, lambda *args: graph.total(args)),
    59: Operator(COUNTED, lambda *args: graph.total(list(map(truth, args)))),
    PIECEWISE: Operator(COUNTED, _piecewise),
    70: Operator(COUNTED, lambda *args: all_of(*map(truth, args))),
    71: Operator(COUNTED, lambda *args: any_of(*map(truth, args))),
    76: Operator(2, graph.power),  # with a constant exponent
    77: Operator(1, lambda x: graph.power(x, constant(2.0))),
    78: Operator(2, graph.power),  # of a constant base
    **{code: Operator(1, partial(function, name)) for code, name in FUNCTION_CODES.items()},
    **{code: Operator(2, partial(_relation, symbol)) for code, symbol in _RELATIONS.items()},
}

UNSUPPORTED = {
    **{4: "mod", 48: "atan2", 55: "div", 56: "precision", 57: "round", 58: "trunc", 60: "numberof"},
    **{61: "numberof", 62: "atleast", 63: "atmost", 65: "a symbolic if", 66: "exactly", 67: "not atleast"},
    **{68: "not atmost", 69: "not exactly", 72: "==>", 73: "<==>", 74: "alldiff", 75: "not alldiff"},
}
