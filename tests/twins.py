"""The same problem in other units, or from another origin. Its answer, translated back, must not change."""

import re
from dataclasses import replace
from typing import NamedTuple

from sketches import Sketch, sides

_POWERS_OF_TEN = range(-12, 10)
_OFFSET = 10**7
_SHARE = 0.6  # of the rows and variables that change, so that a twin mixes scales


class Twin(NamedTuple):
    """A variable here is `unit * original + offset`, and the objective is `cost_unit` times the original."""

    sketch: Sketch
    units: dict
    offsets: dict
    cost_unit: float

    def _original(self, values):
        return {name: (x - self.offsets.get(name, 0)) / self.units.get(name, 1) for name, x in values.items()}

    def _in_original_cost(self, record):
        objective = None if record.objective is None else record.objective / self.cost_unit
        return {"objective": objective, "bound": record.bound / self.cost_unit}

    def restored(self, result):
        """The twin's result as one of the original problem."""
        costs = result.scenario_objectives
        return replace(
            result,
            **self._in_original_cost(result),
            first_stage=self._original(result.first_stage),
            recourse=self._original(result.recourse),
            scenario_objectives=None if costs is None else costs / self.cost_unit,
            history=tuple(step._replace(**self._in_original_cost(step)) for step in result.history),
        )


def _substituted(sketch, formulas, move):
    """The sketch with a formula in place of some variables, whose bounds become `move(name, bound)`."""

    def rewritten(text):
        return re.sub(r"\b[a-z]\w*", lambda word: formulas.get(word[0], word[0]), text)

    moved = {
        name: tuple(None if end is None else move(name, end) for end in sketch.variables[name])
        for name in formulas
    }
    return replace(
        sketch,
        objective=rewritten(sketch.objective),
        rows=[rewritten(row) for row in sketch.rows],
        variables=sketch.variables | moved,
        links=[link._replace(formula=rewritten(link.formula)) for link in sketch.links],
    )


def unchanged(sketch):
    return Twin(sketch, {}, {}, 1.0)


def rescaled(sketch, rng):
    """Rows, continuous variables and the cost, each times a power of ten from 1e-12 to 1e9."""

    def factor():
        return 10.0 ** int(rng.choice(_POWERS_OF_TEN)) if rng.random() < _SHARE else 1.0

    def multiplied(row, by):
        left, relation, right = sides(row)
        return f"{by}*({left}) {relation} {by}*({right})"

    def multiplied_link(link, by):
        side = link.side if link.kind == "probability" else by * link.side
        return link._replace(formula=f"{by}*({link.formula})", side=side)

    units = {name: factor() for name in sketch.variables if name not in sketch.integer}
    formulas = {name: f"({name}/{unit})" for name, unit in units.items()}
    twin = _substituted(sketch, formulas, lambda name, end: end * units[name])
    cost_unit = factor()
    rows = [multiplied(row, factor()) for row in twin.rows]
    links = [multiplied_link(link, factor()) for link in twin.links]
    twin = replace(twin, objective=f"{cost_unit}*({twin.objective})", rows=rows, links=links)
    return Twin(twin, units, {}, cost_unit)


def shifted(sketch, rng):
    """Variables moved by 1e7 either way, except those whose range is too narrow to keep its digits there."""
    wide = [name for name, (lo, hi) in sketch.variables.items() if lo is None or hi is None or hi - lo >= 1]
    chosen = [name for name in wide if rng.random() < _SHARE] or wide[:1]
    offsets = {name: int(rng.choice([-_OFFSET, _OFFSET])) for name in chosen}
    formulas = {name: f"({name} - ({offset}))" for name, offset in offsets.items()}
    return Twin(_substituted(sketch, formulas, lambda name, end: end + offsets[name]), {}, offsets, 1.0)
