"""The parts of a recourse problem that share nothing but the first stage, such as its plants or periods."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse

from gossip_jax.lifted.coefficients import Coefficients
from gossip_jax.lifted.sparsity import Pattern, indices
from gossip_jax.lifted.structure import Structure
from gossip_jax.lifted.system import System
from gossip_jax.model.tape import Terms


class Part(NamedTuple):
    """A system that can only be bounded. Its objective has the costs of its own recourse, and no others."""

    system: System
    columns: np.ndarray  # in the whole system: those of the first stage that it sees, and then its own


def independent_parts(system: System, most: int) -> list[Part]:
    """Split the recourse into at most so many parts, each with a cost. Return none unless there are two."""
    from scipy.sparse.csgraph import connected_components

    uses = _uses(system.structure)
    own = uses[:, system.first :]
    _, component = connected_components(own.T @ own, directed=False)
    priced = system.structure.pattern.col[system.objective_entries][system.first :]
    with_cost = np.unique(component[priced - system.first])
    count = min(len(with_cost), most)
    if count < 2:
        return []
    part = np.searchsorted(with_cost, component) % count
    return [_part(system, uses, np.append(np.zeros(system.first, bool), part == k)) for k in range(count)]


def _uses(structure: Structure) -> scipy.sparse.csr_array:
    """Return which columns each constraint holds, and after those each term and each hull."""
    pattern = structure.pattern
    tables = [pattern.matrix(np.ones(pattern.entries))[:-1]]
    for terms in structure.terms + structure.hulls:
        count = len(terms.out)
        places = np.tile(np.arange(count), terms.op.arity + 1), indices([terms.args, terms.out])
        tables.append(scipy.sparse.csr_array((np.ones(len(places[0])), places), (count, structure.columns)))
    return scipy.sparse.vstack(tables, format="csr")


def _part(system: System, uses: scipy.sparse.csr_array, is_own: np.ndarray) -> Part:
    """Keep the rows and terms that hold any of the marked columns."""
    structure = system.structure
    pattern = structure.pattern
    height = pattern.shape[0] - 1
    is_used = uses @ is_own > 0
    is_seen = is_own | (is_used @ uses > 0)
    columns = np.flatnonzero(is_seen)
    number = np.cumsum(is_seen) - 1
    has_row = np.append(is_used[:height], True)
    entries = np.flatnonzero(has_row[pattern.row] & is_seen[pattern.col])
    row, col = pattern.row[entries], pattern.col[entries]
    values = system.coefficients.take(entries).table()
    values[:, (row == height) & (col < system.first)] = 0.0

    def kept(groups: tuple[Terms, ...]) -> tuple[Terms, ...]:
        masks = [is_own[t.out] | is_own[t.args].any(axis=0) for t in groups]
        return tuple(
            Terms(t.op, number[t.out[k]], number[t.args[:, k]], t.param[:, k])
            for t, k in zip(groups, masks, strict=True)
            if k.any()
        )

    narrow = Pattern(np.cumsum(has_row)[row] - 1, number[col], (int(has_row.sum()), len(columns)))
    part = replace(
        system,
        structure=Structure(narrow, kept(structure.terms), kept(structure.hulls), structure.integer[columns]),
        first=int(is_seen[: system.first].sum()),
        coefficients=Coefficients.of(values),
        row_lo=system.row_lo[:, has_row],
        row_hi=system.row_hi[:, has_row],
        offset=np.zeros(system.members),
        lo=system.lo[:, columns],
        hi=system.hi[:, columns],
        implied=system.implied[has_row],
        origin=None,
    )
    return Part(part, columns)
