"""From a group's tape and constraints to the system that the search works on."""

import numpy as np

from gossip_jax.lifted.coefficients import Coefficients
from gossip_jax.lifted.sparsity import Pattern, Segments
from gossip_jax.lifted.structure import Structure
from gossip_jax.lifted.system import Origin, System, side_by_side
from gossip_jax.model import Group, Numbers, Problem, Sums, Terms, row_of_entry, sweep
from gossip_jax.operations import Interval
from gossip_jax.runtime import paced

_SWEPT = 512  # members at a time, to stay in cache


def regroup(groups: list[Terms]) -> tuple[Terms, ...]:
    """Merge the groups of terms that have the same operation."""
    by_operation: dict[object, list[Terms]] = {}
    for terms in groups:
        by_operation.setdefault((terms.op, len(terms.args)), []).append(terms)
    return tuple(
        Terms(parts[0].op, *(np.concatenate([part[i] for part in parts], axis=-1) for i in (1, 2, 3)))
        for parts in by_operation.values()
    )


def renamed(terms: Terms, column: np.ndarray) -> Terms:
    return terms._replace(out=column[terms.out], args=column[terms.args])


def aliases(group: Group, terms: list[Terms]) -> tuple[np.ndarray, np.ndarray]:
    """Let an input stand for each term that a row `input == term` ties it to.

    Return the column that stands for each of the tape's, and the mask of the rows that this uses up.
    """
    rows = group.rows
    column = np.arange(group.tape.columns)
    spent = np.zeros(rows.rows, bool)
    operands: dict[int, set[int]] = {}
    for t in (t for t in [*terms, *group.hulls] if not t.op.integral):  # no input may turn into an integer
        for out, args in zip(paced(t.out.tolist()), t.args.T.tolist(), strict=True):
            operands.setdefault(out, set()).update(args)
    taken: set[int] = set()
    zero = np.all((group.row_lo == 0) & (group.row_hi == 0), axis=0)
    for row in np.flatnonzero(zero & (np.diff(rows.indptr) == 2)):
        entry = rows.indptr[row]
        variable, term = sorted(rows.indices[entry : entry + 2].tolist())
        left, right = rows.values[:, entry], rows.values[:, entry + 1]
        tied = variable < group.tape.inputs and term in operands and np.all((left == -right) & (left != 0))
        if tied and not {variable, term} & taken and variable not in operands[term]:
            column[term] = variable
            spent[row] = True
            taken |= {variable, term}
    # Merging must not make a term its own operand, or give it one operand twice.
    for t in [*terms, *group.hulls]:
        ends = np.sort(column[np.vstack([t.args, t.out])], axis=0)
        if np.any(ends[1:] == ends[:-1]):
            return np.arange(group.tape.columns), np.zeros(rows.rows, bool)
    return column, spent


def _boxes(problem: Problem, group: Group, members: np.ndarray, alias: np.ndarray) -> Interval:
    """Return the ranges (members, columns). An input that stands for a term has both ranges."""
    own = alias == np.arange(len(alias))
    first = len(problem.first_stage_integer)
    box = Interval(*(np.empty((len(members), np.count_nonzero(own))) for _ in range(2)))
    for start in paced(range(0, len(members), _SWEPT)):
        part = members[start : start + _SWEPT]
        lo, hi = (side.take(part % len(side), axis=0) for side in (group.lo, group.hi))
        lo[:, :first], hi[:, :first] = problem.first_stage_bounds
        lo, hi = sweep(group.tape, Interval(lo.T, hi.T), part)
        lo[alias[~own]] = np.maximum(lo[alias[~own]], lo[~own])
        hi[alias[~own]] = np.minimum(hi[alias[~own]], hi[~own])
        box.lo[start : start + _SWEPT], box.hi[start : start + _SWEPT] = lo[own].T, hi[own].T
    return box


def lift(problem: Problem, group: Group, members: np.ndarray) -> System:
    """Return the system of the given members of a group."""

    def chosen(table: np.ndarray) -> np.ndarray:
        return table[:1] if len(table) == 1 else table[members]

    first = len(problem.first_stage_integer)
    inputs = group.tape.inputs
    terms = [step for step in group.tape.steps if isinstance(step, Terms)]
    alias, spent = aliases(group, terms)
    source, column = np.unique(alias, return_inverse=True)
    width = max(len(source), 1)  # a model without variables gets a column that is fixed at zero

    # The constraints, then each sum's definition, then the objective with room for multipliers.
    row, col, values = [row_of_entry(group.rows)], [group.rows.indices], [group.rows.values]
    row_lo, row_hi = [group.row_lo], [group.row_hi]
    count = group.rows.rows
    for out, affine in (step for step in paced(group.tape.steps) if isinstance(step, Sums)):
        row += [count + row_of_entry(affine), count + np.arange(affine.rows)]
        col += [affine.indices, out]
        values += [affine.values, np.full((1, affine.rows), -1.0)]
        row_lo.append(-affine.constant)
        row_hi.append(-affine.constant)
        count += affine.rows
    room = max(first, 1)  # no kernel takes an empty matrix
    row.append(np.full(room + len(group.objective.indices), count))
    col += [np.arange(room), group.objective.indices]
    values += [np.zeros((1, room)), group.objective.values]
    row_lo.append(np.full((1, 1), -np.inf))
    row_hi.append(np.full((1, 1), np.inf))

    kept = np.concatenate([~spent, np.ones(count + 1 - len(spent), bool)])
    rows = np.concatenate(row)
    cols = np.append(column, 0)[np.concatenate(col).astype(int)]
    live = np.flatnonzero(kept[rows])
    places, entry = np.unique((np.cumsum(kept) - 1)[rows[live]] * width + cols[live], return_inverse=True)
    place = np.full(len(rows), -1)
    place[live] = entry
    pattern = Pattern(*np.divmod(places, width), (int(kept.sum()), width))

    if len(source):
        lo, hi = _boxes(problem, group, members, alias)
    else:
        lo, hi = np.zeros((2, len(members), 1))
        source = column = np.zeros(1, int)
    integer = np.concatenate([group.integer, np.zeros(width - inputs, bool)])
    for t in terms:
        integer[column[t.out]] |= t.op.integral
    renamed_terms, hulls = (regroup([renamed(t, column) for t in own]) for own in (terms, group.hulls))
    addends = [table if isinstance(table, Numbers) else chosen(table) for table in values]
    system = System(
        structure=Structure(pattern, renamed_terms, hulls, integer),
        scenarios=group.scenarios[members],
        first=first,
        coefficients=Coefficients.summed(addends, members, place),
        row_lo=side_by_side([chosen(side) for side in row_lo]).compress(kept, axis=1),
        row_hi=side_by_side([chosen(side) for side in row_hi]).compress(kept, axis=1),
        offset=np.broadcast_to(chosen(group.objective.constant)[:, 0], len(members)),
        lo=lo,
        hi=hi,
        implied=np.zeros(pattern.shape[0], bool),
        origin=Origin(group, members, source),
        inputs_of=lambda x: x[:, :inputs],
        check=lambda lanes, points: group.check(members[lanes], points),
    )
    _copy_rows_to_bounds(system)
    return system


def _copy_rows_to_bounds(system: System) -> None:
    """Make rows such as `x <= 0` bounds too, which are free of padding that a large cost would magnify."""
    pattern = system.structure.pattern
    single = (pattern.by_row.counts[pattern.row] == 1) & ~system.structure.integer[pattern.col]
    entries = np.flatnonzero(single & (pattern.row < pattern.shape[0] - 1))
    if not len(entries):
        return
    columns, owner = np.unique(pattern.col[entries], return_inverse=True)
    owners = Segments(owner, len(columns))
    a = system.coefficients.take(entries).table()
    below, above = (side[:, pattern.row[entries]] for side in (system.row_lo, system.row_hi))

    def greatest(side: np.ndarray) -> np.ndarray:
        exact = (np.abs(a) == 1) | ((side == 0) & (a != 0))
        return owners.max(np.where(exact, side, -np.inf).T).T

    given = system.lo[:, columns], system.hi[:, columns]
    lo = np.maximum(given[0], greatest(np.where(a > 0, below, -above)))
    hi = np.minimum(given[1], -greatest(np.where(a > 0, -above, below)))
    # They may cross only by rounded data, which the rows' padding allows for.
    for table, before, after in zip((system.lo, system.hi), given, (lo, hi), strict=True):
        moved = (after != before) & (lo <= hi)
        if moved.any():
            table[:, columns] = np.where(moved, after, before)
