"""The text of many scenarios at once: one template, and a table of the numbers that differ."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from gossip_jax.formats.nl.operators import FUNCTION_CODES
from gossip_jax.model import Node, Number
from gossip_jax.model.formulation import table

_NUMBERS_AT_ONCE = 1 << 18  # that are turned into text, so that it is never held whole
_PREFIXES = {
    **{name: f"o{code}\n" for code, name in FUNCTION_CODES.items()},
    **{"arcsin": "o51\n", "arccos": "o53\n", "arctan": "o49\n"},
    **{"mul": "o2\n", "div": "o3\n", "pow": "o5\n", "variable_pow": "o5\n"},
}
_RELATIONS = {"at_least": "o28\n", "equal": "o24\n"}
_AS_A_NUMBER = "o35\n", "n1\nn0\n"  # what stands before and after a test

Field = tuple[str, Number]  # a format with one place, and its number
Piece = str | Field | Node


def sum_of(count: int) -> str:
    """Return what stands before so many terms. A list must have at least three."""
    return {0: "n0\n", 1: "", 2: "o0\n"}.get(count, f"o54\n{count}\n")


def weighted(node: Node, weight: Number) -> list[Piece]:
    return [node] if np.all(weight == 1) else ["o2\n", ("n%r\n", weight), node]


def _pieces(node: Node) -> Sequence[Piece]:
    """Spell one node in prefix order. A test is a number, as it is in the graph."""
    before, after = _AS_A_NUMBER
    match node.kind:
        case "constant":
            return [("n%r\n", node.data)]
        case "sum":
            terms = map(weighted, node.args, node.data)
            return [sum_of(len(node.args)), *(piece for term in terms for piece in term)]
        case "at_least" | "equal":
            return [before, _RELATIONS[node.kind], *node.args, after]
        case "not" | "and":
            return [before, *_condition(node), after]
        case "where" | "guard":
            return [before, *_condition(node.args[0]), *node.args[1:]]
    return [_PREFIXES[node.kind], *node.args]


def _condition(test: Node, depth: int = 16) -> list[Piece]:
    """Spell a test as a logical expression, down to a `depth` from which its parts count as numbers."""
    if test.kind in _RELATIONS:
        return [_RELATIONS[test.kind], *test.args]
    if test.kind in ("not", "and") and depth:
        parts = (piece for arg in test.args for piece in _condition(arg, depth - 1))
        return ["o34\n" if test.kind == "not" else "o21\n", *parts]
    return ["o28\n", test, "n0.5\n"]


class Template:
    """Text with places for numbers that differ by member. `numbers` has those of the variables."""

    def __init__(self, members: int, numbers: Mapping[Node, Number]) -> None:
        self._members = members
        self._numbers = numbers
        self._text: list[str] = []
        self._fields: list[np.ndarray] = []

    def add(self, *pieces: Piece) -> None:
        stack = list(reversed(pieces))
        while stack:
            piece = stack.pop()
            if isinstance(piece, str):
                self._text.append(piece)
            elif isinstance(piece, tuple):
                self._add_field(*piece)
            elif piece in self._numbers:
                self._add_field("v%d\n", self._numbers[piece])
            else:
                stack += reversed(_pieces(piece))

    def define(self, node: Node) -> None:
        """Add the segment that defines a shared subexpression as a variable."""
        self.add(("V%d 0 0\n", self._numbers[node]), *_pieces(node))

    def _add_field(self, form: str, number: Number) -> None:
        if isinstance(number, np.ndarray) and self._members > 1:
            self._text.append(form)
            self._fields.append(number)
        else:
            self._text.append(form % float(number[0] if isinstance(number, np.ndarray) else number))

    def __iter__(self) -> Iterator[str]:
        """Yield the text of one member after another, in pieces."""
        text = "".join(self._text)
        step = 1 + _NUMBERS_AT_ONCE // (len(self._fields) + 1)
        for start in range(0, self._members, step):
            count = min(step, self._members - start)
            numbers = table([field[start : start + count] for field in self._fields])
            yield (text * count) % tuple(numbers.ravel().tolist())
