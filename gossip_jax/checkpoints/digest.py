"""The fingerprint that ties a checkpoint to one model.

It digests the model as written, so a change to the reformulation leaves it valid.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from gossip_jax.model import Group, Problem, graph


def fingerprint(given: Problem, solved: Problem) -> str:
    """Digest the model, and the first stage in which presolve has left it to be solved."""
    return digest(given, _written_parts, solved.first_stage_bounds)


def digest(problem: Problem, parts_of: Callable[[Group], Iterable[Any]], last: Iterable[Any] = ()) -> str:
    """Hash the problem's bounds, the texts and arrays that `parts_of` finds in each group, and the `last`."""
    parts = [problem.maximize, problem.probabilities, *problem.first_stage_bounds]
    for group in problem.groups:
        parts += [group.scenarios, group.lo, group.hi, group.integer, *parts_of(group)]
    found = hashlib.sha256()
    for part in chain(parts, last):
        table = np.asarray(list(part.encode()) if isinstance(part, str) else part, "<f8") + 0.0
        found.update(repr(table.shape).encode() + table.tobytes())
    return found.hexdigest()


def _written_parts(group: Group) -> Iterator[Any]:
    written = group.written
    assert written is not None
    number = {x.node: k for k, x in enumerate(written.inputs)}
    kinds, numbers = [], []
    for node in graph.nodes_under(written.roots, skip=number):
        number[node] = len(number)
        kinds.append(node.kind)
        numbers += [len(node.args), *(number[arg] for arg in node.args)]
        if node.kind == "sum":
            numbers += node.data
        elif graph.is_float(node):
            numbers.append(node.data)
        elif node.kind == "constant":
            kinds.append("by scenario")
            yield node.data
    yield from (",".join(kinds), numbers, [number[root] for root in written.roots])
    yield [row.equality for row in written.rows]
    if written.links:
        yield [link.equality for link in written.links]
