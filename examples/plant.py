"""Choose reactors before the demand is known, then run them at least cost.

python examples/plant.py
gossip-jax solve examples/plant.py --scenarios 1000 --plot plant.png
"""

import numpy as np

import gossip_jax as gj
from gossip_jax.scenarios import Normal, sample

CAPACITY = np.array([4.0, 6.0, 9.0])
BUILD_COST = np.array([3.0, 4.0, 5.5])
RUNNING_COST = np.array([2.0, 1.8, 1.7])


def build(scenarios=50, seed=0, import_price=8.0):
    m = gj.Model("plant")
    demand = m.parameter("demand", sample(Normal(8.5, 2.5, truncate=3), scenarios, seed).values)
    built = m.first_stage("built", shape=3, kind="binary")
    output = m.recourse("output", shape=3, lb=0, ub=CAPACITY)
    imported = m.recourse("imported", lb=0, ub=demand)
    m.add(output <= CAPACITY * built, name="capacity")
    m.add(output.sum() + imported >= demand, name="serve")
    # Economies of scale make the running cost concave.
    m.minimize(BUILD_COST @ built + RUNNING_COST @ output**0.7 + import_price * imported)
    return m


if __name__ == "__main__":
    print(gj.solve(build()))
