"""Small problems written as formulas, and their translations: to a model, JAX, Pyomo, SCIP and NumPy.

The last two share no code with the package, so they also check its reformulation.
"""

import math
import operator
import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

import gossip_jax as gj

_PLAIN = ("exp", "log", "sqrt", "sin", "cos")
_AS_IN_NUMPY = (*_PLAIN, "tanh", "arcsin", "arccosh", "arctanh", "maximum", "minimum", "where")
_RELATIONS = {"<=": operator.le, ">=": operator.ge, "==": operator.eq}
_SCIP_INFINITY = 1e20
_LINK_SCALE = 10  # the terms of a link may be so much larger than its side, and its tolerance follows them


class Link(NamedTuple):
    """A constraint across the scenarios: `kind(formula) relation side`."""

    kind: str  # "expectation", "cvar", or "probability" that the formula is at most 0
    formula: str
    relation: str
    side: float
    alpha: float = 0.0  # of a CVaR


@dataclass(frozen=True)
class Sketch:
    objective: str
    variables: dict  # name: (lo, hi), with None for no bound
    rows: tuple = ()
    first: tuple = ()  # the names of the first stage
    integer: tuple = ()
    data: dict = field(default_factory=dict)  # name: one value for each scenario
    probabilities: tuple | None = None
    maximize: bool = False
    links: tuple = ()

    @property
    def scenarios(self):
        return max(map(len, self.data.values()), default=1)

    @property
    def weights(self):
        return np.array(self.probabilities or [1 / self.scenarios] * self.scenarios)

    @property
    def sign(self):
        return -1.0 if self.maximize else 1.0

    @property
    def recourse(self):
        return [name for name in self.variables if name not in self.first]

    @property
    def is_discrete(self):
        return len(self.integer) == len(self.variables)

    @property
    def methods(self):
        ranges = [self.variables[name] for name in self.first if name not in self.integer]
        discrete = all(lo is not None and lo == hi for lo, hi in ranges)
        discrete &= all(link.kind != "cvar" for link in self.links)
        return ["extensive", "lr", "mlr", "noa", *["ngbd"] * discrete]

    @property
    def distinct_methods(self):
        """Without shared integers MLR is LR, NOA is one primal problem, and NGBD has no choice."""
        shared = set(self.first) & set(self.integer)
        return self.methods if shared else self.methods[:2]

    def reordered(self, order):
        data = {name: [values[h] for h in order] for name, values in self.data.items()}
        return replace(self, data=data, probabilities=tuple(self.weights[order].tolist()))

    def numbers(self, scenario):
        return {name: float(values[scenario]) for name, values in self.data.items()}


def sides(row):
    """A row's left side, relation and right side. Tests inside a side use < and > only."""
    return [part.strip() for part in re.split("(<=|>=|==)", row)]


def _value(formula, names):
    return eval(formula, {}, names)


def _functions(module):
    """What Pyomo and SCIP lack is composed of what they have."""
    return {name: getattr(module, name) for name in _PLAIN} | {
        "tanh": lambda a: 1 - 2 / (module.exp(2 * a) + 1),
        "xlogx": lambda a: a * module.log(a),
        "maximum": lambda a, b: (a + b + abs(a - b)) / 2,
        "minimum": lambda a, b: (a + b - abs(a - b)) / 2,
        "power": lambda a, b: module.exp(b * module.log(a)),
    }


def _model(sketch, build):
    """`build` makes an expression of a formula and the expressions for its names."""
    m = gj.Model()
    names = {name: m.parameter(name, values) for name, values in sketch.data.items()}
    for name, (lo, hi) in sketch.variables.items():
        declare = m.first_stage if name in sketch.first else m.recourse
        names[name] = declare(name, lb=lo, ub=hi, kind="integer" if name in sketch.integer else "continuous")
    m.probabilities = sketch.probabilities
    for left, relation, right in map(sides, sketch.rows):
        m.add(_RELATIONS[relation](build(left, names), build(right, names)))
    for k, (kind, formula, relation, side, alpha) in enumerate(sketch.links):
        value = build(formula, names)
        if kind == "cvar":
            measure = gj.cvar(m, value, alpha, name=f"risk{k}")
        else:
            measure = gj.probability(value <= 0) if kind == "probability" else gj.expectation(value)
        m.add(_RELATIONS[relation](measure, side))
    (m.maximize if sketch.maximize else m.minimize)(build(sketch.objective, names))
    return m


def native(sketch):
    functions = {name: getattr(gj, name) for name in (*_AS_IN_NUMPY, "xlogx")} | {"power": pow}
    return _model(sketch, lambda formula, names: _value(formula, functions | names))


def through_jax(sketch):
    import jax.numpy as jnp
    from jax.scipy import special

    functions = {name: getattr(jnp, name) for name in (*_AS_IN_NUMPY, "power")}
    functions["xlogx"] = lambda a: special.xlogy(a, a)
    return _model(sketch, lambda formula, names: gj.apply(lambda x: _value(formula, functions | x), names))


def through_pyomo(sketch):
    import pyomo.environ as pyo

    models = [pyo.ConcreteModel() for _ in range(sketch.scenarios)]
    for h, m in enumerate(models):
        names = _functions(pyo) | {"tanh": pyo.tanh, "power": pow, "where": pyo.Expr_if}
        names |= {"arcsin": pyo.asin, "arccosh": pyo.acosh, "arctanh": pyo.atanh}
        for name, number in sketch.numbers(h).items():
            m.add_component(name, pyo.Param(initialize=number, mutable=True))
        for name, bounds in sketch.variables.items():
            m.add_component(
                name, pyo.Var(bounds=bounds, domain=pyo.Integers if name in sketch.integer else pyo.Reals)
            )
        names |= {name: m.component(name) for name in [*sketch.data, *sketch.variables]}
        m.rows = pyo.ConstraintList()
        for row in sketch.rows:
            m.rows.add(_value(row, names))
        m.objective = pyo.Objective(expr=_value(sketch.objective, names), sense=int(sketch.sign))
    return gj.from_pyomo(models, first_stage=list(sketch.first), probabilities=sketch.probabilities)


def evaluate(sketch, values):
    """The objective and the rows' largest scaled violation, for arrays whose last axis is the scenario."""
    names = {name: getattr(np, name) for name in (*_AS_IN_NUMPY, "power")}
    names |= {name: np.array(table, float) for name, table in sketch.data.items()}
    names |= {"xlogx": lambda a: xlogy(a, a), **values}
    with np.errstate(all="ignore"):
        cost = _value(sketch.objective, names) + np.zeros(sketch.scenarios)
        worst = np.where(np.isfinite(cost), 0.0, np.inf)
        for left, relation, right in map(sides, sketch.rows):
            left, right = _value(left, names), _value(right, names)
            excess = {"<=": left - right, ">=": right - left, "==": abs(left - right)}[relation]
            excess = excess / np.maximum(np.maximum(abs(left), abs(right)), 1)
            worst = np.maximum(worst, np.where(np.isfinite(excess), excess, np.inf))
    return cost, worst


def measured(sketch, link, values, tolerance=0.0):
    """A link's left side, for arrays whose last axis is the scenario."""
    value, p = evaluate(replace(sketch, objective=link.formula, rows=()), values)[0], sketch.weights
    if link.kind == "cvar":  # some scenario's value is the best threshold
        excess = np.maximum(value[..., None, :] - value[..., None], 0)
        return np.min(value + excess @ p / (1 - link.alpha), axis=-1)
    return (value <= tolerance) @ p if link.kind == "probability" else value @ p


def missed(sketch, values, tolerance=0.0):
    """The links' largest scaled violation. A probability's comparison may be missed by the `tolerance`."""
    worst = 0.0
    for link in sketch.links:
        left = measured(sketch, link, values, tolerance if link.relation == ">=" else 0.0)
        excess = {"<=": left - link.side, ">=": link.side - left, "==": abs(left - link.side)}[link.relation]
        worst = np.maximum(worst, excess / (_LINK_SCALE * np.maximum(abs(left), 1)))
    return worst


def at_point(sketch, values):
    """The expected objective and the largest violation, bounds and integrality included."""
    cost, worst = evaluate(sketch, values)
    for name, (lo, hi) in sketch.variables.items():
        x = values[name]
        outside = np.abs(x - np.clip(x, -np.inf if lo is None else lo, np.inf if hi is None else hi))
        worst = np.maximum(worst, outside / np.maximum(abs(x), 1))
        worst = np.maximum(worst, abs(x - np.round(x)) * (name in sketch.integer))
    return float(sketch.weights @ cost), float(max(worst.max(), missed(sketch, values, 1e-5)))


def by_scip(sketch, seconds, **parameters):
    """SCIP on the extensive form: its bound, its best point or None, and whether it finished."""
    import pyscipopt

    scip, tree = pyscipopt.Model(), pyscipopt.scip.buildGenExprObj
    scip.hideOutput()
    scip.setParams(
        {"limits/time": seconds, "limits/gap": 1e-4, "limits/absgap": 1e-6, "numerics/feastol": 1e-7}
    )
    scip.setParams(parameters)

    def declare(name):
        return scip.addVar("", "I" if name in sketch.integer else "C", *sketch.variables[name])

    shared = {name: declare(name) for name in sketch.first}
    copies = [shared | {name: declare(name) for name in sketch.recourse} for _ in range(sketch.scenarios)]
    sums = [scip.addVar(lb=None) if link.kind == "cvar" else 0.0 for link in sketch.links]
    thresholds = list(sums)
    for h, (own, weight) in enumerate(zip(copies, sketch.weights.tolist(), strict=True)):
        names = _functions(pyscipopt) | sketch.numbers(h) | {name: tree(x) for name, x in own.items()}
        for row in sketch.rows:
            scip.addCons(_value(row, names))
        scip.addCons(sketch.sign * _value(sketch.objective, names) - scip.addVar(lb=None, obj=weight) <= 0)
        for k, link in enumerate(sketch.links):
            value = _value(link.formula, names)
            share = scip.addVar(
                "", "B" if link.kind == "probability" else "C", None if link.kind == "expectation" else 0
            )
            if link.kind == "cvar":
                scip.addCons(value - thresholds[k] - share <= 0)
            else:
                scip.addCons(value * tree(share) <= 0 if link.kind == "probability" else value - share == 0)
            sums[k] = sums[k] + weight / (1 - link.alpha) * share
    for link, total in zip(sketch.links, sums, strict=True):
        scip.addCons(_RELATIONS[link.relation](total, link.side))
    try:
        scip.optimize()
    except Exception:  # PySCIPOpt's only class for numerical failure
        return -sketch.sign * math.inf, None, False
    bound, point = scip.getDualbound(), None
    if scip.getNSols():
        best = scip.getBestSol()
        point = {name: np.array([best[own[name]] for own in copies]) for name in sketch.variables}
        point |= {name: point[name].round() for name in sketch.integer}  # or 1e-8 would open a big-M row
    bound = bound if abs(bound) < _SCIP_INFINITY else math.copysign(math.inf, bound)
    return sketch.sign * bound, point, scip.getStatus() in ("optimal", "gaplimit", "infeasible")


def faults(sketch, result, attained, rounding=1e-9):
    """What is wrong with a result, given some feasible point's objective (infinite if none is known)."""
    found, sign = [], sketch.sign
    bounds = sign * np.array([step.bound for step in result.history])
    if not np.all(bounds <= sign * attained + 1e-12 * abs(attained) + 1e-12) and math.isfinite(attained):
        found.append(f"the bound {sign * bounds.max()} passes the feasible value {attained}")
    if result.history[-1].bound != result.bound or np.isnan(bounds).any():
        found.append("the history does not end at the bound")
    if (result.status == "infeasible") != (bounds[-1] == np.inf):
        found.append(f"the status is {result.status} with the bound {result.bound}")
    if result.objective is None:
        return found + ["it is optimal without a point"] * (result.status == "optimal")
    value, violation = at_point(sketch, result.first_stage | result.recourse)
    size = sketch.weights @ np.abs(result.scenario_objectives)
    if not violation <= 1.01e-6:
        found.append(f"the point violates the model by {violation}")
    if not abs(value - result.objective) <= rounding * (1 + size):
        found.append(f"the objective is {result.objective}, but {value} at the point")
    return found
