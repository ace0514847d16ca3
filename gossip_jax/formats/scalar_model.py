"""What the file readers share: a model of scalar variables and ranged rows, and the `Problem` made of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gossip_jax.model import Formulation, Input, Node, Number, OrderedSet, Problem, Row, graph
from gossip_jax.model.formulation import Variable
from gossip_jax.model.reformulation.build import build_problem
from gossip_jax.model.sos import with_sets


@dataclass
class ScalarModel:
    name: str
    maximize: bool = False
    objective: Node = field(default_factory=lambda: graph.constant(0.0))  # in the file's own sense
    inputs: list[Input] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    sets: list[OrderedSet] = field(default_factory=list)
    stage_hint: tuple[str, ...] | None = None

    def declare(self, node: Node, lo: Number, hi: Number, integer: bool, start: float = np.nan) -> None:
        """Add a variable. Crossed bounds make the problem infeasible, as they do in other solvers."""
        if not graph.always(lo <= hi) and graph.always((lo < np.inf) & (hi > -np.inf)):
            self.require(f"the lower bound of {node.data}", node, lo, np.inf)
            lo = np.minimum(lo, hi)
        self.inputs.append(Input(node, graph.compact(lo), graph.compact(hi), integer, start))

    def require(self, name: str, body: Node, lo: Number, hi: Number) -> None:
        """Add the rows that say `lo <= body <= hi`."""
        if graph.always(lo == hi):
            self.rows.append(Row(name, body, graph.constant(hi), True))
            return
        if not graph.always(lo == -np.inf):
            self.rows.append(Row(name, graph.constant(lo), body, False))
        if not graph.always(hi == np.inf):
            self.rows.append(Row(name, body, graph.constant(hi), False))

    def flat(self) -> Problem:
        """Return a problem of one scenario, whose variables all count as first stage."""
        return replace(self.staged(len(self.inputs), np.ones(1), ["0"]), stage_hint=self.stage_hint)

    def staged(self, first: int, probabilities: np.ndarray, names: Sequence[str]) -> Problem:
        """Return the problem whose first stage is the leading `first` inputs."""
        variables = tuple(Variable(x.name, (), k) for k, x in enumerate(self.inputs))
        objective = graph.weighted_sum((self.objective,), (-1.0 if self.maximize else 1.0,))
        written = Formulation(np.arange(len(names)), variables[first:], self.inputs, objective, self.rows)
        written = with_sets(written, self.sets) if self.sets else written
        return build_problem(self.name, self.maximize, probabilities, names, variables[:first], [written])
