"""Parameters that all boxes share, such as a network's weights, kept out of the tables of the sweeps."""

import copy

import jax.numpy as jnp
import numpy as np

from gossip_jax.engine.circuit import ONE, SPARE, Linear, Step
from gossip_jax.engine.function import Function
from gossip_jax.engine.in_jax import outward
from gossip_jax.operations.record import Array


class SharedWeights:
    """A function without loops or equations, less the columns that only stand for weights and products."""

    def __init__(self, function: Function) -> None:
        variables = function.variables
        used = [np.arange(variables), *(np.append(step.out, step.reads) for step in function.steps)]
        columns = np.setdiff1d(np.concatenate(used), ONE)
        number = np.r_[: function.columns, SPARE, ONE]
        number[columns] = np.arange(len(columns))
        self.kept = np.intersect1d(columns, function.inputs[variables:]) - variables  # of the parameters
        self.function = function.renumbered(number, variables + len(self.kept), len(columns))

    def given(self, parameters: Array) -> Function:
        """Return the function with these numbers for its weights. Its fixed inputs are the `kept` ones."""
        unused = jnp.zeros(self.function.variables)
        by_column = jnp.concatenate([unused, outward(parameters, parameters)[0], jnp.ones(1)])

        def weighted(step: Step) -> Step:
            if not isinstance(step, Linear) or step.factors is None:
                return step
            return step._replace(weights=step.weights * by_column[step.factors], factors=None)

        function = copy.copy(self.function)
        function.steps = list(map(weighted, function.steps))
        function.tightening = function.tightening.with_changed_steps(weighted)
        return function
