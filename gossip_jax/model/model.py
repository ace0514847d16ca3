"""The native modelling interface."""

import copy
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, Literal, TypeAlias

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.model import graph
from gossip_jax.model.across import with_measures
from gossip_jax.model.decisions import some
from gossip_jax.model.expression import Expression
from gossip_jax.model.formulation import Formulation, Input, OrderedSet, Row
from gossip_jax.model.graph import Derived, Node
from gossip_jax.model.operands import Condition, Constraint, as_nodes
from gossip_jax.model.parameters import Parameter, checked_values, fitted, resolved
from gossip_jax.model.problem import Numbered, Problem, Variable, element_names
from gossip_jax.model.risks import threshold_name
from gossip_jax.model.validation import checked_probabilities

Kind: TypeAlias = Literal["continuous", "integer", "binary"]
Shape: TypeAlias = int | Sequence[int]
RangeRule: TypeAlias = Callable[["Model"], dict[Node, tuple[float, float]]]


def _checked_shape(name: str, shape: Any) -> tuple[int, ...]:
    try:
        lengths = tuple(map(operator.index, shape if np.iterable(shape) else (shape,)))
    except TypeError:
        lengths = (-1,)
    if min(lengths, default=0) < 0:
        raise ModelError(f"variable {name} has shape {shape!r}; a shape is made of nonnegative integers")
    return lengths


def _is_vacuous(row: Row) -> bool:
    """Tell whether the row is `x <= inf` or `-inf <= x`."""
    ends = (row.left, -np.inf), (row.right, np.inf)
    return not row.equality and any(graph.is_float(side) and side.data == end for side, end in ends)


class Model:
    """A two-stage stochastic program, written once for all scenarios."""

    def __init__(self, name: str = "model") -> None:
        self.name = name
        self._names: set[str] = set()
        self._first_stage: list[tuple[str, tuple[int, ...], list[Input]]] = []
        self._recourse: list[tuple[str, tuple[int, ...], list[Input]]] = []
        self._first_parameter: tuple[str, int] | None = None  # its name and scenario count
        self._parameters: dict[str, Parameter] = {}
        self._new_values: dict[Parameter, np.ndarray] = {}
        self._moving_bounds: dict[Node, tuple[Node, Node]] = {}  # of the variables that parameters bound
        self._range_rules: list[RangeRule] = []  # each bounds some variables again once a parameter changes
        self._probabilities: np.ndarray | None = None
        self._rows: list[Row] = []
        self._sets: list[OrderedSet] = []
        self._risks: dict[Node, str] = {}  # the name of each CVaR, by its expression
        self._added = 0
        self._objective = graph.constant(0.0)  # without one, any feasible point will do
        self._maximize = False
        self._problem: Problem | None = None  # dropped at every change
        self._edition = object()  # replaced at every change but that of a parameter's values

    def first_stage(
        self, name: str, shape: Shape = (), lb: Any = None, ub: Any = None, kind: Kind = "continuous"
    ) -> Expression:
        """Declare a decision taken before the scenario is known. Bounds default to infinite."""
        return self._declare(self._first_stage, name, shape, lb, ub, kind)

    def recourse(
        self, name: str, shape: Shape = (), lb: Any = None, ub: Any = None, kind: Kind = "continuous"
    ) -> Expression:
        """Declare a decision taken in each scenario. Bounds may be arrays or expressions of parameters."""
        return self._declare(self._recourse, name, shape, lb, ub, kind)

    def parameter(self, name: str, values: Any) -> Expression:
        """Declare data. The leading axis of `values` is the scenario; the result has the others.

        A single number is the same in every scenario.
        """
        array = checked_values(name, values)
        first = self._first_parameter
        if array.ndim:
            other, count = first = first or (name, len(array))
            if count != len(array):
                message = f"parameter {name} has {len(array)} scenarios, but parameter {other} has {count}"
                raise ModelError(message)
        self._claim(name)
        self._first_parameter = first
        self._parameters[name] = Parameter(name, array)
        return Expression(self._parameters[name].nodes())

    def set_parameter(self, name: str, values: Any) -> None:
        """Give a parameter new values, by scenario or once for all, wherever the model uses it."""
        if not isinstance(name, str) or name not in self._parameters:
            known = some(list(self._parameters)) or "none"
            raise ModelError(f"no parameter is named {name!r}; the model has {known}")
        parameter = self._parameters[name]
        array = fitted(parameter, values, self.scenarios)
        if not np.array_equal(array, self._values(parameter)):
            self._new_values = self._new_values | {parameter: array}  # a copy of the model keeps its own
            self._problem = None

    @property
    def parameters(self) -> dict[str, np.ndarray]:
        """The present values of each parameter, read-only."""
        return {name: self._values(parameter) for name, parameter in self._parameters.items()}

    def _values(self, parameter: Parameter) -> np.ndarray:
        return self._new_values.get(parameter, parameter.declared)

    @property
    def scenarios(self) -> int:
        if self._first_parameter:
            return self._first_parameter[1]
        return 1 if self._probabilities is None else len(self._probabilities)

    @property
    def probabilities(self) -> np.ndarray:
        """One for each scenario; uniform unless set. Assign a whole array to change them."""
        array = self._probabilities
        if array is None:
            array = np.full(self.scenarios, 1 / self.scenarios)
        array.flags.writeable = False
        return array

    @probabilities.setter
    def probabilities(self, values: Any) -> None:
        count = self._first_parameter[1] if self._first_parameter else None
        self._probabilities = None if values is None else checked_probabilities(values, count)
        self._changed()

    def add(self, constraint: Constraint | Iterable[Constraint], name: str | None = None) -> None:
        """Require an elementwise `<=`, `>=` or `==`, or each of several, in every scenario."""
        name = f"#{self._added}" if name is None else name
        self._rows += [row for row in _rows(constraint, name) if not _is_vacuous(row)]
        self._added += 1
        self._changed()

    def add_sos(self, variables: Any, order: int = 1, name: str | None = None) -> None:
        """Let at most `order` of a vector of variables be nonzero, and only adjacent ones: SOS1, SOS2."""
        name = f"#{self._added}" if name is None else name
        nodes = as_nodes(variables)
        if not isinstance(order, int | np.integer) or order < 1:
            raise ModelError(f"SOS {name} has order {order!r}; use 1 or 2, or a larger integer")
        if nodes.ndim != 1 or any(node.kind != "variable" for node in nodes):
            raise ModelError(f"SOS {name} must be given a vector or list of variables, not other expressions")
        self._sets.append(OrderedSet(name, tuple(nodes), int(order)))
        self._added += 1
        self._changed()

    def minimize(self, objective: Any) -> None:
        """Minimise the expectation of a scalar expression, in place of any earlier objective."""
        self._set_objective(objective, maximize=False)

    def maximize(self, objective: Any) -> None:
        """Maximise the expectation of a scalar expression, in place of any earlier objective."""
        self._set_objective(objective, maximize=True)

    @property
    def first_stage_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper bounds of the first-stage scalars, in declaration order."""
        return as_problem(self).first_stage_bounds

    def __repr__(self) -> str:
        first = sum(len(inputs) for *_, inputs in self._first_stage)
        second = sum(len(inputs) for *_, inputs in self._recourse)
        sizes = f"{first} first-stage and {second} recourse variables, {len(self._rows)} constraints"
        return f"<Model {self.name!r}: {sizes}, {self.scenarios} scenarios>"

    def _changed(self) -> None:
        self._problem = None
        self._edition = object()

    def _claim(self, name: str) -> None:
        if not isinstance(name, str) or not name:
            raise ModelError(f"a name must be a string that is not empty, got {name!r}")
        if name in self._names:
            raise ModelError(f"duplicate name {name}: the model already has such a variable or parameter")
        self._names.add(name)
        self._changed()

    def _declare(self, stage: list, name: str, shape: Shape, lb: Any, ub: Any, kind: Kind) -> Expression:
        if kind not in ("continuous", "integer", "binary"):
            raise ModelError(f'variable {name} has kind {kind!r}; use "continuous", "integer" or "binary"')
        shape = _checked_shape(name, shape)
        lo = self._bounds(f"the lower bound of {name}", -np.inf if lb is None else lb, shape)
        hi = self._bounds(f"the upper bound of {name}", np.inf if ub is None else ub, shape)
        if kind == "binary":
            lo = list(map(cache(partial(graph.call, "maximum", graph.constant(0.0))), lo))
            hi = list(map(cache(partial(graph.call, "minimum", graph.constant(1.0))), hi))
        self._claim(name)
        nodes = [Node("variable", (), element) for element in element_names(name, shape)]
        inputs = []
        for node, least, most in zip(nodes, lo, hi, strict=True):
            inputs.append(Input(node, least.data, most.data, kind != "continuous"))
            if isinstance(least, Derived) or isinstance(most, Derived):
                self._moving_bounds[node] = least, most
        stage.append((name, shape, inputs))
        return Expression(np.array(nodes, dtype=object).reshape(shape))

    def _bounds(self, what: str, bound: Any, shape: tuple[int, ...]) -> list[Node]:
        try:
            nodes = np.broadcast_to(as_nodes(bound), shape)
        except ModelError as error:
            raise ModelError(f"{what}: {error}") from None
        except ValueError:
            raise ModelError(
                f"{what} does not broadcast to shape {shape}; bounds that differ by scenario are parameters"
            ) from None
        for node in nodes.flat:
            if node.kind != "constant":
                raise ModelError(f"{what} depends on a variable: add it as a constraint")
            if isinstance(node.data, np.ndarray) and len(node.data) != self.scenarios:
                raise ModelError(f"{what} uses a parameter of another model")
        return list(nodes.flat)

    def _set_objective(self, objective: Any, maximize: bool) -> None:
        if isinstance(objective, Condition):
            raise ModelError("the objective must be an expression, not a constraint")
        nodes = as_nodes(objective)
        if nodes.size != 1:
            raise ModelError(f"the objective must be a scalar, but has shape {nodes.shape}: use .sum()")
        self._objective = graph.weighted_sum((nodes.item(),), (-1.0 if maximize else 1.0,))
        self._maximize = maximize
        self._changed()

    def _build(self) -> Problem:
        from gossip_jax.model.reformulation.build import build_problem
        from gossip_jax.model.sos import with_sets
        from gossip_jax.model.unknowns import with_unknowns

        inputs: list[Input] = []
        variables = []
        for name, shape, scalars in self._first_stage + self._recourse:
            variables.append(Variable(name, shape, len(inputs)))
            inputs += scalars
        first_stage = tuple(variables[: len(self._first_stage)])
        recourse = tuple(variables[len(first_stage) :])
        probabilities = checked_probabilities(self.probabilities, self.scenarios)
        written = Formulation(np.arange(self.scenarios), recourse, inputs, self._objective, tuple(self._rows))
        written, risks = self._with_values(written)
        first = sum(len(scalars) for *_, scalars in self._first_stage)
        written = with_unknowns(with_measures(written, first, probabilities, risks))
        written = with_sets(written, self._sets)
        given = self.name, self._maximize, probabilities, Numbered(self.scenarios), first_stage, [written]
        thresholds = tuple(map(threshold_name, self._risks.values()))
        return build_problem(*given, thresholds=thresholds, parameters=self.parameters)

    def _with_values(self, written: Formulation) -> tuple[Formulation, dict[Node, str]]:
        """Return the formulation and its risks at the parameters' present values."""
        moving = self._with_new_ranges()._moving_bounds
        ends = [end for pair in moving.values() for end in pair]
        new = resolved([*written.roots, *ends], self._values if self._new_values else None)
        bounds = {x: (new[lo].data, new[hi].data) for x, (lo, hi) in moving.items()}
        inputs = [
            Input(x.node, *bounds[x.node], x.integer) if x.node in bounds else x for x in written.inputs
        ]
        written = written.with_roots([new[root] for root in written.roots])
        written = replace(written, inputs=inputs, rows=[row for row in written.rows if not _is_vacuous(row)])
        return written, {new.get(node, node): name for node, name in self._risks.items()}

    def _with_new_ranges(self) -> "Model":
        """Return a copy in which the bounds that were worked out from the declared values are up to date."""
        probe = copy.copy(self)
        probe._range_rules = []
        probe._rows = []
        for rule in self._range_rules if self._new_values else ():
            found = {x: (graph.constant(lo), graph.constant(hi)) for x, (lo, hi) in rule(probe).items()}
            probe._moving_bounds = probe._moving_bounds | found
        return probe


def _rows(constraint: Any, name: str) -> list[Row]:
    if isinstance(constraint, Constraint):
        sides = element_names(name, constraint.left.shape), constraint.left.flat, constraint.right.flat
        return [Row(*parts, equality=constraint.equality) for parts in zip(*sides, strict=True)]
    if isinstance(constraint, Condition):
        raise ModelError(
            f"constraint {name} must use <=, >= or ==; the comparisons <, > and != and tests joined by "
            "&, | and ~ are not supported there, but only in gj.where"
        )
    if isinstance(constraint, bool | np.bool_):
        if constraint:  # such as an empty sum <= 1
            return []
        raise ModelError(f"constraint {name} is False: it compares plain numbers, not expressions")
    if isinstance(constraint, Expression | str) or not np.iterable(constraint):
        raise ModelError(f"constraint {name} must be a comparison with <=, >= or ==, got {constraint!r}")
    return [row for k, part in enumerate(constraint) for row in _rows(part, f"{name}[{k}]")]


def as_problem(model: Model | Problem) -> Problem:
    """Return a model's reformulated problem, kept until the model changes. A problem passes through."""
    if isinstance(model, Problem):
        return model
    if not isinstance(model, Model):
        raise ModelError(
            f"expected a gj.Model or a problem, got {type(model).__name__}; for Pyomo use gj.from_pyomo"
        )
    if model._problem is None:
        model._problem = model._build()
    return model._problem
