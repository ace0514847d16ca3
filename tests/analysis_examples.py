"""The small examples of Kannan (2018), with their minimisers and optima to full precision."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

import gossip_jax as gj


class Example(NamedTuple):
    model: gj.Model
    at: dict[str, float]
    optimum: float


def two_variables(x_range, y_range, objective, constraints=lambda x, y: []):
    model = gj.Model()
    x, y = (model.first_stage(name, lb=lb, ub=ub) for name, (lb, ub) in (("x", x_range), ("y", y_range)))
    model.add(constraints(x, y))
    model.minimize(objective(x, y))
    return model


def _root(function, lo, hi):
    return brentq(function, lo, hi, xtol=1e-15)


def _example(x_range, y_range, objective, constraints, x, y):
    return Example(two_variables(x_range, y_range, objective, constraints), {"x": x, "y": y}, objective(x, y))


@cache
def example(number):
    match number:
        case "1.2.1":
            x = _root(lambda x: (2 * (2 - 2 * x**4) - 7) * -8 * x**3 - 12, 0.5, 0.9)
            return _example(
                (0, 2),
                (0, 3),
                lambda x, y: y**2 - 7 * y - 12 * x,
                lambda x, y: [y == 2 - 2 * x**4],
                x,
                2 - 2 * x**4,
            )
        case "1.2.2":

            def curves(x):
                return 2 * x**4 - 8 * x**3 + 8 * x**2 + 2, 4 * x**4 - 32 * x**3 + 88 * x**2 - 96 * x + 36

            x = _root(lambda x: np.subtract(*curves(x)), 2.2, 2.5)
            return _example(
                (0, 3), (0, 4), lambda x, y: -x - y, lambda x, y: [y <= c for c in curves(x)], x, curves(x)[0]
            )
        case "5.2.7":
            return _example(
                (0, 1), (0, 1), lambda x, y: x**4 + y**4 - x**2 - y**2, lambda x, y: [], 0.5**0.5, 0.5**0.5
            )
        case "6.5.9":
            x, y = 2 * 21**0.5 / 3 - 3, 21**0.5 / 3 - 1
            return _example(
                (-1, 1),
                (0, 1),
                lambda x, y: 2 * x**2 + x**2 * y - x * y**2 + (y - 0.5) ** 2,
                lambda x, y: [],
                x,
                y,
            )
        case "6.5.19":
            return _example((-1, 1), (0, 1), lambda x, y: -x * y, lambda x, y: [x + y <= 1], 0.5, 0.5)
        case "6.5.22":
            x = _root(lambda x: (4 - np.exp(x)) * (10 * x - x**3) - x**2 - 10, 1.0, 1.2)
            return _example(
                (0.5, 2),
                (-1, 1),
                lambda x, y: gj.exp(x) - 4 * x + y,
                lambda x, y: [x**2 + x * gj.exp(3 - y) <= 10],
                x,
                3 - np.log((10 - x**2) / x),
            )
        case "infeasible":
            model = two_variables(
                (0, 2), (0, 2), lambda x, y: x, lambda x, y: [x**4 - 2 * x**2 + 2 <= 0, y**4 - y**2 + 1 <= 0]
            )
            return Example(model, {"x": 1.0, "y": 0.5**0.5}, np.inf)
    raise KeyError(number)
