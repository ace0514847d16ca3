"""Small models of known answer and a made-up result, for the tests of everything around the solver."""

from dataclasses import replace

import numpy as np

import gossip_jax as gj
from gossip_jax.result import Stats

HOSTILE = "[/bold] <script>&amp; $\\frac{$ \x1b[2J\nné"
DEMANDS = (20, 30, 50, 60, 90)


def newsvendor(demands=DEMANDS, maximize=False, probabilities=None):
    """With the default data it orders 60 at a cost of -116. Returns the model and its cost."""
    m = gj.Model("newsvendor")
    order = m.first_stage("order", lb=0, ub=100)
    sold = m.recourse("sold", lb=0, ub=m.parameter("demand", demands))
    m.probabilities = probabilities
    m.add(sold <= order)
    cost = order - 4 * sold
    m.maximize(-cost) if maximize else m.minimize(cost)
    return m, cost


def made_up(**changes):
    result = gj.Result(
        name="plant",
        maximize=False,
        status=gj.Status.time_limit,
        message="The time limit was reached.",
        method="ngbd",
        objective=12.5,
        bound=10.0,
        first_stage={"size": np.array(0.1 + 0.2), "build": np.array([[1.0, 0.0], [-0.0, 1.0]])},
        recourse={"flow": np.array([[1.0, np.nan], [1e-320, 3.0], [5.0, 1 / 3]])},
        scenario_objectives=np.array([10.0, 12.0, 16.0]),
        probabilities=np.array([0.25, 0.5, 0.25]),
        history=(
            gj.Progress(0.1, "setup", None, -np.inf, 0),
            gj.Progress(0.5, "master", None, 4.0, 3),
            gj.Progress(1.5, "primal", 12.5, 10.0, 1234),
        ),
        stats=Stats(2.0, 1234, {"master": 0.5, "primal": 1.5}, {"linear programs": 99}),
    )
    return replace(result, **changes)


def without_point():
    empty = {"first_stage": {}, "recourse": {}, "scenario_objectives": None, "history": ()}
    return made_up(status=gj.Status.infeasible, objective=None, bound=np.inf, **empty)
