"""An .nl file, with the names in its .col and .row files, as a program."""

import math
from collections import defaultdict
from collections.abc import Sequence

from gossip_jax.formats.nl.header import Header
from gossip_jax.formats.nl.records import Records
from gossip_jax.formats.nl.segments import Segments
from gossip_jax.formats.program import Program
from gossip_jax.formats.source import Source, neighbours, quoted, split_name
from gossip_jax.model.formulation import OrderedSet
from gossip_jax.model.graph import Node
from gossip_jax.model.sos import by_weight


def read_program(source: Source, header: Header, records: Records) -> Program:
    if header.objectives > 1:
        raise source.refused(f"it has {header.objectives} objectives, but only one is supported", 0)
    columns = _names(source, ".col", "v", header.variables, header.defined)
    rows = _names(source, ".row", "c", header.constraints, header.logical + header.objectives)
    nodes = [Node("variable", (), name) for name in columns]
    segments = Segments(source, header, records, nodes)
    program = Program(split_name(source.path)[0], segments.maximize)
    integers, binaries = set(header.integers(set(segments.linear["G"].get(0, ())))), header.binaries()
    for k, (node, (lo, hi)) in enumerate(zip(nodes, segments.ranges["b"], strict=True)):
        if k in binaries:
            lo, hi = max(lo, 0.0), min(hi, 1.0)
        program.declare(node, lo, hi, k in integers, segments.start.get(k, math.nan))
    for k, name in enumerate(rows):
        program.require(name, segments.constraint(k), *segments.ranges["r"][k])
    if header.objectives:
        program.objective = segments.objective()
    program.sets = _sets(nodes, segments.suffixes.get("sosno", {}), segments.suffixes.get("ref", {}))
    program.stage_hint = _first_stage(columns, segments.suffixes.get("stage", {}))
    return program


def _names(model: Source, suffix: str, prefix: str, count: int, spare: int) -> list[str]:
    """The file may go on to name `spare` other things. Without one, names are as in the .nl file's text."""
    wanted = split_name(model.path)[0], suffix
    if (path := next((path for path in neighbours(model.path) if split_name(path) == wanted), None)) is None:
        return [f"{prefix}{k}" for k in range(count)]
    source = Source(path)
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
    """Variables with one positive `sosno` form an SOS1, and with one negative an SOS2, ordered by `ref`."""
    members = defaultdict(list)
    for k, number in sorted(numbers.items()):
        if number:
            members[number].append(k)
    return [
        by_weight(
            f"sosno {number:.15g}",
            [nodes[k] for k in ks],
            [weights.get(k, 0.0) for k in ks],
            1 + (number < 0),
        )
        for number, ks in members.items()
    ]


def _first_stage(names: Sequence[str], stages: dict[int, float]) -> tuple[str, ...] | None:
    """Those marked 1; or, where only later stages are marked, the others."""
    if not any(stages.values()):
        return None
    first = 1 if 1 in stages.values() else 0
    return tuple(name for k, name in enumerate(names) if stages.get(k, 0) == first)
