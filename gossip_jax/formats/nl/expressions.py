"""Expressions in prefix order, read without recursion."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gossip_jax.errors import ModelError
from gossip_jax.formats.nl.fields import Records
from gossip_jax.formats.nl.operators import COUNTED, IF, OPERATORS, PIECEWISE, UNSUPPORTED, Operator
from gossip_jax.formats.source import SourceFile
from gossip_jax.model import Node, graph

MAX_DEPTH = 100_000  # of operators inside one another; it bounds the memory that a small file can claim
MAX_CONDITIONALS = 100  # inside one another; at worst, guarding their branches takes quadratic time
_NUMBERS = {"n": "d", "s": "h", "l": "i"}  # the field that follows each letter


class Term(NamedTuple):
    node: Node
    conditionals: int = 0  # how deep they are nested in it


class _Pending(NamedTuple):
    operator: Operator
    line: int
    args: list[Term]


class ExpressionReader:
    def __init__(self, source: SourceFile, records: Records, variables: Sequence[Node]) -> None:
        self._source = source
        self._records = records
        self.variables = dict(enumerate(map(Term, variables)))  # defined ones are added
        self.mentioned: set[int] = set()  # the variables in the latest expression

    def read(self) -> Term:
        stack: list[_Pending] = []
        self.mentioned = set()
        while True:
            letter = self._records.letter()
            if letter == "o":
                line = self._source.line
                stack.append(_Pending(self._operator(), line, []))
                if len(stack) > MAX_DEPTH:
                    raise self._source.refused(
                        f"the expression is nested deeper than the limit of {MAX_DEPTH:,}"
                    )
            elif stack:
                stack[-1].args.append(self._leaf(letter))
            else:
                return self._leaf(letter)
            while len(stack[-1].args) == stack[-1].operator.operands:
                term = self._applied(*stack.pop())
                if not stack:
                    return term
                stack[-1].args.append(term)

    def plus_linear(self, nonlinear: Term, weights: Mapping[int, float]) -> Term:
        """Add the linear part to the nonlinear one, without the zeros that the format pads both with."""
        terms = [(self._variable(index), weight) for index, weight in weights.items() if weight]
        if not (graph.is_float(nonlinear.node) and nonlinear.node.data == 0):
            terms.insert(0, (nonlinear, 1.0))
        total = graph.weighted_sum([term.node for term, _ in terms], [weight for _, weight in terms])
        return Term(total, max((term.conditionals for term, _ in terms), default=0))

    def _variable(self, index: int) -> Term:
        if index not in self.variables:
            raise self._source.damaged(f"variable {index} does not exist, or is used before its definition")
        return self.variables[index]

    def _leaf(self, letter: str) -> Term:
        if letter == "v":
            (index,) = self._records.fields("i")
            self.mentioned.add(index)
            return self._variable(index)
        if letter not in _NUMBERS:
            raise self._source.unexpected("a number, variable or operator", letter)
        return Term(graph.constant(self._source.finite(str(*self._records.fields(_NUMBERS[letter])))))

    def _operator(self) -> Operator:
        (code,) = self._records.fields("i")
        if code not in OPERATORS:
            name = f" ({UNSUPPORTED[code]})" if code in UNSUPPORTED else ""
            raise self._source.refused(f"operator o{code}{name} is not supported")
        operator = OPERATORS[code]
        if operator.operands != COUNTED:
            return operator
        (count,) = self._records.record("i")
        if count < (1 if code == PIECEWISE else 0):
            raise self._source.damaged(f"operator o{code} cannot have {count} operands")
        return Operator(2 * count if code == PIECEWISE else count, operator.build)

    def _applied(self, operator: Operator, line: int, args: list[Term]) -> Term:
        conditionals = max([arg.conditionals for arg in args], default=0)
        if operator is OPERATORS[IF]:
            conditionals += 1
        try:
            if conditionals > MAX_CONDITIONALS:
                raise ModelError(f"conditionals are nested deeper than the limit of {MAX_CONDITIONALS}")
            return Term(operator.build(*[arg.node for arg in args]), conditionals)
        except ModelError as error:
            raise self._source.refused(str(error), line) from None
