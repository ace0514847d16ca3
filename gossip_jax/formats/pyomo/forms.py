"""Pyomo expressions as forms and atoms.

Pyomo drops factors of 1 and summands of 0 as it builds. To hide that, every operand is read as a *form*: a
weighted sum of variables, nonlinear *atoms* and a constant. Only the atoms and the rows are structure.
"""

from collections import defaultdict
from functools import cache
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import is_fixed, value
from pyomo.core.base.boolean_var import BooleanVarData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.expression import NamedExpressionData
from pyomo.core.expr import logical_expr, numeric_expr, relational_expr

from gossip_jax.errors import ModelError
from gossip_jax.formats.pyomo.components import refusal
from gossip_jax.model import CONSTANT, atom_number, graph

_KINDS = (
    (numeric_expr.SumExpression, "sum"),
    (numeric_expr.NegationExpression, "negation"),
    (numeric_expr.ProductExpression, "mul"),
    (numeric_expr.DivisionExpression, "div"),
    (numeric_expr.PowExpression, "pow"),
    (numeric_expr.UnaryFunctionExpression, "function"),
    (numeric_expr.MaxExpression, "maximum"),
    (numeric_expr.MinExpression, "minimum"),
    (numeric_expr.Expr_ifExpression, "if"),
    (relational_expr.InequalityExpression, "inequality"),
    (relational_expr.RangedExpression, "ranged"),
    (relational_expr.EqualityExpression, "=="),
    (relational_expr.NotEqualExpression, "!="),
    (logical_expr.AndExpression, "and"),
    (logical_expr.OrExpression, "or"),
    (logical_expr.NotExpression, "not"),
    (logical_expr.XorExpression, "xor"),
    (logical_expr.ImplicationExpression, "implies"),
    (logical_expr.EquivalenceExpression, "equivalent"),
    (NamedExpressionData, "named"),
)


@cache
def _kind(node_type: Any) -> str | None:
    """Return the kind of a node's type. A foreign subclass counts only if it evaluates as its base does."""
    ours = node_type.__module__.startswith("pyomo.")
    if ours and node_type.__name__.startswith("NPV_"):
        return "number"
    for base, kind in _KINDS:
        if issubclass(node_type, base) and (ours or node_type._apply_operation is base._apply_operation):
            return kind
    return None


def is_number(node: Any) -> bool:
    return type(node) in native_types or not node.is_potentially_variable()


def _number(node: Any) -> float:
    return node if type(node) is float else float(value(node))


def _is_settled(node: Any) -> bool:
    """Tell whether the node has a fixed value. Pyomo calls `0 * x` fixed even while x has no value."""
    return is_fixed(node) and (is_number(node) or value(node, exception=False) is not None)


def _operator(node: Any, kind: str | None) -> str | None:
    """Return the kind of the atom, if there is one for this node."""
    if kind == "function":
        return node.getname() if node.getname() in graph.NAMES else None
    if kind in ("inequality", "ranged"):
        strictness = node.strict if kind == "ranged" else [node.strict]
        return " ".join("<" if strict else "<=" for strict in strictness)
    return kind


def _unsupported(node: Any) -> ModelError:
    if isinstance(node, BooleanVarData):
        return ModelError(f"BooleanVar {node.name} has no binary variable: test a binary variable instead")
    if node.is_variable_type():
        return ModelError(f"variable {node.name} belongs to another model")
    if isinstance(node, ComponentData):
        return refusal(node, node.ctype)
    if (function := getattr(node, "pw_linear_function", None)) is not None:
        return refusal(function, function.ctype)
    if isinstance(node, numeric_expr.ExternalFunctionExpression):
        return ModelError(f"external function {node.getname()} cannot be bounded: write out its formula")
    name = node.getname() if _kind(node.__class__) == "function" else type(node).__name__
    return ModelError(f"unsupported function {name}: write it with those of pyomo.environ")


class FormReader:
    """The `atoms` of what has been read, their `uses` in forms, and the `weights` by (form, operand)."""

    def __init__(self, variables: list[Any]) -> None:
        self.variables = {id(variable): k for k, variable in enumerate(variables)}
        self.weights: dict[tuple[int, int], float] = defaultdict(float)
        self.atoms: list[tuple[Any, ...]] = []
        self.uses: list[tuple[int, int]] = []
        self._known: dict[int, tuple[int, Any]] = {}  # holds the node, or its identity might be reused
        self._count = 0
        self._pending: list[tuple[int, Any, float]] = []

    def read(self, owner: Any, role: str, expressions: list[Any]) -> list[int]:
        """Read the expressions of a constraint or an objective, and return the numbers of their forms."""
        forms = [self._form(expression) for expression in expressions]
        try:
            while self._pending:
                self._visit(*self._pending.pop())
        except (ArithmeticError, TypeError, ValueError) as error:
            raise ModelError(f"{role} {owner.name}: {error}") from error
        return forms

    def _form(self, expression: Any) -> int:
        self._pending.append((self._count, expression, 1.0))
        self._count += 1
        return self._count - 1

    def _visit(self, form: int, node: Any, weight: float) -> None:
        """Add `weight * node` to the form."""
        if (variable := self.variables.get(id(node))) is not None:
            self.weights[form, variable] += weight
            return
        kind = _kind(node.__class__)
        if kind == "sum":
            self._pending += [(form, arg, weight) for arg in node.args]
        elif kind == "mul" and is_number(node.args[0]):
            self._pending.append((form, node.args[1], weight * _number(node.args[0])))
        elif kind == "mul" and is_number(node.args[1]):
            self._pending.append((form, node.args[0], weight * _number(node.args[1])))
        elif kind == "div" and is_number(node.args[1]):
            self._pending.append((form, node.args[0], weight / _number(node.args[1])))
        elif kind in ("negation", "named"):
            self._pending.append((form, node.args[0], -weight if kind == "negation" else weight))
        elif kind == "if" and _is_settled(node.args[0]):
            self._pending.append((form, node.args[1 if value(node.args[0]) else 2], weight))
        elif node is None:
            raise ModelError("an expression has no value")
        elif is_number(node):
            self.weights[form, CONSTANT] += weight * _number(node)
        elif (operator := _operator(node, kind)) is not None:
            use = form, self._atom(node, operator)
            self.uses.append(use)
            self.weights[use] += weight
        else:
            self._pending.append((form, self._equivalent(node), weight))

    def _equivalent(self, node: Any) -> Any:
        """Replace a node that has no atom by a Boolean's binary, or by the value of its fixed variables."""
        if isinstance(node, BooleanVarData) and not node.fixed:
            if (binary := node.get_associated_binary()) is not None:
                return binary
        elif (isinstance(node, BooleanVarData) or not isinstance(node, ComponentData)) and _is_settled(node):
            return _number(node)
        raise _unsupported(node)

    def _atom(self, node: Any, operator: str) -> int:
        if id(node) not in self._known:
            operands = list(node.args)
            if operator == "pow" and _is_settled(operands[1]):
                operands[1] = value(operands[1])
            self._known[id(node)] = atom_number(len(self.atoms)), node
            self.atoms.append((operator, *map(self._form, operands)))
        return self._known[id(node)][0]
