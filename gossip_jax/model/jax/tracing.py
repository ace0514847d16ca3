"""A JAX function as a tape."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.model import unknowns
from gossip_jax.model.expression import Expression
from gossip_jax.model.formulation import Input
from gossip_jax.model.functions import stack
from gossip_jax.model.graph import Node
from gossip_jax.model.guards import guarded
from gossip_jax.model.jax.interpreter import interpret
from gossip_jax.model.reformulation.columns import Columns
from gossip_jax.model.reformulation.layout import TapeLayout, domain_columns
from gossip_jax.model.reformulation.lifting import lift, plain_form
from gossip_jax.model.tape import Affine, Equations, Tape
from gossip_jax.model.validation import check_graph


class TracedFunction(NamedTuple):
    tape: Tape  # its inputs are the variables, any implicit unknowns, then the flattened parameters
    outputs: Affine  # one row for each element of the result, in C order
    shape: tuple[int, ...]  # of the result
    equations: Equations | None = None


def _variables(name: str, shape: tuple[int, ...]) -> Expression:
    nodes = [Node("variable", (), f"{name}[{k}]") for k in range(np.prod(shape, dtype=int))]
    return Expression(np.array(nodes, dtype=object).reshape(shape))


def trace(function: Callable[..., Any], n: int, params: Any = None, ramps: bool = False) -> TracedFunction:
    """Trace `function(x)`, or `function(x, p)` with `p` shaped as `params`, for `x` of shape (n,).

    Subexpressions that involve neither `x` nor `p` are evaluated in floating point and taken as data. Nothing
    else is rounded: in real arithmetic the tape equals the function wherever that is defined. With `ramps`,
    minima and maxima go through max(x, 0), whose ranges are tighter than those through |x|.
    """
    shapes = {"x": (n,)} if params is None else {"x": (n,), "p": np.shape(params)}
    arguments = [_variables(name, shape) for name, shape in shapes.items()]
    result = interpret(function, *arguments)
    result = stack(result) if isinstance(result, list | tuple) else result
    if not isinstance(result, Expression):
        raise ModelError(f"the function must return one array, not {type(result).__name__}")
    blocks, repeats = unknowns.reached(list(result.nodes.flat))
    hidden = [y for block in blocks for y in block]
    inputs = [*arguments[0].nodes.flat, *hidden, *(node for p in arguments[1:] for node in p.nodes.flat)]
    leaves = {node: {k: 1.0} for k, node in enumerate(inputs)}
    leaves |= {y: leaves[original] for y, original in repeats.items()}
    roots = [*result.nodes.flat, *(residual for block in blocks for residual in block[0].residuals)]
    check_graph(["the function"] * len(roots), roots, leaves, ())
    columns = Columns([Input(node, -np.inf, np.inf, False) for node in inputs], exact=True, ramps=ramps)
    forms = lift(columns, leaves, guarded(roots), plain_form)
    used = [column for form in forms for column in form]
    layout = TapeLayout(columns, used + domain_columns(columns, used))
    equations = None
    if blocks:
        lo, hi = np.array([(y.lo, y.hi) for y in hidden]).T
        equations = Equations(layout.affine(forms[result.size :]), lo, hi, tuple(map(len, blocks)))
    return TracedFunction(layout.tape, layout.affine(forms[: result.size]), result.shape, equations)
