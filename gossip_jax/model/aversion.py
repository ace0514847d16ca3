"""A problem whose cost is a mix of its mean and its CVaR, after Rockafellar and Uryasev (2000).

The threshold is the last first-stage input, and the cost's excess over it the last input of all.
"""

from dataclasses import replace

import numpy as np

from gossip_jax.model import graph
from gossip_jax.model.formulation import Formulation, Input, Row, Variable
from gossip_jax.model.graph import Node, Number
from gossip_jax.model.intervals import affine_range, sweep
from gossip_jax.model.problem import Group, Problem, Risk
from gossip_jax.model.reformulation.build import rebuilt
from gossip_jax.operations import Interval

THRESHOLD = "the risk's threshold"
_SWEPT = 1 << 20  # columns times scenarios whose ranges are held at once


def _group_range(group: Group) -> Interval:
    """Return the range (members,) of each scenario's cost over the variables' bounds."""
    count = len(group.scenarios)
    box = [np.broadcast_to(end, (count, group.tape.inputs)) for end in (group.lo, group.hi)]
    parts = []
    for members in np.array_split(np.arange(count), min(count, 1 + count * group.tape.columns // _SWEPT)):
        columns = sweep(group.tape, Interval(*(end[members].T for end in box)), members)
        with np.errstate(all="ignore"):
            parts.append(affine_range(group.objective, columns, members))
    lo, hi = np.concatenate(parts, axis=-1)[:, 0]
    return Interval(np.where(lo <= hi, lo, 0.0), np.where(lo <= hi, hi, 0.0))  # any suits an infeasible one


def cost_range(problem: Problem) -> tuple[float, float]:
    """Return a range that holds the cost of every scenario."""
    ranges = list(map(_group_range, problem.groups))
    return float(min(own.lo.min() for own in ranges)), float(max(own.hi.max() for own in ranges))


def _with_excess(written: Formulation, first: int, threshold: Input, most: Number, risk: Risk) -> Formulation:
    excess = Node("variable", (), "the cost's excess")
    weights = 1 - risk.weight, risk.weight, risk.weight / (1 - risk.alpha)
    count = len(written.inputs)
    written = replace(
        written,
        inputs=[*written.inputs, threshold, Input(excess, 0.0, most, False)],
        objective=graph.weighted_sum((written.objective, threshold.node, excess), weights),
        rows=[*written.rows, Row("the risk", written.objective, graph.add(threshold.node, excess), False)],
    )
    return written.reordered([*range(first), count, *range(first, count), count + 1], written.recourse)


def averse(risk: Risk) -> Problem:
    """Return the problem that minimises `(1 - weight) mean + weight CVaR` of the neutral one's cost."""
    neutral = risk.neutral
    first = len(neutral.first_stage_integer)
    lo, hi = cost_range(neutral)
    threshold = Input(Node("variable", (), THRESHOLD), lo, hi, False)
    room = np.nextafter(hi - lo, np.inf)
    formulations = [_with_excess(written, first, threshold, room, risk) for written in neutral.formulations]
    first_stage = (*neutral.first_stage, Variable(THRESHOLD, (), first))
    thresholds = (*neutral.thresholds, THRESHOLD)
    return rebuilt(
        neutral, formulations=formulations, first_stage=first_stage, thresholds=thresholds, risk=risk
    )


def with_added(risk: Risk, inputs: np.ndarray, threshold: float, costs: np.ndarray) -> np.ndarray:
    """Turn points (members, inputs) of the neutral problem, with their costs, into the averse one's."""
    inputs = np.insert(inputs, len(risk.neutral.first_stage_integer), threshold, axis=1)
    return np.column_stack([inputs, np.maximum(costs - threshold, 0.0)])


def without_added(risk: Risk, inputs: np.ndarray) -> np.ndarray:
    """Turn points (members, inputs) of the averse problem into the neutral one's."""
    return np.delete(inputs, [len(risk.neutral.first_stage_integer), -1], axis=1)
