"""The checkpoint file: its envelope, and the fingerprint that ties it to one model.

Version 2 digests the model as written, so a change to the reformulation leaves it valid. Version 1 digested
the reformulated problem, which is built again for it as it then was. The saved state is the same in both.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from gossip_jax.errors import ModelError, StorageError
from gossip_jax.formats import storage
from gossip_jax.model import conditionals, functions, graph
from gossip_jax.model.expression import Expression
from gossip_jax.model.formulation import Formulation
from gossip_jax.model.graph import Node
from gossip_jax.model.guards import with_own_copies
from gossip_jax.model.problem import Group, Problem
from gossip_jax.model.reformulation.build import reformulate
from gossip_jax.model.tape import Sums
from gossip_jax.operations import FUNCTIONS
from gossip_jax.presolve.digits import Digits

FORMAT, VERSION = "gossip-jax checkpoint", 2


def _digest(parts: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        table = np.asarray(list(part.encode()) if isinstance(part, str) else part, "<f8") + 0.0
        digest.update(repr(table.shape).encode() + table.tobytes())
    return digest.hexdigest()


def _written_parts(written: Formulation) -> Iterator[Any]:
    number = {x.node: k for k, x in enumerate(written.inputs)}
    seen, kinds, numbers = set(number), [], []
    for root in written.roots:
        for node in graph.walk(root, seen):
            number[node] = len(number)
            kinds.append(node.kind)
            numbers += [len(node.args), *(number[arg] for arg in node.args)]
            if node.kind == "sum" or graph.is_float(node):
                numbers += node.data if node.args else [node.data]
            elif node.kind == "constant":
                kinds.append("by scenario")
                yield node.data
    yield from (",".join(kinds), numbers, [number[root] for root in written.roots])
    yield [row.equality for row in written.rows]


def _lifted_parts(group: Group) -> Iterator[Any]:
    yield from (group.row_lo, group.row_hi, *group.objective, *group.rows)
    for step in group.tape.steps:
        yield from (step.out, *step.affine) if isinstance(step, Sums) else (step.op.name, *step[1:])


def _parts(problem: Problem, as_written: bool) -> Iterator[Any]:
    yield from (problem.maximize, problem.probabilities, *problem.first_stage_bounds)
    for group in problem.groups:
        yield from (group.scenarios, group.lo, group.hi, group.integer)
        yield from _written_parts(group.written) if as_written and group.written else _lifted_parts(group)


def fingerprint(given: Problem, solved: Problem) -> str:
    """A digest of the model, and of the first stage in which presolve has left it to be solved."""
    return _digest([*_parts(given, as_written=True), *solved.first_stage_bounds])


def fingerprint_1(solved: Problem) -> str:
    return _digest(_parts(solved, as_written=False))


def _as_traced_before(node: Node, args: Sequence[Node]) -> Node:
    """The node with JAX's sigmoid as its formula, and without what its tests for NaN and its xlogy add."""
    if node.kind == "logistic":
        return (1 / (1 + functions.exp(-Expression(args[0])))).nodes.item()
    if node.kind in ("guard", "within"):
        return args[1] if node.kind == "guard" else graph.constant(1.0)
    if node.kind == "where":
        return conditionals.where(*args)
    if node.kind == "not":
        return conditionals.negation(*args)
    return conditionals.all_of(*args) if node.kind == "and" else graph.with_args(node, args)


def fingerprints_2(given: Problem, solved: Problem) -> Iterator[str]:
    """The model's fingerprint, and then the one from when each branch of a conditional was a guarded copy."""
    yield fingerprint(given, solved)
    with suppress(ModelError):  # too deep to have been solved then
        groups = []
        for group in given.groups:
            if written := group.written:
                written = written.with_roots(with_own_copies(graph.rebuilt(written.roots, _as_traced_before)))
            groups.append(replace(group, written=written))
        yield fingerprint(replace(given, groups=tuple(groups)), solved)


def _spelled_out(node: Node, args: Sequence[Node]) -> Node:
    if node.kind in graph.SPELLED_OUT and (formula := FUNCTIONS[node.kind].formula):
        return formula(functions, Expression(args[0])).nodes.item()
    return Node("positive_pow", tuple(args)) if node.kind == "variable_pow" else _as_traced_before(node, args)


@np.errstate(all="ignore")
def as_in_version_1(given: Problem) -> Problem:
    """The problem without the rewrites that came later."""

    def as_then(written: Formulation) -> Group:
        return reformulate(written.with_roots(graph.rebuilt(written.roots, _spelled_out)), rewrite=False)

    return replace(given, groups=tuple(as_then(g.written) if g.written else g for g in given.groups))


def _checksum(state: Any) -> str:
    return hashlib.sha256(json.dumps(state, sort_keys=True).encode()).hexdigest()


def write(path: str | os.PathLike, model: str, state: dict[str, Any]) -> None:
    state = {"model": model, **state}
    data = {"format": FORMAT, "version": VERSION, "checksum": _checksum(state), "state": state}
    storage.write_json(path, data)


def _expected(version: int, given: Problem, solved: Problem) -> Iterable[str]:
    """The fingerprints that a file of this version may hold."""
    if version != 1:
        return fingerprints_2(given, solved)
    old = Digits(as_in_version_1(given), contract=True).problem
    same_space = np.array_equal(old.first_stage_bounds, solved.first_stage_bounds)
    return [fingerprint_1(old)] if same_space else []


def read(path: str | os.PathLike, given: Problem, solved: Problem) -> dict[str, Any] | None:
    """The saved state, or None if there is no file yet."""
    storage.check_writable(path)
    if not os.path.exists(path):
        return None
    data = storage.read_json(path)
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise StorageError(f"{path} is not a gossip-jax checkpoint; choose another path")
    if data.get("version") not in (1, VERSION):
        raise StorageError(
            f"{path} has checkpoint version {data.get('version')!r:.20}; this release reads 1 and {VERSION}"
        )
    if data.get("checksum") != _checksum(data.get("state")):
        raise StorageError(f"{path} is damaged: its checksum does not match; delete it to start afresh")
    with storage.decoding(path):
        saved = str(data["state"]["model"])
    if saved not in _expected(data["version"], given, solved):
        raise StorageError(f"{path} is a checkpoint of another model, or of other data; choose another path")
    return data["state"]
