"""A function's jaxpr, run on expressions."""

import sysconfig
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, cast

import jax
import numpy as np
from jax.extend import source_info_util
from jax.extend.core import JaxprEqn, Literal

from gossip_jax.errors import ModelError
from gossip_jax.model.expression import Expression
from gossip_jax.model.functions import stack
from gossip_jax.model.graph import Node, replayable
from gossip_jax.model.jax import library, linear_systems, logic, loops, markers, nan_tests, primitives
from gossip_jax.model.operands import as_nodes
from gossip_jax.runtime.devices import use_jax

_CALLS = {"jit", "pjit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint", "remat2"}
_OURS = str(Path(__file__).parents[2])
_CONTEXTLIB = str(Path(sysconfig.get_path("stdlib"), "contextlib"))
_NOT_THE_USERS = (jax.__path__[0], np.__path__[0], _OURS, _CONTEXTLIB)


def interpret(function: Callable[..., Any], *args: Any) -> Any:
    """Return what a JAX function returns for these arguments, with expressions in place of arrays."""
    use_jax()
    leaves, structure = jax.tree.flatten(args)
    symbolic = [k for k, leaf in enumerate(leaves) if isinstance(leaf, Expression)]

    def of_expressions(*arrays: jax.Array) -> Any:
        replaced = dict(zip(symbolic, arrays, strict=True))
        new_leaves = [replaced.get(k, leaf) for k, leaf in enumerate(leaves)]
        return function(*jax.tree.unflatten(structure, new_leaves))

    with jax.enable_x64(True):
        shapes = [jax.ShapeDtypeStruct(leaves[k].shape, np.float64) for k in symbolic]
        try:
            jaxpr, result = jax.make_jaxpr(of_expressions, return_shape=True)(*shapes)
            if any(isinstance(x, jax.core.Tracer) for x in jaxpr.consts):
                raise ModelError(
                    "the function closes over a value that JAX is tracing, as under jit or grad. Make it an "
                    "argument: f = gj.relax(lambda x, p: ..., n, params=example), then f.interval(lo, hi, p)"
                )
            operands = [node for k in symbolic for node in leaves[k].nodes.flat]
            nodes = replayable(lambda *operands: _on_nodes(jaxpr, operands), operands)
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            frames = traceback.extract_tb(error.__traceback__)
            places = [f"{f.filename}:{f.lineno}" for f in frames if not f.filename.startswith(_NOT_THE_USERS)]
            where = f" at {places[-1]}" if places else ""
            raise ModelError(
                f"the function cannot be traced{where}: write it with jax.numpy, and use jnp.where in "
                "place of an `if` on a variable. " + str(error).splitlines()[0]
            ) from error
    return jax.tree.unflatten(jax.tree.structure(result), _as_expressions(nodes, jaxpr.out_avals))


def _as_expressions(nodes: Sequence[Node], avals: Sequence[Any]) -> list[Expression]:
    rest = iter(nodes)
    return [Expression(np.fromiter(rest, object, aval.size).reshape(aval.shape)) for aval in avals]


def _on_nodes(jaxpr: Any, operands: Sequence[Node]) -> list[Node]:
    """Run a jaxpr on the elements of all its arguments, and return those of all its results."""
    with jax.enable_x64(True), jax.ensure_compile_time_eval(), np.errstate(all="ignore"):
        outputs = _run(jaxpr, _as_expressions(operands, jaxpr.in_avals))
    return [node for x in outputs for node in as_nodes(x).flat]


def _is_marker(equation: JaxprEqn, marker: Any) -> bool:
    return equation.primitive.name == "custom_jvp_call" and library.calls(equation, marker.__name__, _OURS)


def _operands(equation: JaxprEqn) -> Sequence[Any]:
    """Return the operands that the rules read: neither a numerical root nor the factors of a matrix."""
    if _is_marker(equation, markers.implicit_unknowns):
        return ()
    if equation.primitive.name == "custom_linear_solve":
        lengths = equation.params["const_lengths"]
        return [*equation.invars[: lengths.matvec], *equation.invars[sum(lengths) :]]
    return equation.invars


def _needed(jaxpr: Any) -> list[JaxprEqn]:
    wanted = set(map(id, jaxpr.outvars))
    needed = []
    for equation in reversed(jaxpr.eqns):
        if any(id(var) in wanted for var in equation.outvars):
            wanted.update(map(id, _operands(equation)))
            needed.append(equation)
    return needed[::-1]


def _run(closed: Any, args: Sequence[Any], caller: Sequence[JaxprEqn] = ()) -> list[Any]:
    """Evaluate a jaxpr. `caller` holds the equations that contain it, outermost first."""
    jaxpr = getattr(closed, "jaxpr", closed)
    constants = getattr(closed, "consts", ())
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*map(np.asarray, constants), *args], strict=True))

    def read(var: Any) -> Any:
        return np.asarray(var.val, cast(Any, var.aval).dtype) if isinstance(var, Literal) else values[var]

    for equation in _needed(jaxpr):
        path = *caller, equation
        try:
            outputs = _equation(equation, [read(var) for var in _operands(equation)], path)
        except primitives.Unsupported as error:
            what = f"unsupported JAX primitive '{equation.primitive.name}'{_place(path)}"
            raise ModelError(f"{what}: {error}" if error.args else what) from None
        values.update(zip(equation.outvars, outputs, strict=True))
    return [read(var) for var in jaxpr.outvars]


def _place(path: Sequence[JaxprEqn]) -> str:
    """Say in which library function, and where in the user's code, the last equation lies."""
    # A library function's inner equations are cached, with no place or with that of an earlier call.
    calls = [k for k, step in enumerate(path) if library.calls(step, step.params.get("name", ""))]
    callers = path[: calls[0] + 1] if calls else path
    places = [source_info_util.summarize(step.source_info) for step in reversed(callers)]
    lines = dict.fromkeys(place for place in places if place and not place.startswith(_OURS))
    where = " at " + ", called from ".join(lines) if lines else ""
    name = path[calls[0]].params["name"].lstrip("_") if calls else None
    return where if name in (None, path[-1].primitive.name) else f" in {name}{where}"


def _equation(equation: JaxprEqn, operands: list[Any], path: Sequence[JaxprEqn]) -> Sequence[Any]:
    name = equation.primitive.name
    params = equation.params
    if _is_marker(equation, markers.implicit_unknowns):
        return [markers.fresh(_shape(equation.outvars[0]))]
    if _is_marker(equation, markers.implicit_equations):
        return [markers.tie(operands[0])]
    if name in _CALLS:
        found = library.whole(equation, operands)
        return _run(library.inner_jaxpr(equation), operands, path) if found is None else [found]
    if name == "scan":
        return _scan(equation, operands, path)
    if name == "cond" and not isinstance(operands[0], Expression):
        return _run(params["branches"][int(operands[0])], operands[1:], path)
    if name == "cond":
        cases = [_run(branch, operands[1:], path) for branch in params["branches"]]
        return [logic.select(operands[0], *outputs) for outputs in zip(*cases, strict=True)]
    if name == "custom_linear_solve":
        return [_linear_solve(equation, operands, path)]
    if name == "device_put":
        return operands
    tested = nan_tests.outcome(path, operands, lambda: _place(path))
    if tested is not None:
        return [tested]
    result = primitives.evaluate(equation, operands)
    return result if equation.primitive.multiple_results else [result]


def _shape(var: Any) -> tuple[int, ...]:
    return var.aval.shape


def _linear_solve(equation: JaxprEqn, operands: list[Any], path: Sequence[JaxprEqn]) -> Any:
    if len(equation.outvars) != 1:
        raise primitives.Unsupported("use jnp.linalg.solve")
    *data, right = operands
    found = linear_systems.solve(lambda x: _run(equation.params["jaxprs"].matvec, [*data, x], path)[0], right)
    if primitives.any_symbolic(operands):
        return found
    return np.reshape([node.data for node in found.nodes.flat], found.shape)


def _count_alike(outer: Sequence[Any], inner: Sequence[Any]) -> int:
    return sum(_shape(a) == _shape(b) for a, b in zip(outer, inner, strict=True))


def _scan(equation: JaxprEqn, operands: list[Any], path: Sequence[JaxprEqn]) -> list[Any]:
    """Keep or unroll a loop. What is scanned over or stacked has one more axis outside it than inside."""
    params = equation.params
    body = getattr(params["jaxpr"], "jaxpr", params["jaxpr"])
    end = _count_alike(equation.invars, body.invars)
    carried = _count_alike(equation.outvars, body.outvars)
    constants, carry, series = operands[: end - carried], operands[end - carried : end], operands[end:]
    results = loops.kept(lambda jaxpr, args: _run(jaxpr, args, path), params, constants, carry, series)
    if results is not None:
        return results
    order = slice(None, None, -1 if params["reverse"] else 1)
    steps = []
    for k in range(params["length"])[order]:
        outputs = _run(params["jaxpr"], [*constants, *carry, *(x[k, ...] for x in series)], path)
        carry = outputs[:carried]
        steps.append(outputs[carried:])
    if not steps:
        return carry + [np.zeros(_shape(var)) for var in equation.outvars[carried:]]
    return carry + [stack(outputs) for outputs in zip(*steps[order], strict=True)]
