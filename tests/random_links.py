"""Seeded random problems with constraints across the scenarios, and their optima by enumeration."""

import itertools
import math
from dataclasses import replace

import numpy as np
from random_models import Writer, written_by
from sketches import Link, evaluate, measured, missed

_MOST_PLANS = 30_000  # of a problem in integers, over all its scenarios together
_TRIES = 1000  # seeds of the general problems that one seed here may try


def _values(sketch, names):
    return [range(sketch.variables[name][0], sketch.variables[name][1] + 1) for name in names]


def _plans(sketch):
    return math.prod(map(len, _values(sketch, [*sketch.first, *sketch.recourse * sketch.scenarios])))


def _link(writer, sketch):
    """Nearly tight at the witness. SCIP is given only the relations that keep a problem closed."""
    rng, names = writer.rng, list(writer.witness)
    kind = str(rng.choice(["expectation", "probability", "cvar"]))
    link = Link(kind, writer.formula(names, rng.integers(0, 2)), "<=", 0.0)
    sketch = replace(sketch, data=sketch.data | writer.data)
    if kind == "probability":
        values = evaluate(replace(sketch, objective=link.formula, rows=()), writer.witness)[0]
        level = round(float(rng.choice(values)), 2) + 0.0123  # which no plan in integers ties with
        link = link._replace(formula=f"{link.formula} - ({level})")
        relation = str(rng.choice([">=", ">=", "<=", "=="])) if sketch.is_discrete else ">="
        return link._replace(relation=relation, side=float(measured(sketch, link, writer.witness)))
    if kind == "cvar":
        link = link._replace(alpha=float(rng.choice([0.3, 0.5, 0.8])))
    else:
        link = link._replace(relation=str(rng.choice(["<=", "<=", ">=", ">=", "=="])))
    slack = {"<=": 1, ">=": -1, "==": 0}[link.relation] * rng.uniform(-1, 0.5)
    side = float(measured(sketch, link, writer.witness)) + slack
    return link._replace(side=round(side, 3) + 0.000123 if slack else side)


def generate(seed):
    """A general problem of several scenarios, and of the same family, with one link or two."""
    for other in itertools.count(seed * _TRIES + seed % 5, 5):
        writer = Writer(other)
        case = written_by(writer)
        sketch = case.sketch
        if (
            sketch.scenarios > 1
            and sketch.recourse
            and not (sketch.is_discrete and _plans(sketch) > _MOST_PLANS)
        ):
            links = [_link(writer, sketch) for _ in range(writer.rng.choice([1, 1, 2]))]
            return case._replace(sketch=replace(sketch, links=links, data=sketch.data | writer.data))


def by_enumeration(sketch):
    """The best objective over every plan of all scenarios together."""
    count = sketch.scenarios
    table = np.array(
        list(itertools.product(*_values(sketch, [*sketch.first, *sketch.recourse * count]))), float
    )
    first, own = np.split(table, [len(sketch.first)], axis=1)
    own = own.reshape(len(table), count, -1)
    values = {name: first[:, [j]] + np.zeros(count) for j, name in enumerate(sketch.first)}
    values |= {name: own[..., j] for j, name in enumerate(sketch.recourse)}
    cost, worst = evaluate(sketch, values)
    feasible = np.maximum(worst.max(axis=-1), missed(sketch, values)) <= 1e-11
    return sketch.sign * float(np.min(sketch.sign * cost @ sketch.weights, where=feasible, initial=np.inf))
