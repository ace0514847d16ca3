"""Size feed lines and pools, then sign purchase contracts and blend once demands and prices are known.

The model, its data and the sets of 3, 9 and 27 scenarios are from Li and Grossmann (2019), with subtotals
substituted out and implied bounds stated. The grids for other counts, the effect of the seed and the
redundant rows of `rlt=True` are ours.
"""

import numpy as np

from gossip_jax.model import Expression, Model
from gossip_jax.scenarios.sampling import combinations
from gossip_jax.testlib.tables import columns, grid_sides, jitter

FEED_MAX, FEED_FIXED_COST, FEED_SIZE_COST, FEED_MAKEUP = columns(
    [
        (300, 260, 0.5, [0.13, 0.87]),
        (250, 70, 0.8, [0.89, 0.11]),
        (250, 150, 0.6, [0.69, 0.31]),
        (200, 190, 0.55, [0.28, 0.72]),
        (300, 110, 0.7, [0.35, 0.65]),
    ]
)
POOL_MAX, POOL_FIXED_COST, POOL_SIZE_COST = columns(
    [(400, 310, 1.1), (400, 470, 0.9), (350, 380, 1.05), (500, 510, 0.8)]
)
DEMAND, PRICE, PRODUCT_MAKEUP = columns(
    [(229, 5.7, [0.56, 0.44]), (173, 6.2, [0.3, 0.7]), (284, 6.8, [0.41, 0.59])]
)
FEEDS, POOLS, PRODUCTS = len(FEED_MAX), len(POOL_MAX), len(DEMAND)
JITTER = 0.1  # the share by which a seed may move the published demands and prices

# A flat contract has one price. A tiered one is cheaper beyond its threshold, a bulk one throughout once
# the order reaches its threshold. An order under these two is the sum of parts, each with its own price.
FLAT, TIERED, BULK = range(3)
BELOW_TIER, FULL_TIER, BEYOND_TIER, SMALL_BULK, LARGE_BULK = range(5)
FLAT_PRICE = 0.5
PART_PRICE = np.array([0.55, 0.55, 0.4, 0.55, 0.48])
TIER_THRESHOLD = 2 / 3 * FEED_MAX
BULK_THRESHOLD = FEED_MAX / 2


def build(m: Model, scenarios: int, seed: int, *, rlt: bool = False) -> None:
    # Three independent levels scale the demands, the feeds' prices and the products' prices.
    level, m.probabilities = combinations([_levels(side) for side in grid_sides(scenarios, 3)])
    factor = np.repeat(level, [PRODUCTS, FEEDS, PRODUCTS], axis=1)
    factor *= jitter(factor.shape[1], JITTER, scenarios, "pooling_contracts", seed)
    drawn_demand = DEMAND * factor[:, :PRODUCTS]
    demand = m.parameter("demand", drawn_demand)
    max_flow = m.parameter("max_flow", np.minimum(POOL_MAX[:, None], drawn_demand[:, None, :]))
    feed_price_level = m.parameter("feed_price_level", factor[:, PRODUCTS:-PRODUCTS])
    price = m.parameter("price", PRICE * factor[:, -PRODUCTS:])

    has_feed = m.first_stage("has_feed", shape=FEEDS, kind="binary")
    has_pool = m.first_stage("has_pool", shape=POOLS, kind="binary")
    feed_size = m.first_stage("feed_size", shape=FEEDS, lb=0, ub=FEED_MAX)
    pool_size = m.first_stage("pool_size", shape=POOLS, lb=0, ub=POOL_MAX)
    m.add(feed_size <= FEED_MAX * has_feed, name="feed_built")
    m.add(pool_size <= POOL_MAX * has_pool, name="pool_built")
    feed_investment = has_feed @ FEED_FIXED_COST + feed_size @ FEED_SIZE_COST
    pool_investment = has_pool @ POOL_FIXED_COST + pool_size @ POOL_SIZE_COST

    share = m.recourse("share", shape=(FEEDS, POOLS), lb=0, ub=1)
    flow = m.recourse("flow", shape=(POOLS, PRODUCTS), lb=0, ub=max_flow)
    path = share[:, :, None] * flow  # (feeds, pools, products)
    blended = path.sum(axis=1)
    used = blended.sum(axis=1)
    sold = flow.sum(axis=0)
    content = blended.T @ FEED_MAKEUP
    m.add(share.sum(axis=0) == 1, name="whole_pool")
    m.add(used <= feed_size, name="feed_capacity")
    m.add(flow.sum(axis=1) <= pool_size, name="pool_capacity")
    m.add(sold <= demand, name="demand")
    m.add(content >= PRODUCT_MAKEUP * sold[:, None], name="min_content")
    m.add(content <= PRODUCT_MAKEUP * sold[:, None], name="max_content")
    if rlt:
        m.add(path.sum(axis=0) == flow, name="rlt")

    purchases = _purchase(m, has_feed, used) @ feed_price_level
    m.minimize(feed_investment + pool_investment + purchases - sold @ price)


def _levels(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return even steps from 0.7 to 1.3 and their probabilities, the middle a third above the ends."""
    step = np.linspace(-1, 1, count) if count > 1 else np.zeros(1)
    weight = 4 - abs(step)
    return 1 + 0.3 * step, weight / weight.sum()


def _purchase(m: Model, has_feed: Expression, used: Expression) -> Expression:
    """Buy what is used under at most one contract a feed; return each feed's bill at nominal prices."""
    sign = m.recourse("sign", shape=(FEEDS, 3), kind="binary")
    regime = m.recourse("regime", shape=(FEEDS, 4), kind="binary")
    order = m.recourse("order", shape=(FEEDS, 3), lb=0)
    part = m.recourse("part", shape=(FEEDS, len(PART_PRICE)), lb=0)
    below_tier, full_tier, small_bulk, large_bulk = (regime[:, k] for k in range(4))
    m.add(used == order.sum(axis=1), name="supply")
    m.add(sign.sum(axis=1) <= has_feed, name="one_contract")
    m.add(order <= FEED_MAX[:, None] * sign, name="signed")

    # The published model leaves the two tier regimes free of the signature.
    m.add(order[:, TIERED] == part[:, :SMALL_BULK].sum(axis=1), name="tiered_order")
    m.add(part[:, BELOW_TIER] <= TIER_THRESHOLD * below_tier, name="below_tier")
    m.add(part[:, FULL_TIER] == TIER_THRESHOLD * full_tier, name="full_tier")
    m.add(part[:, BEYOND_TIER] <= FEED_MAX * full_tier, name="beyond_tier")

    m.add(order[:, BULK] == part[:, SMALL_BULK:].sum(axis=1), name="bulk_order")
    m.add(part[:, SMALL_BULK] <= BULK_THRESHOLD * small_bulk, name="small_bulk")
    m.add(part[:, LARGE_BULK] >= BULK_THRESHOLD * large_bulk, name="min_large_bulk")
    m.add(part[:, LARGE_BULK] <= FEED_MAX * large_bulk, name="max_large_bulk")
    m.add(small_bulk + large_bulk == sign[:, BULK], name="bulk_regime")
    return FLAT_PRICE * order[:, FLAT] + part @ PART_PRICE
