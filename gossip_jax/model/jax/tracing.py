"""The JAX front end: a function's jaxpr, run on expressions."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import jax
import numpy as np
from jax.extend import source_info_util
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal

from gossip_jax.bounding.tape import Affine, Tape
from gossip_jax.errors import ModelError
from gossip_jax.model.expression import Expression, as_nodes
from gossip_jax.model.functions import log, stack, xlogx
from gossip_jax.model.graph import Node
from gossip_jax.model.jax import primitives
from gossip_jax.model.reformulation.columns import Columns
from gossip_jax.model.reformulation.layout import Layout, domain_columns
from gossip_jax.model.reformulation.lifting import lift
from gossip_jax.model.validation import check_graph

_CALLS = {"jit", "pjit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint", "remat2"}


class Traced(NamedTuple):
    tape: Tape  # its inputs are the variables, then the flattened parameters
    outputs: Affine  # one row for each element of the result, in C order
    shape: tuple[int, ...]  # of the result


def _variables(name: str, shape: tuple[int, ...]) -> Expression:
    nodes = [Node("variable", (), f"{name}[{k}]") for k in range(np.prod(shape, dtype=int))]
    return Expression(np.array(nodes, dtype=object).reshape(shape))


def trace(function: Callable[..., Any], n: int, params: Any = None, ramps: bool = False) -> Traced:
    """The tape of `function(x)`, or of `function(x, p)` with `p` shaped as `params`, for `x` of shape (n,).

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
    leaves = {node: {k: 1.0} for k, node in enumerate(n for x in arguments for n in x.nodes.flat)}
    roots = list(result.nodes.flat)
    check_graph([("the function", root) for root in roots], leaves, ())
    columns = Columns([-np.inf] * len(leaves), [np.inf] * len(leaves), exact=True, ramps=ramps)
    forms = lift(columns, leaves, roots)
    used = [column for form in forms for column in form]
    layout = Layout(columns, used + domain_columns(columns, used))
    return Traced(layout.tape, layout.affine(forms), result.shape)


def interpret(function: Callable[..., Any], *args: Any) -> Any:
    """What a JAX function returns for these arguments, with expressions in place of arrays."""
    leaves, structure = jax.tree.flatten(args)
    symbolic = [k for k, leaf in enumerate(leaves) if isinstance(leaf, Expression)]

    def of_expressions(*arrays: jax.Array) -> Any:
        replaced = dict(zip(symbolic, arrays, strict=True))
        return function(
            *jax.tree.unflatten(structure, [replaced.get(k, leaf) for k, leaf in enumerate(leaves)])
        )

    with jax.enable_x64(True):
        shapes = [jax.ShapeDtypeStruct(leaves[k].shape, np.float64) for k in symbolic]
        try:
            jaxpr, result = jax.make_jaxpr(of_expressions, return_shape=True)(*shapes)
            with jax.ensure_compile_time_eval(), np.errstate(all="ignore"):
                outputs = _run(jaxpr, [leaves[k] for k in symbolic])
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise ModelError(
                "the function cannot be traced: write it with jax.numpy, and do not branch on a variable. "
                + str(error).splitlines()[0]
            ) from error
    return jax.tree.unflatten(
        jax.tree.structure(result), [Expression(as_nodes(output)) for output in outputs]
    )


def _needed(jaxpr: Jaxpr) -> list[JaxprEqn]:
    """The equations that the outputs depend on."""
    wanted, needed = {id(var) for var in jaxpr.outvars}, []
    for equation in reversed(jaxpr.eqns):
        if any(id(var) in wanted for var in equation.outvars):
            wanted.update(map(id, equation.invars))
            needed.append(equation)
    return needed[::-1]


def _run(closed: ClosedJaxpr | Jaxpr, args: Sequence[Any], caller: Sequence[JaxprEqn] = ()) -> list[Any]:
    """Evaluate a jaxpr. `caller` holds the equations that contain it, outermost first."""
    jaxpr, constants = (closed.jaxpr, closed.consts) if isinstance(closed, ClosedJaxpr) else (closed, ())
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*map(np.asarray, constants), *args], strict=True))

    def read(var: Any) -> Any:
        return np.asarray(var.val, cast(Any, var.aval).dtype) if isinstance(var, Literal) else values[var]

    for equation in _needed(jaxpr):
        outputs = _equation(equation, [read(var) for var in equation.invars], (*caller, equation))
        values.update(zip(equation.outvars, outputs, strict=True))
    return [read(var) for var in jaxpr.outvars]


def _equation(equation: JaxprEqn, operands: list[Any], path: Sequence[JaxprEqn]) -> Sequence[Any]:
    primitive, params = equation.primitive, equation.params
    if primitive.name == "custom_jvp_call" and _is_xlogy(params, operands):
        x, y = operands
        return [xlogx(x) if x is y else x * log(y)]
    if primitive.name in _CALLS:
        inner = params.get("jaxpr") or params["call_jaxpr"]
        return _run(inner, operands, path)
    if primitive.name == "scan":
        return _scan(params, operands, path)
    if primitive.name == "cond" and not isinstance(operands[0], Expression):
        return _run(params["branches"][int(operands[0])], operands[1:], path)
    if primitive.name == "device_put":
        return operands
    try:
        result = primitives.evaluate(primitive, operands, params)
    except primitives.Unsupported as error:
        # A library function's inner equations are cached, with no place or with that of an earlier call.
        places = [place for step in path if (place := source_info_util.summarize(step.source_info))]
        where = " at " + ", called from ".join(dict.fromkeys(reversed(places))) if places else ""
        reason = f": {error}" if error.args else ""
        raise ModelError(f"unsupported JAX primitive '{primitive.name}'{where}{reason}") from None
    return result if primitive.multiple_results else [result]


def _is_xlogy(params: dict[str, Any], operands: list[Any]) -> bool:
    """Whether this is jax.scipy.special.xlogy of a variable, whose test for 0 cannot be traced."""
    info = params["call_jaxpr"].jaxpr.debug_info
    from_jax = info.func_name == "xlogy" and (info.func_filename or "").startswith(jax.__path__[0])
    return from_jax and isinstance(operands[0], Expression)


def _scan(params: dict[str, Any], operands: list[Any], path: Sequence[JaxprEqn]) -> list[Any]:
    start, end = params["num_consts"], params["num_consts"] + params["num_carry"]
    constants, carry, series = operands[:start], operands[start:end], operands[end:]
    order = slice(None, None, -1 if params["reverse"] else 1)
    steps = []
    for k in range(params["length"])[order]:
        outputs = _run(params["jaxpr"], [*constants, *carry, *(x[k, ...] for x in series)], path)
        carry = outputs[: len(carry)]
        steps.append(outputs[len(carry) :])
    if not steps:
        return carry + [np.zeros(cast(Any, var.aval).shape) for var in path[-1].outvars[len(carry) :]]
    return carry + [stack(outputs) for outputs in zip(*steps[order], strict=True)]
