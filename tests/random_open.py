"""Seeded random two-stage models whose variables lack bounds: angles, fits, prices, cones, means and slacks.

Each has its optimum inside `SEARCHED`, so that SCIP can give a reference over that box.
"""

from random_kinds import Writer
from random_models import Case
from sketches import Sketch

FREE, POSITIVE = (None, None), (0, None)
SEARCHED = 60


def _angles(writer):
    rng = writer.rng

    def wave():
        x, y = rng.choice([0, 1, 1, 2, 0.5]), rng.choice([0, 1, -1, 3])
        angle = f"{x if y else 1}*x + ({y})*y + {writer.datum(-1, 1)}"
        return f"{writer.weight()}*{rng.choice(['sin', 'cos'])}({angle})"

    ranges = FREE, FREE, POSITIVE, (None, -3), (-40, 25)
    variables = {v: ranges[rng.integers(len(ranges))] for v in "xy"}
    cost, rows = f"{wave()} + {wave()} - {wave()}", [f"{wave()} <= 0.2"] * rng.integers(2)
    if rng.random() < 0.4:
        variables["e"], rows, cost = FREE, [*rows, "e == x - y"], f"{cost} + cos(e)"
    return cost, variables, rows


def _fit(writer):
    rng = writer.rng
    curves = "x*exp(-y*{t})", "x*(1 - exp(-y*{t}))", "x*{t}/(y + {t})"
    values = (2.4, 1.5, 0.7, 0.1), (0.9, 1.4, 2.1, 2.3), (0.9, 1.4, 2.1, 2.3)
    k = rng.integers(len(curves))
    misfits = (
        f"({curves[k].format(t=t)} - {writer.datum(value - 0.1, value + 0.1)})**2"
        for t, value in zip((0.5, 1, 2, 4), values[k], strict=True)
    )
    return " + ".join(misfits), dict.fromkeys("xy", POSITIVE), []


def _prices(writer):
    rng = writer.rng
    demands = "exp(-{w}*x)", "1/(1 + exp(x - {w}))", "(x + {w})**-2.5", "1/(1 + {w}*x**2)", "exp(-x**2/9)"
    demand = f"{writer.datum(5, 9)}*{rng.choice(demands).format(w=writer.weight(0.3, 1.5))}"
    margin = f"(x - {writer.datum(0.5, 2)})"
    if rng.random() < 0.5:
        return f"-{margin}*{demand}", {"x": POSITIVE}, []
    if rng.random() < 0.4:
        return f"y/3 - {margin}*minimum({demand}, y)", dict.fromkeys("xy", POSITIVE), []
    return f"y**2/9 - {margin}*y", dict.fromkeys("xy", POSITIVE), [f"y <= {demand}"]


def _cones(writer):
    rng = writer.rng
    legs = f"{writer.weight(1, 3)}*(x - {writer.datum(-2, 2)})**2 + {writer.datum(-0.5, 2)}"
    legs += rng.choice(["", " + y**2", " + y**2 + y"])
    cost = f"2*t + 2*u - {writer.weight(0.1, 0.9)}*x + abs(y - 1)/2"
    axis = rng.choice(["t**2", "t*u", "(t + 1)**2"])
    variables = {"x": FREE, "y": FREE, "t": POSITIVE, "u": POSITIVE}
    return cost, variables, [f"{legs} <= {writer.datum(0.5, 1.5)}*{axis}"]


def _means(writer):
    rng = writer.rng
    quality = rng.choice([writer.datum(1, 9), "t"])
    mean = f"({writer.datum(1, 9)}*x + {quality}*y)/({writer.weight()}*x + y + {rng.choice([0, 0, 1])})"
    cost = f"{rng.choice(['', '-'])}{mean} + 9*(x - 2)**2 + (y - 1)**2 + (t - 3)**2"
    rows = [f"y {rng.choice(['<=', '>='])} {writer.datum(0.5, 2)}*x"] * rng.integers(2)
    return cost, {"x": (0, rng.choice([None, 4])), "y": POSITIVE, "t": (1, 5)}, rows


def _slacks(writer):
    switches = "sqrt((x - y)**2 + 0.001)", "sqrt(x**2 + y**2 + 0.001)"
    rows = [f"x + y == {writer.rng.choice(switches)}", f"t == x - {writer.datum(1, 3)}*y"]
    cost = f"(t - {writer.datum(-1, 3)})**2 - {writer.weight()}*y"
    return cost, {"x": POSITIVE, "y": (0, 1), "t": FREE}, rows


def _runaways(writer):
    rng = writer.rng
    steep = rng.choice(["exp(x)", "x**2 + 0.1", "x*exp(x/4)"])
    rows = [
        f"y {rng.choice(['>=', '=='])} {writer.datum(0.1, 0.6)}*({steep})",
        f"x >= y**2 - {writer.weight(0, 1)}",
    ]
    return f"{writer.weight(-1, 1)}*x - y", dict.fromkeys("xy", FREE), rows


_FAMILIES = _angles, _fit, _prices, _cones, _means, _slacks, _runaways


def generate(seed):
    writer = Writer(seed)
    writer.scenarios = min(writer.scenarios, 3)
    cost, variables, rows = _FAMILIES[seed % len(_FAMILIES)](writer)
    maximize = writer.rng.random() < 0.3
    first = ["x"] * (writer.rng.random() < 0.7)
    cost = f"-({cost})" if maximize else cost
    return Case(Sketch(cost, variables, rows, first, data=writer.data, maximize=maximize), 1.0, box=SEARCHED)
