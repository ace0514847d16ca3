"""Seeded random Pyomo scenarios that use every kind of expression."""

import operator
import random

import pyomo.environ as pyo
from pyomo.core.expr import MaxExpression, MinExpression

ANYWHERE = [pyo.sin, pyo.cos, pyo.tanh, pyo.atan, pyo.asinh, abs, operator.neg]
NEAR_ZERO = [pyo.asin, pyo.acos, pyo.atanh, pyo.tan, pyo.sinh, pyo.cosh, pyo.exp]
ABOVE_ONE = [pyo.log, pyo.log10, pyo.sqrt, pyo.acosh]


def expression(m, rng, depth):
    if depth == 0:
        return rng.choice([*m.x.values(), *m.x.values(), m.part.y, m.fixed, m.p, m.datum * m.x[0] + m.datum])
    a, b, c = (expression(m, rng, rng.randrange(depth)) for _ in range(3))
    offset = rng.random()  # keeps a jump away from where equal operands would put it
    return rng.choice(
        [
            lambda: a + m.datum * b - c,
            lambda: a * b,
            lambda: a / (2 + b**2) + c / m.p,
            lambda: a ** rng.choice([2, 3, m.fixed]),
            lambda: (1 + a**2) ** pyo.sin(b),
            lambda: m.p ** pyo.cos(a),
            lambda: rng.choice(ANYWHERE)(a),
            lambda: rng.choice(NEAR_ZERO)(0.9 * pyo.sin(a)),
            lambda: rng.choice(ABOVE_ONE)(1.5 + a**2),
            lambda: rng.choice([pyo.floor, pyo.ceil])(a + offset),
            lambda: rng.choice([MaxExpression, MinExpression])((a, b, c)),
            lambda: pyo.Expr_if(condition(m, rng, a + offset, b), b, c),
            lambda: named(m, a) * b,
        ]
    )()


def condition(m, rng, a, b):
    x = m.x[1] + rng.random()
    tests = [
        a + x <= b,
        a - x > b,
        pyo.inequality(-1, x, 1, strict=True),
        m.x[2] == 1,
        m.x[2] < 1,
        m.x[2] >= 1,
    ]
    p, q = rng.sample(tests, 2)
    combined = [
        pyo.land(p, q),
        pyo.lor(p, q),
        pyo.lnot(p),
        pyo.xor(p, q),
        pyo.implies(p, q),
        pyo.equivalent(p, q),
    ]
    return rng.choice([*tests, *combined, m.x[2], m.fixed >= 1])


def named(m, body):
    m.named[len(m.named)] = body
    return m.named[len(m.named) - 1]


def scenario(seed, datum):
    """The seed decides the structure. A datum of 0 or 1 makes Pyomo drop terms and factors."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(-2, 2))
    m.x[2].domain = pyo.Integers
    m.part, m.off, m.named = pyo.Block(), pyo.Block(), pyo.Expression(pyo.Any)
    m.part.y, m.fixed = pyo.Var(bounds=(-2, 2 + datum)), pyo.Var()
    m.fixed.fix(2)
    m.datum, m.p = datum, pyo.Param(initialize=1.5 + datum, mutable=True)
    for block in m, m.part, m.off:
        block.rows = pyo.ConstraintList()
        for _ in range(2):
            a, b = m.x[0] + expression(m, rng, 3), expression(m, rng, 1)
            block.rows.add(rng.choice([a <= b, a >= b, a == b, (-m.p, a, m.p), (None, a, 1), (a, m.p)]))
    m.off.deactivate()
    m.rows[rng.choice([1, 2])].deactivate()
    m.again = pyo.Reference([m.off.rows[1], m.part.rows[1]])
    m.goal = pyo.Objective(expr=expression(m, rng, 3), sense=rng.choice([pyo.minimize, pyo.maximize]))
    return m
