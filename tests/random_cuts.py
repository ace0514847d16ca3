"""Seeded random two-stage models on which the cutting planes fire."""

from dataclasses import replace
from itertools import combinations
from unittest import mock

from random_kinds import Writer
from random_models import Case
from sketches import Sketch

from gossip_jax.methods import presets

_ANY_SIZE = {"semidefinite_cuts": {"fewest_vertices": 2}, "odd_cycles": {"fewest_products": 3}}
_ANY_SIZE["gomory_cuts"] = _ANY_SIZE["strong_branching"] = {"open_nodes": 2}
_ANY_SIZE["shared_gomory_cuts"] = {"fewest_integers": 1, "listed": 0, "least_gain": 0}


def at_any_size():
    """A context in which the default steps do not leave small models to branching."""
    steps = tuple(
        replace(
            step, **{key: value for key, value in _ANY_SIZE.get(step.name, {}).items() if hasattr(step, key)}
        )
        for step in presets._PRESETS["default"]
    )
    return mock.patch.dict(presets._PRESETS, default=steps)


def quadratic(writer):
    rng, names = writer.rng, ["x0", "y0", "y1", "y2"]
    pairs = [pair for pair in combinations(names, 2) if rng.random() < 0.7] or [names[:2]]
    cost = [f"{writer.datum(-2, 2)}*{a}*{b}" for a, b in pairs]
    rows = [f"{a}**2 + {writer.weight()}*{b}**2 <= {writer.datum(1, 4)}" for a, b in (names[:2], names[2:])]
    if rng.random() < 0.5:
        rows.append(f"y0*y1 - y2**2 + x0 {rng.choice(['>=', '=='])} {writer.datum(-0.5, 0.5)}")
    variables = {v: [(-2, 2), (-1, 3), (None, None)][rng.integers(3)] for v in names}
    integer = names[: rng.integers(2)]
    return " + ".join([*cost, writer.affine(names)]), variables | {"x0": (-2, 2)}, rows, names[:1], integer


def polar(writer):
    """A ring of three buses, of which the first has the only generator and the angle zero."""
    variables = {f"v{k}": (0.9, 1.1) for k in range(3)} | dict.fromkeys(["t1", "t2"], (-0.4, 0.4))
    angles = ["0", "t1", "t2"]
    leaving = [[], [], []]
    for line in combinations(range(3), 2):
        g, b = writer.weight(0.5, 2), writer.weight(2, 5)
        for i, j in line, line[::-1]:
            angle = f"({angles[i]} - {angles[j]})"
            leaving[i].append(f"{g}*v{i}**2 - {g}*v{i}*v{j}*cos{angle} + {b}*v{i}*v{j}*sin{angle}")
    made, *taken = map(" + ".join, leaving)
    rows = [f"{flow} <= {writer.datum(-0.6, -0.1)}" for flow in taken]
    return f"{made} + {writer.datum(0, 1)}*v0", variables, rows, ["v0"], []


def binary(writer):
    rng, names = writer.rng, ["x0", "x1", "y0", "y1", "y2", "y3"]
    pairs = [pair for pair in combinations(names, 2) if rng.random() < 0.8]
    cost = " + ".join(f"{writer.datum(-1, 3)}*(2*{a}*{b} - {a} - {b})" for a, b in pairs)
    rows = [f"{writer.affine(names)} <= 1" for _ in range(rng.integers(2))]
    integer = names[: rng.choice([2, 4, 6])]
    return cost, dict.fromkeys(names, (0, 1)), rows, names[:2], integer


def switched(writer):
    rng, units = writer.rng, range(3)
    switches = [f"b{k}" for k in units]
    variables = dict.fromkeys(switches, (0, 1)) | {f"y{k}": (0, None) for k in units}
    rows = [f"y{k} <= {writer.datum(4, 9)}*b{k}" for k in units]
    if rng.random() < 0.3:  # this one is not switched off
        rows[0] += f" + {writer.datum(0, 1)}"
    rows.append(f"y0 + y1 + y2 >= {writer.datum(2, 5)}")
    cost = " + ".join(f"{writer.weight(3, 9)}*b{k} + {writer.datum(0.5, 2)}*y{k}**2" for k in units)
    return cost, variables, rows, switches[: rng.integers(1, 4)], switches


def congested(writer):
    """Servers whose delays are written as perspectives."""
    rng, units = writer.rng, range(2)
    switches = [f"b{k}" for k in units]
    variables = dict.fromkeys(switches, (0, 1))
    rows = [f"z0 + z1 >= {writer.datum(0.2, 0.7)}"]
    for k in units:
        variables |= {f"z{k}": (0, 1), f"u{k}": (0, 30)}
        rows.append(f"z{k} <= b{k}" + (" + 0.1" if rng.random() < 0.2 else ""))
        rows.append(f"{writer.datum(0.5, 2)}*z{k}*b{k} + z{k}*u{k} <= {writer.weight(1, 2)}*u{k}*b{k}")
    cost = " + ".join(f"{writer.weight(1, 3)}*b{k} + {writer.datum(0.5, 4)}*u{k}" for k in units)
    return cost, variables, rows, switches[: rng.integers(1, 3)], switches


def knapsack(writer):
    """Integers in rows of decimals, which some points meet exactly, and a cost that is not convex."""
    rng, names = writer.rng, ["x0", "x1", "y0", "y1"]
    rows = [
        " + ".join(f"{writer.weight()}*{v}" for v in names) + f" <= {writer.weight(5, 12)}" for _ in range(2)
    ]
    rows.append(f"x0*y0 + {writer.weight()}*y1 - x1 <= {writer.datum(2, 6)}")
    cost = " - ".join([f"{writer.weight(0.1, 0.4)}*x1*y1", *(f"{writer.datum(1, 3)}*{v}" for v in names)])
    return cost, dict.fromkeys(names, (-1, 4)), rows, names[:2], names[: rng.integers(3, 5)]


FAMILIES = quadratic, polar, binary, switched, knapsack, congested


def sketch_of(family, seed):
    writer = Writer(seed)
    return Sketch(*family(writer), writer.data)


def generate(seed):
    return Case(sketch_of(FAMILIES[seed % len(FAMILIES)], seed), 1.0)
