"""Seeing through variables that only stand for a part of the objective, as in `objvar == sum of costs`."""

from collections import defaultdict

import numpy as np

from gossip_jax.model import CONSTANT, graph
from gossip_jax.presolve.blocks.flat import Flat, Form, added
from gossip_jax.runtime import paced

_FEW_PARTS = 3  # a variable among so few terms of the objective may stand for the cost of every scenario


def substitute(flat: Flat, kept: set[int]) -> dict[int, Form]:
    """Replace each such variable outside `kept` by its definition, drop its row, and return the definitions.

    Bounds on one of the objective's few main parts would tie all scenarios together, so they are dropped.
    That is a relaxation: the point found must still be checked against them.
    """
    rows_of = defaultdict(set)
    for k, row in enumerate(paced(flat.relations)):
        for op in (*row.left, *row.right):
            rows_of[op].add(k)
    barred = kept | {op for atom in flat.atoms for form in atom.operands for op in form}
    definitions: dict[int, Form] = {}
    dropped: set[int] = set()
    pending = _parts(flat.objective, True)
    for x, main in paced(pending):
        if len(rows_of[x]) != 1 or x in barred or flat.integer[x]:
            continue
        (k,) = rows_of[x]
        relation = flat.relations[k]
        weight = relation.left.get(x, 0.0) - relation.right.get(x, 0.0)
        cost = flat.objective[x]
        tight = weight != 0 if relation.equality else weight * cost < 0
        if not tight or not ((main and flat.lo[x] < flat.hi[x]) or -flat.lo[x] == flat.hi[x] == np.inf):
            continue
        excess = relation.excess()
        del excess[x]
        definitions[x] = added({}, excess, -1 / weight)
        added(flat.objective, definitions[x], flat.objective.pop(x))
        dropped.add(k)
        for op in (x, *excess):
            rows_of[op].remove(k)
        pending += _parts(definitions[x], main)
    flat.relations = [row for k, row in enumerate(flat.relations) if k not in dropped]
    return definitions


def _parts(form: Form, main: bool) -> list[tuple[int, bool]]:
    """List a form's variables, and whether each is one of the objective's few main parts."""
    main = main and len(form.keys() - {CONSTANT}) <= _FEW_PARTS
    return [(op, main) for op in form if op >= 0]


def fill(flat: Flat, definitions: dict[int, Form], point: np.ndarray) -> None:
    """Compute the substituted variables of a point, in place."""
    values = dict(enumerate(point.tolist())) | {CONSTANT: 1.0}

    def total(form: Form) -> float:
        return sum(weight * values[op] for op, weight in form.items())

    for number in flat.atoms_under(definitions.values()):
        kind, operands = flat.atom(number)
        values[number] = kind.node(*(graph.constant(total(form)) for form in operands)).data
    for x, form in reversed(definitions.items()):
        point[x] = values[x] = total(form)
