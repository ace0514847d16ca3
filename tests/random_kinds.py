"""Seeded random two-stage models of the kinds that need more than branching: convex, free and big-M."""

import numpy as np
from random_models import Case
from sketches import Sketch

KINDS = ("convex", "free", "big-M")
# Of an affine form `a`, and of `p`, which is positive.
_CONVEX = ("({a})**2", "({a})**4/8", "exp(({a})/2)", "abs({a})", "maximum({a}, 0.5)", "(-log({p}))", "1/{p}")
_CONVEX += ("(-sqrt({p}))", "xlogx({p})", "sqrt(1 + ({a})**2)", "log(1 + exp({a}))", "({a})**2/{p}")
_FREE = ("({v} - {d})**2", "({v}**4/4 - {v}**2 + {d}*{v})", "(exp({v}) - {d}**2*{v} - {v}/2)")
_FREE += ("(({v} - {d})**2 + sin(3*{v}))",)


class Writer:
    def __init__(self, seed):
        self.rng = np.random.default_rng([seed, 2])
        self.scenarios, self.data = int(self.rng.choice([1, 2, 3, 5])), {}

    def datum(self, lo, hi):
        name = f"d{len(self.data)}"
        self.data[name] = self.rng.uniform(lo, hi, self.scenarios).round(2).tolist()
        return name

    def weight(self, lo=0.3, hi=3.0):
        return round(self.rng.uniform(lo, hi), 1)

    def affine(self, names):
        chosen = self.rng.permutation(names)[: self.rng.integers(1, 4)]
        return " + ".join([self.datum(-1, 1), *(f"({self.weight(-1, 1) or 1})*{v}" for v in chosen)])

    def convex(self, names, terms):
        def term():
            positive = f"({self.rng.choice(names)} + {self.weight(2.1, 3)})"
            return self.rng.choice(_CONVEX).format(a=self.affine(names), p=positive)

        return " + ".join(f"{self.weight()}*{term()}" for _ in range(terms))


def _convex(writer):
    rng, names = writer.rng, ["x0", "x1", "y0", "y1"]
    integer = [v for v in names if rng.random() < 0.4]
    rows = [f"{writer.convex(names, 2)} <= {writer.datum(1, 9)}" for _ in range(rng.integers(0, 3))]
    variables, cost = dict.fromkeys(names, (-2, 3)), f"{writer.convex(names, 4)} + {writer.affine(names)}"
    if rng.random() < 0.4:  # as GAMS models are written
        variables["t"], rows, cost = (None, None), [*rows, f"t == {cost}"], "t"
    return cost, variables, rows, names[:2], integer


def _free(writer):
    rng, names = writer.rng, ["x0", "y0", "y1"]
    variables = {v: [(None, None), (None, None), (-1, None), (-2, 2)][rng.integers(4)] for v in names}
    cost = " + ".join(
        f"{writer.weight()}*{rng.choice(_FREE).format(v=v, d=writer.datum(-2, 2))}" for v in names
    )
    rows = [f"{writer.affine(names)} {rng.choice(['<=', '=='])} y1/2" for _ in range(rng.integers(0, 2))]
    if rng.random() < 0.5:  # a state that an equation defines
        variables["s"], rows, cost = (
            (None, None),
            [*rows, "s == x0*y0 + y1"],
            f"{cost} + {writer.weight()}*s**2",
        )
    return cost, variables, rows, names[:1], []


def _big_m(writer):
    rng, big = writer.rng, 10.0 ** writer.rng.integers(5, 10)
    units, top = range(rng.integers(2, 4)), [None, 50][rng.integers(2)]
    variables = {f"b{k}": (0, 1) for k in units} | {f"y{k}": (0, top) for k in units}
    rows = [f"y{k} <= {big}*b{k}" for k in units]
    rows.append(f"{' + '.join(f'y{k}' for k in units)} >= {writer.datum(0.5, 9)}")
    if rng.random() < 0.5:
        rows.append(f"y0**2 - y1 <= {writer.datum(1, 5)} + {big}*(1 - b1)")
    forms = ("sqrt(y{})", "y{}**2", "y{}", "log(1 + y{})")
    cost = " + ".join(
        f"{writer.weight(3, 15)}*b{k} + {writer.weight()}*{rng.choice(forms).format(k)}" for k in units
    )
    switches = [f"b{k}" for k in units]
    return cost, variables, rows, switches[: rng.integers(1, 4)], switches


def generate(seed):
    writer = Writer(seed)
    return Case(Sketch(*(_convex, _free, _big_m)[seed % len(KINDS)](writer), writer.data), 1.0)
