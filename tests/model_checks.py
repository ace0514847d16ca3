"""A plain evaluator of tapes, against which the modelling layer's output is checked."""

import numpy as np

from gossip_jax.model.tape import Sums


def affine_values(affine, columns, member=0):
    values, constant = (table[member % len(table)] for table in (affine.values, affine.constant))
    rows = np.repeat(np.arange(affine.rows), np.diff(affine.indptr))
    return constant + np.bincount(rows, values * columns[affine.indices], affine.rows)


def term_values(terms, columns):
    return terms.op.value(np, list(columns[terms.args][..., None]), terms.param[..., None])[:, 0]


def column_values(tape, point, member=0):
    columns = np.asarray(point, dtype=float)
    assert len(columns) == tape.inputs
    for step in tape.steps:
        assert step.out.tolist() == list(range(len(columns), len(columns) + len(step.out)))
        with np.errstate(all="ignore"):
            new = (
                affine_values(step.affine, columns, member)
                if isinstance(step, Sums)
                else term_values(step, columns)
            )
        columns = np.concatenate([columns, new])
    assert len(columns) == tape.columns
    return columns


def lifted_cost(group, point, member=0):
    return affine_values(group.objective, column_values(group.tape, point, member), member)[0]


def term_counts(steps):
    counts = {}
    for step in steps:
        if not isinstance(step, Sums):
            counts[step.op] = counts.get(step.op, 0) + len(step.out)
    return counts
