"""Saving the state of a solve as JSON, and resuming from it.

Recourse ranges are not saved: a resumed node derives them again. Its cuts need none, since they hold at every
point of the node that costs less than the global bounds' floor.
"""

import hashlib
import json
import os
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from gossip_jax.bounding.tape import Sums
from gossip_jax.decomposition.cuts.pool import Cuts, Pool
from gossip_jax.decomposition.frontier import Frontier, Node
from gossip_jax.decomposition.global_bounds import Solution
from gossip_jax.decomposition.subproblems import Subproblems
from gossip_jax.errors import StorageError
from gossip_jax.formats import storage
from gossip_jax.formats.storage import decode_array, decode_float, encode_array, encode_float
from gossip_jax.model.problem import Problem
from gossip_jax.tolerances import FEASIBILITY

T = TypeVar("T")

_FORMAT, _VERSION = "gossip-jax checkpoint", 1
_CUT_NUMBERS = 300_000  # saved for all nodes together, so that saving stays quick


def fingerprint(problem: Problem) -> str:
    """A digest of every number and operation that a bound depends on."""
    parts: list[Any] = [problem.maximize, problem.probabilities, *problem.first_stage_bounds]
    for group in problem.groups:
        parts += [group.scenarios, group.lo, group.hi, group.integer, group.row_lo, group.row_hi]
        parts += [*group.objective, *group.rows]
        for step in group.tape.steps:
            parts += (
                [step.out, *step.affine]
                if isinstance(step, Sums)
                else [list(step.op.name.encode()), *step[1:]]
            )
    digest = hashlib.sha256()
    for part in parts:
        table = np.asarray(part, "<f8") + 0.0
        digest.update(repr(table.shape).encode() + table.tobytes())
    return digest.hexdigest()


def _checksum(state: Any) -> str:
    return hashlib.sha256(json.dumps(state, sort_keys=True).encode()).hexdigest()


def _encoded(node: Node, numbers: int) -> dict[str, Any]:
    rounds = (
        node.pool.rounds[::-1][: numbers // (node.pool.rounds[0].slope.size + 1)] if node.pool.rounds else []
    )
    return {
        "lo": encode_array(node.region.lo),
        "hi": encode_array(node.region.hi),
        "bound": encode_float(node.bound),
        "depth": node.depth,
        "multipliers": None
        if node.multipliers is None or node.multipliers.size > numbers
        else encode_array(node.multipliers),
        "cuts": [[encode_array(table) for table in cuts] for cuts in rounds[::-1]],
        "fences": [[encode_array(table) for table in cuts] for cuts in node.pool.feasibility],
    }


class Checkpoint:
    """Resumes from the file if it exists, and from then on saves to it periodically."""

    def __init__(self, path: str | os.PathLike, work: Subproblems, frontier: Frontier) -> None:
        self._path, self._work, self._frontier = path, work, frontier
        self._model, self._saved_at = fingerprint(work.problem), work.budget.seconds
        self._warned = False
        state = self._on_leader(self._read)
        if state is not None:
            with storage.decoding(path):
                self._resume(state)
        work.budget.on_check.append(self._save_if_due)

    def _on_leader(self, action: Callable[[], T]) -> T | None:
        """Only the first rank touches the file, but all raise its errors."""
        comm, result, failure = self._work.budget.comm, None, None
        try:
            result = action() if comm.rank == 0 else None
        except StorageError as error:
            failure = str(error)
        result, failure = comm.leader((result, failure))
        if failure:
            raise StorageError(failure)
        return result

    def _read(self) -> dict[str, Any] | None:
        path = self._path
        storage.check_writable(path)
        if not os.path.exists(path):
            return None
        data = storage.read_json(path)
        if not isinstance(data, dict) or data.get("format") != _FORMAT:
            raise StorageError(f"{path} is not a gossip-jax checkpoint; choose another path")
        if data.get("version") != _VERSION:
            raise StorageError(
                f"{path} has checkpoint version {data.get('version')!r:.20}; this release reads {_VERSION}"
            )
        if data.get("checksum") != _checksum(data.get("state")):
            raise StorageError(f"{path} is damaged: its checksum does not match; delete it to start afresh")
        with storage.decoding(path):
            if data["state"]["model"] != self._model:
                raise StorageError(
                    f"{path} is a checkpoint of another model, or of other data; choose another path"
                )
        return data["state"]

    def _resume(self, state: dict[str, Any]) -> None:
        work, frontier, bounds = self._work, self._frontier, self._work.bounds
        if state["incumbent"] is not None:
            self._offer(
                decode_array(state["incumbent"]["first_stage"]),
                [decode_array(t) for t in state["incumbent"]["inputs"]],
            )
        floor, closed = decode_float(state["floor"]), decode_float(state["closed"])
        bounds.prove(decode_float(state["bound"]))
        if min(floor, closed) < bounds.cutoff:  # pruned for a wider gap than is now asked: search again
            frontier.nodes[0].bound = bounds.lower
            return
        bounds.floor, frontier.closed, frontier.nodes = floor, closed, []
        frontier.visited = {tuple(map(float, key)): decode_float(bound) for key, bound in state["visited"]}
        for saved in state["nodes"]:
            rounds, feasibility = (
                [Cuts(*map(decode_array, cuts)) for cuts in saved[kind]] for kind in ("cuts", "fences")
            )
            region = work.root.narrowed(decode_array(saved["lo"]), decode_array(saved["hi"]))
            multipliers = None if saved["multipliers"] is None else decode_array(saved["multipliers"])
            frontier.nodes.append(
                Node(
                    region,
                    decode_float(saved["bound"]),
                    saved["depth"],
                    Pool(rounds, feasibility),
                    multipliers,
                )
            )

    def _offer(self, point: np.ndarray, tables: list[np.ndarray]) -> None:
        """The saved point passes the checker again, like any other."""
        work, inputs, costs = self._work, [], []
        for block in work.blocks:
            table = tables[work.problem.groups.index(block.group)]
            inputs.append(table[np.searchsorted(block.group.scenarios, block.system.scenarios)])
            cost, violation = block.system.check(np.arange(block.system.members), inputs[-1])
            costs.append(np.where(violation <= FEASIBILITY, cost, np.inf))
        everyone = work.by_scenario(costs)
        if np.isfinite(everyone).all():
            work.bounds.offer(float(work.probabilities @ everyone), lambda: Solution(point, inputs, costs))

    def _save_if_due(self) -> None:
        budget = self._work.budget
        if budget.comm.leader(budget.seconds - self._saved_at >= self._work.options.checkpoint_interval):
            self.save()

    def save(self) -> None:
        work, frontier, bounds = self._work, self._frontier, self._work.bounds
        incumbent = None
        if solution := bounds.solution:
            inputs = [encode_array(table) for table in work.by_group(solution.inputs)]
            incumbent = {"first_stage": encode_array(solution.point), "inputs": inputs}
        state = {
            "model": self._model,
            "incumbent": incumbent,
            "bound": encode_float(bounds.lower),
            "floor": encode_float(bounds.floor),
            "closed": encode_float(frontier.closed),
            "visited": [[list(key), encode_float(bound)] for key, bound in frontier.visited.items()],
            "nodes": [_encoded(node, _CUT_NUMBERS // len(frontier.nodes)) for node in frontier.nodes],
        }
        data = {"format": _FORMAT, "version": _VERSION, "checksum": _checksum(state), "state": state}
        try:
            self._on_leader(lambda: storage.write_json(self._path, data))
        except StorageError as error:  # a full disk must not cost the solve
            if not self._warned:
                warnings.warn(f"the checkpoint was not saved: {error}", RuntimeWarning, stacklevel=1)
            self._warned = True
        self._saved_at = work.budget.seconds
