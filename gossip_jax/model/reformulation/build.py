"""From formulations to a `Problem`, after Kannan (2018), section 4.2.1."""

import copyreg
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.model import ties
from gossip_jax.model.checker import GraphChecker
from gossip_jax.model.formulation import Formulation, Input, table
from gossip_jax.model.graph import Node, Number, compact, nodes_under
from gossip_jax.model.guards import guarded
from gossip_jax.model.links import tabled, with_shares
from gossip_jax.model.numbers import Numbers
from gossip_jax.model.problem import Group, Problem, Variable
from gossip_jax.model.reformulation import domains, rewrites
from gossip_jax.model.reformulation.columns import ONE, Columns, Form, variable_part
from gossip_jax.model.reformulation.layout import TapeLayout, domain_columns, reachable
from gossip_jax.model.reformulation.lifting import affine_rows, lift, rewritten_form
from gossip_jax.model.reformulation.products import distribute
from gossip_jax.model.reformulation.quadratic import complete_squares
from gossip_jax.model.reformulation.ranges import floors
from gossip_jax.model.reformulation.rewrites.log_means import kept_apart
from gossip_jax.model.reformulation.rows import (
    LinearRow,
    distinct_rows,
    in_units,
    linear_rows,
    moved,
    rows_on_sums,
)
from gossip_jax.model.scales.magnitudes import input_units
from gossip_jax.model.scales.units import column_units
from gossip_jax.model.validation import check_formulation, uncrossed
from gossip_jax.operations import Interval
from gossip_jax.runtime import paced
from gossip_jax.tolerances import INTEGRALITY

_DERIVED = ("first_stage_bounds", "first_stage_integer", "groups", "links")  # fields of a problem


def build_problem(
    name: str,
    maximize: bool,
    probabilities: np.ndarray,
    scenario_names: Sequence[str],
    first_stage: tuple[Variable, ...],
    formulations: Sequence[Formulation],
    **others: Any,
) -> Problem:
    """Reformulate each group. The `others` are further fields of the problem."""
    for formulation in formulations:
        names = scenario_names
        if len(formulations) > 1:
            names = [scenario_names[s] for s in formulation.scenarios]
        check_formulation(formulation, names)
    count = sum(int(np.prod(variable.shape)) for variable in first_stage)
    shared = [_common_input(formulations, k, scenario_names) for k in paced(range(count))]
    if len(probabilities) == 1:  # a lone scenario is its own expectation
        formulations = [replace(f, rows=[*f.rows, *f.links], links=()) for f in formulations]
    linked = [with_shares(formulation, count) for formulation in formulations]
    groups = []
    for formulation, _ in linked:
        pairs = zip(shared, formulation.inputs, strict=False)
        first = [common._replace(node=own.node, start=own.start) for common, own in pairs]
        groups.append(_reformulate(replace(formulation, inputs=[*first, *formulation.inputs[count:]])))
    bounds = groups[0].lo[0, :count].copy(), groups[0].hi[0, :count].copy()
    integer = groups[0].integer[:count]
    given = name, maximize, probabilities, scenario_names, first_stage
    return Problem(*given, bounds, integer, tuple(groups), links=tabled(linked, probabilities), **others)


def _given(problem: Problem) -> dict[str, Any]:
    """Return the arguments from which `build_problem` makes the problem."""
    own = {name: value for name, value in vars(problem).items() if name not in _DERIVED}
    return own | {"formulations": problem.formulations}


def rebuilt(problem: Problem, **changes: Any) -> Problem:
    """Build the problem again, with some of the arguments of `build_problem` changed."""
    return build_problem(**_given(problem) | changes)


def _pickled(problem: Problem) -> tuple[Any, ...]:
    """Keep what the user wrote. Its nodes come first, operands ahead, so that pickle does not recurse."""
    nodes = nodes_under(root for written in problem.formulations for root in written.roots)
    return _unpickled, (nodes, _given(problem))


def _unpickled(nodes: list[Node], given: dict[str, Any]) -> Problem:
    return build_problem(**given)


copyreg.pickle(Problem, _pickled)


def _common_input(formulations: Sequence[Formulation], k: int, names: Sequence[str]) -> Input:
    """Return first-stage scalar `k` with the bounds and integrality that hold in every scenario."""
    copies = [(formulation.inputs[k], formulation.scenarios) for formulation in formulations]
    first = copies[0][0]
    if len(copies) == 1 and isinstance(first.lo, float) and isinstance(first.hi, float):
        return first
    lo, lo_from = max((float(np.max(x.lo)), members[np.argmax(x.lo)]) for x, members in copies)
    hi, hi_from = min((float(np.min(x.hi)), members[np.argmin(x.hi)]) for x, members in copies)
    common = uncrossed(Input(first.node, lo, hi, any(x.integer for x, _ in copies)))
    if common.lo > common.hi:
        raise ModelError(
            f"first-stage variable {first.name} has crossed bounds: at least {lo:.15g} in scenario "
            f"{names[lo_from]} and at most {hi:.15g} in scenario {names[hi_from]}"
        )
    return common


def round_bounds(inputs: Sequence[Input]) -> tuple[list[Input], list[LinearRow]]:
    """Round integers' bounds inward. Bounds that hold no integer stay, and give a row that cannot be met."""
    rounded, rows = [], []
    for x in map(uncrossed, paced(inputs)):
        if x.integer:
            lo, hi = np.ceil(x.lo - INTEGRALITY) + 0.0, np.floor(x.hi + INTEGRALITY)
            empty = lo > hi
            if empty.any():
                rows.append(LinearRow(f"integrality of {x.name}", {}, compact(empty * 1.0), np.inf))
                lo, hi = np.where(empty, x.lo, lo), np.where(empty, x.hi, hi)
            x = x._replace(lo=compact(lo), hi=compact(hi))
        rounded.append(x)
    return rounded, rows


class _ModelColumns(Columns):
    """Columns that undo the rounding of a user's decimal data, and complete squares."""

    def sum_error(self, a: Number, b: Number) -> Number:
        return ties.sum_error(a, b)

    def column(self, form: Form) -> int:
        if ONE in form:
            form = self.add(variable_part(form), {ONE: ties.as_meant(form[ONE])})
        return super().column(form)

    def with_squares(self, form: Form, signs: Collection[int] = (1, -1)) -> Form:
        return complete_squares(self, form, signs)

    def rewritten_sum(self, form: Form, signs: Collection[int]) -> Form:
        return self.with_squares(rewrites.total(self, form), signs)


def rewrite_sums(
    columns: Columns, objective: Form, rows: list[LinearRow], rewrite: Callable[[Form, Collection[int]], Form]
) -> Form:
    """Rewrite the nonlinear rows in place, multiply out their products, and return the objective likewise.

    `rewrite` is told the curvatures that would help: 1 for convex, and -1 for concave.
    """
    constrained = rows_on_sums(columns, rows)
    for row in paced(rows):
        if not columns.is_affine(row.form):
            signs = (1, -1) if np.isfinite(row.lo).any() else (1,)
            form = distribute(columns, rewrite(row.form, signs), constrained)
            row.form = variable_part(form)
            row.lo, row.hi = moved(columns, (row.lo, row.hi), -form.get(ONE, 0.0))
    return distribute(columns, rewrite(objective, (1,)), constrained)


def lay_out(columns: Columns, objective: Form, rows: list[LinearRow]) -> tuple[TapeLayout, list[LinearRow]]:
    """Lay out the columns in use. Return with them the distinct rows, and those that bound a column."""
    rows = distinct_rows(columns, rows)
    used = [*objective, *(column for row in rows for column in row.form)]
    used += domain_columns(columns, used)
    live = reachable(columns, used)
    rows += [row for column, found in rows_on_sums(columns, rows).items() if column in live for row in found]
    for column, cap in columns.caps.items():
        if column in live:
            rows.append(LinearRow("an implied bound", variable_part(cap), -np.inf, -cap.get(ONE, 0.0)))
            used += cap
    return TapeLayout(columns, used), rows


@np.errstate(all="ignore")
def _reformulate(given: Formulation) -> Group:
    formulation = replace(given, links=())
    formulation = formulation.with_roots(guarded(formulation.roots))
    inputs, rows = round_bounds(formulation.inputs)

    def floors_of_rows() -> dict[Hashable, Number]:
        plain = Columns(inputs)
        return floors(affine_rows(plain, plain.leaves(), formulation.rows, formulation.roots[1:]))

    columns = _ModelColumns(inputs)
    columns.floors = cache(floors_of_rows)
    objective, *forms = lift(columns, columns.leaves(), formulation.roots, rewritten_form)
    written, scales = linear_rows(formulation, columns, forms)
    rows += written
    rows += [LinearRow("a domain", variable_part(c), -c.get(ONE, 0.0), np.inf) for c in columns.conditions]
    objective = rewrite_sums(columns, objective, rows, columns.rewritten_sum)
    layout, rows = lay_out(columns, objective, rows)

    lo, hi = table(columns.lo), table(columns.hi)
    start = table([x.start for x in inputs])
    integer = np.array([x.integer for x in inputs], dtype=bool)
    cost = layout.affine([objective])
    matrix = layout.affine([row.form for row in rows], Numbers)
    sides = Interval(table([row.lo for row in rows]), table([row.hi for row in rows]))
    units = input_units(layout.tape, cost, matrix, sides, Interval(lo, hi), integer)
    as_written = layout.affine([row.form for row in written], Numbers)
    checked = formulation.with_roots(domains.snapped(formulation.roots, columns.edges))
    scales = in_units(scales, as_written, column_units(layout.tape, units), integer)
    return Group(
        scenarios=formulation.scenarios,
        recourse=formulation.recourse,
        tape=layout.tape,
        lo=lo,
        hi=hi,
        integer=integer,
        objective=cost,
        rows=matrix,
        row_lo=sides.lo,
        row_hi=sides.hi,
        hulls=layout.hulls(),
        column_names=layout.names([x.name for x in inputs]),
        row_names=[row.name for row in rows],
        check=kept_apart(GraphChecker(checked, lo, hi, units, scales), layout.tape),
        written=given,
        start=None if np.isnan(start).all() else start,
        units=units,
    )
