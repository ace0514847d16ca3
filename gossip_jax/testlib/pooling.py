"""Design a pooling network, then blend for profit once qualities and demands are known.

The model is the stochastic pooling problem of Li, Armagan, Tomasgard and Barton (2011), in pq form.
Supplies, prices, qualities, limits, demands and pipes come from Haverly (1978), problem 1, and from Adhya,
Tawarmalani and Sahinidis (1999), problems 1 and 4. Build costs, minimum deliveries and the uncertainty are
our reconstruction, as are the fourth source of the Haverly network and its pipe from source 2 to the pool.
"""

from typing import NamedTuple

import numpy as np

from gossip_jax.model import Model, concatenate
from gossip_jax.testlib.tables import columns, incidence, noise

DEMAND_SPREAD = 0.15  # a spread is a standard deviation over the mean
MIN_DELIVERY = 0.1  # of the nominal demand, to every terminal that is built


class Network(NamedTuple):
    """Nodes are numbered through the sources, then the pools, then the terminals."""

    sources: list[tuple]  # build cost, supply, price, spread of the impurities, impurities
    pools: list[tuple]  # build cost, capacity
    terminals: list[tuple]  # build cost, demand, price, limits on the impurities
    pipes: list[tuple]  # from, to, build cost


# fmt: off
HAVERLY = Network(
    sources=[
        (10, 300, 6, 0.03, [3]),
        (25, 300, 16, 0.03, [1]),
        (20, 300, 10, 0.03, [2]),
        (40, 300, 8, 0.2, [2.5]),
    ],
    pools=[(30, 300)],
    terminals=[(20, 100, 9, [2.5]), (40, 200, 15, [1.5])],
    pipes=[
        (0, 4, 10), (1, 4, 10), (2, 4, 15), (2, 5, 10), (2, 6, 10), (3, 4, 10), (3, 5, 15),
        (4, 5, 10), (4, 6, 10),
    ],
)
ADHYA1 = Network(
    sources=[
        (8, 75, 7, 0.02, [1, 6, 4, 0.5]),
        (10, 75, 3, 0.02, [4, 1, 3, 2]),
        (6, 75, 2, 0.02, [4, 5.5, 3, 0.9]),
        (8, 75, 10, 0.02, [3, 3, 3, 1]),
        (6, 75, 5, 0.02, [1, 2.7, 4, 1.6]),
    ],
    pools=[(15, 75), (15, 75)],
    terminals=[
        (10, 10, 16, [3, 3, 3.25, 0.75]),
        (20, 25, 25, [4, 2.5, 3.5, 1.5]),
        (15, 30, 15, [1.5, 5.5, 3.9, 0.8]),
        (10, 10, 10, [3, 4, 4, 1.8]),
    ],
    pipes=[
        (0, 5, 4), (1, 5, 5), (2, 6, 3), (3, 6, 4), (4, 6, 3),
        (5, 7, 4), (5, 8, 5), (5, 9, 6), (5, 10, 7),
        (6, 7, 7), (6, 8, 6), (6, 9, 5), (6, 10, 4),
    ],
)
ADHYA4 = Network(
    sources=[
        (6, 85, 15, 0.025, [0.5, 1.9, 1.3, 1]),
        (5, 85, 7, 0.025, [1.4, 1.8, 1.7, 1.6]),
        (8, 85, 4, 0.025, [1.2, 1.9, 1.4, 1.4]),
        (8, 85, 5, 0.025, [1.5, 1.2, 1.7, 1.3]),
        (5, 85, 6, 0.025, [1.6, 1.8, 1.6, 2]),
        (10, 85, 3, 0.025, [1.2, 1.1, 1.4, 2]),
        (6, 85, 5, 0.025, [1.5, 1.5, 1.5, 1.5]),
        (6, 85, 5, 0.025, [1.4, 1.6, 1.2, 1.6]),
    ],
    pools=[(15, 85), (15, 85)],
    terminals=[
        (15, 15, 10, [1.2, 1.7, 1.4, 1.7]),
        (20, 25, 25, [1.4, 1.3, 1.8, 1.4]),
        (15, 10, 30, [1.3, 1.3, 1.9, 1.9]),
        (10, 20, 6, [1.2, 1.1, 1.7, 1.6]),
        (15, 15, 10, [1.6, 1.9, 2, 2.5]),
    ],
    pipes=[
        (0, 8, 3), (1, 8, 4), (2, 8, 5), (3, 8, 4), (4, 9, 3), (5, 9, 5), (6, 9, 4), (7, 9, 3),
        (8, 10, 4), (8, 11, 5), (8, 12, 6), (8, 13, 7), (8, 14, 8),
        (9, 10, 8), (9, 11, 7), (9, 12, 6), (9, 13, 5), (9, 14, 4),
    ],
)
# fmt: on


def build(network: Network, m: Model, scenarios: int, seed: int, *, build_cost: float = 1.0) -> None:
    source_cost, supply, purchase_price, spread, nominal_impurity = columns(network.sources)
    pool_cost, capacity = columns(network.pools)
    terminal_cost, nominal_demand, sale_price, limit = columns(network.terminals)
    start, end, pipe_cost = columns(network.pipes)
    node_cost = np.concatenate([source_cost, pool_cost, terminal_cost])
    sources, pools, terminals = np.split(np.arange(len(node_cost)), np.cumsum([len(supply), len(capacity)]))

    z = noise(len(sources) + len(terminals), scenarios, seed)
    impurity = m.parameter("impurity", (1 + spread * z[:, sources])[:, :, None] * nominal_impurity)
    demand = m.parameter("demand", nominal_demand * (1 + DEMAND_SPREAD * z[:, len(sources) :]))

    built = m.first_stage("build", shape=len(node_cost), kind="binary")
    laid = m.first_stage("lay", shape=len(pipe_cost), kind="binary")
    senders = np.r_[sources, pools]
    receivers = np.r_[pools, terminals]
    m.add(laid <= built[start], name="pipe_start")
    m.add(laid <= built[end], name="pipe_end")
    m.add(built[senders] <= incidence(senders, start) @ laid, name="way_out")
    m.add(built[receivers] <= incidence(receivers, end) @ laid, name="way_in")

    # A feed is a pipe into a pool, a delivery a pipe into a terminal, and a route a feed then a delivery.
    feeds = np.flatnonzero(np.isin(end, pools))
    deliveries = np.flatnonzero(np.isin(end, terminals))
    route_feed, route_delivery = np.nonzero(incidence(end[feeds], start[deliveries]))
    pool = end[feeds] - pools[0]
    terminal = end[deliveries] - terminals[0]
    from_pool = np.isin(start[deliveries], pools)
    pooled = np.flatnonzero(from_pool)
    direct = np.flatnonzero(~from_pool)

    share = m.recourse("share", shape=len(feeds), lb=0, ub=1)
    flow = m.recourse("flow", shape=len(deliveries), lb=0, ub=demand[terminal])
    routed = m.recourse("routed", shape=len(route_feed), lb=0, ub=demand[terminal[route_delivery]])
    m.add(routed == share[route_feed] * flow[route_delivery], name="mixing")
    m.add(incidence(pools, end[feeds]) @ share == built[pools], name="whole_pool")
    m.add(share <= laid[feeds], name="feed_laid")
    m.add(flow <= demand[terminal] * laid[deliveries], name="delivery_laid")
    m.add(incidence(range(len(feeds)), route_feed) @ routed <= capacity[pool] * share, name="capacity")
    m.add(incidence(pooled, route_delivery) @ routed == flow[pooled], name="routes_add_up")

    # A shipment goes from a source to a terminal, by a route or directly.
    shipped = concatenate([routed, flow[direct]])
    origin = np.r_[start[feeds[route_feed]], start[deliveries[direct]]]
    destination = terminal[np.r_[route_delivery, direct]]
    arriving = incidence(range(len(terminals)), destination)
    m.add(incidence(sources, origin) @ shipped <= supply * built[sources], name="supply")
    m.add(arriving @ shipped <= demand * built[terminals], name="max_delivery")
    m.add(arriving @ shipped >= MIN_DELIVERY * nominal_demand * built[terminals], name="min_delivery")
    m.add(arriving @ ((impurity[origin] - limit[destination]) * shipped[:, None]) <= 0, name="quality")

    investment = built @ node_cost + laid @ pipe_cost
    m.minimize(build_cost * investment + shipped @ (purchase_price[origin] - sale_price[destination]))
