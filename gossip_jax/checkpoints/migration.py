"""The fingerprints by which earlier releases named a model. The state that they saved needs no change.

Version 1 (release b20378a) digested the lifted problem, which is therefore lifted again as it was then.
Release b047e89 wrote version 2, but built another graph for conditionals and for some JAX functions.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gossip_jax.checkpoints.digest import digest, fingerprint
from gossip_jax.errors import ModelError
from gossip_jax.model import (
    Expression,
    Formulation,
    Group,
    Node,
    Problem,
    Row,
    Sums,
    conditionals,
    functions,
    graph,
)
from gossip_jax.model.formulation import table
from gossip_jax.model.graph import Instruction
from gossip_jax.model.guards import with_own_copies
from gossip_jax.model.reformulation import build, exponents, lifting, quadratic, rows
from gossip_jax.model.reformulation.columns import ONE, Columns, Form, is_constant
from gossip_jax.operations import FUNCTIONS
from gossip_jax.presolve.digits import Digits

_FEASIBILITY_1 = 1e-6  # relative: version 1 took a row without variables to hold within this


@np.errstate(all="ignore")
def fingerprints(version: int, given: Problem, solved: Problem) -> list[str]:
    """List what an earlier release could have written for this model, in a file of this version."""
    try:
        groups = tuple(map(_group_1 if version == 1 else _group_of_b047e89, given.groups, given.formulations))
    except ModelError:  # so that release could not solve the model
        return []
    if version != 1:
        return [fingerprint(replace(given, groups=groups), solved)]
    old = Digits(replace(given, groups=groups)).problem
    same_space = np.array_equal(old.first_stage_bounds, solved.first_stage_bounds)
    return [digest(old, _lifted_parts)] if same_space else []


def _lifted_parts(group: Group) -> Iterator[Any]:
    yield from (group.row_lo, group.row_hi, *group.objective, *group.rows)
    for step in group.tape.steps:
        yield from (step.out, *step.affine) if isinstance(step, Sums) else (step.op.name, *step[1:])


def _as_traced_before(node: Node, args: Sequence[Node]) -> Node:
    """Spell out JAX's sigmoid, and drop what its tests for NaN and its xlogy add to the graph."""
    match node.kind:
        case "logistic":
            return (1 / (1 + functions.exp(-Expression(args[0])))).nodes.item()
        case "guard":
            return args[1]
        case "within":
            return graph.constant(1.0)
        case "where":
            return conditionals.where(*args)
        case "not":
            return conditionals.negation(*args)
        case "and":
            return conditionals.all_of(*args)
    return graph.with_args(node, args)


def _group_of_b047e89(group: Group, written: Formulation) -> Group:
    """Give each branch of a conditional a guarded copy of all that it reads."""
    roots = with_own_copies(graph.rebuilt(written.roots, _as_traced_before))
    return replace(group, written=written.with_roots(roots))


class _Columns1(Columns):
    def with_squares(self, form: Form, signs: Collection[int] = (1, -1)) -> Form:
        """Complete only the squares that need no shift, and that are the same in all scenarios."""
        return quadratic.complete_part(self, form, signs, varying=False, factorise=quadratic.exact_squares)


def _node_1(node: Node, args: Sequence[Node]) -> Node:
    """Spell out the functions that had no operation of their own."""
    if node.kind in ("tan", "sinh", "cosh") and (formula := FUNCTIONS[node.kind].formula):
        return formula(functions, Expression(args[0])).nodes.item()
    return _as_traced_before(node, args)


def _form_1(columns: Columns, instruction: Instruction, forms: dict[Node, Form]) -> Form:
    """Lift a node without rewrites, and take the base of a variable power to be positive."""
    operands = [forms[arg] for arg in instruction.args]
    if instruction.kind == "variable_pow" and not all(map(is_constant, operands)):
        return exponents.of_positive(columns, *operands)
    return lifting.plain_form(columns, instruction, forms)


def _row_1(columns: Columns, row: Row, left: Form, right: Form) -> rows.LinearRow:
    found = rows.linear_row(columns, row, left, right)
    if found.form:
        return found
    scale = np.maximum(np.maximum(abs(left.get(ONE, 0.0)), abs(right.get(ONE, 0.0))), 1.0)
    side = graph.compact(np.where(abs(found.hi) <= _FEASIBILITY_1 * scale, 0.0, found.hi))
    return replace(found, lo=side if row.equality else -np.inf, hi=side)


def _group_1(group: Group, written: Formulation) -> Group:
    inputs, linear = build.round_bounds(written.inputs)
    columns = _Columns1(inputs)
    roots = graph.rebuilt(written.roots, _node_1)
    objective, *forms = lifting.lift(columns, columns.leaves(), roots, _form_1)
    for row, left, right in zip(written.rows, forms[::2], forms[1::2], strict=True):
        linear.append(_row_1(columns, row, left, right))
    objective = build.rewrite_sums(columns, objective, linear, columns.with_squares)
    layout, linear = build.lay_out(columns, objective, linear)
    return replace(
        group,
        tape=layout.tape,
        objective=layout.affine([objective]),
        rows=layout.affine([row.form for row in linear]),
        row_lo=table([row.lo for row in linear]),
        row_hi=table([row.hi for row in linear]),
        hulls=layout.hulls(),
        column_names=layout.names([x.name for x in inputs]),
        row_names=[row.name for row in linear],
    )
