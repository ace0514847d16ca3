"""Preparing a tape for the engine, which takes one set of numbers and bounds the last columns."""

from collections.abc import Sequence

import numpy as np

from gossip_jax.model.tape import Affine, Sums, Tape, Terms, renumbered
from gossip_jax.operations import PRODUCT


def with_outputs(tape: Tape, outputs: Sequence[Affine]) -> Tape:
    """Return the tape with one more column for each row of the outputs."""
    ends = tape.columns + np.cumsum([0, *(affine.rows for affine in outputs)])
    sums = [Sums(np.arange(ends[k], ends[k + 1]), affine) for k, affine in enumerate(outputs) if affine.rows]
    return Tape(tape.inputs, int(ends[-1]), (*tape.steps, *sums))


def varying(table: np.ndarray) -> np.ndarray:
    return np.any(table != table[:1], axis=0)


def shared(tape: Tape) -> tuple[Tape, np.ndarray]:
    """Make an input of each number that varies by scenario, and return those (scenarios or 1, count)."""
    affines = [step.affine for step in tape.steps if isinstance(step, Sums)]
    tables = [table[:, varying(table)] for a in affines for table in (a.values, a.constant)]
    filled = [table for table in tables if table.size]
    data, source = np.unique(np.hstack(filled or [np.zeros((1, 0))]), axis=1, return_inverse=True)
    sources = iter(np.split(tape.inputs + source.ravel(), np.cumsum([table.shape[1] for table in tables])))
    inputs = unused = tape.inputs + data.shape[1]
    added = data.shape[1] + sum(table.shape[1] for table in tables[::2])  # and a product for each weight
    number = np.r_[: tape.inputs, tape.inputs + added : tape.columns + added]
    steps: list[Sums | Terms] = []
    for step in (renumbered(step, number) for step in tape.steps):
        if isinstance(step, Terms):
            steps.append(step)
            continue
        indptr, indices, values, constant = step.affine
        scaled, shifted = varying(values), varying(constant)
        factors, constants = next(sources), next(sources)
        if len(factors):
            products = unused + np.arange(len(factors))
            steps.append(
                Terms(PRODUCT, products, np.stack([indices[scaled], factors]), np.zeros((0, len(factors))))
            )
            indices[scaled] = products
            unused += len(factors)
        ends = indptr[1:][shifted]
        values = np.insert(np.where(scaled, 1.0, values[0]), ends, 1.0)
        pattern = indptr + np.cumsum([0, *shifted]), np.insert(indices, ends, constants)
        steps.append(Sums(step.out, Affine(*pattern, values[None], np.where(shifted, 0.0, constant[:1]))))
    return Tape(inputs, tape.columns + added, tuple(steps)), data
