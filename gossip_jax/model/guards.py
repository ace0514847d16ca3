"""Making a graph defined in the branches that are not taken.

Such a branch may be undefined. So every operand that could make it so is wrapped in a "guard" node, which is
the operand where its value is needed and a harmless number elsewhere.
"""

from collections.abc import Sequence

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.model import graph
from gossip_jax.model.branches import CHOICES, Branch, needed_in
from gossip_jax.model.conditionals import all_of, any_of, negation
from gossip_jax.model.graph import Node, call, constant
from gossip_jax.model.undefined import LOGARITHM, Use, critical_operand
from gossip_jax.runtime import paced

_MOST_COPIES = 2_000_000  # of nodes, for branches that cannot share them: a few seconds' work


def guard(test: Node, operand: Node, use: Use) -> Node:
    """Return the operand where the test holds, and elsewhere a number at which its use is defined."""
    # Data restrict no variable, except as a base that is not positive.
    is_inert = operand.kind == "constant" and (use is not LOGARITHM or graph.always(operand.data > 0))
    if is_inert and test.kind != "constant":
        return operand
    node = call("guard", test, operand, constant(use.harmless))
    return node if node.kind == "constant" else Node(node.kind, node.args, use)


def _is_undefined(node: Node) -> bool:
    return node.kind == "constant" and not np.isfinite(node.data).all()


class _Shared:
    """Makes each node once, with guards that hold in all the branches that read it."""

    def __init__(self, roots: Sequence[Node], nodes: Sequence[Node]) -> None:
        self._branch = needed_in(roots, nodes)
        self._logged = {(node.args[0], self._branch[node]) for node in nodes if node.kind == "log"}
        self._guards: dict[tuple[Node, Branch, Use], Node] = {}
        self.made: dict[Node | Branch, Node] = {}  # a branch is made into its test

    def _uses(self, node: Node) -> dict[int, Use]:
        """Find the operands to guard, by place. That of a logarithm is in all its uses, for x log x."""
        branch = self._branch[node]
        if branch.parent is None:
            return {}
        uses = {k: LOGARITHM for k, arg in enumerate(node.args) if (arg, branch) in self._logged}
        place, use = critical_operand(node)
        if use and (place not in uses or use.harmless != LOGARITHM.harmless):
            uses[place] = use
        return uses

    def needs(self, item: Node | Branch) -> Sequence[Node | Branch]:
        if isinstance(item, Node):
            return (*item.args, self._branch[item]) if self._uses(item) else item.args
        if item.parent is None or item.test is None:
            return item.members
        return (item.test,) if item.parent.parent is None else (item.test, item.parent)

    def _test(self, branch: Branch) -> Node:
        parts = [self.made[part] for part in self.needs(branch)]
        if branch.members:
            return any_of(*parts)
        return all_of(parts[0] if branch.outcome else negation(parts[0]), *parts[1:])

    def _in_scenarios(self, data: Node, branch: Branch, use: Use) -> Node:
        return guard(constant(branch.scenarios * 1.0), data, use)

    def _guard(self, operand: Node, branch: Branch, use: Use) -> Node:
        if (operand, branch, use) not in self._guards:
            safe = self._in_scenarios(operand, branch, use) if operand.kind == "constant" else operand
            self._guards[operand, branch, use] = guard(self.made[branch], safe, use)
        return self._guards[operand, branch, use]

    def make(self, item: Node | Branch) -> Node:
        if isinstance(item, Branch):
            return self._test(item)
        if _is_undefined(item):
            return self._in_scenarios(item, self._branch[item], LOGARITHM)
        args = [self.made[arg] for arg in item.args]
        for place, use in self._uses(item).items():
            args[place] = self._guard(args[place], self._branch[item], use)
        return graph.with_args(item, args)


def _as_where(node: Node, args: Sequence[Node]) -> Node:
    return call("where", *args, constant(0.0)) if node.kind == "and" else graph.with_args(node, args)


def guarded(roots: Sequence[Node]) -> Sequence[Node]:
    """Return nodes that equal the roots, and hold nothing undefined but what the branches taken do."""
    nodes = graph.nodes_under(roots)
    if not any(node.kind in CHOICES for node in nodes):
        return roots
    shared = _Shared(roots, nodes)
    seen: set[Node | Branch] = set()
    for item in (item for root in roots for item in graph.postorder(root, shared.needs, seen)):
        if not all(part in shared.made for part in shared.needs(item)):  # a guard would decide its own test
            return with_own_copies(graph.rebuilt(roots, _as_where))
        shared.made[item] = shared.make(item)
    return [shared.made[root] for root in roots]


def _copy(test: Node, nodes: Sequence[Node]) -> Node:
    """Return a node that equals the last one where the test holds, and is defined elsewhere."""
    logged = {node.args[0] for node in nodes if node.kind == "log"}
    new: dict[Node, Node] = {}
    for node in paced(nodes):
        args = [new[arg] for arg in node.args]
        place, use = critical_operand(node)
        if use and node.kind != "log":
            args[place] = guard(test, args[place], use)
        new[node] = graph.with_args(node, args)
        if node in logged or _is_undefined(node):
            new[node] = guard(test, new[node], LOGARITHM)
    return new[nodes[-1]]


def with_own_copies(roots: Sequence[Node]) -> list[Node]:
    """Guard the roots by giving each branch a copy of all that it reads. Nests then grow exponentially."""
    copies = 0

    def rule(node: Node, args: Sequence[Node]) -> Node:
        nonlocal copies
        if node.kind != "where":
            return graph.with_args(node, args)
        test = args[0]
        then, otherwise = (graph.nodes_under([branch]) for branch in args[1:])
        copies += len(then) + len(otherwise)
        if copies > _MOST_COPIES:
            raise ModelError(
                "conditionals are nested too deeply, with tests that read only conditionally what their "
                "branches read too: give the value of each step a variable and an equation"
            )
        return call("where", test, _copy(test, then), _copy(negation(test), otherwise))

    return graph.rebuilt(roots, rule)
