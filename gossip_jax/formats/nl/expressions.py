"""Expressions in prefix order, read without recursion."""

from collections.abc import Mapping
from typing import NamedTuple

from gossip_jax.errors import ModelError
from gossip_jax.formats.nl.operators import COUNTED, IF, OPERATORS, PIECEWISE, UNSUPPORTED, Operator
from gossip_jax.formats.nl.records import Records
from gossip_jax.formats.source import Source, quoted
from gossip_jax.model import graph
from gossip_jax.model.graph import Node

MAX_DEPTH = 1_000_000
MAX_CONDITIONALS = 1_000  # inside one another; each one visits all that it holds
_NUMBERS = {"n": "d", "s": "h", "l": "i"}  # the field that follows each letter


class _Pending(NamedTuple):
    operator: Operator
    line: int
    conditionals: int  # open, this one included
    args: list[Node]


def variable(source: Source, nodes: Mapping[int, Node], index: int) -> Node:
    if index not in nodes:
        raise source.damaged(f"variable {index} does not exist, or is used before its definition")
    return nodes[index]


def read_expression(source: Source, records: Records, nodes: Mapping[int, Node]) -> Node:
    """`nodes` are the variables, defined ones included, by index."""
    stack: list[_Pending] = []
    while True:
        letter, node = records.letter(), None
        if letter == "v":
            node = variable(source, nodes, *records.fields("i"))
        elif letter in _NUMBERS:
            node = graph.constant(source.finite(str(*records.fields(_NUMBERS[letter]))))
        elif letter == "o":
            line = source.line
            operator = _operator(source, records)
            conditionals = (stack[-1].conditionals if stack else 0) + (operator is OPERATORS[IF])
            stack.append(_Pending(operator, line, conditionals, []))
            if conditionals > MAX_CONDITIONALS:
                raise source.refused(f"conditionals are nested deeper than the limit of {MAX_CONDITIONALS:,}")
            if len(stack) > MAX_DEPTH:
                raise source.refused(f"the expression is nested deeper than the limit of {MAX_DEPTH:,}")
        else:
            raise source.damaged(
                f"expected a number, variable or operator, found the letter {quoted(letter)}"
            )
        while stack:
            operator, line, _, args = stack[-1]
            if node is not None:
                args.append(node)
            if len(args) < operator.operands:
                break
            stack.pop()
            try:
                node = operator.build(*args)
            except ModelError as error:
                raise source.refused(str(error), line) from None
        else:
            assert node is not None
            return node


def _operator(source: Source, records: Records) -> Operator:
    (code,) = records.fields("i")
    if code not in OPERATORS:
        name = f" ({UNSUPPORTED[code]})" if code in UNSUPPORTED else ""
        raise source.refused(f"operator o{code}{name} is not supported")
    operator = OPERATORS[code]
    if operator.operands != COUNTED:
        return operator
    (count,) = records.record("i")
    if count < (code == PIECEWISE):
        raise source.damaged(f"operator o{code} cannot have {count} operands")
    return Operator(2 * count if code == PIECEWISE else count, operator.build)
