"""Saving the state of a solve as JSON, and resuming from it.

Recourse ranges are not saved: a resumed node derives them again. Its cuts need none, since they hold at every
point of the node that costs less than the global bounds' floor. The file is in the user's units.
"""

import os
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from gossip_jax.checkpoints import envelope
from gossip_jax.errors import StorageError
from gossip_jax.formats import storage
from gossip_jax.formats.storage import decode_array, decode_float, encode_array, encode_float
from gossip_jax.methods.state.cuts import Cuts, Pool
from gossip_jax.methods.state.frontier import Frontier, Node
from gossip_jax.methods.state.global_bounds import Solution
from gossip_jax.methods.state.scenarios import Subproblems
from gossip_jax.model.problem import Problem
from gossip_jax.model.scales.units import Units
from gossip_jax.operations.rounding import EPS
from gossip_jax.presolve.scaling import Scaling
from gossip_jax.tolerances import FEASIBILITY

T = TypeVar("T")

_CUT_NUMBERS = 300_000  # saved for all nodes together, so that saving stays quick


def _moved(cuts: Cuts, origin: np.ndarray) -> Cuts:
    """The same functions of `z - origin`, rounded down."""
    if not origin.any():
        return cuts
    size = abs(cuts.constant) + abs(cuts.slope) @ abs(origin)
    return cuts._replace(constant=cuts.at(origin) - (len(origin) + 4) * EPS * size)


def _outer(cuts: Cuts, first: Units, unit: float) -> Cuts:
    """From the solver's first stage to the user's, with values that are `unit` times as large."""
    return _moved(Cuts(unit * cuts.constant, unit * cuts.slope / first.unit), -first.origin)


def _inner(cuts: Cuts, first: Units, unit: float) -> Cuts:
    constant, slope = _moved(cuts, first.origin)
    return Cuts(constant / unit, slope * first.unit / unit)


def _encoded(work: Subproblems, scaling: Scaling, node: Node, numbers: int) -> dict[str, Any]:
    first, unit = scaling.first, scaling.cost_unit
    latest = node.pool.rounds[::-1][: numbers // (work.problem.scenarios * len(work.integer) + 1)]
    rounds = [_outer(Cuts(*map(work.share.gathered, cuts)), first, unit) for cuts in latest[::-1]]
    lo, hi = first.outer_box(node.region.lo, node.region.hi)
    return {
        "lo": encode_array(lo),
        "hi": encode_array(hi),
        "bound": encode_float(unit * node.bound),
        "depth": node.depth,
        "multipliers": None
        if node.multipliers is None or node.multipliers.size > numbers
        else encode_array(unit * node.multipliers / first.unit),
        "cuts": [list(map(encode_array, cuts)) for cuts in rounds],
        "fences": [list(map(encode_array, _outer(cuts, first, 1.0))) for cuts in node.pool.feasibility],
    }


def _decoded(work: Subproblems, scaling: Scaling, saved: dict[str, Any]) -> Node:
    first, unit = scaling.first, scaling.cost_unit
    rounds = [_inner(Cuts(*map(decode_array, cuts)), first, unit) for cuts in saved["cuts"]]
    feasibility = [_inner(Cuts(*map(decode_array, cuts)), first, 1.0) for cuts in saved["fences"]]
    return Node(
        work.root.narrowed(*first.inner_box(decode_array(saved["lo"]), decode_array(saved["hi"]))),
        decode_float(saved["bound"]) / unit,
        saved["depth"],
        Pool([cuts.take(work.share.scenarios) for cuts in rounds], feasibility),
        None if saved["multipliers"] is None else decode_array(saved["multipliers"]) * first.unit / unit,
    )


class Checkpoint:
    """Resumes from the file if it exists, and from then on saves to it periodically."""

    def __init__(
        self, path: str | os.PathLike, given: Problem, scaling: Scaling, work: Subproblems, frontier: Frontier
    ) -> None:
        self._path, self._given, self._work, self._frontier = path, given, work, frontier
        self._scaling = scaling
        self._model, self._saved_at = (
            envelope.fingerprint(given, scaling.given),
            work.runtime.limits.seconds,
        )
        self._warned = False
        state = self._on_leader(lambda: envelope.read(path, given, scaling.given))
        if state is not None:
            with storage.decoding(path):
                self._resume(state)
        work.runtime.limits.on_check.append(self._save_if_due)

    def _on_leader(self, action: Callable[[], T]) -> T | None:
        """Only the first rank touches the file, but all raise its errors."""
        comm, result, failure = self._work.runtime.comm, None, None
        try:
            result = action() if comm.rank == 0 else None
        except StorageError as error:
            failure = str(error)
        result, failure = comm.leader((result, failure))
        if failure:
            raise StorageError(failure)
        return result

    def _resume(self, state: dict[str, Any]) -> None:
        work, frontier, bounds = self._work, self._frontier, self._work.bounds
        scaling, unit = self._scaling, self._scaling.cost_unit
        if incumbent := state["incumbent"]:
            tables = zip(scaling.inputs, map(decode_array, incumbent["inputs"]), strict=True)
            point = scaling.first.inner(decode_array(incumbent["first_stage"]))
            self._offer(point, [units.inner(table) for units, table in tables])
        floor, closed, proven = (decode_float(state[key]) / unit for key in ("floor", "closed", "bound"))
        bounds.prove(proven)
        if min(floor, closed) < bounds.cutoff:  # pruned for a wider gap than is now asked: search again
            frontier.nodes[0].bound = bounds.lower
            return
        bounds.floor, frontier.closed = floor, closed
        frontier.visited = {
            tuple(scaling.first.inner(np.array(key, float)).tolist()): decode_float(bound) / unit
            for key, bound in state["visited"]
        }
        frontier.nodes = [_decoded(work, scaling, saved) for saved in state["nodes"]]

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
        runtime = self._work.runtime
        if runtime.comm.leader(
            runtime.limits.seconds - self._saved_at >= self._work.options.checkpoint_interval
        ):
            self.save()

    def save(self) -> None:
        work, frontier, bounds = self._work, self._frontier, self._work.bounds
        scaling, unit = self._scaling, self._scaling.cost_unit
        incumbent = None
        if solution := bounds.solution:
            inputs = [encode_array(table) for table in scaling.outer(work.by_group(solution.inputs))]
            incumbent = {"first_stage": encode_array(scaling.first.outer(solution.point)), "inputs": inputs}
        state = {
            "incumbent": incumbent,
            "bound": encode_float(unit * bounds.lower),
            "floor": encode_float(unit * bounds.floor),
            "closed": encode_float(unit * frontier.closed),
            "visited": [
                [scaling.first.outer(np.array(key)).tolist(), encode_float(unit * bound)]
                for key, bound in frontier.visited.items()
            ],
            "nodes": [
                _encoded(work, scaling, node, _CUT_NUMBERS // len(frontier.nodes)) for node in frontier.nodes
            ],
        }
        try:
            self._on_leader(lambda: envelope.write(self._path, self._model, state))
        except StorageError as error:  # a full disk must not cost the solve
            if not self._warned:
                warnings.warn(f"the checkpoint was not saved: {error}", RuntimeWarning, stacklevel=1)
            self._warned = True
        self._saved_at = work.runtime.limits.seconds
