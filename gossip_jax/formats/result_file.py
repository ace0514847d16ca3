"""The JSON form of a result. A change to it needs a new version, and the old ones must still load."""

from typing import Any, TypeVar

import numpy as np

from gossip_jax.errors import StorageError
from gossip_jax.formats.storage import (
    PathLike,
    decode_array,
    decode_float,
    decoding,
    encode_array,
    encode_float,
    read_json,
    write_json,
)
from gossip_jax.runtime.records import Findings, Progress, Stats, Status, StepStats

T = TypeVar("T")

FORMAT = "gossip-jax result"
VERSION = 2  # version 1 lacks `rel_gap` and the statistics of steps and kernels
_KERNEL_STATS = ("kernel_seconds", "compile_seconds", "lane_fill")


def save(result: Findings, path: PathLike) -> None:
    objectives, stats = result.scenario_objectives, result.stats
    data = {
        "format": FORMAT,
        "format_version": VERSION,
        "status": str(result.status),
        "objective": None if result.objective is None else encode_float(result.objective),
        "bound": encode_float(result.bound),
        "gap": encode_float(result.gap),
        "rel_gap": None if result.rel_gap is None else encode_float(result.rel_gap),
        "name": str(result.name),
        "maximize": result.maximize,
        "message": result.message,
        "method": str(result.method),
        "stats": {
            "seconds": stats.seconds,
            "nodes": int(stats.nodes),
            "phase_seconds": stats.phase_seconds,
            "counts": {kind: int(count) for kind, count in stats.counts.items()},
            "steps": {name: step._asdict() for name, step in stats.steps.items()},
            **{name: getattr(stats, name) for name in _KERNEL_STATS},
        },
        "first_stage": {name: encode_array(values) for name, values in result.first_stage.items()},
        "history": [_encode_progress(progress) for progress in result.history],
        "probabilities": encode_array(result.probabilities),
        "scenario_objectives": None if objectives is None else encode_array(objectives),
        "recourse": {name: encode_array(values) for name, values in result.recourse.items()},
    }
    write_json(path, data)


def _encode_progress(progress: Progress) -> dict[str, Any]:
    return {
        "seconds": progress.seconds,
        "phase": progress.phase,
        "objective": None if progress.objective is None else encode_float(progress.objective),
        "bound": encode_float(progress.bound),
        "nodes": int(progress.nodes),
    }


def load(path: PathLike) -> Findings:
    data = read_json(path)
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise StorageError(f"{path} is not a saved result of gossip-jax")
    if data.get("format_version") not in range(1, VERSION + 1):
        raise StorageError(
            f"{path} has format version {data.get('format_version')!r:.20}, but this release reads only "
            f"versions 1 to {VERSION}: upgrade gossip-jax"
        )
    with decoding(path):
        return _decode(_migrated(data))


def _migrated(data: dict[str, Any]) -> dict[str, Any]:
    if data["format_version"] == 1:
        return {
            **data,
            "rel_gap": None,
            "stats": {**data["stats"], "steps": {}, **dict.fromkeys(_KERNEL_STATS, 0.0)},
        }
    return data


def _typed(entries: dict[str, Any], key: str, kind: type[T]) -> T:
    if type(entries[key]) is not kind:
        raise TypeError(f"its entry {key!r} is not of type {kind.__name__}")
    return entries[key]


def _by_scenario(entry: Any, scenarios: int) -> np.ndarray:
    array = decode_array(entry)
    if array.shape[:1] != (scenarios,):
        raise ValueError(f"an array of shape {array.shape} does not match its {scenarios} scenarios")
    return array


def _decode(data: dict[str, Any]) -> Findings:
    probabilities, objectives = decode_array(data["probabilities"]), data["scenario_objectives"]
    scenarios, stats = len(probabilities), data["stats"]
    return Findings(
        name=_typed(data, "name", str),
        maximize=_typed(data, "maximize", bool),
        status=Status(data["status"]),
        message=_typed(data, "message", str),
        method=_typed(data, "method", str),
        objective=None if data["objective"] is None else decode_float(data["objective"]),
        bound=decode_float(data["bound"]),
        first_stage={name: decode_array(entry) for name, entry in data["first_stage"].items()},
        recourse={name: _by_scenario(entry, scenarios) for name, entry in data["recourse"].items()},
        scenario_objectives=None if objectives is None else _by_scenario(objectives, scenarios),
        probabilities=probabilities,
        history=tuple(map(_decode_progress, _typed(data, "history", list))),
        stats=Stats(
            seconds=decode_float(stats["seconds"]),
            nodes=_typed(stats, "nodes", int),
            phase_seconds={phase: decode_float(seconds) for phase, seconds in stats["phase_seconds"].items()},
            counts={kind: _typed(stats["counts"], kind, int) for kind in _typed(stats, "counts", dict)},
            steps={name: _decode_step(entry) for name, entry in _typed(stats, "steps", dict).items()},
            **{name: decode_float(stats[name]) for name in _KERNEL_STATS},
        ),
        rel_gap=None if data["rel_gap"] is None else decode_float(data["rel_gap"]),
    )


def _decode_step(entry: dict[str, Any]) -> StepStats:
    return StepStats(
        _typed(entry, "calls", int), decode_float(entry["seconds"]), _typed(entry, "successes", int)
    )


def _decode_progress(entry: dict[str, Any]) -> Progress:
    return Progress(
        seconds=decode_float(entry["seconds"]),
        phase=_typed(entry, "phase", str),
        objective=None if entry["objective"] is None else decode_float(entry["objective"]),
        bound=decode_float(entry["bound"]),
        nodes=_typed(entry, "nodes", int),
    )
