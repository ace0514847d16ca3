"""Choose treatment plants and pipes, then route seven waste streams so that the discharge is clean enough.

The nominal data are those of Meyer and Floudas (2006), which MINLPLib keeps as genpooling_meyer04 and
genpooling_meyer10; one scenario is that problem. The uncertainty is our reconstruction, and so are the
first-stage rows, which the flow rows imply.
"""

from collections.abc import Sequence

import numpy as np

from gossip_jax.model import Model, concatenate
from gossip_jax.testlib.tables import columns, incidence, noise

SOURCES = [  # flow, concentrations of three contaminants, distances to the ten plants and the outfall
    (20, [100, 500, 500], [40, 65, 75, 100, 120, 110, 150, 210, 280, 245, 150]),
    (50, [800, 1750, 2000], [15, 40, 55, 75, 90, 90, 125, 180, 260, 215, 135]),
    (47.5, [400, 80, 100], [40, 35, 30, 65, 100, 85, 115, 170, 240, 220, 100]),
    (28, [1200, 1000, 400], [85, 80, 55, 100, 140, 120, 140, 180, 245, 245, 90]),
    (100, [500, 700, 250], [95, 70, 55, 45, 75, 45, 40, 75, 150, 150, 40]),
    (30, [50, 100, 50], [80, 70, 40, 90, 125, 100, 120, 150, 230, 230, 70]),
    (25, [1000, 50, 150], [70, 45, 30, 40, 75, 50, 60, 100, 175, 165, 45]),
]
PLANTS = [  # build cost, cost per unit treated, share of each contaminant removed, distances
    (48901, 3860.3, [0.9, 0.95, 0], [0, 20, 40, 50, 70, 70, 100, 160, 230, 190, 120]),
    (36676, 2895.2, [0.875, 0.5, 0.5], [20, 0, 30, 30, 60, 50, 80, 140, 215, 180, 95]),
    (13972, 1102.9, [0.99, 0.9, 0.95], [40, 30, 0, 40, 80, 60, 80, 140, 210, 190, 75]),
    (48901, 3860.3, [0, 0.75, 0.75], [50, 30, 40, 0, 40, 15, 50, 110, 180, 150, 85]),
    (48901, 3860.3, [0.9, 0.9, 0.2], [70, 60, 80, 40, 0, 25, 50, 110, 180, 120, 120]),
    (48901, 3860.3, [0, 0, 0.95], [70, 50, 60, 15, 25, 0, 30, 100, 170, 130, 90]),
    (36676, 2895.2, [0, 0.87, 0.9], [100, 80, 80, 50, 50, 30, 0, 60, 130, 100, 80]),
    (36676, 2895.2, [0.995, 0, 0], [160, 140, 140, 110, 110, 100, 60, 0, 70, 100, 95]),
    (13972, 1102.9, [0.1, 0.99, 0], [230, 215, 210, 180, 180, 170, 130, 70, 0, 110, 160]),
    (13972, 1102.9, [0.7, 0.2, 0.3], [190, 180, 190, 150, 120, 130, 100, 100, 110, 0, 190]),
]
DISCHARGE_LIMIT = np.array([5, 5, 10])
PIPE_COST = 124.6  # per unit of length
FLOW_COST = 1.0009444444444444  # per unit of length and of flow
MIN_FLOW = 0.2  # in a pipe that is laid
FLOW_SPREAD = 0.05  # a spread is a standard deviation over the mean
LOAD_SPREAD = 0.1


def build(offered: Sequence[int], m: Model, scenarios: int, seed: int, *, build_cost: float = 1.0) -> None:
    nominal_waste, nominal_load, from_source = columns(SOURCES)
    plant_cost, treating_cost, removal, from_plant = columns(PLANTS[p] for p in offered)
    kept = 1 - removal

    # Nodes are numbered through the sources, the plants and the outfall.
    outfall = len(SOURCES) + len(offered)
    sources, plants = np.split(np.arange(outfall), [len(SOURCES)])
    start, end = columns((a, b) for a in range(outfall) for b in [*plants, outfall] if a != b)
    length = np.vstack([from_source, from_plant])[:, [*offered, -1]][start, end - len(sources)]

    z = noise(2 * len(sources), scenarios, seed)
    drawn_load = (1 + LOAD_SPREAD * z[:, 1::2, None]) * nominal_load
    waste = m.parameter("waste", nominal_waste * (1 + FLOW_SPREAD * z[:, ::2]))
    load = m.parameter("load", drawn_load)
    worst_load = m.parameter("worst_load", drawn_load.max(axis=1))
    total = waste.sum()
    capacity = concatenate([waste, total * np.ones(len(plants))])[start]

    built = m.first_stage("build", shape=len(plants), kind="binary")
    laid = m.first_stage("lay", shape=len(length), kind="binary")
    leaving = incidence(plants, start)
    entering = incidence(plants, end)
    plant, pipe = np.nonzero(leaving + entering)
    m.add(laid[pipe] <= built[plant], name="pipe_ends")
    m.add(incidence(sources, start) @ laid >= 1, name="way_out")

    flow = m.recourse("flow", shape=len(length), lb=0, ub=capacity)
    effluent = m.recourse("effluent", shape=kept.shape, lb=0, ub=worst_load * kept)
    mass = concatenate([load, effluent])[start] * flow[:, None]
    treated = leaving @ flow
    discharging = incidence(outfall, end)
    m.add(flow <= capacity * laid, name="max_flow")
    m.add(flow >= MIN_FLOW * laid, name="min_flow")
    m.add(incidence(sources, start) @ flow == waste, name="source_balance")
    m.add(treated == entering @ flow, name="plant_balance")
    m.add(treated <= total * built, name="plant_built")
    m.add(leaving @ mass == kept * (entering @ mass), name="treatment")
    m.add(discharging @ flow == total, name="outfall_balance")
    m.add(discharging @ mass <= DISCHARGE_LIMIT * (discharging @ flow), name="discharge")

    investment = built @ plant_cost + PIPE_COST * (laid @ length)
    m.minimize(build_cost * investment + treated @ treating_cost + FLOW_COST * (flow @ length))
