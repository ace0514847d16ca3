"""A JAX function as a tape."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.model import unknowns
from gossip_jax.model.expression import Expression
from gossip_jax.model.formulation import Input
from gossip_jax.model.functions import stack
from gossip_jax.model.graph import Node, nodes_under, postorder
from gossip_jax.model.guards import guarded
from gossip_jax.model.jax.interpreter import interpret
from gossip_jax.model.jax.loops import KEEP_LOOPS, Scan, ScanResult
from gossip_jax.model.reformulation.columns import Columns
from gossip_jax.model.reformulation.layout import TapeLayout, domain_columns
from gossip_jax.model.reformulation.lifting import lift, plain_form
from gossip_jax.model.tape import Affine, Equations, Loop, Sums, Tape, Terms, renumbered
from gossip_jax.model.validation import check_graph
from gossip_jax.operations.record import EVERYWHERE


class TracedFunction(NamedTuple):
    tape: Tape  # its inputs are the variables, any implicit unknowns, then the flattened parameters
    outputs: Affine  # a row for each unknown's residual, and then for each element of the result in C order
    shape: tuple[int, ...]  # of the result
    equations: Equations | None = None


def _variables(name: str, shape: tuple[int, ...]) -> Expression:
    nodes = [Node("variable", (), f"{name}[{k}]") for k in range(np.prod(shape, dtype=int))]
    return Expression(np.array(nodes, dtype=object).reshape(shape))


def _lifted(
    roots: Sequence[Node], inputs: Sequence[Node], ramps: bool, repeats: Any = ()
) -> tuple[Tape, Affine]:
    """Return the tape of some nodes over the `inputs`. Each pair in `repeats` is a node and its equal."""
    leaves = {node: {k: 1.0} for k, node in enumerate(inputs)}
    leaves |= {y: leaves[original] for y, original in repeats}
    check_graph(["the function"] * len(roots), roots, leaves, ())
    columns = Columns([Input(node, -np.inf, np.inf, False) for node in inputs], exact=True, ramps=ramps)
    forms = lift(columns, leaves, guarded(roots), plain_form)
    used = [column for form in forms for column in form]
    layout = TapeLayout(columns, used + domain_columns(columns, used))
    return layout.tape, layout.affine(forms)


def _below(item: Node | Scan) -> Sequence[Node | Scan]:
    if isinstance(item, Scan):
        return [*item.operands, *item.outputs]
    return [item.scan] if isinstance(item, ScanResult) else item.args


def _with_loops(roots: Sequence[Node], inputs: Sequence[Node], scans: Sequence[Scan], ramps: bool) -> Any:
    """Join the tapes of each scan's operands and body, and that of the roots."""
    column = {node: k for k, node in enumerate(inputs)}
    width = len(inputs)

    def piece(roots: Sequence[Node]) -> tuple[list[Any], Affine]:
        nonlocal width
        leaves = [node for node in nodes_under(roots) if node.kind == "variable"]
        tape, affine = _lifted(roots, leaves, ramps)
        number = np.array([*map(column.get, leaves), *range(width, width + tape.columns - tape.inputs)], int)
        width += tape.columns - tape.inputs
        return [renumbered(step, number) for step in tape.steps], affine._replace(
            indices=number[affine.indices]
        )

    steps: list[Any] = []
    for scan in scans:
        computed = [node for node in scan.invariants if node not in column]
        before, operands = piece([*computed, *scan.initial, *scan.series.flat])
        invariants = width + np.arange(len(computed))
        given = column | dict(zip(computed, invariants, strict=True))
        tape, outputs = _lifted(list(scan.outputs), list(scan.inputs), ramps)
        sizes = scan.series.shape[1], tape.columns - tape.inputs, len(scan.final), scan.stacked.shape[1]
        first, stride = width + len(computed), sum(sizes)
        series, own, carried, stacked = np.split(first + stride + np.arange(stride), np.cumsum(sizes)[:-1])
        number = np.array([*map(given.get, scan.invariants), *(carried - stride), *series, *own], int)
        results = Sums(np.append(carried, stacked), outputs._replace(indices=number[outputs.indices]))
        body = *(renumbered(step, number) for step in tape.steps), results
        loop = Loop(body, len(scan.series), first, stride, carried, stacked, series)
        defined = np.concatenate([invariants, carried - stride, loop.in_each_turn(series).ravel()])
        steps += [*before, Sums(defined, operands), loop]
        column.update(zip(scan.final, loop.in_each_turn(carried)[-1], strict=True))
        column.update(zip(scan.stacked.flat, loop.in_each_turn(stacked).flat, strict=True))
        width = first + (loop.times + 1) * stride
    last, outputs = piece(roots)
    return Tape(len(inputs), width, (*steps, *last)), outputs


def _is_total(tape: Tape) -> bool:
    steps = [inner for step in tape.steps for inner in (step.steps if isinstance(step, Loop) else [step])]
    return all(
        step.op.domain == EVERYWHERE and not step.op.poles for step in steps if isinstance(step, Terms)
    )


def trace(
    function: Callable[..., Any], n: int, params: Any = None, ramps: bool = False, loops: bool = False
) -> TracedFunction:
    """Trace `function(x)`, or `function(x, p)` with `p` shaped as `params`, for `x` of shape (n,).

    Subexpressions that involve neither `x` nor `p` are evaluated in floating point and taken as data. Nothing
    else is rounded: in real arithmetic the tape equals the function wherever that is defined. With `ramps`,
    minima and maxima go through max(x, 0), whose ranges are tighter than those through |x|. With `loops`, the
    tape has a `Loop` for each long `scan`, where that is possible.
    """
    shapes = {"x": (n,)} if params is None else {"x": (n,), "p": np.shape(params)}
    x, *p = (_variables(name, shape) for name, shape in shapes.items())
    token = KEEP_LOOPS.set(loops)
    try:
        result = interpret(function, x, *p)
    finally:
        KEEP_LOOPS.reset(token)
    result = stack(result) if isinstance(result, list | tuple) else result
    if not isinstance(result, Expression):
        raise ModelError(f"the function must return one array, not {type(result).__name__}")
    roots = list(result.nodes.flat)
    fixed = [node for table in p for node in table.nodes.flat]
    blocks, repeats = unknowns.reached(roots)
    hidden = [y for block in blocks for y in block]
    residuals = [residual for block in blocks for residual in block[0].residuals]

    seen: set[Node | Scan] = set()
    scans = [s for root in roots + residuals for s in postorder(root, _below, seen) if isinstance(s, Scan)]
    if scans:
        # An implicit function needs all its operands on the tape, and a `where` must see what it guards.
        if not any(isinstance(node, unknowns.Unknown) for node in seen):
            tape, outputs = _with_loops(roots, [*x.nodes.flat, *fixed], scans, ramps)
            if _is_total(tape) or not any(isinstance(node, Node) and node.kind == "where" for node in seen):
                return TracedFunction(tape, outputs, result.shape)
        return trace(function, n, params, ramps)

    tape, outputs = _lifted(residuals + roots, [*x.nodes.flat, *hidden, *fixed], ramps, repeats.items())
    lo, hi = np.reshape([(y.lo, y.hi) for y in hidden], (-1, 2)).T
    equations = Equations(lo, hi, tuple(map(len, blocks))) if blocks else None
    return TracedFunction(tape, outputs, result.shape, equations)
