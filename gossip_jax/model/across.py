"""Expectations, probabilities and CVaRs: where they may stand, and what takes their place.

Each is a *measure* of all scenarios. It gives way to an expression of one scenario whose expectation it is,
which is right only where the measure is a term of a sum. A constraint that has such terms becomes a link.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.model import conditionals, graph
from gossip_jax.model.expression import Expression, ScalarMean, elementwise
from gossip_jax.model.formulation import Formulation, Input, Row
from gossip_jax.model.graph import Node
from gossip_jax.model.operands import Condition
from gossip_jax.model.parameters import remade
from gossip_jax.model.risks import ADVICE
from gossip_jax.model.validation import check_graph

MEASURES = ("expectation", "probability")
_ZERO = graph.constant(0.0)
_ONE = graph.constant(1.0)
_LINEAR_ONLY = (
    "It can only be a term of a sum, times a number. For any other use, declare a first-stage variable "
    "and require it to equal the expectation"
)


def expectation(value: Any) -> Expression:
    """Return the mean over the scenarios, weighted by their probabilities, of each element of an expression.

    It may be a term of a constraint or of the objective: `m.add(gj.expectation(shortfall) <= 2)`.
    """
    if isinstance(value, Condition):
        raise ModelError("gj.expectation takes an expression; for a comparison use gj.probability")
    return elementwise(lambda node: Node("expectation", (node,)), value)


def probability(condition: Any) -> Expression:
    """Return the probability that a comparison holds, or that all of an array or a list of them do.

    It may be a term of a constraint or of the objective: `m.add(gj.probability(made >= demand) >= 0.95)`.
    """
    return Expression(Node("probability", (conditionals.all_of(*_tests(condition)),)))


def _tests(condition: Any) -> list[Node]:
    if isinstance(condition, Condition):
        return list(condition.tests.flat)
    if isinstance(condition, Expression | str) or not np.iterable(condition):
        raise ModelError(
            f"gj.probability takes comparisons of a model's expressions, such as made >= demand, "
            f"not {condition!r:.60}"
        )
    return [test for part in condition for test in _tests(part)]


def with_measures(
    formulation: Formulation, first: int, probabilities: np.ndarray, risks: Mapping[Node, str]
) -> Formulation:
    """Return the formulation without measures. `first` counts the first stage, and `risks` names CVaRs."""
    nodes = graph.nodes_under(formulation.roots)
    if not (risks or any(node.kind in MEASURES or isinstance(node, ScalarMean) for node in nodes)):
        return formulation
    formulation = _with_data_measured(formulation, probabilities)
    return _Rewriting(formulation, first, risks).formulation()


def _with_data_measured(formulation: Formulation, probabilities: np.ndarray) -> Formulation:
    """Turn each measure of data alone into its number, which may then stand anywhere."""

    def rule(node: Node, args: Sequence[Node]) -> Node:
        if node.kind in MEASURES and args[0].kind == "constant":
            check_graph([f"a gj.{node.kind}"], args, (), range(len(probabilities)))  # type: ignore[arg-type]
            data = args[0].data
            return graph.constant(np.average(data, weights=probabilities) if np.ndim(data) else data)
        return remade(node, args)

    return formulation.with_roots(graph.rebuilt(formulation.roots, rule))


class _Rewriting:
    def __init__(self, given: Formulation, first: int, risks: Mapping[Node, str]) -> None:
        self._given = given
        self._risks = risks
        self._inputs = list(given.inputs)
        self._gates: list[Row] = []
        self._measure: dict[Node, Node] = {}  # one under each node that has any
        self._varying: set[Node] = set()  # the nodes that differ by scenario
        self._averaged: set[Node] = set()  # those that have the `.mean()` of such a scalar under them
        first_stage = {x.node for x in given.inputs[:first]}
        for node in graph.nodes_under(given.roots):
            inner = next((self._measure[arg] for arg in node.args if arg in self._measure), None)
            if node.kind in MEASURES or node in risks:
                if inner:
                    raise ModelError(f"{self._words(inner)} stands inside {self._words(node)}")
                self._measure[node] = node
                continue
            if inner:
                self._measure[node] = inner
            is_own = not (node.args or node in first_stage or graph.is_float(node))
            if is_own or not self._varying.isdisjoint(node.args):
                self._varying.add(node)
                if isinstance(node, ScalarMean) or not self._averaged.isdisjoint(node.args):
                    self._averaged.add(node)

    def formulation(self) -> Formulation:
        given = self._given
        rows = []
        links = []
        for row in given.rows:
            if len(given.scenarios) > 1 and not self._averaged.isdisjoint((row.left, row.right)):
                raise ModelError(
                    f"constraint {row.name} takes the .mean() of a scalar, which leaves it as it is in each "
                    "scenario. For the mean over the scenarios use gj.expectation"
                )
            if row.left in self._measure or row.right in self._measure:
                links.append(self._link(row))
            else:
                rows.append(row)
        objective = self._objective()
        return replace(
            given, inputs=self._inputs, objective=objective, rows=[*rows, *self._gates], links=tuple(links)
        )

    def _words(self, measure: Node) -> str:
        return f"the CVaR {self._risks[measure]}" if measure in self._risks else f"a gj.{measure.kind}"

    def _terms(self, root: Node, place: str) -> Iterator[tuple[Node, float]]:
        """Yield the terms of a weighted sum, with their weights. Each is a measure, or holds none."""
        weights = defaultdict(float, {root: 1.0})
        for node in reversed(graph.nodes_under([root])):
            if node not in weights:
                continue
            if self._measure.get(node, node) is node:
                yield node, weights[node]
            elif node.kind == "sum":
                for arg, weight in zip(node.args, node.data, strict=True):
                    weights[arg] += weight * weights[node]
            elif node.kind == "div" and graph.is_float(node.args[1]) and node.args[1].data:
                weights[node.args[0]] += weights[node] / node.args[1].data
            else:
                measure = self._measure[node]
                raise ModelError(
                    f"{self._words(measure)} stands in a nonlinear function, or a product with variables or "
                    f"data, in {place}. {ADVICE if measure in self._risks else _LINEAR_ONLY}"
                )

    def _objective(self) -> Node:
        objective = self._given.objective
        terms = dict(self._terms(objective, "the objective"))
        for node, weight in terms.items():
            if node in self._risks and weight < 0:
                raise ModelError(
                    f"the objective rewards a high value of {self._words(node)}. {ADVICE}. For a profit, "
                    "maximise -gj.cvar(model, -profit, alpha)"
                )
        if not any(node.kind in MEASURES for node in terms):
            return objective
        parts = [self._in_one_scenario(node, np.sign(weight), "objective") for node, weight in terms.items()]
        return graph.weighted_sum(parts, list(terms.values()))

    def _link(self, row: Row) -> Row:
        place = f"constraint {row.name}"
        excess = graph.subtract(row.left, row.right)
        measure = self._measure[excess] = self._measure.get(row.left) or self._measure[row.right]
        terms = dict(self._terms(excess, place))
        for node, weight in terms.items():
            if node in self._varying:
                raise ModelError(
                    f"{place} has {self._words(measure)}, which is one number, beside "
                    f"{graph.describe(node)}, which differs by scenario. Take the gj.expectation of that "
                    "too, or declare a first-stage variable to stand between the two"
                )
            if node in self._risks and (weight < 0 or row.equality):
                raise ModelError(
                    f"{place} limits {self._words(node)} from below. {ADVICE}. For a profit, write "
                    "-gj.cvar(model, -profit, alpha) >= least"
                )
        signs = {node: 0.0 if row.equality else np.sign(weight) for node, weight in terms.items()}
        parts = [self._in_one_scenario(node, sign, row.name) for node, sign in signs.items()]
        return Row(row.name, graph.weighted_sum(parts, list(terms.values())), _ZERO, row.equality)

    def _in_one_scenario(self, term: Node, sign: float, name: str) -> Node:
        """Return what the term is the expectation of. `sign` is 1 if low values are wanted, -1 if high."""
        if term.kind not in MEASURES:
            return term
        (operand,) = term.args
        if term.kind == "expectation":
            return operand
        if operand.kind == "not" and sign > 0:
            return graph.subtract(_ONE, self._indicator(operand.args[0], name))
        return self._indicator(operand, name) if sign < 0 else operand

    def _indicator(self, test: Node, name: str) -> Node:
        """Return a binary that may be 1 only if the test holds.

        Unlike the test, its rows have the checker's tolerance, and so suit a plan that just meets them.
        """
        met = Node("variable", (), f"indicator of {name}")
        self._inputs.append(Input(met, 0.0, 1.0, True))
        for part in conditionals.conjuncts(test):
            if part.kind in ("at_least", "equal"):
                excess = graph.multiply(met, graph.subtract(part.args[1], part.args[0]))
                self._gates.append(Row(name, excess, _ZERO, part.kind == "equal"))
            else:
                self._gates.append(Row(name, met, part, False))
        return met
