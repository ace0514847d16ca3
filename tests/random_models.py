"""Seeded random two-stage MINLPs over all operations."""

import time
from typing import NamedTuple

import numpy as np
from sketches import Sketch, evaluate

# `a`, `b` and `c` are variables or short sums; `p` and `q` are shifted to be positive.
_TERMS = (
    *["{a}*{b}"] * 4,
    *["{a}**2"] * 2,
    "{a}*{b}*{c}",
    "{a}**3",
    "{a}**4/4",
    "{a}/{p}",
    "1/({p}*(-{q}))",
    "{p}**-2",
    "{p}**1.5",
    "{p}**0.6*{q}**-0.4",
    "power({p}, {a}/4)",
    "sqrt({p})",
    "log({p})",
    "xlogx({p})",
    "exp({a}/2)",
    "{a}*exp({a}/2)",
    "sin(2*{a})",
    "cos({a}*{b})",
    "tanh({a})",
    "abs({a})",
    "maximum({a}, {b})",
    "minimum({a}*{b}, {c})",
    "exp(-{a}**2)",
    "({a} - {b})**2",
)
_DOMAINS = ("sqrt({a})", "log({a}) + 3", "{a}**1.5")  # which cut the box, in rows of their own
_FAMILIES = ("mixed", "integer", "continuous", "discrete first stage", "linear")


class Case(NamedTuple):
    sketch: Sketch
    unit: float  # of the objective
    on_grid: bool = False  # the reference is a grid of points, since SCIP has its own domains and ties
    box: float | None = None  # SCIP gets this in place of each missing bound


class Writer:
    def __init__(self, seed):
        self.rng, self.family = np.random.default_rng(seed), _FAMILIES[seed % len(_FAMILIES)]
        self.badly_scaled = self.rng.random() < (0.5 if self.family == "linear" else 0.15)
        self.scenarios = int(self.rng.choice([1, 2, 2, 3, 3, 4, 6]))
        self.variables, self.integer, self.data, self.witness = {}, [], {}, {}
        self._atoms = {}  # a formula of about unit size for each variable, with its range
        self.first = [self._variable(f"x{j}", True) for j in range(self.rng.choice([0, 1, 1, 2, 2, 2, 3]))]
        for j in range(self.rng.choice([0, 1, 2, 2, 2, 3]) or not self.first):
            self._variable(f"y{j}", False)

    def power_of_ten(self, most):
        return 10.0 ** int(self.rng.integers(-most, most + 1)) if self.badly_scaled else 1.0

    def _variable(self, name, first):
        rng, family = self.rng, self.family
        share = {"integer": 1, "continuous": 0, "discrete first stage": 1 if first else 0.2}.get(family, 0.4)
        lo, size = int(rng.integers(-3, 2)), 1 if first else self.scenarios
        hi, unit = lo + int(rng.integers(1, 5)), 1
        if rng.random() < share:
            lo, hi = (0, 1) if rng.random() < 0.3 else (lo, hi)
            self.integer.append(name)
            self.witness[name] = rng.integers(lo, hi + 1, size).astype(float)
        else:
            unit = self.power_of_ten(3)
            self.witness[name] = unit * rng.uniform(lo, hi, size)
        self.variables[name] = lo * unit, hi * unit
        self._atoms[name] = name if unit == 1 else f"({name}/{unit})", lo, hi
        return name

    def datum(self, values):
        name = f"d{len(self.data)}"
        self.data[name] = np.broadcast_to(values, self.scenarios).tolist()
        return name

    def _weight(self, uncertain):
        weight = round(self.rng.uniform(0.3, 3), 1) * int(self.rng.choice([-1, 1]))
        if uncertain and self.rng.random() < 0.4:
            return self.datum((weight + self.rng.uniform(-1.5, 1.5, self.scenarios)).round(1))
        return f"({weight})"

    def _operand(self, names, positive=False):
        text, lo, _ = self._atoms[self.rng.choice(names)]
        if self.rng.random() < 0.2:
            other, _, most = self._atoms[self.rng.choice(names)]
            if other != text:
                text, lo = f"({text} - {other}/2)", lo - most / 2
        return f"({text} + {self.rng.choice([0.2, 0.5, 1]) - lo:g})" if positive else text

    def term(self, names, forms):
        operands = {key: self._operand(names, key in "pq") for key in "abcpq"}
        return self.rng.choice(forms).format(**operands)

    def formula(self, names, terms, uncertain=True):
        parts = [self._atoms[name][0] for name in self.rng.permutation(names)[: self.rng.integers(1, 4)]]
        parts += [self.term(names, _TERMS) for _ in range(terms * (self.family != "linear"))]
        return " + ".join(f"{self._weight(uncertain)}*({part})" for part in parts)

    def pull(self, names, sign):
        """Draws the optimum away from the corners, where the relaxations are exact."""
        pulled = [self._atoms[name] for name in names if self.rng.random() < 0.7]
        targets = [self.datum(self.rng.uniform(lo, hi, self.scenarios).round(1)) for _, lo, hi in pulled]
        form = "abs({} - {})" if self.rng.random() < 0.3 else "({} - {})**2"
        return "".join(f" {sign} 3*{form.format(x[0], d)}" for x, d in zip(pulled, targets, strict=True))

    def row(self, names, uncertain):
        """Met by the witness, except that one row in twelve is moved past it."""
        rng, unit = self.rng, self.power_of_ten(2) ** 2
        left = self.formula(names, rng.integers(0, 3), uncertain)
        left = left if unit <= 1 else f"{unit}*({left})"
        unit, relation = max(unit, 1), str(rng.choice(["<=", "<=", ">=", ">=", "=="]))
        value = evaluate(Sketch(left, self.variables, data=self.data), self.witness)[0]
        slack = rng.uniform(0, 1.5, self.scenarios) - 4 * (rng.random() < 1 / 12)
        side = value + unit * slack * {"<=": 1, ">=": -1, "==": 0}[relation]
        side = side if relation == "==" else side.round(2)
        return f"{left} {relation} {self.datum(side) if uncertain else float(side[0])}"


def generate(seed):
    return written_by(Writer(seed))


def written_by(writer):
    rng, names, unit = writer.rng, list(writer.variables), writer.power_of_ten(5)
    rows = [writer.row(names, True) for _ in range(rng.integers(0, 4))]
    if writer.first and rng.random() < 0.4:
        rows.append(writer.row(writer.first, False))
    if writer.family != "linear" and rng.random() < 0.12:
        rows.append(f"{writer.term(names, _DOMAINS)} >= 0.1")
    cost, maximize = writer.formula(names, rng.integers(1, 4)), bool(rng.random() < 0.35)
    if writer.family != "linear" and rng.random() < 0.5:
        cost += writer.pull(names, "-" if maximize else "+")
    if writer.family != "integer" and rng.random() < 0.15:  # a free epigraph variable
        writer.variables["t"] = None, None
        rows.append(f"t {'<=' if maximize else '>='} {cost}")
        cost = "t"
    objective = f"{unit}*({cost})"
    weights = rng.integers(0 if rng.random() < 0.2 else 1, 6, writer.scenarios) + np.eye(writer.scenarios)[0]
    data = writer.data or {"d0": [0.0] * writer.scenarios}
    probabilities = tuple((weights / weights.sum()).tolist())
    return Case(
        Sketch(
            objective, writer.variables, rows, writer.first, writer.integer, data, probabilities, maximize
        ),
        unit,
    )


def out_of_time(seconds):
    """A limit on processor time, which a busy machine does not shorten."""
    end = time.process_time() + seconds
    return lambda progress: time.process_time() > end
