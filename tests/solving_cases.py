"""Problems of known answer that several of the solver's tests share."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from sketches import Sketch, evaluate, faults

import gossip_jax as gj
from gossip_jax.methods import presets

# Nonconvex in both stages, with recourse that some first stages do not allow.
MIXED = Sketch(
    "2*b + x - x*y + 0.3*(y - d)**2",
    {"b": (0, 2), "x": (0, 3), "y": (0, 4)},
    ["x <= 1 + b", "x*y <= d + b", "x + y >= d"],
    first=["b", "x"],
    integer=["b"],
    data={"d": [2.0, 3.0, 4.5]},
    probabilities=(0.5, 0.25, 0.25),
)
DISCRETE = Sketch(
    "1.5*a + b - y*z + 0.2*y**3",
    {"a": (0, 3), "b": (0, 2), "y": (0, 3), "z": (0, 4)},
    ["y + z <= d + a", "y*z <= 2 + 2*b", "a + b <= 4", "z + a >= d"],
    first=["a", "b"],
    integer=["a", "b"],
    data={"d": [2.0, 3.5, 5.0]},
)


def by_grid(sketch, points=40):
    """The least objective over a grid: a feasible value that owes nothing to any solver."""

    def grid(names):
        axes = [
            np.linspace(lo, hi, hi - lo + 1 if name in sketch.integer else (hi - lo) * points + 1)
            for name, (lo, hi) in zip(names, map(sketch.variables.get, names), strict=True)
        ]
        return zip(names, np.reshape(np.meshgrid(*axes), (len(names), -1)), strict=True)

    values = {name: x[:, None, None] for name, x in grid(sketch.first)}
    cost, worst = evaluate(sketch, values | {name: x[:, None] for name, x in grid(sketch.recourse)})
    return float((np.where(worst <= 0, cost, np.inf).min(axis=1) @ sketch.weights).min())


def assert_sound(sketch, result):
    assert not faults(sketch, result, by_grid(sketch)), result


def assert_solved(sketch, result):
    assert_sound(sketch, result)
    assert result.status == "optimal" and result.gap <= 1e-3, result


def endless(scenarios=4, integer=False, size=14):
    """Indefinite quadratics in a box: points come at once, and the proof takes far longer than any test."""
    rng, m = np.random.default_rng(0), gj.Model("endless")
    x = m.first_stage("x", 3, 0, 3, "integer" if integer else "continuous")
    y = m.recourse("y", size, -1, 1)
    slope = m.parameter("slope", rng.normal(size=(scenarios, size)))
    m.add(y[:3] <= x)
    m.minimize(x.sum() + gj.sin(3 * rng.normal(size=(size, size)) @ y) @ y[::-1] + slope @ y)
    return m


def market_split(rows=6):
    """A linear problem in binaries that branch-and-bound cannot finish (Cornuejols and Dawande, 1999)."""
    a = np.random.default_rng(0).integers(100, size=(rows, 10 * (rows - 1)))
    m = gj.Model("market split")
    x, miss = m.first_stage("x", a.shape[1], kind="binary"), m.recourse("miss", (2, rows), 0, 5000)
    m.add(a @ x + miss[0] - miss[1] == a.sum(axis=1) // 2)
    m.minimize(miss.sum())
    return m


def child_environment():
    """For a process that imports these helpers."""
    paths = [str(Path(__file__).parent), *filter(None, [os.environ.get("PYTHONPATH")])]
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths)}


def retune(monkeypatch, name, **constants):
    """Give a step of the default preset other constants."""
    steps = presets._PRESETS["default"]
    owners = [step for step in steps if step.name == name and all(hasattr(step, key) for key in constants)]
    assert owners
    steps = tuple(replace(step, **constants) if step in owners else step for step in steps)
    monkeypatch.setitem(presets._PRESETS, "default", steps)
