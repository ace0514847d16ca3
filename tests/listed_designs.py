"""Design problems, each with its optimum from a list of all its first stages."""

import itertools

import numpy as np

import gossip_jax as gj


def plants(seed, kind, most):
    """Plants are sized before demand is known, and the largest that suffices alone runs at a concave cost."""
    random, m = np.random.default_rng(seed), gj.Model()
    count = 9 if kind == "binary" else 4
    size, price = random.uniform(1, 4, (2, count))
    demand = random.uniform(2, 0.5 * most * size.sum(), 5)
    built = m.first_stage("built", count, 0, most, kind)
    spare = m.recourse("spare", lb=0, ub=most * size.sum())
    m.add(built[0] + built[1] <= most)
    m.add(spare == size @ built - m.parameter("demand", demand))
    m.minimize(price @ built + 2 * gj.sqrt(spare) + 3 * gj.exp(-spare))
    grid = np.array([p for p in itertools.product(range(most + 1), repeat=count) if p[0] + p[1] <= most])
    grid = grid[grid @ size >= demand.max()]
    left = (grid @ size)[:, None] - demand
    return m, (grid @ price + (2 * np.sqrt(left) + 3 * np.exp(-left)).mean(axis=1)).min()


def queues(seed):
    """Five customers go to three servers, whose delays are convex in their loads and share nothing else."""
    random, m = np.random.default_rng(seed), gj.Model()
    travel, arrivals = random.uniform(0, 2, (5, 3)), random.uniform(0.1, 0.45, (4, 5))
    x, load = m.first_stage("x", (5, 3), kind="binary"), m.recourse("load", 3, 0, 0.95)
    m.add([x.sum(axis=1) == 1, load == m.parameter("arrivals", arrivals) @ x])
    m.minimize(7 + (travel * x).sum() + (1 / (1 - load)).sum())
    grid = np.eye(3)[list(itertools.product(range(3), repeat=5))]
    loads = arrivals @ grid
    delay = np.where(loads <= 0.95, 1 / (1 - loads), np.inf).sum(axis=2).mean(axis=1)
    return m, (7 + (travel * grid).sum(axis=(1, 2)) + delay).min()
