"""Small two-stage models whose cost is known at every whole point, as the truth for what steps find."""

import itertools

import numpy as np

import gossip_jax as gj

ROUNDING = 1e-7  # of a bound that another solver has proved within its tolerances


class Enumerated:
    """Four first-stage variables in [0, 3] and three of recourse in [-2, 2], with seeded data.

    If all are integers, the tables hold every point. Otherwise they hold some, which no step may lose.
    """

    def __init__(self, seed, x="integer", y="integer", shape="bilinear", demand=(1, 6, 3)):
        rng = np.random.default_rng(seed)
        price, coupling = rng.uniform(0.2, 1.5, 4), rng.normal(size=(3, 4))
        demand, slope = np.array(demand, float), rng.normal(size=(len(demand), 3))

        def cost(x, y, slope):
            total = 30 + sum(price[i] * x[i] for i in range(4)) + sum(slope[j] * y[j] for j in range(3))
            if shape == "convex":
                return total + sum((y[j] - x[j] + x[3]) ** 2 for j in range(3))
            if shape == "bilinear":
                return total + sum(coupling[j, i] * x[i] * y[j] for i, j in np.ndindex(4, 3)) + y[0] * y[1]
            return total

        def slacks(x, y, demand):
            return 8 - x[0] - x[1] - x[2] - x[3], x[0] + x[1] + y[0] + y[1] - demand, 5 - x[0] - x[1] - y[1]

        self.model = m = gj.Model()
        first, second = m.first_stage("x", 4, 0, 3, x), m.recourse("y", 3, -2, 2, y)
        m.add([slack >= 0 for slack in slacks(first, second, m.parameter("demand", demand))])
        m.minimize(cost(first, second, m.parameter("slope", slope)))

        self.x = np.array(list(itertools.product(range(4), repeat=4)), float)
        self.y = np.array(list(itertools.product(range(-2, 3), repeat=3)), float)
        grid = self.x.T[:, :, None], self.y.T[:, None, :]
        least_slack = np.min(np.broadcast_arrays(*slacks(*grid, demand[:, None, None])), axis=0)
        # (scenarios, first stages, recourse points), and infinite where a point is infeasible
        self.costs = np.where(least_slack >= 0, cost(*grid, slope.T[:, :, None, None]), np.inf)
        self.values = self.costs.min(axis=2)
        self.expected = self.values.mean(axis=0)
        self.optimum = self.expected.min()

    def at(self, point):
        """The place of a whole first stage in the tables."""
        (place,) = np.flatnonzero(np.all(self.x == point, axis=1))
        return place


def inside(points, lo, hi):
    return np.all((lo <= points) & (points <= hi), axis=-1)
