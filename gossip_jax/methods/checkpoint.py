"""Saving the state of a solve as JSON, and resuming from it.

Recourse ranges are not saved: a resumed node derives them again. Its cuts need none, since they hold at every
point of the node that costs less than the global bounds' floor. The file is in the user's units.
"""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from gossip_jax.checkpoints import envelope
from gossip_jax.errors import StorageError
from gossip_jax.formats import storage
from gossip_jax.formats.storage import decode_array, decode_float, encode_array, encode_float
from gossip_jax.methods.primal.inputs import offer_inputs
from gossip_jax.methods.state import Cuts, OpenNode
from gossip_jax.methods.state.frontier import Frontier
from gossip_jax.methods.state.scenarios import Scenarios
from gossip_jax.model import Problem
from gossip_jax.model.scales.units import Units
from gossip_jax.operations import EPS
from gossip_jax.presolve.scaling import Scaling
from gossip_jax.runtime import Options

T = TypeVar("T")

_CUT_NUMBERS = 300_000  # saved for all nodes together, so that saving stays quick


def _moved(cuts: Cuts, origin: np.ndarray) -> Cuts:
    """Return the same functions of `z - origin`, rounded down."""
    if not origin.any():
        return cuts
    size = abs(cuts.constant) + abs(cuts.slope) @ abs(origin)
    return cuts._replace(constant=cuts.at(origin) - (len(origin) + 4) * EPS * size)


def _encoded_cuts(cuts: Cuts, first: Units, unit: float) -> list[Any]:
    """Go from the solver's first stage to the user's, with values that are `unit` times as large."""
    return list(
        map(encode_array, _moved(Cuts(unit * cuts.constant, unit * cuts.slope / first.unit), -first.origin))
    )


def _decoded_cuts(saved: list[Any], first: Units, unit: float) -> Cuts:
    constant, slope = _moved(Cuts(*map(decode_array, saved)), first.origin)
    return Cuts(constant / unit, slope * first.unit / unit)


class Checkpoint:
    """Resumes from the file if it exists, and from then on saves to it periodically."""

    def __init__(
        self,
        options: Options,
        given: Problem,
        scaling: Scaling,
        scenarios: Scenarios,
        frontier: Callable[[], Frontier],
    ) -> None:
        assert options.checkpoint is not None
        self._path = options.checkpoint
        self._interval = options.checkpoint_interval
        self._scaling = scaling
        self._first = scaling.first
        self._unit = scaling.cost_unit
        self._frontier = frontier  # that of the leading method, which may change
        self._scenarios = scenarios
        self._limits = scenarios.runtime.limits
        self._model = envelope.fingerprint(given, scaling.given)
        self._saved_at = self._limits.seconds
        self._warned = False
        state = self._on_leader(lambda: envelope.read(self._path, given, scaling.given))
        if state is not None:
            with storage.decoding(self._path):
                self._resume(state)
        self._limits.on_check.append(self._save_if_due)

    def _on_leader(self, action: Callable[[], T]) -> T:
        """Let only the first rank touch the file, but all raise its errors."""

        def outcome() -> T | StorageError:
            try:
                return action()
            except StorageError as error:
                return error

        result = self._scenarios.comm.from_leader(outcome)
        if isinstance(result, StorageError):
            raise result
        return result

    def _resume(self, state: dict[str, Any]) -> None:
        frontier = self._frontier()
        bounds = frontier.bounds
        if state["incumbent"]:
            self._offer(state["incumbent"])
        floor, closed, proven = (
            decode_float(state[key]) / self._unit for key in ("floor", "closed", "bound")
        )
        bounds.prove(proven)
        if min(floor, closed) < bounds.cutoff:  # pruned for a wider gap than is now asked: search again
            frontier.nodes[0].bound = bounds.lower
            return
        bounds.floor = floor
        frontier.closed = closed
        frontier.visited = {
            tuple(self._first.inner(np.array(key, float)).tolist()): decode_float(bound) / self._unit
            for key, bound in state["visited"]
        }
        frontier.nodes = list(map(self._decoded, state["nodes"]))

    def _offer(self, incumbent: dict[str, Any]) -> None:
        """Pass the saved point through the checker again, like any other."""
        scenarios = self._scenarios
        saved = zip(self._scaling.inputs, incumbent["inputs"], strict=True)
        tables = [units.inner(decode_array(table)) for units, table in saved]
        point = self._first.inner(decode_array(incumbent["first_stage"]))
        offer_inputs(scenarios, self._frontier().bounds, point, scenarios.by_block(tables))

    def _decoded(self, saved: dict[str, Any]) -> OpenNode:
        first = self._first
        held = self._scenarios.share.scenarios
        box = first.inner_box(decode_array(saved["lo"]), decode_array(saved["hi"]))
        node = OpenNode(
            self._scenarios.root.narrowed(*box), decode_float(saved["bound"]) / self._unit, saved["depth"]
        )
        node.pool.rounds = [_decoded_cuts(cuts, first, self._unit).take(held) for cuts in saved["cuts"]]
        node.pool.feasibility = [_decoded_cuts(cuts, first, 1.0) for cuts in saved["fences"]]
        if saved["multipliers"] is not None:
            node.multipliers = decode_array(saved["multipliers"]) * first.unit / self._unit
        return node

    def _encoded(self, node: OpenNode) -> dict[str, Any]:
        first = self._first
        scenarios = self._scenarios
        room = _CUT_NUMBERS // len(self._frontier().nodes)
        latest = node.pool.rounds[::-1][: room // (scenarios.count * len(scenarios.integer) + 1)]
        rounds = [Cuts(*map(scenarios.share.gathered, cuts)) for cuts in latest[::-1]]
        multipliers = None
        if node.multipliers is not None and node.multipliers.size <= room:
            multipliers = encode_array(self._unit * node.multipliers / first.unit)
        lo, hi = first.outer_box(node.region.lo, node.region.hi)
        return {
            "lo": encode_array(lo),
            "hi": encode_array(hi),
            "bound": encode_float(self._unit * node.bound),
            "depth": node.depth,
            "multipliers": multipliers,
            "cuts": [_encoded_cuts(cuts, first, self._unit) for cuts in rounds],
            "fences": [_encoded_cuts(cuts, first, 1.0) for cuts in node.pool.feasibility],
        }

    def _save_if_due(self) -> None:
        if self._scenarios.comm.leader(self._limits.seconds - self._saved_at >= self._interval):
            self.save()

    def save(self) -> None:
        frontier = self._frontier()
        bounds = frontier.bounds
        incumbent = None
        if solution := bounds.solution:
            inputs = list(map(encode_array, self._scaling.outer(self._scenarios.by_group(solution.inputs))))
            incumbent = {"first_stage": encode_array(self._first.outer(solution.point)), "inputs": inputs}
        state = {
            "incumbent": incumbent,
            "bound": encode_float(self._unit * bounds.lower),
            "floor": encode_float(self._unit * bounds.floor),
            "closed": encode_float(self._unit * frontier.closed),
            "visited": [
                [self._first.outer(np.array(key)).tolist(), encode_float(self._unit * bound)]
                for key, bound in frontier.visited.items()
            ],
            "nodes": list(map(self._encoded, frontier.nodes)),
        }
        try:
            self._on_leader(lambda: envelope.write(self._path, self._model, state))
        except StorageError as error:  # a full disk must not cost the solve
            if not self._warned:
                warnings.warn(f"the checkpoint was not saved: {error}", RuntimeWarning, stacklevel=1)
            self._warned = True
        self._saved_at = self._limits.seconds
