"""Problems derived from a problem: with foresight, and with its mean data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.model import Node, Number, Problem, graph
from gossip_jax.model.aversion import averse
from gossip_jax.model.reformulation.build import build_problem, rebuilt


def wait_and_see(problem: Problem) -> Problem:
    """Return the problem in which every decision is taken once the scenario is known."""
    if problem.risk:
        return averse(problem.risk._replace(neutral=wait_and_see(problem.risk.neutral)))
    name = f"{problem.name} (wait and see)"
    if problem.thresholds:
        return _sharing_thresholds(problem, name)
    return replace(
        problem,
        name=name,
        first_stage=(),
        first_stage_bounds=(np.empty(0), np.empty(0)),
        first_stage_integer=np.empty(0, dtype=bool),
        groups=tuple(replace(g, recourse=problem.first_stage + g.recourse) for g in problem.groups),
    )


def _sharing_thresholds(problem: Problem, name: str) -> Problem:
    """Leave only the thresholds as first stage. As recourse, they would make each CVaR an expectation."""
    (written,) = problem.formulations
    shared = [x for x in problem.first_stage if x.name in problem.thresholds]
    starts = [x.start for x in shared]
    order = [*starts, *(k for k in range(len(written.inputs)) if k not in starts)]
    written = written.reordered(order, (x for x in problem.first_stage + written.recourse if x not in shared))
    first_stage = tuple(x._replace(start=k) for k, x in enumerate(shared))
    return rebuilt(problem, name=name, first_stage=first_stage, formulations=[written])


def mean_value(problem: Problem) -> Problem:
    """Return one scenario, in which every number of the model as written is replaced by its expectation."""
    if problem.risk:
        return mean_value(problem.risk.neutral)
    written, *others = problem.formulations
    if others:
        raise ModelError(
            "the scenarios differ in structure, so their data cannot be averaged: pass mean_model, "
            "a model with the same first stage and the data that you would plan for"
        )
    likely = problem.probabilities > 0  # an infinite bound must not meet a probability of zero

    def mean(number: Number, counted: np.ndarray = likely) -> float:
        if not np.ndim(number):
            return number
        values = number[counted]
        average = np.average(values, weights=problem.probabilities[counted])
        return float(np.clip(average, values.min(), values.max()))

    def averaged_node(node: Node, args: Sequence[Node]) -> Node:
        if node.kind == "constant" and np.ndim(node.data):
            defined = likely & np.isfinite(node.data)  # in a branch that is not taken, data need not be
            return graph.constant(mean(node.data, defined) if defined.any() else 1.0)
        if node.kind in ("where", "guard", "and"):  # a test of data has its likelier outcome
            tests = 2 if node.kind == "and" else 1
            outcomes = [graph.constant(round(x.data)) if graph.is_float(x) else x for x in args[:tests]]
            args = [*outcomes, *args[tests:]]
        return graph.with_args(node, args)

    averaged = replace(
        written.with_roots(graph.rebuilt(written.roots, averaged_node)),
        scenarios=np.arange(1),
        inputs=[x._replace(lo=mean(x.lo), hi=mean(x.hi), start=mean(x.start)) for x in written.inputs],
    )
    name = f"{problem.name} (mean value)"
    return build_problem(name, problem.maximize, np.ones(1), ["mean"], problem.first_stage, [averaged])
