"""Reading an .nl file, with the names in its .col and .row files."""

import math
from collections import defaultdict
from collections.abc import Sequence

from gossip_jax.formats.nl.fields import opened
from gossip_jax.formats.nl.segments import SegmentReader
from gossip_jax.formats.scalar_model import ScalarModel
from gossip_jax.formats.source import SourceFile, neighbours, quoted, split_name
from gossip_jax.model import Node, OrderedSet
from gossip_jax.model.sos import by_weight


def read_nl(source: SourceFile) -> ScalarModel:
    header, records = opened(source)
    if header.objectives > 1:
        raise source.refused(f"it has {header.objectives} objectives, but only one is supported", 0)
    columns = _names(source, ".col", "v", header.variables, header.defined)
    rows = _names(source, ".row", "c", header.constraints, header.logical + header.objectives)
    nodes = [Node("variable", (), name) for name in columns]
    segments = SegmentReader(source, header, records, nodes)
    model = ScalarModel(split_name(source.path)[0], segments.maximize)
    integers = set(header.integers(set(segments.linear["G"].get(0, ()))))
    binaries = header.binaries()
    for k, (node, (lo, hi)) in enumerate(zip(nodes, segments.ranges["b"], strict=True)):
        if k in binaries:
            lo, hi = max(lo, 0.0), min(hi, 1.0)
        model.declare(node, lo, hi, k in integers, segments.start.get(k, math.nan))
    for k, name in enumerate(rows):
        model.require(name, segments.body("C", "J", k), *segments.ranges["r"][k])
    if header.objectives:
        model.objective = segments.body("O", "G", 0)
    model.sets = _sets(nodes, segments.suffixes.get("sosno", {}), segments.suffixes.get("ref", {}))
    model.stage_hint = _first_stage(columns, segments.suffixes.get("stage", {}))
    return model


def _names(model: SourceFile, suffix: str, prefix: str, count: int, spare: int) -> list[str]:
    """Read `count` names, which `spare` others may follow. Without a file, number them after `prefix`."""
    wanted = split_name(model.path)[0], suffix
    path = next((path for path in neighbours(model.path) if split_name(path) == wanted), None)
    if path is None:
        return [f"{prefix}{k}" for k in range(count)]
    source = SourceFile(path)
    names: dict[str, None] = {}
    for found, line in enumerate(source.lines()):
        if found >= count + spare:
            raise source.damaged(f"more names than the {count + spare} that {model.path.name} has use for")
        if found < count:
            if (name := line.strip()) in names:
                raise source.damaged(f"the name {quoted(name)} comes a second time")
            names[name] = None
    if len(names) < count:
        raise source.damaged(f"it has {len(names)} names, but {model.path.name} needs {count}", 0)
    return list(names)


def _sets(nodes: Sequence[Node], numbers: dict[int, float], weights: dict[int, float]) -> list[OrderedSet]:
    """Group the variables by `sosno`, into an SOS1 if it is positive and else an SOS2, ordered by `ref`."""
    groups: dict[float, dict[Node, float]] = defaultdict(dict)
    for k, number in sorted(numbers.items()):
        if number:
            groups[number][nodes[k]] = weights.get(k, 0.0)
    return [
        by_weight(f"sosno {number:.15g}", list(members), list(members.values()), 1 if number > 0 else 2)
        for number, members in groups.items()
    ]


def _first_stage(names: Sequence[str], stages: dict[int, float]) -> tuple[str, ...] | None:
    """Return the variables marked 1 or, where only later stages are marked, the unmarked ones."""
    if not any(stages.values()):
        return None
    first = 1 if 1 in stages.values() else 0
    return tuple(name for k, name in enumerate(names) if stages.get(k, 0) == first)
