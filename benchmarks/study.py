"""Time `gj.confidence` and a sweep against plain loops, and check how often the limits hold.

python benchmarks/study.py [confidence] [sweep] [coverage]
"""

import itertools
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np

import gossip_jax as gj
from gossip_jax.testlib import pooling

DEMANDS = np.arange(1.0, 13)  # equally likely, so that the true costs are sums
CAPACITY = np.array([4.0, 6.0, 9.0])
PRICE = np.array([3.0, 4.0, 7.0])
TRIALS = 100


def compare(ours: Callable[[], object], loop: Callable[[], object]) -> None:
    """Print the wall and processor times of both."""
    seconds = []
    for work in ours, loop:
        before = time.perf_counter(), time.process_time()
        work()
        seconds.append(np.subtract((time.perf_counter(), time.process_time()), before))
    for clock, (a, b) in zip(("wall", "processor"), np.transpose(seconds), strict=True):
        print(f"  {clock}: {a:.2f} s against {b:.2f} s, or {a / b:.2f} of the time")


def confidence() -> None:
    build = partial(gj.testlib.load, "pooling1")
    plan = gj.solve(build(200, 0)).first_stage

    def loop() -> None:
        for model in (build(200, seed) for seed in range(1, 31)):
            gj.solve(model)
            gj.evaluate(model, plan)

    compare(lambda: gj.confidence(build, plan, scenarios=200, replications=30), loop)


def priced(price: float, scenarios: int = 1089) -> gj.Model:
    """Return `pooling2` with its first source's price as a parameter. The best design changes on the way."""
    model = gj.Model("pooling2")
    (cost, supply, _, *rest), *others = pooling.ADHYA1.sources
    sources = [(cost, supply, model.parameter("price", price), *rest), *others]
    pooling.build(pooling.ADHYA1._replace(sources=sources), model, scenarios, 0)
    return model


def sweep() -> None:
    prices = np.linspace(5.6, 8.4, 20)
    gj.solve(priced(7, scenarios=100))

    def ours() -> None:
        model = priced(7)
        result = None
        for price in prices:
            model.set_parameter("price", price)
            result = gj.solve(model, start=result)
            assert result.status == "optimal"

    compare(ours, lambda: [gj.solve(priced(price)) for price in prices])


def plant(demands: np.ndarray) -> gj.Model:
    m = gj.Model("plant")
    build = m.first_stage("build", 3, kind="binary")
    feed = m.recourse("feed", 3, lb=0, ub=CAPACITY)
    bought = m.recourse("bought", lb=0, ub=20)
    m.add([feed <= CAPACITY * build, feed.sum() + bought >= m.parameter("demand", demands)])
    m.minimize(PRICE @ build + 2 * gj.sqrt(feed).sum() + 3 * bought)
    return m


def coverage() -> None:
    """Try the second best of the eight designs, whose gap is the easiest to miss."""
    plans = [{"build": design} for design in itertools.product((0, 1), repeat=3)]
    costs = [gj.evaluate(plant(DEMANDS), plan, rel_gap=1e-8).objective for plan in plans]
    best, second = np.argsort(costs)[:2]
    held = np.zeros(2)
    for seed in range(TRIALS):
        found = gj.confidence(
            lambda n, seed: plant(np.random.default_rng(seed).choice(DEMANDS, n)),
            plans[second],
            50,
            10,
            0.9,
            seed,
        )
        held += costs[second] - costs[best] <= found.gap, found.lo <= costs[second] <= found.hi
    print(f"  at 90%, of {TRIALS} trials the gap's limit held in {held[0]:g}, the cost's in {held[1]:g}")


if __name__ == "__main__":
    for name in sys.argv[1:] or ("confidence", "sweep", "coverage"):
        print(name)
        {"confidence": confidence, "sweep": sweep, "coverage": coverage}[name]()
