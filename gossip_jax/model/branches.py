"""Where in a graph of conditionals each node's value is needed."""

import operator
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any, TypeAlias

from gossip_jax.model.graph import Node

CHOICES = ("where", "and")  # these read their second operand only if the first holds, and a third only if not
_EITHER = True, True

Outcomes: TypeAlias = Mapping[Node, tuple[Any, Any]]  # the scenarios in which a test may fail, and may hold


class Branch:
    """The part of `parent` in which `test` has the value `outcome`, or else the union of `members`.

    The branch without a parent is everywhere.
    """

    def __init__(
        self,
        parent: "Branch | None" = None,
        test: Node | None = None,
        outcome: bool = True,
        members: Sequence["Branch"] = (),
        scenarios: Any = True,
    ) -> None:
        self.parent = parent
        self.test = test
        self.outcome = outcome
        self.members = members
        self.depth: int = 0 if parent is None else parent.depth + 1
        self._parts: dict[Any, Branch] = {}
        self.scenarios = scenarios  # those in which it may be taken

    def given(self, test: Node, outcome: bool, outcomes: Outcomes) -> "Branch":
        """Return the part in which the test has this outcome."""
        if test.kind == "not":
            return self.given(test.args[0], not outcome, outcomes)
        if (test, outcome) not in self._parts:
            fails, holds = outcomes.get(test, _EITHER)
            scenarios = self.scenarios & (holds if outcome else fails)
            self._parts[test, outcome] = Branch(self, test, outcome, scenarios=scenarios)
        return self._parts[test, outcome]

    def union(self, members: Sequence["Branch"]) -> "Branch":
        if len(members) == 1:
            return members[0]
        key = frozenset(members)
        if key not in self._parts:
            scenarios = reduce(operator.or_, (member.scenarios for member in members))
            self._parts[key] = Branch(self, members=members, scenarios=scenarios)
        return self._parts[key]

    def is_covered_by(self, members: Sequence["Branch"]) -> bool:
        """Tell whether the members include this branch, or both outcomes of a test in it."""
        halves = [member.test for member in members if member.parent is self and member.test is not None]
        return self in members or len(set(halves)) < len(halves)


def _joined(branches: Iterable[Branch]) -> Branch:
    """Unite distinct branches, simplifying from the deepest up to the first that holds them all."""
    levels: dict[int, dict[Branch, list[Branch]]] = defaultdict(dict)  # by depth and branch: what is inside
    for branch in branches:
        levels[branch.depth][branch] = [branch]
    depth = max(levels)
    while True:
        level = levels.pop(depth)
        for branch, members in level.items():
            inside = [branch] if branch.is_covered_by(members) else members
            if branch.parent is None or (len(level) == 1 and not levels):
                return branch.union(inside)
            levels[depth - 1].setdefault(branch.parent, []).extend(inside)
        depth -= 1


def _outcomes(nodes: Sequence[Node]) -> Outcomes:
    """Find what the data alone decide of the tests among the nodes, which come operands first."""
    operands = {arg for node in nodes if node.kind in (*CHOICES, "not") for arg in node.args}
    found: dict[Node, tuple[Any, Any]] = {}
    for node in nodes:
        if node.kind == "constant" and node in operands:
            found[node] = node.data == 0, node.data == 1
        elif node.kind == "not":
            found[node] = found.get(node.args[0], _EITHER)[::-1]
        elif node.kind == "and":
            fail, hold = zip(*(found.get(arg, _EITHER) for arg in node.args), strict=True)
            found[node] = operator.or_(*fail), operator.and_(*hold)
    return found


def needed_in(roots: Sequence[Node], nodes: Sequence[Node]) -> dict[Node, Branch]:
    """Find the branch outside which nothing reads each node. `nodes` are all of them, operands first."""
    everywhere = Branch()
    outcomes = _outcomes(nodes)
    readers: dict[Node, dict[Branch, None]] = defaultdict(dict, {root: {everywhere: None} for root in roots})
    found = {}
    for node in reversed(nodes):
        own = readers.pop(node)
        branch = found[node] = everywhere if everywhere in own else _joined(own)
        for place, arg in enumerate(node.args):
            is_chosen = node.kind in CHOICES and place > 0
            readers[arg][branch.given(node.args[0], place == 1, outcomes) if is_chosen else branch] = None
    return found
