"""A sketch in exact fractions: the reference wherever the variables are integers.

Each number is the decimal that was written. Python says where a formula is defined, and only what is
irrational, such as a logarithm, is rounded.
"""

import ast
import itertools
import math
from fractions import Fraction
from functools import cache

# Of a row's terms. Data that were computed, such as 18 - 17.3, miss their decimals by far less, and a row of
# short decimals that does not hold is missed by far more.
_ROUNDING = Fraction(1, 10**11)


def _power(base, exponent):
    value = base**exponent
    if isinstance(value, complex):
        raise ValueError("a negative base needs a whole exponent")
    return value


_NAMES = {
    **{name: getattr(math, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")},
    "arcsin": math.asin,
    "arccosh": math.acosh,
    "arctanh": math.atanh,
    "xlogx": lambda a: a * math.log(a) if a else a,
    "maximum": max,
    "minimum": min,
    "power": _power,
    "decimal": cache(Fraction),
}


def _call(name, *args):
    return ast.Call(ast.Name(name, ast.Load()), list(args), [])


class _InFractions(ast.NodeTransformer):
    def visit_Constant(self, node):
        return _call("decimal", ast.Constant(repr(node.value)))

    def visit_BinOp(self, node):
        self.generic_visit(node)
        return _call("power", node.left, node.right) if isinstance(node.op, ast.Pow) else node

    def visit_Call(self, node):
        self.generic_visit(node)
        return ast.IfExp(*node.args) if node.func.id == "where" else node


def _terms(node):
    """The summands of a formula, each with its sign."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        return _terms(node.left) + _terms(node.right)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub):
        return _terms(node.left) + [ast.UnaryOp(ast.USub(), term) for term in _terms(node.right)]
    return [node]


def _compiled(node):
    """Code whose value is the list of a formula's summands."""
    terms = _InFractions().visit(ast.List(_terms(node), ast.Load()))
    return compile(ast.fix_missing_locations(ast.Expression(terms)), "<sketch>", "eval")


@cache
def _objective(text):
    return _compiled(ast.parse(text, mode="eval").body)


@cache
def _row(text):
    """The summands of a row's excess, and whether the row is an equation."""
    row = ast.parse(text, mode="eval").body
    relation, lesser, greater = row.ops[0], row.left, row.comparators[0]
    if isinstance(relation, ast.GtE):
        lesser, greater = greater, lesser
    return _compiled(ast.BinOp(lesser, ast.Sub(), greater)), isinstance(relation, ast.Eq)


def _holds(text, names):
    code, equation = _row(text)
    terms = eval(code, _NAMES, names)
    excess = abs(sum(terms)) if equation else sum(terms)
    return excess <= 0 or excess <= _ROUNDING * sum(map(abs, terms))


def _data(sketch, scenario):
    return {name: Fraction(repr(number)) for name, number in sketch.numbers(scenario).items()}


def _cost(sketch, names):
    """The objective to be minimised; infinite if a row fails or anything is undefined."""
    try:
        if all(_holds(row, names) for row in sketch.rows):
            return sketch.sign * sum(eval(_objective(sketch.objective), _NAMES, names))
    except (ValueError, ArithmeticError):
        pass
    return math.inf


def _grid(sketch, names):
    """Every choice among the variables' bounds and the integers between them."""
    axes = []
    for name in names:
        lo, hi = (Fraction(repr(end)) for end in sketch.variables[name])
        axes.append({lo, hi, *map(Fraction, range(math.ceil(lo), math.floor(hi) + 1))})
    return [dict(zip(names, point, strict=True)) for point in itertools.product(*axes)]


def by_enumeration(sketch):
    """The best objective on the grid, which is the optimum if all variables are integers."""
    data = [_data(sketch, scenario) for scenario in range(sketch.scenarios)]
    recourses = _grid(sketch, sketch.recourse)
    best = math.inf
    for plan in _grid(sketch, sketch.first):
        costs = [min(_cost(sketch, own | plan | recourse) for recourse in recourses) for own in data]
        if math.inf not in costs:
            best = min(best, float(sketch.weights @ costs))
    return sketch.sign * best


def is_feasible(sketch, values):
    """Whether the integers nearest to these values meet every row, in every scenario."""
    for scenario in range(sketch.scenarios):
        point = {name: values[name] for name in sketch.first}
        point |= {name: values[name][scenario] for name in sketch.recourse}
        whole = {name: Fraction(round(float(x))) for name, x in point.items()}
        if _cost(sketch, _data(sketch, scenario) | whole) == math.inf:
            return False
    return True
