"""Problems derived from a problem: with its first stage fixed, with foresight, and with its mean data."""

from dataclasses import replace

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.model import graph
from gossip_jax.model.decisions import allowed_first_stage
from gossip_jax.model.formulation import Formulation
from gossip_jax.model.graph import Node, Number
from gossip_jax.model.problem import Group, Problem
from gossip_jax.model.reformulation.build import build_problem


def fixed(problem: Problem, values: np.ndarray) -> Problem:
    """The first stage held at `values`. One within tolerance of a bound or an integer is moved onto it."""
    point = allowed_first_stage(problem, values)

    def fix(group: Group) -> Group:
        least, most = group.lo.copy(), group.hi.copy()
        least[:, : len(point)] = most[:, : len(point)] = point
        return replace(group, lo=least, hi=most)

    return replace(problem, first_stage_bounds=(point, point.copy()), groups=tuple(map(fix, problem.groups)))


def wait_and_see(problem: Problem) -> Problem:
    """Every decision taken once the scenario is known."""
    return replace(
        problem,
        name=f"{problem.name} (wait and see)",
        first_stage=(),
        first_stage_bounds=(np.empty(0), np.empty(0)),
        first_stage_integer=np.empty(0, dtype=bool),
        groups=tuple(replace(g, recourse=problem.first_stage + g.recourse) for g in problem.groups),
    )


def mean_value(problem: Problem) -> Problem:
    """One scenario, in which every number of the model as written is replaced by its expectation."""
    written = problem.groups[0].written
    if len(problem.groups) > 1 or written is None:
        raise ModelError(
            "the scenarios differ in structure, so their data cannot be averaged: pass mean_model, "
            "a model with the same first stage and the data that you would plan for"
        )
    likely = problem.probabilities > 0  # an infinite bound must not meet a probability of zero

    def mean(number: Number) -> float:
        if not np.ndim(number):
            return number
        values = number[likely]
        average = np.average(values, weights=problem.probabilities[likely])
        return float(np.clip(average, values.min(), values.max()))

    copies: dict[Node, Node] = {}
    seen: set[Node] = set()

    def copy(root: Node) -> Node:
        for node in graph.walk(root, seen):
            data = mean(node.data) if node.kind == "constant" else node.data
            copies[node] = Node(node.kind, tuple(copies[arg] for arg in node.args), data)
        return copies[root]

    averaged = Formulation(
        np.arange(1),
        written.recourse,
        [
            x._replace(node=copy(x.node), lo=mean(x.lo), hi=mean(x.hi), start=mean(x.start))
            for x in written.inputs
        ],
        copy(written.objective),
        [row._replace(left=copy(row.left), right=copy(row.right)) for row in written.rows],
    )
    name = f"{problem.name} (mean value)"
    return build_problem(name, problem.maximize, np.ones(1), ["mean"], problem.first_stage, [averaged])
