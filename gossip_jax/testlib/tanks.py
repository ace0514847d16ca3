"""Size a tank for each product, then plan a cycle of campaigns on one reactor at least cost per ton.

The model is that of Rebennack, Kallrath and Pardalos (2011) as Kannan (2018) states it, with the published
data and demand grid for three products. Three uncertain demands give the 3, 9 and 27 scenarios of Li and
Grossmann (2019), without their tighter formulation. The values of the sixteen discrete sizes, the fourth
product, the grids for other counts and the effect of the seed are our reconstruction.
"""

from typing import NamedTuple

import numpy as np

from gossip_jax.errors import OptionError
from gossip_jax.model import Expression, Model, sqrt
from gossip_jax.scenarios import Normal, grid
from gossip_jax.testlib.tables import columns, grid_sides, jitter


class Products(NamedTuple):
    demand: np.ndarray  # tons a year
    min_rate: np.ndarray  # tons a day
    max_rate: np.ndarray
    safety_stock: np.ndarray  # tons; also the smallest tank
    max_tank: np.ndarray
    setup_days: np.ndarray
    setup_cost: np.ndarray
    holding_cost: np.ndarray  # a year, for each ton above the safety stock


PRODUCTS = [
    (4190, 15, 50, 643, 4018.36, 0.4, 10, 18.8304),
    (3492, 15, 50, 536, 3348.63, 0.2, 20, 19.2934),
    (1397, 7, 50, 214, 1339.45, 0.1, 30, 19.7563),
    (1048, 7, 50, 161, 1005.00, 0.1, 40, 20.2192),
]
MIN_RUN, MAX_RUN = 1, 40  # days
YEAR = 365
TANK_COST = 0.3271  # a day, times the square root of the size
SIZES = 16
DEMAND_SPREAD = 0.1  # standard deviation over mean
JITTER = 0.03  # the share by which a seed may move the published demands


def build(
    discrete: bool, m: Model, scenarios: int, seed: int, *, products: int = 3, uncertain_demands: int = 1
) -> None:
    if products not in (3, 4):
        raise OptionError(f"products must be 3 or 4, not {products}")
    if uncertain_demands > products:
        raise OptionError(f"uncertain_demands must lie between 1 and {products}, not {uncertain_demands}")
    data = Products(*columns(PRODUCTS[:products]))
    sides = grid_sides(scenarios, uncertain_demands) + [1] * (products - uncertain_demands)
    level, m.probabilities = grid([Normal(1, DEMAND_SPREAD)] * products, sides)
    demand = m.parameter(
        "demand", data.demand / YEAR * jitter(products, JITTER, scenarios, "tank", seed) * level
    )

    tank, root_of_tank = _tanks(m, data, discrete)
    make, length, output = _campaigns(m, data)
    excess = _storage(m, data, tank, output - demand[:, None] * length)

    cycle = m.recourse("cycle", lb=0, ub=products**2 * MAX_RUN + data.setup_days.sum())
    investment = m.recourse("investment", lb=0)  # a day
    setups = m.recourse("setups", lb=0)  # a cycle
    holding = m.recourse("holding", lb=0)  # a cycle
    cost_per_ton = m.recourse("cost_per_ton", lb=0)
    m.add(cycle == length.sum(), name="cycle_length")
    m.add(investment == TANK_COST * root_of_tank.sum(), name="investment_cost")
    m.add(setups == (data.setup_cost @ make).sum(), name="setup_cost")
    m.add(holding == (data.holding_cost / YEAR @ (excess * length)).sum(), name="holding_cost")
    m.add(demand.sum() * (cost_per_ton * cycle) == investment * cycle + setups + holding, name="cycle_cost")
    m.minimize(cost_per_ton)


def _tanks(m: Model, data: Products, discrete: bool) -> tuple[Expression, Expression]:
    """Declare the first stage; return the tanks' sizes and their square roots."""
    if not discrete:
        tank = m.first_stage("tank", shape=len(data.demand), lb=data.safety_stock, ub=data.max_tank)
        return tank, sqrt(tank)
    size = np.linspace(data.safety_stock, data.max_tank, SIZES, axis=1)
    choose = m.first_stage("choose", shape=size.shape, kind="binary")
    m.add(choose.sum(axis=1) == 1, name="one_size")
    return (choose * size).sum(axis=1), (choose * np.sqrt(size)).sum(axis=1)


def _campaigns(m: Model, data: Products) -> tuple[Expression, Expression, Expression]:
    """Fill as many slots as there are products; return what each makes, how long it lasts and its output."""
    n = len(data.demand)
    must, may = np.zeros((n, n)), np.ones((n, n))  # (products, slots)
    must[0, 0] = 1  # the first product opens the cycle
    may[0, 1] = may[1:, 0] = 0
    make = m.recourse("make", shape=(n, n), kind="binary", lb=must, ub=may)
    run = m.recourse("run", shape=n, lb=0, ub=n * MAX_RUN)
    product_run = m.recourse("product_run", shape=(n, n), lb=0)
    output = m.recourse("output", shape=(n, n), lb=0, ub=data.max_rate[:, None] * n * MAX_RUN)

    busy = make.sum(axis=0)
    m.add(busy <= 1, name="one_product")
    m.add(run >= MIN_RUN * busy, name="min_run")
    m.add(run <= MAX_RUN * busy, name="max_run")
    m.add(make[:, :-1] + make[:, 1:] <= 1, name="no_repeat")
    m.add(busy[:-1] >= busy[1:], name="idle_last")
    m.add(product_run == run * make, name="run_by_product")
    m.add(output >= data.min_rate[:, None] * product_run, name="min_rate")
    m.add(output <= data.max_rate[:, None] * product_run, name="max_rate")
    return make, run + data.setup_days @ make, output


def _storage(m: Model, data: Products, tank: Expression, gain: Expression) -> Expression:
    """Carry the stocks round the cycle; return their mean above the safety stock in each slot."""
    n = len(data.demand)
    least, most = data.safety_stock[:, None], np.tile(data.max_tank[:, None], n)
    opening_most = most.copy()
    opening_most[0, 0] = data.safety_stock[0]  # the cycle opens when the first product runs lowest
    opening = m.recourse("stock", shape=(n, n), lb=least, ub=opening_most)
    excess = m.recourse("excess", shape=(n, n), lb=0, ub=most - least)
    closing = opening[:, np.roll(np.arange(n), -1)]
    m.add(closing == opening + gain, name="balance")
    m.add(opening <= tank[:, None], name="fits")
    m.add(excess == (opening + closing) / 2 - least, name="mean_excess")
    return excess
