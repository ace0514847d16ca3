"""Seeded random models whose optimum lies on an edge: of a row, of a domain, or of a variable power."""

from fractions import Fraction

import numpy as np
from random_models import Case
from sketches import Sketch

# `k` and `j` are integers, `n` is a number in the range of `k`, and `x` is any variable. `p` is positive.
# Only integers meet a pole, so that the optimum is attained.
_EDGES = (
    "log({k})",
    "log({k} - {n})",
    "log({n} - {k})",
    "log({k}*{j})",
    "log({k}/2 - {j}/4)",
    "log({p}*({k} - {n}))",
    "log(abs({k} - {j}))",
    "log(2**{k} - 2)",
    "{k}*log({k})",
    "{p}*log({p}/{k})",
    "{k}*log({k}/{j})",
    "{k}*(log({k}) - log({j}))",
    "({k} - {j})/log({k}/{j})",
    "1/{k}",
    "{x}/({k} - {n})",
    "1/({k} - {j})",
    "1/({k}*{j} - 2)",
    "{k}/{k}",
    "{k}*({x}/{k})",
    "{x}**2/{k}",
    "1/(1/{k} + 2)",
    "exp(-1/{k}**2)",
    "({k} - {n})**-2",
    "({k} - {n})**-0.5",
    "arctanh({k}/2)",
    "arccosh({k})",
    "arcsin({x}/2)",
    "sqrt({x})",
    "sqrt({x})**2",
    "sqrt({k} - {n})",
    "sqrt({k}*{j})",
    "sqrt({k})*sqrt({j})",
    "sqrt(4 - {x}**2)",
    "({x} - 1)**1.5",
    "({k}**2)**0.5",
    "where({k} > {n}, log({k} - {n}), 1)",
    "where({k} < {j}, 1/({j} - {k}), sqrt({k} - {j}))",
)
# `e` is a continuous exponent that is positive, and `z` one that may be 0.
_POWERS = (
    "{x}**{e}",
    "{x}**{z}",
    "{k}**{e}",
    "{k}**{z}",
    "{k}**{j}",
    "({k} - {n})**{j}",
    "{k}**({j}/2)",
    "{x}**abs({k})",
    "{x}**({k} - {least})",
    "({x} - 1)**({k} - {least} + 1)",
    "{p}**{k}",
    "(-1.5)**{k}",
    "{d}**{k}",
    "{k}**{d}",
    "abs({x})**{e}",
)


class _Writer:
    def __init__(self, seed, stream):
        self.rng = np.random.default_rng([seed, stream])
        self.scenarios = int(self.rng.choice([1, 1, 2, 3]))
        self.variables = {}
        self.first = []
        self.integer = []
        self.data = {"d0": [0.0] * self.scenarios}

    def variable(self, lo, hi, integer):
        name = f"v{len(self.variables)}"
        self.variables[name] = lo, hi
        if integer:
            self.integer.append(name)
        if self.rng.random() < 0.5:
            self.first.append(name)
        return name

    def around_zero(self, integer):
        lo = int(self.rng.choice([-2, -1, 0, 0, 0]))
        return self.variable(lo, int(self.rng.integers(1, 4)), integer)

    def datum(self, values):
        name = f"d{len(self.data)}"
        self.data[name] = [float(value) for value in values]
        return name

    def tenths(self, most):
        return Fraction(int(self.rng.integers(1, 10 * most + 1)), 10)

    def weight(self):
        return self.tenths(9) * int(self.rng.choice([-1, 1]))

    def weighted(self, terms):
        return " + ".join(f"({float(self.weight())})*({term})" for term in terms)

    def case(self, objective, rows, maximize):
        sketch = Sketch(objective, self.variables, rows, self.first, self.integer, self.data, None, maximize)
        return Case(sketch, 1.0, on_grid=True)


def _tied_row(writer, witness):
    """A row of one-decimal numbers that the witness meets with equality, and the terms that it holds down."""
    rng, names = writer.rng, list(witness)
    products = [[name] for name in rng.permutation(names)[: rng.integers(1, 4)]]
    if rng.random() < 0.3:
        products.append(list(rng.choice(names, 2)))
    weights = [writer.weight() for _ in products]
    terms = " + ".join(f"({float(w)})*{'*'.join(p)}" for w, p in zip(weights, products, strict=True))
    value = sum(w * int(np.prod([witness[x] for x in p])) for w, p in zip(weights, products, strict=True))
    load = writer.tenths(int(rng.choice([2, 20, 200, 2000])))
    limit = float(load + value)
    lighter = [load - writer.tenths(3) for _ in range(writer.scenarios - 1)]
    spellings = (
        f"{float(load)} + {terms} <= {limit}",
        f"{float(load)} + {terms} == {limit}",
        f"{limit} - ({terms}) >= {float(load)}",
        f"({float(load)} + {terms})/0.3 <= {limit}/0.3",
        f"{terms} <= {limit - float(load)}",  # as a file's writer leaves it
        f"{writer.datum(rng.permutation([load, *lighter]))} + {terms} <= {limit}",
    )
    return str(rng.choice(spellings)), terms


def ties(seed):
    """The objective presses against rows that hold with equality at a point of integers."""
    writer = _Writer(seed, 3)
    rng, witness = writer.rng, {}
    share_of_integers = rng.choice([1, 1, 0.5])
    for _ in range(rng.integers(1, 5)):
        hi = int(rng.choice([1, 1, 2, 3]))
        witness[writer.variable(0, hi, rng.random() < share_of_integers)] = int(rng.integers(hi + 1))
    rows, pressed = zip(*(_tied_row(writer, witness) for _ in range(rng.integers(1, 4))), strict=True)
    return writer.case(f"{' + '.join(pressed)} + ({writer.weighted(witness)})/20", list(rows), True)


def _with_terms(writer, forms, more):
    """One or two of the forms in the objective, and sometimes one in a row. `more` makes further operands."""
    rng = writer.rng
    integers = [writer.around_zero(True) for _ in range(2)]
    other = writer.around_zero(rng.random() < 0.4)

    def term():
        form = rng.choice(forms)
        k, j = rng.permutation(integers)
        lo, hi = writer.variables[k]
        positive = f"({other} + {1 - writer.variables[other][0]})"
        own = {key: make() for key, make in more.items() if f"{{{key}}}" in form}
        return form.format(
            k=k, j=j, x=other, p=positive, n=f"({rng.integers(lo, hi)})", least=f"({lo})", **own
        )

    objective = writer.weighted([*(term() for _ in range(rng.integers(1, 3))), *integers, other])
    rows = []
    if rng.random() < 0.4:
        rows.append(f"{writer.weighted([term()])} <= {writer.datum(rng.uniform(0, 4, writer.scenarios))}")
    if rng.random() < 0.3:  # a switch that holds a variable at 0
        rows.append(f"{other} <= 3*{integers[0]}")
    return writer.case(objective, rows, bool(rng.random() < 0.5))


def domains(seed):
    """Functions whose domains end, or have a hole, inside the box."""
    return _with_terms(_Writer(seed, 4), _EDGES, {})


def powers(seed):
    """Variable exponents, over bases that may be 0 or negative."""
    writer = _Writer(seed, 5)
    more = {
        "e": lambda: writer.variable(0.5, 2.5, False),
        "z": lambda: writer.variable(0, 2, False),
        "d": lambda: writer.datum(writer.rng.choice([-2, -0.5, 0, 0.5, 2], writer.scenarios)),
    }
    return _with_terms(writer, _POWERS, more)
