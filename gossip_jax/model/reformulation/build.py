"""From formulations to a `Problem`, after Kannan (2018), section 4.2.1."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from gossip_jax.errors import ModelError
from gossip_jax.model.checker import GraphChecker
from gossip_jax.model.formulation import Formulation, Input, table
from gossip_jax.model.graph import always, compact
from gossip_jax.model.guards import guarded
from gossip_jax.model.numbers import Numbers
from gossip_jax.model.problem import Group, Problem, Variable
from gossip_jax.model.reformulation import domains, rewrites
from gossip_jax.model.reformulation.columns import ONE, Columns, Form, variable_part
from gossip_jax.model.reformulation.layout import Layout, domain_columns, reachable
from gossip_jax.model.reformulation.lifting import lift
from gossip_jax.model.reformulation.products import distribute
from gossip_jax.model.reformulation.quadratic import complete_squares
from gossip_jax.model.reformulation.ranges import floors
from gossip_jax.model.reformulation.rewrites.log_means import kept_apart
from gossip_jax.model.reformulation.rows import LinearRow, distinct_rows, moved, rows_on_sums
from gossip_jax.model.reformulation.written_rows import in_units, linear_rows
from gossip_jax.model.scales.magnitudes import input_units
from gossip_jax.model.scales.units import column_units
from gossip_jax.model.validation import check_formulation, uncrossed
from gossip_jax.operations.record import Interval
from gossip_jax.runtime.pacing import paced
from gossip_jax.tolerances import INTEGRALITY


def build_problem(
    name: str,
    maximize: bool,
    probabilities: np.ndarray,
    scenario_names: Sequence[str],
    first_stage: tuple[Variable, ...],
    formulations: Sequence[Formulation],
) -> Problem:
    for formulation in formulations:
        whole = len(formulations) == 1
        check_formulation(
            formulation, scenario_names if whole else [scenario_names[s] for s in formulation.scenarios]
        )
    count = sum(int(np.prod(variable.shape)) for variable in first_stage)
    shared = [_common_input(formulations, k, scenario_names) for k in paced(range(count))]
    groups = []
    for formulation in formulations:
        first = [
            common._replace(node=own.node, start=own.start)
            for common, own in zip(shared, formulation.inputs, strict=False)
        ]
        with np.errstate(all="ignore"):
            groups.append(reformulate(replace(formulation, inputs=[*first, *formulation.inputs[count:]])))
    bounds = groups[0].lo[0, :count].copy(), groups[0].hi[0, :count].copy()
    integer = groups[0].integer[:count]
    return Problem(name, maximize, probabilities, scenario_names, first_stage, bounds, integer, tuple(groups))


def _common_input(formulations: Sequence[Formulation], k: int, names: Sequence[str]) -> Input:
    """First-stage scalar `k` with the bounds and integrality that hold in every scenario."""
    copies = [(formulation.inputs[k], formulation.scenarios) for formulation in formulations]
    if len(copies) == 1 and all(isinstance(bound, float) for bound in (copies[0][0].lo, copies[0][0].hi)):
        return copies[0][0]
    lo, lo_from = max((float(np.max(x.lo)), members[np.argmax(x.lo)]) for x, members in copies)
    hi, hi_from = min((float(np.min(x.hi)), members[np.argmin(x.hi)]) for x, members in copies)
    common = uncrossed(Input(copies[0][0].node, lo, hi, any(x.integer for x, _ in copies)))
    if common.lo > common.hi:
        raise ModelError(
            f"first-stage variable {copies[0][0].name} has crossed bounds: at least {lo:.15g} in scenario "
            f"{names[lo_from]} and at most {hi:.15g} in scenario {names[hi_from]}"
        )
    return common


def _round_bounds(inputs: Sequence[Input]) -> tuple[list[Input], list[LinearRow]]:
    """Round integers' bounds inward. Bounds that hold no integer stay, and give a row that cannot be met."""
    rounded, rows = [], []
    for x in map(uncrossed, paced(inputs)):
        if x.integer:
            lo, hi = np.ceil(x.lo - INTEGRALITY) + 0.0, np.floor(x.hi + INTEGRALITY)
            if (empty := lo > hi).any():
                rows.append(LinearRow(f"integrality of {x.name}", {}, compact(empty * 1.0), np.inf))
                lo, hi = np.where(empty, x.lo, lo), np.where(empty, x.hi, hi)
            x = x._replace(lo=compact(lo), hi=compact(hi))
        rounded.append(x)
    return rounded, rows


def _rewrite_products(columns: Columns, objective: Form, rows: list[LinearRow]) -> Form:
    """Rewrite the rows in place and return the new objective."""
    constrained = rows_on_sums(columns, rows)

    def rewritten(form: Form, signs: tuple[int, ...]) -> Form:
        form = rewrites.total(columns, form) if columns.rewrites else form
        return distribute(columns, complete_squares(columns, form, signs), constrained)

    for row in paced(rows):
        if not columns.is_affine(row.form):
            signs = (1, -1) if np.isfinite(row.lo).any() else (1,)
            form = rewritten(row.form, signs)
            row.form = variable_part(form)
            row.lo, row.hi = moved(columns, (row.lo, row.hi), -form.get(ONE, 0.0))
    return rewritten(objective, (1,))


def _lifted(formulation: Formulation, inputs: list[Input], rewrite: bool) -> tuple[Columns, list[Form]]:
    """The forms of the objective and then of both sides of each row."""
    columns = Columns([x.lo for x in inputs], [x.hi for x in inputs])
    columns.integers.update(k for k, x in enumerate(inputs) if x.integer)
    if rewrite:
        columns.rewrites, columns.floors = True, cache(lambda: floors(_slacks(formulation, inputs)))
    leaves = {
        x.node: columns.scale({ONE: 1.0}, x.lo) if always(x.lo == x.hi) else {k: 1.0}
        for k, x in enumerate(paced(inputs))
    }
    return columns, lift(columns, leaves, formulation.roots)


def _slacks(formulation: Formulation, inputs: list[Input]) -> Iterator[Form]:
    """The affine forms that the rows keep from being negative."""
    columns, (_, *forms) = _lifted(formulation, inputs, rewrite=False)
    for row, left, right in zip(paced(formulation.rows), forms[::2], forms[1::2], strict=True):
        if columns.is_affine(slack := columns.add(dict(right), left, -1.0)):
            yield from [slack, columns.scale(slack, -1.0)][: 1 + row.equality]


def reformulate(formulation: Formulation, rewrite: bool = True) -> Group:
    """Without `rewrite`, the group is laid out as version 1 checkpoints expect."""
    given, formulation = formulation, formulation.with_roots(guarded(formulation.roots))
    inputs, rows = _round_bounds(formulation.inputs)
    columns, (objective, *forms) = _lifted(formulation, inputs, rewrite)
    written, scales = linear_rows(formulation, columns, forms)
    rows += written
    rows += [LinearRow("a domain", variable_part(c), -c.get(ONE, 0.0), np.inf) for c in columns.conditions]
    objective = _rewrite_products(columns, objective, rows)
    rows = distinct_rows(columns, rows)

    used = [*objective, *(column for row in rows for column in row.form)]
    used += domain_columns(columns, used)
    live = reachable(columns, used)
    rows += [row for column, found in rows_on_sums(columns, rows).items() if column in live for row in found]
    for cap in (cap for column, cap in columns.caps.items() if column in live):
        rows.append(LinearRow("an implied bound", variable_part(cap), -np.inf, -cap.get(ONE, 0.0)))
        used += cap
    layout = Layout(columns, used)
    lo, hi = table(columns.lo), table(columns.hi)
    start = table([x.start for x in inputs])
    integer = np.array([x.integer for x in inputs], dtype=bool)
    cost, matrix = layout.affine([objective]), layout.affine([row.form for row in rows], Numbers)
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
