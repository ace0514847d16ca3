"""Reading one Pyomo model as a structure and its numbers, so that scenarios of one structure can be stacked.

Pyomo drops factors of 1 and summands of 0 as it builds. To hide that, every operand is read as a *form*: a
weighted sum of variables, nonlinear *atoms* and a constant. Only the atoms and the rows are structure.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import Block, Constraint, LogicalConstraint, Objective, SOSConstraint, Var, is_fixed, value
from pyomo.core import expr as nodes
from pyomo.core.base.expression import NamedExpressionData

from gossip_jax.errors import ModelError

Key: TypeAlias = tuple[str, Any]  # a component's full name and an index; far cheaper than the element's name
CONSTANT = -1  # in a form, variables count up from 0 and atoms down from -2

FUNCTIONS = ("exp", "log", "log10", "sqrt", "abs", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_KINDS = (
    (nodes.SumExpression, "sum"),
    (nodes.NegationExpression, "negation"),
    (nodes.ProductExpression, "mul"),
    (nodes.DivisionExpression, "div"),
    (nodes.PowExpression, "pow"),
    (nodes.UnaryFunctionExpression, "function"),
    (nodes.MaxExpression, "maximum"),
    (nodes.MinExpression, "minimum"),
    (nodes.Expr_ifExpression, "if"),
    (nodes.ExternalFunctionExpression, "external"),
    (NamedExpressionData, "named"),
)
_REMEDIES = {
    "Disjunction": "transform it first, for example with TransformationFactory('gdp.bigm')",
    "Disjunct": "transform it first, for example with TransformationFactory('gdp.bigm')",
    "Complementarity": "transform it first, for example with TransformationFactory('mpec.simple_nonlinear')",
    LogicalConstraint.__name__: "transform it first with TransformationFactory('core.logical_to_linear')",
    SOSConstraint.__name__: "write it with binary variables",
}


class Structure(NamedTuple):
    variables: tuple[Key, ...]
    integer: tuple[bool, ...]
    rows: tuple[tuple[Key, int, int, bool], ...]  # constraint, left form, right form, equality
    atoms: tuple[tuple[Any, ...], ...]  # kind, then the operands' forms
    uses: tuple[tuple[int, int], ...]  # form, atom
    maximize: bool  # the objective is form 0


@cache
def _kind(node_type: type) -> str | None:
    if node_type.__name__.startswith("NPV_"):
        return "number"
    return next((kind for base, kind in _KINDS if issubclass(node_type, base)), None)


def _is_number(node: Any) -> bool:
    return type(node) in native_numeric_types or not node.is_potentially_variable()


def _number(node: Any) -> float:
    return node if type(node) is float else float(value(node))


def _elements(model: Any, ctype: type, active: bool | None) -> Iterator[tuple[Key, Any]]:
    blocks = [kind for kind in model.collect_ctypes(descend_into=True) if kind.__name__ == "Disjunct"]
    for component in model.component_objects(ctype, active=active, descend_into=(Block, *blocks)):
        if not component.is_reference():
            name = component.getname(fully_qualified=True, relative_to=model)
            for index, element in component.items():
                if not active or element.active:
                    yield (name, index), element


def variables(model: Any) -> dict[Key, Any]:
    """Every scalar variable, in declaration order."""
    return dict(_elements(model, Var, None))


def full_name(element: Any, model: Any) -> str:
    return element.getname(fully_qualified=True, relative_to=model)


def _bounds(variable: Any) -> tuple[float, float]:
    if variable.fixed:
        if variable.value is None:
            raise ModelError(f"variable {variable.name} is fixed but has no value")
        return variable.value, variable.value
    try:
        lo, hi = variable.bounds
    except (TypeError, ValueError) as error:
        raise ModelError(f"variable {variable.name} has an invalid bound: {error}") from error
    return -math.inf if lo is None else lo, math.inf if hi is None else hi


def _is_integer(variable: Any, known: dict[int, bool]) -> bool:
    domain = id(variable.domain)
    if domain not in known:
        if not (variable.is_integer() or variable.is_continuous()):
            raise ModelError(f"the domain of variable {variable.name} is not a range: use binary variables")
        known[domain] = variable.is_integer()
    return known[domain]


def _refuse_unsupported(model: Any) -> None:
    for ctype in sorted(model.collect_ctypes(active=True), key=lambda ctype: ctype.__name__, reverse=True):
        if ctype.__name__ in _REMEDIES:
            for element in model.component_data_objects(ctype, active=True):
                raise ModelError(
                    f"{ctype.__name__} {element.name} is not supported: {_REMEDIES[ctype.__name__]}"
                )


class Reading:
    """A model's `structure`, its variables' `bounds`, and the `weights` by (form, operand)."""

    def __init__(self, model: Any, ordered: dict[Key, Any]) -> None:
        _refuse_unsupported(model)
        objectives = [objective for _, objective in _elements(model, Objective, True)]
        if len(objectives) != 1:
            raise ModelError(f"there are {len(objectives)} active objectives; exactly one is needed")
        self.weights: dict[tuple[int, int], float] = defaultdict(float)
        self.bounds = [_bounds(variable) for variable in ordered.values()]
        self.constraints = dict(_elements(model, Constraint, True))
        self._variables = {id(variable): k for k, variable in enumerate(ordered.values())}
        self._atoms: list[tuple[Any, ...]] = []
        self._atom_numbers: dict[int, int] = {}
        self._uses: list[tuple[int, int]] = []
        self._forms = 0
        self._pending: list[tuple[int, Any, float]] = []

        self._read(objectives[0], "objective", [objectives[0].expr])
        rows = []
        for key, constraint in self.constraints.items():
            equality = isinstance(constraint.expr, nodes.EqualityExpression)
            forms = self._read(constraint, "constraint", _sides(constraint, equality))
            rows += [(key, left, right, equality) for left, right in pairwise(forms)]
        domains: dict[int, bool] = {}
        integer = tuple(_is_integer(variable, domains) for variable in ordered.values())
        maximize = not objectives[0].is_minimizing()
        self.structure = Structure(
            tuple(ordered), integer, tuple(rows), tuple(self._atoms), tuple(self._uses), maximize
        )

    def _read(self, owner: Any, role: str, expressions: list[Any]) -> list[int]:
        forms = [self._form(expression) for expression in expressions]
        try:
            while self._pending:
                self._visit(*self._pending.pop())
        except (ArithmeticError, TypeError, ValueError) as error:
            raise ModelError(f"{role} {owner.name}: {error}") from error
        return forms

    def _form(self, expression: Any) -> int:
        self._pending.append((self._forms, expression, 1.0))
        self._forms += 1
        return self._forms - 1

    def _visit(self, form: int, node: Any, weight: float) -> None:
        """Add `weight * node` to the form."""
        if (variable := self._variables.get(id(node))) is not None:
            self.weights[form, variable] += weight
            return
        kind = _kind(node.__class__)
        if kind == "sum":
            self._pending += [(form, arg, weight) for arg in node.args]
        elif kind == "mul" and _is_number(node.args[0]):
            self._pending.append((form, node.args[1], weight * _number(node.args[0])))
        elif kind == "mul" and _is_number(node.args[1]):
            self._pending.append((form, node.args[0], weight * _number(node.args[1])))
        elif kind == "div" and _is_number(node.args[1]):
            self._pending.append((form, node.args[0], weight / _number(node.args[1])))
        elif kind in ("negation", "named"):
            self._pending.append((form, node.args[0], -weight if kind == "negation" else weight))
        elif kind == "if" and is_fixed(node.args[0]):
            self._pending.append((form, node.args[1 if value(node.args[0]) else 2], weight))
        elif node is None:
            raise ModelError("an expression has no value")
        elif _is_number(node):
            self.weights[form, CONSTANT] += weight * _number(node)
        else:
            use = form, self._atom(node, kind)
            self._uses.append(use)
            self.weights[use] += weight

    def _atom(self, node: Any, kind: str | None) -> int:
        if id(node) not in self._atom_numbers:
            if node.is_variable_type():
                raise ModelError(f"variable {node.name} belongs to another model")
            if kind == "external":
                raise ModelError(
                    f"external function {node.getname()} cannot be bounded: write out its formula"
                )
            if kind in (None, "if") or (kind == "function" and node.getname() not in FUNCTIONS):
                raise ModelError(f"unsupported function {node.getname()}: use {', '.join(FUNCTIONS)}")
            operands = list(node.args)
            if kind == "pow" and is_fixed(operands[1]):
                operands[1] = value(operands[1])
            self._atom_numbers[id(node)] = CONSTANT - 1 - len(self._atoms)
            self._atoms.append((node.getname() if kind == "function" else kind, *map(self._form, operands)))
        return self._atom_numbers[id(node)]


def _sides(constraint: Any, equality: bool) -> list[Any]:
    """The two or three members of a constraint, from least to greatest, without infinite ends."""
    sides = list(getattr(constraint.expr, "args", ()))
    for end, slack in () if equality or not sides else ((0, -math.inf), (-1, math.inf)):
        if sides[end] is None or (_is_number(sides[end]) and value(sides[end], exception=False) == slack):
            del sides[end]
    return sides
