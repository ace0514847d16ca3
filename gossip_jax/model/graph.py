"""The scalar expression graph that every front end builds.

Building a node costs O(1) and nothing here recurses. A subexpression without variables folds to a constant.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import partial, reduce
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from gossip_jax import operations
from gossip_jax.errors import ModelError
from gossip_jax.operations import Operation
from gossip_jax.runtime import paced, pause

Number: TypeAlias = Any  # a float, or a (scenarios,) array
T = TypeVar("T", bound=Hashable)

_STRIDE = 1024  # nodes that a walk meets between looks at the clock, which cost more than a node does
_SHOWN = 4  # levels of a formula, and terms of a sum, that fit in a message


def _evaluate(op: Operation, x: Number) -> Number:
    return op.value(np, [np.asarray(x, dtype=float)], None)[()]


def _test(holds: Callable[..., Any]) -> Callable[..., Number]:
    return lambda a, b: np.where(np.isfinite(a) & np.isfinite(b), holds(a, b), np.nan)


def _choose(test: Number, then: Number, otherwise: Number) -> Number:
    return np.where(test == 1, then, np.where(test == 0, otherwise, np.nan))


# The value of each kind of node, from those of its operands.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,  # the exponent is a constant
    "variable_pow": np.power,
    "logistic": lambda x: 1 / (1 + np.exp(-x)),  # one node, since the exponential may overflow
    "minimum": np.minimum,
    "maximum": np.maximum,
    "at_least": _test(np.greater_equal),
    "equal": _test(np.equal),
    "not": lambda test: 1 - test,
    "and": np.multiply,
    "within": lambda operand: 1 + 0 * operand,  # see `jax.nan_tests`
    "where": _choose,
    "guard": _choose,
    **{name: partial(_evaluate, op) for name, op in operations.FUNCTIONS.items()},
}
JUMPS = {"at_least", "equal", *(name for name, op in operations.FUNCTIONS.items() if op.integral)}


class Node:
    """A "variable" (data: its name), "constant" (its value), "sum" (a weight per operand) or function."""

    __slots__ = ("args", "data", "kind")

    def __init__(self, kind: str, args: tuple["Node", ...] = (), data: Any = None) -> None:
        self.kind = kind
        self.args = args
        self.data = data


class Derived(Node):
    """A node that rests on the values of parameters. `parameters.resolved` takes it out of a model's graph.

    It equals `plain` at the declared values. `origin` is its formula in the parameters, which keeps no data.
    """

    __slots__ = ("origin", "plain")

    def __init__(self, plain: Node, origin: Node) -> None:
        if plain.kind == "constant":
            super().__init__("constant", (), plain.data)
        else:
            super().__init__("sum", (plain,), (1.0,))
        self.plain = plain
        self.origin = origin


def _origins(nodes: Sequence[Node]) -> tuple[Node, ...]:
    return tuple(node.origin if isinstance(node, Derived) else node for node in nodes)


def _plain(nodes: Sequence[Node]) -> list[Node]:
    return [node.plain if isinstance(node, Derived) else node for node in nodes]


def is_shared_datum(node: Node) -> bool:
    """Tell whether the node is one number in all scenarios, but only until a parameter changes."""
    return type(node) is Derived and type(node.data) is float


def as_declared(build: Callable[..., Node], kind: str, *args: Node) -> Node:
    """Let the builder of a kind of node simplify by the declared values, and keep the way back."""
    return Derived(build(*_plain(args)), Node(kind, _origins(args)))


def replayable(build: Callable[..., Sequence[Node]], operands: Sequence[Node]) -> Sequence[Node]:
    """Call a builder that reads its operands' values. It is called again when a parameter changes."""
    if Derived not in map(type, operands):
        return build(*operands)
    results = build(*_plain(operands))
    whole = Node("replay", _origins(operands), build)
    return [Derived(node, Node("element", (whole,), itemgetter(k))) for k, node in enumerate(results)]


def compact(value: Number) -> Number:
    """Return a float if every scenario has the same value, and else the array."""
    if isinstance(value, np.ndarray) and value.ndim:
        return float(value[0]) if value[0] == value[-1] and (value == value[0]).all() else value
    return float(value)


def always(condition: Any) -> bool:
    """Tell whether a test holds in every scenario. On a scalar this is many times faster than np.all."""
    return bool(condition.all() if isinstance(condition, np.ndarray) else condition)


def constant(value: Number) -> Node:
    return Node("constant", (), compact(value))


def _fold(rule: Callable[..., Number], kind: str, args: Sequence[Node], data: Any = None) -> Node:
    counts = {len(arg.data) for arg in args if isinstance(arg.data, np.ndarray)}
    if len(counts) > 1:
        raise ModelError(f"parameters of different scenario counts, {sorted(counts)}, meet in one expression")
    with np.errstate(all="ignore"):  # a NaN is reported later, with the constraint that holds it
        node = constant(rule(*(arg.data for arg in args)))
    return Derived(node, Node(kind, _origins(args), data)) if Derived in map(type, args) else node


def weighted_sum(args: Sequence[Node], weights: Sequence[float]) -> Node:
    for arg in args:
        if arg.kind != "constant":
            if len(args) == 1 and weights[0] == 1.0:
                return arg
            return Node("sum", tuple(args), tuple(weights))
    weights = tuple(weights)
    return _fold(lambda *x: sum(w * v for w, v in zip(weights, x, strict=True)), "sum", args, weights)


def call(kind: str, *args: Node) -> Node:
    if args[0].kind == args[-1].kind == args[len(args) // 2].kind == "constant":  # there are at most three
        return _fold(FUNCTIONS[kind], kind, args)
    return Node(kind, args)


def is_float(node: Node) -> bool:
    """Tell whether the node is one number in all scenarios, which no parameter can change."""
    return node.kind == "constant" and isinstance(node.data, float) and type(node) is Node


def total(nodes: Sequence[Node]) -> Node:
    return weighted_sum(nodes, (1.0,) * len(nodes))


def add(a: Node, b: Node) -> Node:
    return weighted_sum((a, b), (1.0, 1.0))


def subtract(a: Node, b: Node) -> Node:
    return weighted_sum((a, b), (1.0, -1.0))


def multiply(a: Node, b: Node) -> Node:
    if is_float(a):
        return weighted_sum((b,), (a.data,))
    if is_float(b):
        return weighted_sum((a,), (b.data,))
    if is_shared_datum(a) or is_shared_datum(b):
        return as_declared(multiply, "mul", a, b)
    return call("mul", a, b)


def power(base: Node, exponent: Node) -> Node:
    return call("pow" if exponent.kind == "constant" else "variable_pow", base, exponent)


_BUILDERS: dict[str, Callable[..., Node]] = {
    **{name: partial(call, op.name) for op in operations.FUNCTIONS.values() for name in op.names},
    "sqrt": lambda x: power(x, constant(0.5)),
    "log2": lambda x: call("div", call("log", x), constant(np.log(2))),
    "log10": lambda x: call("div", call("log", x), constant(np.log(10))),
    "log1p": lambda x: call("log", add(constant(1), x)),
    "expm1": lambda x: subtract(call("exp", x), constant(1)),
    "exp2": lambda x: power(constant(2), x),
    "minimum": lambda *args: reduce(partial(call, "minimum"), args),
    "maximum": lambda *args: reduce(partial(call, "maximum"), args),
}
NAMES = tuple(_BUILDERS)


def function(name: str, *args: Node) -> Node:
    """Apply the function with one of the `NAMES`, which include both C's and NumPy's spellings."""
    return _BUILDERS[name](*args)


def postorder(root: T, children: Callable[[T], Iterable[T]], seen: set[T]) -> Iterator[T]:
    """Yield what `root` reaches outside `seen`, operands first. Adds it to `seen`."""
    if root in seen:
        return
    seen.add(root)
    stack = [(root, iter(children(root)))]
    while stack:
        for child in stack[-1][1]:
            if child not in seen:
                seen.add(child)
                if len(seen) % _STRIDE == 0:
                    pause()
                stack.append((child, iter(children(child))))
                break
        else:
            yield stack.pop()[0]


def walk(root: Node, seen: set[Node]) -> Iterator[Node]:
    return postorder(root, lambda node: node.args, seen)


def nodes_under(roots: Iterable[Node], skip: Iterable[Node] = ()) -> list[Node]:
    """List each node that the roots reach, once, with operands first. Stop at the nodes to `skip`."""
    seen = set(skip)
    return [node for root in roots for node in walk(root, seen)]


def with_args(node: Node, args: Sequence[Node]) -> Node:
    """Return the same function of other operands. It is the node itself if they are its own."""
    return node if tuple(args) == node.args else Node(node.kind, tuple(args), node.data)


def rebuilt(roots: Sequence[Node], rule: Callable[[Node, Sequence[Node]], Node]) -> list[Node]:
    """Return the roots, with `rule(node, its new operands)` in place of every node."""
    new: dict[Node, Node] = {}
    for node in paced(nodes_under(roots)):
        new[node] = rule(node, [new[arg] for arg in node.args])
    return [new[root] for root in roots]


class Instruction(NamedTuple):
    """How to compute `node` from nodes that come earlier in a schedule."""

    node: Node
    kind: str
    args: Sequence[Node]
    weights: Sequence[float]  # of a sum


def schedule(roots: Sequence[Node], exact: bool = False) -> list[Instruction]:
    """Order the roots' graph for evaluation, and merge each sum used only once into the sum that uses it.

    With `exact`, no two weights are multiplied and no divisor is inverted.
    """
    nodes = nodes_under(roots)
    uses = Counter(arg for node in paced(nodes) for arg in node.args)
    uses.update(roots)
    sums = {node: (node.args, node.data) for node in nodes if node.kind == "sum"}
    for node in nodes:
        if node.kind == "div" and not exact and is_float(node.args[1]) and node.args[1].data:
            sums[node] = (node.args[:1], (1 / node.args[1].data,))
    merged = {
        arg
        for args, weights in paced(sums.values())
        for arg, weight in zip(args, weights, strict=True)
        if arg in sums and uses[arg] == 1 and (not exact or abs(weight) == 1)
    }

    def flatten(root: Node) -> Instruction:
        args, weights = [], []
        stack = [(root, 1.0)]
        while stack:
            node, scale = stack.pop()
            if node is root or node in merged:
                inner, factors = sums[node]
                stack.extend(zip(inner[::-1], [scale * w for w in factors[::-1]], strict=True))
            else:
                args.append(node)
                weights.append(scale)
        return Instruction(root, "sum", args, weights)

    return [
        flatten(node) if node in sums else Instruction(node, node.kind, node.args, ())
        for node in paced(nodes)
        if node not in merged
    ]


def describe(node: Node, depth: int = _SHOWN) -> str:
    """Write a short formula for messages."""
    if node.kind == "variable":
        return str(node.data)
    if isinstance(node, Derived) and node.args:
        return describe(node.plain, depth)
    if node.kind == "guard":
        return describe(node.args[1], depth)
    if node.kind == "constant":
        return f"{node.data:g}" if is_float(node) else "<parameter>"
    if depth == 0:
        return "..."
    parts = [describe(arg, depth - 1) for arg in node.args[:_SHOWN]]
    if node.kind == "sum":
        parts = [part if w == 1 else f"{w:g}*{part}" for part, w in zip(parts, node.data, strict=False)]
        more = " + ..." if len(node.args) > _SHOWN else ""
        return f"({' + '.join(parts)}{more})"
    symbol = {"mul": "*", "div": "/", "pow": "**", "variable_pow": "**"}.get(node.kind)
    return f"({symbol.join(parts)})" if symbol else f"{node.kind}({', '.join(parts)})"
